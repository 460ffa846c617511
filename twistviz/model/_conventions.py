"""What goes without saying for each kind of model: its defaults, its units and its limits."""

import math
from collections.abc import Callable
from typing import NamedTuple

from twistviz.model._layer import Layer


class Conventions(NamedTuple):
    ef: float
    method: str
    slides: Callable[[float], int]
    """Along each side of a stacking map, for a cell of that length."""
    energy_unit: str
    coupling_unit: str
    """Empty where they are the user's own."""
    least_gap: float
    """Between the facing atoms."""
    has_paired_bands: bool
    """Whether they come as a lower and an upper one, split only slightly by spin."""
    band_window: float
    """How far from εf its bands are of interest."""


MODEL = Conventions(
    ef=0.2,  # the paper's
    method="exact",
    slides=lambda length: 8,
    energy_unit="",
    coupling_unit="",
    least_gap=0.0,
    has_paired_bands=True,
    band_window=math.inf,
)
MATERIAL = Conventions(
    ef=0.0,
    method="projected",
    # About 0.4 Å apart. A multiple of 6 holds the symmetric stackings.
    slides=lambda length: 6 * min(max(math.ceil(length / 2.5), 2), 21),
    energy_unit="eV",
    coupling_unit="eV/Å²",
    least_gap=1.0,  # real van der Waals gaps are 2 to 4 Å
    has_paired_bands=False,
    band_window=2.5,
)


def conventions_of(*layers: Layer) -> Conventions:
    """A layer with its own magnetisation is a material, and so is a bilayer that has one."""
    return MATERIAL if any(layer.magnetisation for layer in layers) else MODEL
