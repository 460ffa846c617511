"""The second-order energy and its expansion in the exchange fields."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import progress_bar, stages
from twistviz.compute import _fits
from twistviz.compute._quadrature.integral import Estimate, Integral, Stack
from twistviz.compute._quadrature.integrand import ENERGY, INTERLAYER, INTRALAYER, Integrand
from twistviz.compute._results import Couplings, Expansion, sealed
from twistviz.model._bilayer import Bilayer


def interlayer_integral(stack: Stack) -> Integral:
    first, second = stack.bilayer.layers
    integrand = Integrand(first._harmonics, second._harmonics, INTERLAYER)
    return Integral(stack, integrand, first.g * second.g)


def _exact_integrals(stack: Stack) -> list[Integral]:
    """c00, c11, c20, c02"""
    first, second = stack.bilayer.layers
    h1, h2 = first._harmonics, second._harmonics
    return [
        Integral(stack, Integrand(h1, h2, ENERGY)),
        interlayer_integral(stack),
        Integral(stack, Integrand(h1, h2, INTRALAYER), first.g**2),
        Integral(stack, Integrand(h2, h1, INTRALAYER, exchanged=True), second.g**2),
    ]


def _tensors(values: Array, ef: Array) -> Array:
    return values.reshape(*ef.shape, 3, 3)


def energy(
    bilayer: Bilayer,
    m1: ArrayLike,
    m2: ArrayLike,
    ef: ArrayLike = 0.2,
    kT: float = 0.01,
    rtol: float = 1e-5,
    *,
    return_error: bool = False,
    progress: bool | None = None,
) -> Any:
    """The energy per area at second order in the interlayer hopping, and any order in the fields.

    Parameters
    ----------
    m1, m2 : (3,) array_like
        The exchange fields, in layer 1's axes.
    ef, kT, rtol, progress
        As for `couplings`.
    return_error : bool
        Return ``(energy, error)``.

    Returns
    -------
    float, or an array of ef's shape
    """
    stack, levels = Stack(bilayer, kT, rtol), check.array("ef", ef)
    fields = check.array("m1", m1, (3,)), check.array("m2", m2, (3,))
    with progress_bar(progress, "energy"):
        values, errors = _fits.energy_integral(stack, *fields).converge(levels.ravel())
    result = sealed(values.reshape(levels.shape))
    return (result, sealed(errors.reshape(levels.shape))) if return_error else result


def couplings(
    bilayer: Bilayer,
    ef: ArrayLike = 0.2,
    kT: float = 0.01,
    rtol: float = 1e-5,
    method: str = "exact",
    *,
    gM: Any = None,
    configurations: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Couplings:
    """J, D and P in E/area = J M₁·M₂ + D·(M₁×M₂) + M₁ᵀP M₂. J > 0 is antiferromagnetic.

    Parameters
    ----------
    ef : number or array_like
        The Fermi energy. A whole array costs one pass.
    kT : float
        The temperature, as an energy.
    rtol : float
        The error allowed in each entry of the tensor, relative to its largest entry at that εf,
        or to 1e-6 of its peak over the band where that is larger.
    method : {"exact", "matrix", "least_squares"}
        "exact" is the derivative at zero field. The others are the paper's, from energies at
        finite fields.
    gM : float or (low, high), optional
        The exchange splitting: 0.05 for "matrix", the range (0.001, 0.1) for "least_squares".
    configurations, seed : int, optional
        For "least_squares": 800 random pairs of fields, from seed 0.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds.

    Returns
    -------
    Couplings

    References
    ----------
    Osterholt, Oriekhov, Eek, Morais Smith and Duine, arXiv:2509.14122.
    """
    stack, levels = Stack(bilayer, kT, rtol), check.array("ef", ef)
    design = _fits.design(bilayer, method, gM, configurations, seed)
    residual = standard_error = None
    with progress_bar(progress, "couplings"):
        if design is None:
            values, errors = interlayer_integral(stack).converge(levels.ravel())
        else:
            fit = _fits.fit(stack, design, levels.ravel(), ["c11"])
            values, errors = fit.parts["c11"]
            if fit.residual is not None:
                residual = fit.residual.reshape(levels.shape)
                standard_error = _tensors(np.outer(fit.residual, design.spread["c11"]), levels)
    return Couplings(
        levels, stack.kT, method, _tensors(values, levels), errors.reshape(levels.shape),
        residual, standard_error,
    )  # fmt: skip


def expansion(
    bilayer: Bilayer,
    ef: ArrayLike = 0.2,
    kT: float = 0.01,
    rtol: float = 1e-5,
    method: str = "exact",
    *,
    gM: Any = None,
    configurations: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Expansion:
    """C⁽⁰⁰⁾, C⁽¹¹⁾, C⁽²⁰⁾ and C⁽⁰²⁾, with the same arguments as `couplings`."""
    stack, levels = Stack(bilayer, kT, rtol), check.array("ef", ef)
    design = _fits.design(bilayer, method, gM, configurations, seed)
    parts: list[Estimate]
    with progress_bar(progress, "expansion"):
        if design is None:
            parts = list(stages(_exact_integrals(stack), 4, lambda i: i.converge(levels.ravel())))
        else:
            names = ["c00", "c11", "c20", "c02"]
            parts = list(_fits.fit(stack, design, levels.ravel(), names).parts.values())
    constant, *tensors = parts
    c11, c20, c02 = (_tensors(part.values, levels) for part in tensors)
    return Expansion(
        levels, stack.kT, method, constant.values.reshape(levels.shape), c11, c20, c02,
        constant.errors.reshape(levels.shape),
        np.max([part.errors for part in tensors], axis=0).reshape(levels.shape),
    )  # fmt: skip
