"""What both engines are asked, and how they answer."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer, check_bilayer
from twistviz.model._layer import Layer

TIGHTEST_RTOL, LOOSEST_RTOL = 1e-12, 0.5
PAPERS_EF = 0.2
_EV_PER_KELVIN = 8.617333e-5


class Request(NamedTuple):
    bilayer: Bilayer
    ef: Array
    kT: float
    rtol: float


class Estimate(NamedTuple):
    values: Array
    """The first axis runs over εf."""
    errors: Array


def own_ef(bilayer: Bilayer) -> float:
    return 0.0 if interface.is_material(bilayer) else PAPERS_EF


def checked_rtol(rtol: Any) -> float:
    if not TIGHTEST_RTOL <= (rtol := check.positive("rtol", rtol)) <= LOOSEST_RTOL:
        raise ValueError(f"rtol must be from {TIGHTEST_RTOL:g} to {LOOSEST_RTOL:g}, got {rtol:g}")
    return rtol


def checked_kT(kT: Any, *layers: Layer, in_ev: bool = False) -> float:
    """A kT beyond the width of every band is far more likely a temperature than an energy."""
    if (kT := check.positive("kT", kT)) < 1:
        return kT
    hint = (
        f"kT is an energy, in the model's own unit. If you meant {kT:g} K in a model written in "
        f"eV, pass kT={kT * _EV_PER_KELVIN:.3g}"
    )
    if in_ev or any(layer.magnetisation for layer in layers):
        raise ValueError(
            f"kT = {kT:g} eV is {kT / _EV_PER_KELVIN:.2g} K, where no magnet is left. {hint}"
        )
    width = max(float(np.ptp(interface.bloch(layer).bounds(0))) for layer in layers)
    if kT >= 4 and 0 < width < kT:
        warnings.warn(
            f"kT = {kT:g} is wider than all the bands, which span {width:.2g}. {hint}", stacklevel=4
        )
    return kT


def checked(bilayer: Bilayer, ef: Any, kT: Any, rtol: Any, in_ev: bool = False) -> Request:
    check_bilayer(bilayer)
    kT = checked_kT(kT, bilayer.layer1, bilayer.layer2, in_ev=in_ev)
    levels = check.array("ef", own_ef(bilayer) if ef is None else ef)
    return Request(bilayer, levels, kT, checked_rtol(rtol))


def warn_of_misses(errors: Array, allowed: Array, tolerated: float = 0.0) -> None:
    if (short := errors > np.maximum(allowed, tolerated)).any():
        warnings.warn(
            f"rtol was missed at {short.sum()} value(s) of ef, by a factor of up to "
            f"{(errors[short] / allowed[short]).max():.2g}; the reported error is the one reached",
            RuntimeWarning,
            stacklevel=2,
        )
