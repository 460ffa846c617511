"""What this engine offers; see `compute/_engines.py`."""

import numpy as np

from twistviz._checks import Array
from twistviz._control import SECONDS_A_POINT, stages
from twistviz.compute._designs import Design
from twistviz.compute._quadrature import fits
from twistviz.compute._quadrature.energies import Energies, energy_integral
from twistviz.compute._quadrature.integral import Integral
from twistviz.compute._quadrature.integrand import ENERGY, INTERLAYER, INTRALAYER, Integrand
from twistviz.compute._quadrature.picture import picture
from twistviz.compute._quadrature.problem import is_two_band
from twistviz.compute._quadrature.projected import projected
from twistviz.compute._quadrature.terms import MOST_TERMS, count_terms
from twistviz.compute._request import Estimate, Picture, Request
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._two_centre import TwoCentre

_FEW_BANDS, _FEW_HOPS = 12, 300
_SPHERE_NODES = 50  # about what the average over directions multiplies the work by


def obstacle(bilayer: Bilayer) -> str | None:
    for number, layer in enumerate((bilayer.layer1, bilayer.layer2), 1):
        if interface.exchange_table(layer) is not None:
            return f"layer{number} has an exchange table"
        if layer.heights.any():
            return f"layer{number} has heights"
    return "the hopping is a TwoCentre" if isinstance(bilayer.hopping, TwoCentre) else None


def relative_cost(request: Request, task: str) -> float:
    bilayer = request.bilayer
    if task == "projected picture":
        return np.inf
    bands = bilayer.layer1.n_bands, bilayer.layer2.n_bands
    if is_two_band(interface.hopping_matrix(bilayer)):
        return 1.0
    terms = count_terms(*bands, INTERLAYER if task == "exact" else ENERGY)
    # An energy for each pair of directions on two spheres is the last resort.
    passes = 1 if task != "projected" else 20 if interface.conserves_spin(bilayer) else 1e9
    return np.inf if terms > MOST_TERMS else passes * (sum(n**3 for n in bands) / 12 + terms / 15)


def is_quick(bilayer: Bilayer, method: str) -> bool:
    """Whether its one pass, which gives every εf, takes about a second or less."""
    layers = bilayer.layer1, bilayer.layer2
    if any(x.n_bands > _FEW_BANDS or len(interface.hop_table(x)) > _FEW_HOPS for x in layers):
        return False
    return (
        method != "projected"
        or is_two_band(interface.hopping_matrix(bilayer))
        or interface.conserves_spin(bilayer)
    )


def seconds(request: Request, task: str) -> float:
    """The derivative at zero field is planned, and the others are taken to scale with it."""
    bilayer, exact = request.bilayer, relative_cost(request, "exact")
    scale = relative_cost(request, task) / exact
    if task == "projected" and is_two_band(interface.hopping_matrix(bilayer)):
        scale = _SPHERE_NODES
    span = np.ptp([interface.bloch(layer).bounds(0) for layer in (bilayer.layer1, bilayer.layer2)])
    work = 4 * exact * float(span / request.kT) ** 2
    if work * SECONDS_A_POINT > 0.3:  # otherwise a closer look would slow it
        integral = interlayer_integral(request)
        ef = request.ef[integral.in_band(request.ef)]
        work = 2 * integral.expected_work(ef) if len(ef) and not integral.vanishes else 0.0
    return SECONDS_A_POINT * scale * work


def interlayer_integral(request: Request) -> Integral:
    first, second = request.bilayer.layers
    return Integral(request, Integrand.of(request.bilayer, INTERLAYER), first.g * second.g)


def expansion_integrals(request: Request) -> list[Integral]:
    """c00, c11, c20, c02"""
    (first, second), own = request.bilayer.layers, Integrand.of(request.bilayer, INTRALAYER)
    other = Integrand(own.second, own.first, INTRALAYER, exchanged=True)
    c11 = interlayer_integral(request)
    return [
        Integral(request, own._replace(spins=ENERGY), 1, c11.gamma),
        c11,
        Integral(request, own, first.g**2, c11.gamma),
        Integral(request, other, second.g**2, c11.gamma),
    ]


def couplings(request: Request, sizes: Array | None) -> Estimate:
    found = interlayer_integral(request).converge() if sizes is None else projected(request, sizes)
    return Estimate(found.values.reshape(-1, 3, 3), found.errors)


def energy(request: Request, m1: Array, m2: Array) -> Estimate:
    values, errors = energy_integral(request, m1, m2).converge()
    return Estimate(values[:, 0], errors)


def energies(request: Request, pairs: Array, atol: float) -> Estimate:
    values, errors = Energies(request, pairs).all(request.ef.ravel(), atol)
    return Estimate(values.T, errors)


def contributions(
    request: Request, sizes: Array | None, points: int, q_max: float | None
) -> Picture:
    if sizes is not None:
        raise ValueError(
            "method='projected' has no picture for a hopping with a sharp cut-off in q; "
            "use method='exact'"
        )
    return picture(interlayer_integral(request), points, q_max)


def expansion(request: Request, design: Design | None) -> list[Estimate]:
    """c00, c11, c20 and c02: by a fit, or else as derivatives at zero field."""
    if design is not None:
        return list(fits.fit(request, design, ["c00", "c11", "c20", "c02"]).parts.values())
    return list(stages(expansion_integrals(request), 4, Integral.converge))
