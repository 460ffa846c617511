"""How far the bands are filled, as a plot's axis shows it: by εf, or by the electrons added."""

from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._doping import doping
from twistviz.explorer._scales import EnergyScale, round_step
from twistviz.model._layer import Layer

_PER_CM2 = 1e13  # the unit of the doping axis
_GATE = 5.0  # in that unit: about as far as a gate can go
_MOST_LEVELS = 8000
DOPING_RTOL = 1e-2

Levels = tuple[float, ...]
"""Values of εf."""


class Axis(NamedTuple):
    name: str
    """A variable that `Units` has a label for."""
    window: tuple[float, float]
    step: float
    """Of a cursor that is moved by hand."""
    rows: tuple[Levels, ...] = ()
    """The values of εf that are computed, with those of one job together."""
    table: Array | None = None
    """Values of εf and their places on the axis, unless the two are the same."""

    @property
    def levels(self) -> Levels:
        return sum(self.rows, ())

    def place(self, ef: float | Array) -> float | Array:
        return ef if self.table is None else np.interp(ef, *self.table)

    def rounded_place(self, ef: float | Array) -> float | Array:
        """A doping is known to `DOPING_RTOL`, and a browser's slider gets it without the rest."""
        return ef if self.table is None else np.round(self.place(ef), 2) + 0.0

    def ef_at(self, place: float) -> float:
        """No doping is the material's own Fermi level, and not just anywhere in its gap."""
        if self.table is None:
            return float(f"{place:.15g}")
        return round(float(np.interp(place, *self.table[::-1])), 5) if abs(place) > 1e-2 else 0.0


def doping_table(layers: tuple[Layer, ...], scale: EnergyScale, kT: float) -> tuple[Array, Array]:
    """εf, and the layers' mean density of added electrons, finely enough to be interpolated."""
    step = max(kT / 8, scale.width / _MOST_LEVELS)
    ef = step * np.arange(round(scale.low / step), round(scale.high / step) + 1)
    added = [doping(layer, ef, kT, DOPING_RTOL, progress=False).per_cm2 for layer in layers]
    return ef, np.maximum.accumulate(np.mean(added, axis=0)) / _PER_CM2


def doping_axis(table: tuple[Array, Array], ef: float) -> Axis:
    """As many holes as electrons, and enough of them to hold the present εf."""
    here = abs(float(np.interp(ef, *table))) / (1 + DOPING_RTOL)
    half = _GATE if here <= _GATE else round_step(2.5 * here)
    axis = Axis("doping", (-1.05 * half, 1.05 * half), half / 50, table=np.array(table))
    levels = sorted({axis.ef_at(n) for n in np.linspace(-half, half, 11)})
    return axis._replace(rows=tuple(zip(levels)))
