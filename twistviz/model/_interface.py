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
from twistviz.model._conventions import MATERIAL, Conventions
from twistviz.model._fitted import FittedHopping, Tails
from twistviz.model._geometry import rotation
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


def conventions(bilayer: Bilayer) -> Conventions:
    return bilayer._conventions


def is_material(bilayer: Bilayer) -> bool:
    """Whether it has its own magnetisation and Fermi level, and is in eV and Å."""
    return bilayer._conventions is MATERIAL


def conserves_spin(bilayer: Bilayer) -> bool:
    """Whether nothing ties spin to the lattice, so that E is linear in m₁·m₂."""
    layers = bilayer.layer1, bilayer.layer2
    return bilayer.hopping.matrix is None and all(layer._bloch.spin_free for layer in layers)


def is_time_reversible(bilayer: Bilayer) -> bool:
    """Whether reversing time only reverses k and M, in both layers."""
    return bilayer.layer1._bloch.time_reversible and bilayer.layer2._bloch.time_reversible


def untwisted(bilayer: Bilayer, theta_deg: float = 0) -> Bilayer:
    """At an angle where the lattices match, with no slide and the same distance."""
    return bilayer.replace(theta_deg=theta_deg, delta=(0, 0, bilayer.delta[2]))


def _smallest_turn(cell: Array) -> float:
    """In degrees, that takes the lattice to itself."""
    for turn in (60, 90):
        steps = cell @ rotation(np.radians(turn)) @ np.linalg.inv(cell)
        if np.abs(steps - np.rint(steps)).max() < 1e-9:
            return turn
    return 180


def aligned_deg(bilayer: Bilayer) -> float:
    """The nearest θ at which either lattice lies as at 0: for hexagonal ones at 61°, it is 60."""
    theta = bilayer.theta_deg
    turns = map(_smallest_turn, (bilayer.layer1.cell, bilayer.layer2.cell))
    angles = (float(turn * round(theta / turn)) for turn in turns)
    return min(angles, key=lambda angle: (abs(angle - theta), abs(angle)))


def aligned(bilayer: Bilayer) -> Bilayer:
    """What a place in the moiré is stacked like, but for its slide."""
    return untwisted(bilayer, aligned_deg(bilayer))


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
