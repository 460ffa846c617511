"""The true error over the stated one, on seeded models that are hard for the error estimate.

python tests/support/honesty.py 2000    # that many models; about five minutes
"""

import sys

import numpy as np
from models import M1, M2, random_bilayer, twin

import twistviz as tv
from twistviz.compute._quadrature.energies import Energies, energy_integral
from twistviz.compute._quadrature.engine import expansion_integrals
from twistviz.compute._request import Estimate, checked


def chain(angle=0, sideways=0, step=1):
    """Its Fermi lines are straight, unless it also hops sideways."""
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    hops = [(0, 0, (step, 0), 0.5), (0, 0, (0, 1), sideways)]
    return tv.Layer([[c, s], [-s, c]], [[0, 0]], hops)


def _far_reaching(rng):
    steps = [(i, j) for i in range(5) for j in range(-4, 5) if (i, j) > (0, 0)]
    hops = []
    for step in steps:
        if step == (1, 0) or rng.random() < 0.3:
            block = rng.normal() * np.eye(2) + rng.normal(0, 0.2, (2, 2))
            hops.append((0, 0, step, 0.6 * block * rng.choice([0.2, 0.5]) ** np.hypot(*step)))
    return tv.Layer(np.eye(2), [[0, 0]], hops)


def _model(rng, kind):
    """A bilayer, and whether it is quick enough for a low kT."""
    hopping = tv.SlaterKoster(1, rng.uniform(0.5, 4)) if rng.random() < 0.75 else tv.FlatHopping()
    delta, theta = (0, 0, rng.uniform(0.7, 3)), rng.choice([0, 0.01, 0.5, 2, 20, 45])
    if kind == "chains":
        angle, sideways = rng.choice([0, 15, 22.5, 45, 90 * rng.random()]), rng.choice([0, 0, 0.03])
        first = chain(angle, sideways, int(rng.choice([1, 1, 3])))
        second = first if rng.random() < 0.7 else chain(angle, sideways + 0.01)
    elif kind == "near twins":
        preset, t_ud = getattr(tv.lattices, rng.choice(tv.lattices.__all__)), rng.choice([0, 0.1])
        first = preset(t_ud=t_ud)
        second = preset(t=rng.choice([1, 1, 0.99, 0.8]), t_ud=t_ud, offset=rng.choice([0, 0, 0.03]))
    elif kind == "far hops":
        first = _far_reaching(rng)
        second = rng.choice([first, tv.lattices.square(t=0.02), tv.lattices.square()])
        return tv.Bilayer(first, second, theta, (0, 0, 1.5), hopping), False
    elif kind == "long tails":
        layer, gap = tv.lattices.square(t_ud=0.3 * rng.random()), rng.choice([0.1, 0.3])
        return twin(layer, rng.uniform(0, 45), (0, 0, gap)), False
    else:
        return random_bilayer(rng), True
    return tv.Bilayer(first, second, theta, delta, hopping), True


def understatement(seed):
    """The largest ratio over εf and five tolerances. Below 1, the stated error was honest."""
    rng = np.random.default_rng(seed)
    kind = ["random", "chains", "near twins", "far hops", "long tails"][seed % 5]
    bilayer, quick = _model(rng, kind)
    quick = quick and bilayer.layer1.n_bands == bilayer.layer2.n_bands == 2
    kT = rng.choice([0.005, 0.01, 0.02, 0.05, 0.2, 1] if quick else [0.04, 0.1, 0.5])
    request, ef = checked(bilayer, None, kT, 1e-7), np.linspace(-3.3, 3.3, 2501)
    if rng.random() < 0.4:
        ef = rng.uniform(-2.3, 2.3, rng.choice([1, 3, 10]))
    quantity = rng.choice(["c11", "c20", "energy", "fit"], p=[0.55, 0.15, 0.15, 0.15])
    integral = energy_integral(request, M1 * rng.choice([0, 0.3, 3]), M2 * rng.choice([0, 0.3]))
    if quantity in ("c11", "c20"):
        integral = expansion_integrals(request)[1 if quantity == "c11" else 2]
    fields = rng.normal(size=(4, 2, 3)) * rng.choice([0.001, 0.03, 0.2], (4, 1, 1))
    peak = integral.rough_pass()[1]

    def run(fraction):
        if quantity != "fit":
            return integral.run(ef, np.array(fraction * peak))
        energies, errors = Energies(request, fields).all(ef, fraction * peak)
        return Estimate(energies.T, errors)

    tight, worst = run(1e-13), 0.0
    for loose in map(run, [1e-2, 1e-4, 1e-6, 1e-8, 1e-10]):
        misses = np.abs(loose.values - tight.values).max(axis=1)
        worst = max(worst, (misses / (loose.errors + tight.errors + 1e-300)).max())
    return worst


if __name__ == "__main__":
    ratios = np.array([understatement(seed) for seed in range(int(sys.argv[1]))])
    print("median {:.2g}, 99% below {:.2g}".format(*np.percentile(ratios, [50, 99])))
    print("the worst seeds:", {int(i): round(float(ratios[i]), 2) for i in np.argsort(-ratios)[:5]})
