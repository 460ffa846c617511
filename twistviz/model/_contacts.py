"""Which orbitals of the two layers hop to which, and how strongly at each distance."""

import math
import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.model._fitted import FittedHopping
from twistviz.model._layer import Layer
from twistviz.model._orbitals import shapes_of, shells
from twistviz.model._two_centre import TwoCentre, amplitudes, bonds_between

# In Å behind the outermost orbital of the same angular momentum, in a material:
_FAR_SIDE = 2.0  # by default an orbital this deep does not hop
_OTHER_ATOM = 0.5  # and one this deep belongs to another atom


class Contact(NamedTuple):
    """A shell of layer 1 and a shell of layer 2, between which electrons hop."""

    sites1: tuple[int, ...]
    sites2: tuple[int, ...]
    kinds1: tuple[str, ...]
    kinds2: tuple[str, ...]
    rise: float
    """How far layer 2's shell lies above layer 1's."""


def _depths(layer: Layer, number: int) -> Array:
    """How far each site lies behind the one of its angular momentum that faces the other layer."""
    if layer.magnetisation is None or layer.orbitals is None:  # its unit of length is unknown
        return np.zeros(len(layer.sites))
    outwards = layer.heights if number == 1 else -layer.heights
    letters = np.array([kind[0] for kind in layer.orbitals])
    return np.where(letters[:, None] == letters, outwards, -np.inf).max(axis=1) - outwards


def facing_sites(layer: Layer, number: int) -> tuple[int, ...]:
    return tuple(np.flatnonzero(_depths(layer, number) < _FAR_SIDE).tolist())


@lru_cache(maxsize=8)  # for each further angle
def _shells_that_hop(
    layer: Layer, number: int, hopping: object
) -> list[tuple[tuple[int, ...], tuple[str, ...]]]:
    if not isinstance(hopping, TwoCentre):  # every orbital counts as round
        _, atoms = np.unique(layer._places, axis=0, return_inverse=True)
        groups = (np.flatnonzero(atoms == atom).tolist() for atom in range(atoms.max() + 1))
        return [(tuple(sites), ("s",) * len(sites)) for sites in groups]
    only_s = layer.magnetisation is None and [name for name, _ in hopping.bonds] == ["ss_sigma"]
    if layer.orbitals is None and layer._preset is None and not only_s:
        raise ValueError(
            f"layer{number} has no orbital kinds, which "
            f"{', '.join(name for name, _ in hopping.bonds)} must know: give it orbitals=[...]. "
            "A layer from Wannier90 prints why it has none"
        )
    kinds = layer.orbitals or ("s",) * len(layer.sites)
    chosen = (hopping.sites1, hopping.sites2)[number - 1] or facing_sites(layer, number)
    if max(chosen) >= len(kinds):
        raise ValueError(
            f"hopping: sites{number} lists site {max(chosen)}, "
            f"and layer{number} has {len(kinds)} site(s)"
        )
    kept = (tuple(s for s in shell if s in chosen) for shell in shells(layer._places, kinds))
    return [(sites, tuple(kinds[site] for site in sites)) for sites in kept if sites]


def _fitted_contacts(layers: list[Layer], distance: float, hopping: FittedHopping) -> list[Contact]:
    """Their sites are the orbitals on the facing atoms, and not the layers' own."""
    for number, (layer, tails) in enumerate(zip(layers, hopping.tails, strict=True), 1):
        if not tails.belongs_to(layer):
            raise ValueError(
                f"hopping: it was fitted to another layer{number}, with other functions, sites or "
                "cell. Keep the layers that read_wannier90_bilayer gave, in their order"
            )
    lower, upper = (
        [
            (tuple(shell), tuple(t.orbitals[i] for i in shell), t.places[shell[0], 2])
            for shell in shells(t.places, t.orbitals)
        ]
        for t in hopping.tails
    )
    return [
        Contact(a, b, kinds1, kinds2, distance + top - bottom)
        for (a, kinds1, bottom), (b, kinds2, top) in hopping._pairs(lower, upper)
        if bonds_between(hopping, kinds1[0], kinds2[0])
    ]


def contacts_of(first: Layer, second: Layer, distance: float, hopping: object) -> list[Contact]:
    if isinstance(hopping, FittedHopping):
        return _fitted_contacts([first, second], distance, hopping)
    lower, upper = _shells_that_hop(first, 1, hopping), _shells_that_hop(second, 2, hopping)
    contacts = [
        Contact(a, b, kinds1, kinds2, distance + second.heights[b[0]] - first.heights[a[0]])
        for a, kinds1 in lower
        for b, kinds2 in upper
        if not isinstance(hopping, TwoCentre) or bonds_between(hopping, kinds1[0], kinds2[0])
    ]
    if not isinstance(hopping, TwoCentre):
        return contacts
    if not contacts:
        have = (", ".join(sorted({k[0][0] for _, k in side})) for side in (lower, upper))
        raise ValueError(
            f"hopping: {', '.join(name for name, _ in hopping.bonds)} joins no orbitals; those "
            "that may hop are {} in layer1 and {} in layer2".format(*have)
        )
    for contact in contacts:
        if abs(contact.rise) < 1e-6 * math.sqrt(first.area):
            raise ValueError(
                f"delta[2] = {distance:g} puts site {contact.sites1[0]} of layer1 and site "
                f"{contact.sites2[0]} of layer2 at one height, so that they coincide at some "
                "slide and their bond has no direction; raise Δz"
            )
    for number, layer in enumerate((first, second), 1):
        sites = [site for c in contacts for site in (c.sites1, c.sites2)[number - 1]]
        if (depth := _depths(layer, number)[sites].min()) > _OTHER_ATOM:
            warnings.warn(
                f"hopping: sites{number} lists the far side of layer{number}, {depth:.2g} Å behind "
                f"the atoms that face the other layer. Leave sites{number} out, and those hop",
                stacklevel=6,
            )
    return contacts


def two_centre_at(hopping: TwoCentre, contact: Contact, angle: float, rho: Array) -> Array:
    """⟨a|H|b⟩ with a at `rho` from b in the plane, and layer 2 turned: (n, 2) → (n, a, b)."""
    vectors = np.column_stack([-rho, np.full(len(rho), contact.rise)])
    bonds = bonds_between(hopping, contact.kinds1[0], contact.kinds2[0])
    return amplitudes(bonds, shapes_of(contact.kinds1), shapes_of(contact.kinds2, angle), vectors)
