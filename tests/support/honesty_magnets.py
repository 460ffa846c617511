"""True error over stated error for method="projected", on seeded random models.

    python tests/support/honesty_magnets.py 300

Even seeds are s, p and d models for the sum over Green's functions: metals, insulators, and
insulators with εf near a band or just in it. Odd seeds are two-band layers, over a whole curve.
"""

import sys

import numpy as np
import orbital_supercell as oracle
from models import HEXAGONAL_ANGLE, largest, random_bilayer

import twistviz as tv
from twistviz._control import controlled

_HEXAGONAL = 3.5 * np.array([[1, 0], [0.5, np.sqrt(3) / 2]])


def _orbital_model(rng):
    kind, spin_orbit = rng.choice(["metal", "insulator", "doped", "edge"]), rng.random() < 0.4
    cells = [
        _HEXAGONAL,
        _HEXAGONAL if rng.random() < 0.7 else 3.8 * np.eye(2) + rng.normal(0, 0.3, (2, 2)),
    ]
    first, second = (
        tv.Layer(
            **oracle.random_tables(rng, cell, rng.integers(1, 3), 2, spin_orbit, kind != "metal")
        )
        for cell in cells
    )
    theta = rng.choice([0, 0, 0.1, rng.uniform(0, 60), rng.uniform(0, 60), HEXAGONAL_ANGLE])
    delta = (*rng.normal(0, 2, 2), rng.uniform(3, 4))
    hopping = tv.TwoCentre(**oracle.random_bonds(rng))
    bilayer = tv.Bilayer(first, first if rng.random() < 0.4 else second, theta, delta, hopping)
    ef, kT = (
        rng.normal(0, 0.3),
        {"metal": 0.12, "insulator": 0.01, "doped": 0.04, "edge": 0.01}[kind],
    )
    if kind in ("doped", "edge"):
        bands = first.bands(rng.normal(0, 1, (500, 2)), (0, 0, 1))
        ef = bands[bands > 0].min() + (
            rng.uniform(-0.1, 0.06) if kind == "doped" else rng.uniform(-0.3, -0.05)
        )
    return bilayer, {"ef": ef, "kT": kT * rng.uniform(1, 2)}


def _two_band_model(rng):
    while (bilayer := random_bilayer(rng)).layer1.n_bands + bilayer.layer2.n_bands > 4:
        pass
    options = {"kT": 10 ** rng.uniform(-1.6, -0.7), "gM": 10 ** rng.uniform(-1.7, 0.3, 2)}
    return bilayer, options | {"ef": rng.uniform(-2.5, 2.5, rng.choice([1, 30]))}


def worst_ratio(seed, tolerances=(0.1, 1e-2, 1e-3, 1e-4, 1e-5)):
    bilayer, options = (_two_band_model if seed % 2 else _orbital_model)(
        np.random.default_rng(seed)
    )
    truth = tv.couplings(bilayer, rtol=min(tolerances) / 100, method="projected", **options)
    ratios = []
    for rtol in tolerances:
        c = tv.couplings(bilayer, rtol=rtol, method="projected", **options)
        ratios.append(np.max(largest(c.tensor - truth.tensor) / (c.error + truth.error + 1e-300)))
    return max(ratios)


if __name__ == "__main__":
    found = {0: [], 1: []}
    for seed in range(*map(int, sys.argv[1:])):
        try:
            with controlled(most_work=4e8, report=lambda _: None):
                found[seed % 2].append(ratio := worst_ratio(seed))
        except ValueError as refusal:
            print(f"seed {seed} left out: {refusal}", flush=True)
            continue
        if ratio > 0.6:
            print(f"seed {seed}: {ratio:.2f}", flush=True)
    for name, ratios in zip(("Green's functions", "two bands"), found.values(), strict=True):
        if ratios:
            print(
                f"{name}: {len(ratios)} models, median {np.median(ratios):.2g}, "
                f"worst {max(ratios):.2g}"
            )
