"""What both engines are asked, how they answer, and the little that they share."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import TooMuchWork
from twistviz._numbers import EV_PER_KELVIN
from twistviz.compute._designs import Design
from twistviz.formats._wannier90.read import WannierWarning
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer, check_computable
from twistviz.model._conventions import conventions_of
from twistviz.model._layer import Layer

TIGHTEST_RTOL, LOOSEST_RTOL = 1e-12, 0.5
# rtol is measured against this fraction of the peak over the band, where the value is smaller.
FLOOR = 1e-6
WIDEST_BAND = 2e5  # in kT
_MANY_ZONES = 3000  # the paper has 40


class Request(NamedTuple):
    bilayer: Bilayer
    ef: Array
    kT: float
    rtol: float
    fields_from: str = "gM"
    """The argument that sets the size of the exchange fields, for a refusal to name."""


class SecondOrderWarning(UserWarning):
    """The interlayer hopping is too strong for a result at second order in it to hold.

    A material gives it if a quick estimate of its `perturbation_strength` is above 1.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", tv.SecondOrderWarning)
    >>> tv.couplings(tv.materials.cri3(spin_orbit=False).replace(delta=(0, 0, 5)))
    Traceback (most recent call last):
    SecondOrderWarning: second order in the interlayer hopping cannot hold here: ...
    """


class Estimate(NamedTuple):
    values: Array
    """The first axis runs over εf."""
    errors: Array


class Method(NamedTuple):
    name: str
    sizes: Array | None = None
    """|M₁| and |M₂|, for "projected"."""
    design: Design | None = None
    """For the paper's two fits."""

    @property
    def task(self) -> str:
        """What an engine has to compute, `passes` times."""
        return self.name if self.design is None else "energy"

    @property
    def passes(self) -> int:
        return 1 if self.design is None else len(self.design.fields)


class Fit(NamedTuple):
    parts: dict[str, Estimate]
    residual: Array | None


class Picture(NamedTuple):
    """C per unit area of the q plane; see `Contributions`."""

    q: Array
    tensor: Array
    outside: Array
    error: float

    @classmethod
    def empty(cls, bilayer: Bilayer, points: int, q_max: float | None) -> "Picture":
        q = np.linspace(-1, 1, points) * (q_max or geometry.lengths(bilayer.layer1.zone).max())
        return cls(q, np.zeros((points, points, 3, 3)), np.zeros((3, 3)), 0.0)


def pixel_centres(points: int, q_max: float | None, farthest: float) -> Array:
    """Unless `q_max` is given, a picture holds all out to `farthest`, and a margin."""
    half_width = q_max or farthest * (points - 1) / (points - 4)
    return np.linspace(-half_width, half_width, points)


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
        f"eV, pass kT={kT * EV_PER_KELVIN:.3g}"
    )
    if in_ev or conventions_of(*layers).energy_unit == "eV":
        raise ValueError(
            f"kT = {kT:g} eV is {kT / EV_PER_KELVIN:.2g} K, where no magnet is left. {hint}"
        )
    width = max(float(np.ptp(interface.bloch(layer).bounds(0))) for layer in layers)
    if kT >= 4 and 0 < width < kT:
        warnings.warn(
            f"kT = {kT:g} is wider than all the bands, which span {width:.2g}. {hint}", stacklevel=4
        )
    return kT


def checked(bilayer: Bilayer, ef: Any, kT: Any, rtol: Any, in_ev: bool = False) -> Request:
    check_computable(bilayer)
    kT = checked_kT(kT, bilayer.layer1, bilayer.layer2, in_ev=in_ev)
    levels = check.array("ef", interface.conventions(bilayer).ef if ef is None else ef)
    return Request(bilayer, levels, kT, checked_rtol(rtol))


def check_span(request: Request, low: float, high: float, most: float) -> None:
    """Refuse bands that span more than `most` times kT in their fields, and name the cause."""
    kT, layers = request.kT, (request.bilayer.layer1, request.bilayer.layer2)
    if high - low <= most * kT:
        return
    own = float(np.ptp([interface.bloch(layer).bounds(0) for layer in layers]))
    if high - low > 10 * own and own <= most * kT / 2:
        example = "gM" if request.fields_from == "gM" else "g|m|"
        raise ValueError(
            f"{request.fields_from}: the exchange splitting spreads the bands over "
            f"{high - low:.3g}, where they span {own:.3g} without it and kT is {kT:g}. It is an "
            f"energy in the model's own unit: pass one of that size, such as {example} = "
            f"{kT / 10:.2g}"
        )
    raise ValueError(
        f"kT = {kT:g} is too small to resolve bands that may reach from {low:.3g} to {high:.3g}: "
        f"raise kT to at least {1.05 * (high - low) / most:.2g}"
    )


def span_of_bands(request: Request, sizes: Iterable[float]) -> tuple[float, float]:
    """Energies that enclose both layers' bands in fields of these sizes, if kT can resolve them."""
    pairs = zip((request.bilayer.layer1, request.bilayer.layer2), sizes, strict=True)
    ends = [interface.bloch(layer).bounds(size) for layer, size in pairs]
    check_span(request, np.min(ends), np.max(ends), WIDEST_BAND)
    return np.min(ends), np.max(ends)


def too_much(request: Request, refusal: TooMuchWork, radius: float, advice: str) -> ValueError:
    """The work grows as 1/kT², and with the zones that the hopping's `radius` in q takes in."""
    layer = max(request.bilayer.layers, key=lambda layer: layer.area)
    if (zones := radius**2 * layer.area / (4 * np.pi)) < _MANY_ZONES:
        return refusal.explained(request.kT, request.rtol, advice)
    return refusal.blaming(
        f"hopping: at delta[2] = {request.bilayer.delta[2]:g} it is so sharp beside the cell that "
        f"it spreads over {zones:.1g} Brillouin zones, which at kT = {request.kT:g} is too many",
        "Check that Δz and its range are in the cell's unit. Raise either, or else kT or rtol",
    )


def warn_of_the_fit(bilayer: Bilayer, every_slide: bool = False) -> None:
    for text in interface.doubts_of_the_fit(bilayer, every_slide):
        warnings.warn(text, WannierWarning, stacklevel=3)


def warn_of_misses(errors: Array, allowed: Array, tolerated: float = 0.0) -> None:
    if (short := errors > np.maximum(allowed, tolerated)).any():
        warnings.warn(
            f"rtol was missed at {short.sum()} value(s) of ef, by a factor of up to "
            f"{(errors[short] / allowed[short]).max():.2g}; the reported error is the one reached",
            RuntimeWarning,
            stacklevel=2,
        )
