"""What the rest of twistviz may ask of a model, beyond its public attributes.

Users are not promised these. Only `formats/`, which saves and restores a model, goes deeper.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.model._bilayer import Bilayer
from twistviz.model._bloch import Bloch, Harmonics
from twistviz.model._contacts import Contact
from twistviz.model._fitted import FittedHopping, Tails
from twistviz.model._layer import Layer
from twistviz.model._tables import Table


def bloch(layer: Layer) -> Bloch:
    """H₀(k) and X(k), for any number of bands."""
    return layer._bloch


def harmonics(layer: Layer) -> Harmonics:
    """H₀(k) as dense sums of cosines and sines, for a few bands."""
    return layer._harmonics


def band_limits(layer: Layer) -> Array:
    """[band, lowest or highest energy]"""
    return layer._band_limits


def hop_table(layer: Layer) -> Table:
    """Each bond once, as arrays."""
    return layer._hops


def exchange_table(layer: Layer) -> Table | None:
    """X in the same form; None for the identity."""
    return layer._x


def preset(layer: Layer) -> Mapping[str, Any] | None:
    """The arguments that made it, if it is from `lattices`."""
    return layer._preset


def recipe(layer: Layer) -> Mapping[str, Any] | None:
    """The name and arguments that made it, if it is from `materials`."""
    return layer._recipe


def is_material(bilayer: Bilayer) -> bool:
    """Whether it has its own magnetisation and Fermi level, and is in eV and Å."""
    return bilayer._is_material


def untwisted(bilayer: Bilayer, dx: float = 0, dy: float = 0) -> Bilayer:
    """At θ = 0 and that slide, and the same distance."""
    return bilayer._untwisted(dx, dy)


def aligned_deg(bilayer: Bilayer) -> float:
    """The nearest θ at which the lattices lie as at 0: for hexagonal ones at 61°, it is 60."""
    return bilayer._aligned_deg


def aligned(bilayer: Bilayer, dx: float = 0, dy: float = 0) -> Bilayer:
    """At that θ and slide, and the same distance: what a place in the moiré is stacked like."""
    return bilayer.replace(theta_deg=bilayer._aligned_deg, delta=(dx, dy, bilayer.delta[2]))


def least_distance(bilayer: Bilayer) -> float:
    """The Δz below which the layers overlap, and computing is refused."""
    return bilayer._least_distance


def warnings_of(bilayer: Bilayer) -> list[str]:
    """What was doubtful when its layers were read, and about a fitted hopping at this stacking."""
    read = bilayer.layer1._warnings + bilayer.layer2._warnings
    return list(dict.fromkeys([*read, *doubts_of_the_fit(bilayer)]))


def doubts_of_the_fit(bilayer: Bilayer, every_slide: bool = False) -> list[str]:
    if not isinstance(bilayer.hopping, FittedHopping):
        return []
    return bilayer.hopping._doubts(bilayer._angles[0], np.array(bilayer.delta), every_slide)


def tails(bilayer: Bilayer) -> tuple[Tails | None, Tails | None]:
    """W for each layer, if the hopping is a fitted one."""
    return bilayer.hopping.tails if isinstance(bilayer.hopping, FittedHopping) else (None, None)


def with_own_block(bilayer: Bilayer) -> Bilayer:
    """At the stacking of the one run that it was fitted to, that run's own hopping is used."""
    return bilayer._with_own_block or bilayer


def turning_angles(bilayer: Bilayer) -> tuple[float, float]:
    """Of layer 2's lattice and of its spin frame, in radians."""
    return bilayer._angles


def hopping_matrix(bilayer: Bilayer) -> Array:
    """In site and spin, for a hopping that depends on distance alone."""
    return bilayer._matrix


def contacts(bilayer: Bilayer) -> list[Contact]:
    """The groups of sites that face each other, with the hopping between them."""
    return bilayer._contacts
