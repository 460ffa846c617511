"""All that the explorer shows, as one immutable value."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz.compute._methods import field_sizes
from twistviz.explorer._kinds import is_fresh_start, kind_of
from twistviz.explorer._scales import energy_scale
from twistviz.figures._sampling import Fields
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model import _parameters
from twistviz.model._bilayer import Bilayer, check_bilayer
from twistviz.model._hopping import SlaterKoster
from twistviz.textures._constants import known_for

CHOICES = {
    "view": ("overview", "map", "components", "origin", "bands", "moire", "canting", "texture"),
    "map_quantity": ("J", "D_z", "|D|/|J|", "P_zz"),
    "origin_quantity": ("J", "D_z", "P_zz"),
    "against": ("ef", "theta_deg"),
}
FLAGS = ("spin_texture", "show_matrix", "show_least_squares", "from_electrons")
FIELD_COMPONENTS = tuple(f"m{layer}_{axis}" for layer in "12" for axis in "xyz")
OF_THE_TEXTURE = ("stiffness", "anisotropy", "field_z")
MOST_PINS = 3
_MOST_BANDS, _MOST_HOPS = 160, 500_000


class Pin(NamedTuple):
    """Curves that are kept for comparison."""

    bilayer: Bilayer
    ef: float
    kT: float
    gM: float = 0.0


@dataclass(frozen=True)
class State:
    """What an `Explorer` shows. The default is the paper's system.

    Attributes
    ----------
    bilayer, ef, kT
        As for `twistviz.couplings`, with `ef` and `kT` as energies.
    m1, m2 : (3,)
        The exchange fields, for the bands and the canting curve. J, D and P do not depend on them.
        With `gM`, or for a material, only their directions count.
    gM : float
        The exchange splitting, an energy, with zero for the derivative at zero field. A material
        has its own.
    view : str
        "overview", "map", "components", "origin", "bands", "moire", "canting" or "texture".
    map_quantity, origin_quantity : str
        What those two views show: "J", "D_z" or "P_zz", and for the map also ``"|D|/|J|"``.
    spin_texture : bool
        Whether the origin view draws the spin along the Fermi surfaces.
    against : str
        The variable of the components' curves: "ef" or "theta_deg".
    show_matrix, show_least_squares : bool
        Whether the paper's two fits are drawn beside those curves.
    pinned : tuple
        Up to three settings (bilayer, ef, kT, gM), whose curves are kept for comparison.
    stiffness, anisotropy, field_z : float
        For the texture, in the page's unit of J; the first times a cell's area. By default CrI₃'s.
    from_electrons : bool
        Whether a material's texture takes A, K and D from its `spin_model` instead. `replace` turns
        it on for a new material other than CrI₃'s preset, and off if A or K is given.

    Examples
    --------
    >>> from twistviz.explorer import State
    >>> State().replace(lattice="honeycomb", theta_deg=9).bilayer.layer1.n_bands
    4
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
    gM: float = 0.0
    stiffness: float = 1.46
    anisotropy: float = 0.61
    field_z: float = 0.0
    from_electrons: bool = False

    def __post_init__(self) -> None:
        _, ef, kT, gM = _checked(self.bilayer, self.ef, self.kT, self.gM)
        self.__dict__.update(ef=ef, kT=kT, gM=gM)
        width = energy_scale(self.bilayer).width
        for name, layer in (("m1", self.bilayer.layer1), ("m2", self.bilayer.layer2)):
            m = check.array(name, getattr(self, name), (3,))
            _within(f"{name}: g|M|", abs(layer.g) * float(np.linalg.norm(m)), 0, 2 * width)
            self.__dict__[name] = tuple(m.tolist())
        for name, options in CHOICES.items():
            self.__dict__[name] = check.choice(name, getattr(self, name), options)
        for name in OF_THE_TEXTURE:
            self.__dict__[name] = check.number(name, getattr(self, name))
            _within(name, getattr(self, name), 1e-9 if name == "stiffness" else -1e6, 1e6)
        for name in FLAGS:
            self.__dict__[name] = check.flag(name, getattr(self, name))
        if self.from_electrons and "from_electrons" in kind_of(self.bilayer).lacks:
            raise ValueError("from_electrons: only a material has an exchange field of its own")
        if self.from_electrons and any(getattr(self, n) != v for n, v in _BY_DEFAULT.items()):
            raise ValueError("from_electrons leaves no room for a stiffness or anisotropy as well")
        if not isinstance(self.pinned, tuple | list) or len(self.pinned) > MOST_PINS:
            raise ValueError(f"pinned must list at most {MOST_PINS} sets of curves")
        try:
            self.__dict__["pinned"] = tuple(_checked(*pin) for pin in self.pinned)
        except (TypeError, ValueError) as fault:
            raise ValueError(f"pinned: {fault}") from None
        if any(kind_of(pin.bilayer) is not kind_of(self.bilayer) for pin in self.pinned):
            raise ValueError("pinned: materials and other models have different units")

    @property
    def fields(self) -> Fields:
        """M₁ and M₂ as the views use them, with the lengths that `gM` or a material sets."""
        if not (self.gM or kind_of(self.bilayer).is_magnetised):
            return self.m1, self.m2
        sizes = field_sizes(self.bilayer, self.gM or None)
        first, second = (
            tuple((size / (math.hypot(*m) or 1) * np.array(m)).tolist())
            for size, m in zip(sizes, (self.m1, self.m2), strict=True)
        )
        return first, second

    def replace(self, **changes: Any) -> "State":
        """A copy with other values.

        If the change moves the bands, what was not given is brought back within its limits.

        Parameters
        ----------
        **changes
            The attributes, or anything that a control sets: `material` ("cri3", "nibr2" or "none")
            and its `spin_orbit`, `theta_deg`, `delta_x`, `delta_y`, `delta_z`, `r0`, `v`,
            `spin_frame`, `reciprocal_vectors`, `m1_x` to `m2_z`, and for preset layers `lattice`,
            `a`, `b`, `c`, `t`, `t_ud`, `g` and `offset`. The last set both layers, or one if 1 or 2
            is appended.

        Returns
        -------
        State
        """
        own = {f.name: changes.pop(f.name) for f in dataclasses.fields(self) if f.name in changes}
        for name in [name for name in FIELD_COMPONENTS if name in changes]:
            vector = check.array(name[:2], own.get(name[:2], getattr(self, name[:2])), (3,))
            vector["xyz".index(name[-1])] = check.number(name, changes.pop(name))
            own[name[:2]] = vector
        check_bilayer(bilayer := own.pop("bilayer", self.bilayer))
        bilayer = _parameters.changed(bilayer, changes)
        _check_size(bilayer)
        implied = self._fitted_to(bilayer) | self._constants_for(bilayer, own)
        return dataclasses.replace(self, bilayer=bilayer, **(implied | own))

    def _constants_for(self, bilayer: Bilayer, given: dict[str, Any]) -> dict[str, Any]:
        if "from_electrons" in given:
            return _BY_DEFAULT if check.flag("from_electrons", given["from_electrons"]) else {}
        if given.keys() & _BY_DEFAULT or "from_electrons" in kind_of(bilayer).lacks:
            return {"from_electrons": False}
        old = self.bilayer
        if (bilayer.layer1.name, bilayer.layer2.name) == (old.layer1.name, old.layer2.name):
            return {}
        untouched = all(getattr(self, name) == value for name, value in _BY_DEFAULT.items())
        return {"from_electrons": untouched and not known_for(bilayer.layer1)}

    def _fitted_to(self, bilayer: Bilayer) -> dict[str, Any]:
        if is_fresh_start(self.bilayer, bilayer):
            layers = {"m1": bilayer.layer1, "m2": bilayer.layer2}
            fields = {name: x.magnetisation or getattr(State, name) for name, x in layers.items()}
            fresh = fields | {
                "ef": interface.conventions(bilayer).ef,
                "kT": State.kT,
                "gM": 0.0,
                "pinned": (),
            }
            return fresh if kind_of(bilayer).is_magnetised else fresh | State()._fitted_to(bilayer)
        if (scale := energy_scale(bilayer)) == energy_scale(self.bilayer) and (
            (bilayer.layer1.g, bilayer.layer2.g) == (self.bilayer.layer1.g, self.bilayer.layer2.g)
        ):
            return {}
        fitted: dict[str, Any] = {"ef": min(max(self.ef, scale.low), scale.high)}
        if not scale.width / 1e4 <= self.kT <= scale.width:
            fitted["kT"] = 2 * scale.step
        if self.gM > scale.width:
            fitted["gM"] = 0.0
        for name, layer in (("m1", bilayer.layer1), ("m2", bilayer.layer2)):
            if abs(layer.g) * np.linalg.norm(getattr(self, name)) > 2 * scale.width:
                fitted[name] = (10 * scale.step / abs(layer.g), 0, 0)
        return fitted

    def get(self, name: str) -> Any:
        """The value of a setting.

        Parameters
        ----------
        name : str
            Anything that `replace` takes.

        Returns
        -------
        object
            None if this model has no such number.
        """
        if name == "gM" and name in kind_of(self.bilayer).lacks:
            return None
        if name in FIELD_COMPONENTS:
            return getattr(self, name[:2])["xyz".index(name[-1])]
        if name in {f.name for f in dataclasses.fields(self)}:
            return getattr(self, name)
        return _parameters.value(self.bilayer, name)


_BY_DEFAULT = {"stiffness": State.stiffness, "anisotropy": State.anisotropy}


def _within(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ValueError(f"{name} must be from {low:.3g} to {high:.3g} here, got {value:g}")


def _check_size(bilayer: Bilayer) -> None:
    """Limits that keep every view's time and memory bounded, whatever a link or file says."""
    length = math.sqrt(bilayer.layer1.area)
    for name, layer in (("layer1", bilayer.layer1), ("layer2", bilayer.layer2)):
        if layer.n_bands > _MOST_BANDS or len(interface.hop_table(layer)) > _MOST_HOPS:
            raise ValueError(
                f"{name}: the explorer takes up to {_MOST_BANDS} bands and {_MOST_HOPS} bonds"
            )
        sides = geometry.lengths(geometry.reduced(layer.cell)) / length
        if sides.min() < 0.1 or sides.max() > 10:
            raise ValueError(
                f"{name}: its sides a, b and c must be within a factor 10 "
                "of the size of layer 1's cell"
            )
        hops, sites = interface.hop_table(layer), layer.sites[:, :2]
        bonds = hops.cell @ layer.cell + sites[hops.target] - sites[hops.source]
        if geometry.lengths(bonds).max(initial=0) > 30 * length:
            raise ValueError(f"{name}: the explorer takes bonds up to 30 cells long")
    _within("theta_deg", bilayer.theta_deg, -360, 360)
    for name, value, limit in zip(_parameters.SLIDES, bilayer.delta, (100, 100, 30), strict=True):
        _within(name, value, 0 if name == "delta_z" else -limit * length, limit * length)
    if isinstance(bilayer.hopping, SlaterKoster):
        _within("r0", bilayer.hopping.r0, 0.02 * length, 50 * length)


def _checked(bilayer: Bilayer, ef: Any, kT: Any, gM: Any = 0.0) -> Pin:
    check_bilayer(bilayer)
    _check_size(bilayer)
    scale, ef, kT = energy_scale(bilayer), check.number("ef", ef), check.positive("kT", kT)
    _within("ef", ef, scale.low - scale.width / 2, scale.high + scale.width / 2)
    _within("kT", kT, scale.width / 1e4, scale.width)
    _within("gM", gM := check.number("gM", gM), 0, scale.width)
    if gM and "gM" in kind_of(bilayer).lacks:
        raise ValueError("gM: a material has its own exchange splitting")
    return Pin(bilayer, ef, kT, gM)


def method_of(bilayer: Bilayer, gM: float) -> dict[str, Any]:
    """The arguments of `couplings` that this gM stands for."""
    return (
        {"method": "projected", "gM": gM}
        if gM
        else {"method": interface.conventions(bilayer).method}
    )
