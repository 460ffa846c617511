"""Γ(q) = Σ_K 𝒯(q + K) e^{−iK·(r₁ − r₂)}, in units of the profile's scale over √(𝒜₁𝒜₂)."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooSlow, checkpoint, most_work
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._hopping import FlatHopping
from twistviz.model._profile import profile_of, reach_of

_MOST_TERMS = 20_000
_BLOCK = 2**17


def _support(bilayer: Bilayer) -> list[Array] | None:
    """Convex polygons outside which 𝒯 counts as zero, or None if it is never cut off."""
    flat, shortest = isinstance(bilayer.hopping, FlatHopping), bilayer.reciprocal_vectors != "all"
    if not shortest:
        return [bilayer.layer1.zone] if flat else None
    first, second = (
        [layer.zone + g for g in [np.zeros(2), *geometry.neighbours(layer.reciprocal)]]
        for layer in bilayer.layers
    )
    overlaps = (geometry.split(a, b)[0] for a in (first[:1] if flat else first) for b in second)
    return [part for part in overlaps if geometry.area(part) > 1e-13 * geometry.area(first[0])]


class Gamma:
    """Γ as real fields: one if no K is shared, else two for each distinct r₁ − r₂.

    `accuracy` is the fraction of ∫|Γ|² that may be lost.
    """

    def __init__(self, bilayer: Bilayer, accuracy: float) -> None:
        self.bilayer, self.accuracy = bilayer, accuracy
        self._work = 0.0
        self.covers: dict[tuple[float, float], Any] = {}
        """Its patches by sector, for the integrals that share it."""
        self.profile = profile_of(bilayer)
        self.support = _support(bilayer)
        # A wider disc costs little, but a numerical transform may not reach that far.
        for fraction in (accuracy / 1e4, accuracy / 100, max(accuracy, 1e-13)):
            self.radius, self.weight = (
                reach_of(self.profile, 2, fraction) if self.profile.scale else (0.0, 0.0)
            )
            if math.isfinite(self.radius):
                break
        self.tail_fraction = fraction
        if self.support is not None:
            self.radius = min(self.radius, 1.001 * self._support_radius)
        if math.isinf(self.radius + self.weight):
            raise ValueError(
                "hopping: its Fourier transform decays too slowly to integrate at this rtol. "
                "A hard cut-off or a power-law tail does that: let the function fall off smoothly "
                "and exponentially, or raise Δz"
            )
        shared = bilayer.shared_vectors if self.radius else np.empty((0, 2))
        if len(shared):
            shared = shared[geometry.lengths(shared) <= self.radius + self._amplitude_radius]
        self.shared = shared

        first, second = bilayer.layers
        offsets = (first.sites[:, None, :2] - second.sites[:, :2]).reshape(-1, 2)
        if len(shared) == 0:  # they then cancel in every trace
            offsets = np.zeros_like(offsets)
        distinct: dict[tuple[float, ...], int] = {}
        pair = [distinct.setdefault(tuple(offset), len(distinct)) for offset in offsets.tolist()]
        self.offsets = np.array(list(distinct))
        self.n_fields = 2 * len(distinct) if len(shared) else 1
        # For each entry of Γ, the field that holds its real part.
        self.field = np.reshape(pair, (len(first.sites), -1)).repeat(2, 0).repeat(2, 1) * 2

    @property
    def _support_radius(self) -> float:
        return max(float(geometry.lengths(polygon).max()) for polygon in self.support or [])

    @cached_property
    def _amplitude_radius(self) -> float:
        """How far in q + K the sum must go."""
        if self.support is not None:
            return self._support_radius
        return reach_of(self.profile, 1, self.accuracy / 100)[0]

    @property
    def strength(self) -> float:
        """‖Γ‖² is at most this times the sum of the squared fields."""
        return float(
            np.bincount(
                self.field.ravel(), np.abs(interface.hopping_matrix(self.bilayer).ravel()) ** 2
            ).max()
        )

    @cached_property
    def cell(self) -> Array:
        """A polygon that holds the domain: one cell of the shared lattice, within `radius`."""
        angles = np.arange(24) * np.pi / 12
        disc = 1.01 * self.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return geometry.clip_to_cell(disc, self.shared)

    @cached_property
    def vectors(self) -> Array | None:
        """The K that matter, or None if the sum is shorter in real space."""
        if len(self.shared) == 0:
            return np.zeros((1, 2))
        radius = self._amplitude_radius + geometry.lengths(self.cell).max()
        terms = (2 * geometry.index_limits(self.shared, radius) + 1).prod()
        real_terms = math.inf
        if len(self.shared) == 2 and self.support is None:
            sides = 2 * geometry.index_limits(geometry.dual(self.shared), self.profile.extent) + 3
            real_terms = 3 * sides.sum() + sides.prod() / 100  # a matrix product is that cheap
        if min(terms, real_terms) > _MOST_TERMS:
            raise ValueError(
                "delta[2]: at this commensurate angle so small a Δz needs more than "
                f"{_MOST_TERMS} shared reciprocal vectors. Raise Δz, or move off the angle"
            )
        return geometry.lattice_points(self.shared, radius) if terms <= real_terms else None

    def fields(self, q: Array, vectors: Array | None) -> Array:
        """(n, 2) → (n_fields, n), summed over `vectors`, or in real space if that is None."""
        if len(self.shared) == 0:
            return self.profile.fourier(geometry.lengths(q))[None]
        step = max(_BLOCK // (256 if vectors is None else len(vectors)), 1)
        self._work += len(q) * (100 if vectors is None else len(vectors) / 2)
        if self._work > most_work():
            raise TooSlow(
                "delta[2]: at this commensurate angle so small a Δz, or so short a range of "
                "hopping, is too much work. Raise either, or move off the angle"
            )
        parts = []
        for start in range(0, len(q), step):
            checkpoint()
            block = q[start : start + step]
            parts.append(
                self._in_real_space(block) if vectors is None else self._over(block, vectors)
            )
        return np.concatenate(parts, axis=1)

    def _over(self, q: Array, vectors: Array) -> Array:
        x, y = q[:, :1] + vectors[:, 0], q[:, 1:] + vectors[:, 1]
        phases = self.offsets @ vectors.T
        factors = np.stack([np.cos(phases), -np.sin(phases)], axis=1).reshape(self.n_fields, -1)
        return np.einsum("fk,nk->fn", factors, self.profile.fourier(np.sqrt(x * x + y * y)))

    @cached_property
    def _hops(self) -> list[tuple[Array, Array, Array]]:
        """For each offset: its fractional coordinates along both axes, and the hoppings there."""
        cell = geometry.dual(self.shared)
        limits = geometry.index_limits(cell, self.profile.extent) + 1
        hops = []
        for start in self.offsets @ np.linalg.inv(cell):
            m, n = (np.arange(-k, k + 1) + x - round(x) for k, x in zip(limits, start, strict=True))
            distance = geometry.lengths(m[:, None, None] * cell[0] + n[:, None] * cell[1])
            hops.append((m, n, abs(geometry.cross(*cell)) * self.profile.real(distance)))
        return hops

    def _in_real_space(self, q: Array) -> Array:
        """The same sum after Poisson's formula: the cell area times Σ t(τ) e^{iq·τ}."""
        along = 1j * q @ geometry.dual(self.shared).T
        values = np.array(
            [
                ((np.exp(along[:, :1] * m) @ hop) * np.exp(along[:, 1:] * n)).sum(axis=1)
                for m, n, hop in self._hops
            ]
        )
        return np.stack([values.real, values.imag], axis=1).reshape(self.n_fields, -1)

    def matrices(self, fields: Array) -> Array:
        """(n_fields, n) → Γ of shape (n, bands of layer 1, bands of layer 2)."""
        values = fields[self.field] + (1j * fields[self.field + 1] if len(fields) > 1 else 0)
        return np.moveaxis(values, -1, 0) * interface.hopping_matrix(self.bilayer)

    def between_bands(self, q: Array, u1: Array, u2: Array) -> Array:
        """Υ = U₁†ΓU₂ in the model's unit, for a hopping that is cut off."""
        assert self.support is not None and self.vectors is not None
        fields = np.zeros((self.n_fields, len(q)))
        for vector in self.vectors:
            inside = np.any([geometry.holds(part, q + vector) for part in self.support], axis=0)
            fields += inside * self.fields(q, vector[None])
        unit = self.profile.scale / math.sqrt(self.bilayer.layer1.area * self.bilayer.layer2.area)
        return unit * u1.conj().swapaxes(1, 2) @ self.matrices(fields) @ u2
