"""What the page does differently for model layers and for real magnets."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from twistviz.model import _interface as interface
from twistviz.model import _parameters
from twistviz.model._bilayer import Bilayer


class Kind(NamedTuple):
    units: Mapping[str, str]
    """Of the settings, by the kinds of unit in `LABELS`."""
    meanings: Mapping[str, str]
    """Its own entries in the page's explanation."""
    lacks: frozenset[str]
    """The settings and parts of the page that are not offered."""
    named_by: tuple[str, ...]
    """The settings by which a link names its layers."""
    distances: Callable[[float], tuple[float, float]]
    """What an exported file offers beside the present Δz."""
    ovf_note: str
    """Said when a texture is downloaded."""
    in_the_pages_unit: str
    """Python that prints the J of the couplings `c` as the page does, if that differs."""
    is_magnetised: bool
    """Whether it has its own Fermi level and fields, of which only the directions can be set."""


MODEL = Kind(
    {"energy": "t", "length": "a", "field": "t/g", "stiffness": "", "density": ""},
    {
        "t, a": "The hopping between neighbours in a layer, and their distance: the units of "
        "energy and length.",
        "t<sub>↑↓</sub>": "The part of that hopping which flips the spin (spin-orbit coupling).",
        "V": "The strength of the hopping between the layers. All couplings go as V².",
        "g, gM": "How strongly an electron's spin feels M: its two bands shift by ±gM. At gM = 0 "
        "the page shows the limit of a weak M, where the couplings go as g².",
    },
    lacks=frozenset({"from_electrons", "doping", "within"}),
    named_by=("lattice1", "lattice2"),
    distances=lambda now: (0.8 * now, 1.4 * now),
    ovf_note="OVF files are in SI units, for which t was taken as 1 eV and a as 1 Å.",
    in_the_pages_unit="",
    is_magnetised=False,
)
MATERIAL = Kind(
    {"energy": "eV", "length": "Å", "field": "", "stiffness": "meV", "density": "meV/cell"},
    {
        "meV/cell": "Energy for each unit cell of layer 1, with M₁ and M₂ of length one.",
        "Doping": "The electrons that a gate has added to each layer, in 10¹³ per cm². Below zero "
        "it has removed some, which leaves holes. Each doping has its own ε<sub>f</sub>.",
        "J₁, J₂, J₃": "The exchange between the nearest, second and third neighbours among one "
        "layer's magnetic atoms. Below zero it aligns them.",
    },
    lacks=frozenset({"t_ud", "gM", "lattice", "r0", "spin_frame", "reciprocal_vectors", "flip"}),
    named_by=_parameters.OF_A_MATERIAL,
    distances=lambda now: (now - 0.3, now + 0.3),
    ovf_note="",
    in_the_pages_unit="print(1000 * bilayer.layer1.area * c.J, 'meV a cell')\n",
    is_magnetised=True,
)


def kind_of(bilayer: Bilayer) -> Kind:
    return MATERIAL if interface.is_material(bilayer) else MODEL


def is_fresh_start(old: Bilayer, new: Bilayer) -> bool:
    """Whether every unit changes, or the energies now count from another preset's Fermi level."""
    presets = {_parameters.value(one, "material") for one in (old, new)} - {None}
    return kind_of(old) is not kind_of(new) or len(presets) > 1
