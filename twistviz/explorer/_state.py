"""All that the explorer shows, as one immutable value."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz.explorer._scales import energy_scale
from twistviz.model import _geometry as geometry
from twistviz.model import _parameters
from twistviz.model._bilayer import Bilayer, check_bilayer
from twistviz.model._hopping import SlaterKoster

CHOICES = {
    "view": ("overview", "map", "components", "origin", "bands", "moire", "canting"),
    "map_quantity": ("J", "D_z", "|D|/|J|", "P_zz"),
    "origin_quantity": ("J", "D_z", "P_zz"),
    "against": ("ef", "theta_deg"),
}
FLAGS = ("spin_texture", "show_matrix", "show_least_squares")
FIELD_COMPONENTS = tuple(f"m{layer}_{axis}" for layer in "12" for axis in "xyz")
MOST_PINS = 3
_MOST_BANDS, _MOST_HOPS = 12, 300


class Pin(NamedTuple):
    """Curves that are kept for comparison."""

    bilayer: Bilayer
    ef: float
    kT: float


@dataclass(frozen=True)
class State:
    """What an `Explorer` shows. The default is the paper's system.

    Attributes
    ----------
    bilayer, ef, kT
        As for `couplings`.
    m1, m2
        The exchange fields, for the bands and the canting curve. J, D and P do not depend on them.
    view : "overview", "map", "components", "origin", "bands", "moire" or "canting"
    """

    bilayer: Bilayer = field(default_factory=_parameters.papers_bilayer)
    ef: float = 0.2
    kT: float = 0.01
    m1: tuple[float, float, float] = (0.05, 0.0, 0.0)
    m2: tuple[float, float, float] = (0.05, 0.0, 0.0)
    view: str = "overview"
    map_quantity: str = "J"
    origin_quantity: str = "J"
    against: str = "ef"
    spin_texture: bool = False
    show_matrix: bool = False
    show_least_squares: bool = False
    pinned: tuple[Pin, ...] = ()

    def __post_init__(self) -> None:
        _, ef, kT = _checked(self.bilayer, self.ef, self.kT)
        self.__dict__.update(ef=ef, kT=kT)
        width = energy_scale(self.bilayer).width
        for name, layer in (("m1", self.bilayer.layer1), ("m2", self.bilayer.layer2)):
            m = check.array(name, getattr(self, name), (3,))
            _within(f"{name}: g|M|", abs(layer.g) * float(np.linalg.norm(m)), 0, 2 * width)
            self.__dict__[name] = tuple(m.tolist())
        for name, options in CHOICES.items():
            check.choice(name, getattr(self, name), options)
        for name in FLAGS:
            check.instance(name, getattr(self, name), bool, "true or false")
        if not isinstance(self.pinned, tuple | list) or len(self.pinned) > MOST_PINS:
            raise ValueError(f"pinned must list at most {MOST_PINS} sets of curves")
        try:
            self.__dict__["pinned"] = tuple(_checked(*pin) for pin in self.pinned)
        except (TypeError, ValueError) as fault:
            raise ValueError(f"pinned: {fault}") from None

    def replace(self, **changes: Any) -> "State":
        """A copy with other values, of the attributes or of anything that a control sets.

        Those are `theta_deg`, `delta_x`, `delta_y`, `delta_z`, `r0`, `v`, `spin_frame`,
        `reciprocal_vectors`, `m1_x` to `m2_z`, and for preset layers `lattice`, `a`, `b`, `c`, `t`,
        `t_ud`, `g` and `offset`. The last set both layers, or one if 1 or 2 is appended.

        If the change moves the bands, what was not given is brought back within its limits.
        """
        own = {f.name: changes.pop(f.name) for f in dataclasses.fields(self) if f.name in changes}
        for name in [name for name in FIELD_COMPONENTS if name in changes]:
            vector = check.array(name[:2], own.get(name[:2], getattr(self, name[:2])), (3,))
            vector["xyz".index(name[-1])] = check.number(name, changes.pop(name))
            own[name[:2]] = vector
        check_bilayer(bilayer := own.pop("bilayer", self.bilayer))
        bilayer = _parameters.changed(bilayer, changes)
        _check_size(bilayer)
        return dataclasses.replace(self, bilayer=bilayer, **(self._fitted_to(bilayer) | own))

    def _fitted_to(self, bilayer: Bilayer) -> dict[str, Any]:
        if (scale := energy_scale(bilayer)) == energy_scale(self.bilayer) and (
            (bilayer.layer1.g, bilayer.layer2.g) == (self.bilayer.layer1.g, self.bilayer.layer2.g)
        ):
            return {}
        fitted: dict[str, Any] = {"ef": min(max(self.ef, scale.low), scale.high)}
        if not scale.width / 1e4 <= self.kT <= scale.width:
            fitted["kT"] = 2 * scale.step
        for name, layer in (("m1", bilayer.layer1), ("m2", bilayer.layer2)):
            if abs(layer.g) * np.linalg.norm(getattr(self, name)) > 2 * scale.width:
                fitted[name] = (10 * scale.step / abs(layer.g), 0, 0)
        return fitted

    def get(self, name: str) -> Any:
        """The value of anything that `replace` takes; None if this model has no such number."""
        if name in FIELD_COMPONENTS:
            return getattr(self, name[:2])["xyz".index(name[-1])]
        if name in {f.name for f in dataclasses.fields(self)}:
            return getattr(self, name)
        return _parameters.value(self.bilayer, name)


def _within(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ValueError(f"{name} must be from {low:.3g} to {high:.3g} here, got {value:g}")


def _check_size(bilayer: Bilayer) -> None:
    """Limits that keep every view's time and memory bounded, whatever a link or file says."""
    length = math.sqrt(bilayer.layer1.area)
    for name, layer in (("layer1", bilayer.layer1), ("layer2", bilayer.layer2)):
        if layer.n_bands > _MOST_BANDS or len(layer.hoppings) > _MOST_HOPS:
            raise ValueError(
                f"{name}: the explorer takes up to {_MOST_BANDS} bands and {_MOST_HOPS} bonds"
            )
        sides = geometry.lengths(geometry.reduced(layer.cell)) / length
        if sides.min() < 0.1 or sides.max() > 10:
            raise ValueError(
                f"{name}: its sides a, b and c must be within a factor 10 "
                "of the size of layer 1's cell"
            )
        if geometry.lengths(layer._harmonics.vectors).max(initial=0) > 30 * length:
            raise ValueError(f"{name}: the explorer takes bonds up to 30 cells long")
    _within("theta_deg", bilayer.theta_deg, -360, 360)
    for name, value, limit in zip(_parameters.SLIDES, bilayer.delta, (100, 100, 30), strict=True):
        _within(name, value, 0 if name == "delta_z" else -limit * length, limit * length)
    if isinstance(bilayer.hopping, SlaterKoster):
        _within("r0", bilayer.hopping.r0, 0.02 * length, 50 * length)


def _checked(bilayer: Bilayer, ef: Any, kT: Any) -> Pin:
    check_bilayer(bilayer)
    _check_size(bilayer)
    scale, ef, kT = energy_scale(bilayer), check.number("ef", ef), check.positive("kT", kT)
    _within("ef", ef, scale.low - scale.width / 2, scale.high + scale.width / 2)
    _within("kT", kT, scale.width / 1e4, scale.width)
    return Pin(bilayer, ef, kT)
