"""Γ(q), the hopping between the layers as a matrix over the sites that hop.

Γ = Σ_K 𝒯(q + K)/√(𝒜₁𝒜₂), where K runs over the reciprocal vectors that the layers share.
"""

import math
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.compute._green.face import Face
from twistviz.compute._green.transform import Directed, Round
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._contacts import Contact
from twistviz.model._hopping import FlatHopping
from twistviz.model._two_centre import TwoCentre

_MOST_HOPS = 2e7  # in a sum over the lattice
_ENTRIES_AT_ONCE = 2**20


def _times_real(waves: Array, values: Array) -> Array:
    """In half the work of a complex product."""
    return (values.mT @ waves.T.copy().view(float)).view(complex).mT.copy()


class Hops(NamedTuple):
    """Γ(q) = Σ values[slide, m, n] e^{iq·(m a₁ + n a₂)}"""

    values: Array
    cell: Array
    steps: tuple[Array, Array]

    def at(self, q: Array) -> Array:
        """[slide, q, site, site]"""
        (slides, m, n, a, b), sums = self.values.shape, []
        for part in np.array_split(
            q, min(1 + len(q) * n * max(a * b, m) // _ENTRIES_AT_ONCE, len(q))
        ):
            along, across = (
                np.exp(1j * np.outer(part @ v, i))
                for v, i in zip(self.cell, self.steps, strict=True)
            )
            if slides == 1:  # an axis at a time, which suits a hopping that reaches far
                partial = (along @ self.values.reshape(m, -1)).reshape(len(part), n, -1)
                sums.append((across[:, None] @ partial).swapaxes(0, 1))
            else:
                waves = (along[:, :, None] * across[:, None]).reshape(len(part), -1)
                sums.append(_times_real(waves, self.values.reshape(slides, m * n, -1)))
        return np.concatenate(sums, axis=1).reshape(slides, len(q), a, b)


class _Block(NamedTuple):
    """A transform, and the rows and columns of Γ for each contact that has it."""

    transform: Round | Directed
    rows: Array
    columns: Array


class Gamma:
    """All but the fraction `accuracy` of the hopping's weight is kept."""

    def __init__(self, bilayer: Bilayer, accuracy: float, every_slide: bool = False) -> None:
        bilayer = bilayer if every_slide else interface.with_own_block(bilayer)
        self.bilayer, self.accuracy = bilayer, accuracy
        contacts, hopping = interface.contacts(bilayer), bilayer.hopping
        angle = interface.turning_angles(bilayer)[0]
        assert not isinstance(hopping, FlatHopping)
        orbitals = (
            tuple(sorted({site for contact in contacts for site in contact.sites1})),
            tuple(sorted({site for contact in contacts for site in contact.sites2})),
        )
        self.faces = tuple(
            Face(layer, tuple(range(len(layer.sites))) if tails else own, tails)
            for layer, own, tails in zip(
                (bilayer.layer1, bilayer.layer2), orbitals, interface.tails(bilayer), strict=True
            )
        )
        self.shape = len(orbitals[0]), len(orbitals[1])
        self._turn = turn = geometry.rotation(angle).T
        self.cells = (
            geometry.reduced(bilayer.layer1.cell),
            geometry.reduced(bilayer.layer2.cell) @ turn,
        )
        self.places = self.faces[0].places, self.faces[1].places @ turn
        self._root_area = math.sqrt(bilayer.layer1.area * bilayer.layer2.area)
        # Contacts that differ only in their place within the plane share a transform.
        alike: dict[tuple[object, ...], list[Contact]] = {}
        for contact in contacts:
            alike.setdefault(contact[2:], []).append(contact)
        self._blocks = [
            _Block(
                Directed(hopping, group[0], angle)
                if isinstance(hopping, TwoCentre)
                else Round(hopping, group[0]),
                np.searchsorted(orbitals[0], [contact.sites1 for contact in group]),
                np.searchsorted(orbitals[1], [contact.sites2 for contact in group]),
            )
            for group in alike.values()
        ]

    @cached_property
    def zone_axes(self) -> tuple[tuple[int, ...], Array]:
        """Which reciprocal vector of each layer lies most nearly across the other, and both."""
        first, second = map(geometry.dual, self.cells)
        sines = np.abs(geometry.cross(first[:, None], second))
        sines /= np.outer(geometry.lengths(first), geometry.lengths(second))
        axes = max(product((0, 1), repeat=2), key=lambda pair: round(float(sines[pair]), 9))
        return axes, np.array([first[axes[0]], second[axes[1]]])

    @cached_property
    def _falloff(self) -> tuple[Array, Array]:
        """Distances in the plane, and the sum of t² over the pairs of sites at each."""
        rho = max(t.extent for t, _, _ in self._blocks) * np.linspace(0, 1, 400) ** 2
        points = np.outer(rho, [0.8, 0.6])
        squares = [len(rows) * t.in_plane(points) ** 2 for t, rows, _ in self._blocks]
        return rho, np.sum([square.sum(axis=(1, 2)) for square in squares], axis=0)

    @cached_property
    def weight(self) -> float:
        """∫ d²q/(2π)² ‖Γ‖² at a generic angle."""
        rho, squares = self._falloff
        return float(np.trapezoid(2 * np.pi * rho * squares, rho)) / self._root_area**2

    def reach(self, fraction: float) -> float:
        """The distance in the plane beyond which lies that fraction of ∫|t| d²ρ."""
        rho, squares = self._falloff
        beyond = (np.sqrt(squares) * rho * np.gradient(rho))[::-1].cumsum()[::-1]
        return float(rho[min((beyond > fraction * beyond[0]).sum(), len(rho) - 1)])

    @property
    def span(self) -> float:
        """How far apart in the plane the functions lie that have nearly all of the hopping."""
        return self.reach(0.01) + sum(face.tails.reach for face in self.faces if face.tails)

    def _radius(self, power: int) -> float:
        radius = max(t.radius(power, self.accuracy) for t, _, _ in self._blocks)
        if math.isinf(radius):
            raise ValueError(
                "hopping: its Fourier transform decays too slowly to integrate at this rtol; "
                "let it fall off smoothly, or raise Δz or rtol"
            )
        return radius

    @cached_property
    def shared(self) -> Array:
        """The basis of the shared reciprocal vectors, if they are short enough to matter."""
        shared = self.bilayer.shared_vectors
        return shared[geometry.lengths(shared) < 2 * self._radius(1)] if len(shared) else shared

    @cached_property
    def radius(self) -> float:
        """How far the integral over q must go. With shared vectors only one factor 𝒯 decays."""
        return self._radius(1 if len(self.shared) else 2)

    @cached_property
    def _sources(self) -> Array:
        """For each entry of Γ, its place among the transforms' entries; the last for a zero."""
        sources, start = np.full(self.shape, -1), 0
        for _, rows, columns in self._blocks:
            entries = np.arange(rows.shape[1] * columns.shape[1]).reshape(rows.shape[1], -1)
            sources[rows[:, :, None], columns[:, None]] = start + entries
            start += entries.size
        return sources

    def direct(self, q: Array) -> Array:
        """The term K = 0: (n, 2) → (n, sites of layer 1, sites of layer 2)."""
        inside = np.flatnonzero(geometry.lengths(q) < self.radius)
        entries = np.zeros((len(q), self._sources.max() + 2), complex)
        if len(inside):
            transforms = (t.fourier(q[inside]).reshape(len(inside), -1) for t, _, _ in self._blocks)
            entries[inside, :-1] = np.hstack(list(transforms)) / self._root_area
        gamma = entries.take(self._sources, axis=1)
        gamma *= _waves(-q, self.places[0])[:, :, None]
        gamma *= _waves(q, self.places[1] + self.bilayer.delta[:2])[:, None]
        return gamma

    def hops(self, cell: Array, slides: Array) -> Hops:
        """Poisson's formula turns the sum over K into one over the lattice of `cell`."""
        cell, reach = geometry.reduced(cell), self.reach(self.accuracy)
        offsets = self.places[0][:, None] - self.places[1] - slides[:, None, None]
        fractions, margins = (
            offsets.reshape(-1, 2) @ np.linalg.inv(cell),
            reach * geometry.lengths(np.linalg.inv(cell).T),
        )
        lows, highs = (
            np.floor(-fractions.max(axis=0) - margins) + 1,
            -fractions.min(axis=0) + margins,
        )
        if (highs - lows + 1).prod() * offsets[..., 0].size > _MOST_HOPS:
            raise ValueError(
                "hopping: it reaches too many cells to sum; shorten its range, or raise rtol"
            )
        m, n = (np.arange(low, max(high, low + 1)) for low, high in zip(lows, highs, strict=True))
        vectors = (m[:, None, None] * cell[0] + n[:, None] * cell[1]).reshape(-1, 2)
        hops = np.zeros((len(slides), len(vectors), *self.shape))
        for transform, rows, columns in self._blocks:
            checkpoint()
            rho = offsets[:, None, rows[:, 0], columns[:, 0]] + vectors[:, None]
            slide, vector, contact = np.nonzero(near := geometry.lengths(rho) <= reach)
            place = slide[:, None, None], vector[:, None, None], rows[contact, :, None]
            hops[*place, columns[contact, None]] = transform.in_plane(rho[near])
        hops *= abs(geometry.cross(*cell)) / self._root_area
        return Hops(hops.reshape(len(slides), len(m), len(n), *self.shape), cell, (m, n))

    @cached_property
    def _own_hops(self) -> Hops:
        return self.hops(geometry.dual(self.shared), np.array([self.bilayer.delta[:2]]))

    @cached_property
    def terms(self) -> int:
        """How many times the work of `direct` that of `whole` is, roughly."""
        if len(self.shared) == 2:
            return 1 + self._own_hops.values.size // 1500
        return len(geometry.lattice_points(self.shared, self.radius))

    def whole(self, q: Array) -> Array:
        """The sum over all K."""
        if len(self.shared) == 0:
            return self.direct(q)
        if len(self.shared) == 2:
            return self._own_hops.at(q)[0]
        gamma = np.zeros((len(q), *self.shape), complex)
        for vector in geometry.lattice_points(self.shared, self.radius + geometry.lengths(q).max()):
            if (near := geometry.lengths(q + vector) < self.radius).any():
                gamma[near] += self.direct(q[near] + vector)
        return gamma

    @cached_property
    def spin_rows(self) -> list[Array]:
        """In each layer's Hamiltonian, the rows of the sites that hop."""
        return [(2 * np.array(face.sites)[:, None] + [0, 1]).ravel() for face in self.faces]

    def with_spin(self, gamma: Array, always: bool = False) -> Array:
        """Γ between those rows. A hopping that leaves spin alone gets no such index unasked."""
        if self.bilayer.hopping.matrix is None and not always:
            return gamma
        matrix = interface.hopping_matrix(self.bilayer)[np.ix_(*self.spin_rows)]
        return gamma.repeat(2, axis=-1).repeat(2, axis=-2) * matrix

    def with_sites_and_spin(self, q: Array) -> Array:
        """The whole Γ between those rows, in the gauge of `Layer.hamiltonian`."""
        gamma = self.whole(q)
        gamma *= _waves(q, self.places[0])[:, :, None]
        gamma *= _waves(-q, self.places[1] + self.bilayer.delta[:2])[:, None]
        if (one := self.faces[0].tails) and (two := self.faces[1].tails):
            gamma = one.at(q).conj().swapaxes(1, 2) @ gamma @ two.at(q @ self._turn.T)
        return self.with_spin(gamma, always=True)

    def between_bands(self, q: Array, u1: Array, u2: Array) -> Array:
        """Υ = U₁†ΓU₂"""
        rows, columns = self.spin_rows
        return u1[:, rows].conj().swapaxes(1, 2) @ self.with_sites_and_spin(q) @ u2[:, columns]


def _waves(q: Array, places: Array) -> Array:
    """e^{iq·r}, worked out once for the orbitals of one atom."""
    atoms, which = np.unique(places.view(complex), return_inverse=True)
    return np.exp(1j * (q @ atoms[:, None].view(float).T))[:, which.ravel()]
