"""A layer's Bloch Hamiltonian, H(k) = H₀(k) − g X(k) ⊗ M·σ, in the forms that computing needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twistviz._checks import Array
from twistviz.model._orbitals import PAULI
from twistviz.model._tables import Table, diagonal


def zeeman(x: Array, m: Array) -> Array:
    """X ⊗ m·σ, with row and column 2·site + spin."""
    spin = np.einsum("p,pst->st", m, PAULI)
    return (x[..., :, None, :, None] * spin[:, None, :]).reshape(*x.shape[:-2], 2 * x.shape[-1], -1)


class LatticeSum:
    """Σ t(τ) e^{ik·τ} for one table, which has `width` rows and columns for each site."""

    def __init__(self, cell: Array, positions: Array, *tables: Table) -> None:
        parts = [part for table in tables for part in (table, table[~table.on_site].reversed())]
        steps, which = np.unique(
            np.concatenate([part.cell for part in parts]), axis=0, return_inverse=True
        )
        n, width = len(positions), 2 if tables[0].values.ndim > 1 else 1
        source, target, values = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("source", "target", "values")
        )
        blocks = np.zeros((len(steps), n, width, n, width), complex)
        blocks[which.ravel(), target, :, source, :] = values.reshape(-1, width, width)
        self.steps, self.vectors = steps, steps @ cell
        self.positions = (positions - positions[0]).repeat(width, axis=0)
        self.blocks = blocks.reshape(len(steps), n * width, n * width)

    def at(self, k: Array) -> Array:
        n = len(self.positions)
        summed = np.exp(1j * (k.reshape(-1, 2) @ self.vectors.T)) @ self.blocks.reshape(-1, n * n)
        matrices = summed.reshape(*k.shape[:-1], n, n)
        if self.positions.any():
            phases = np.exp(1j * (k @ self.positions.T))
            matrices *= phases[..., :, None] * phases[..., None, :].conj()
        return matrices

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Gershgorin's: they enclose every eigenvalue at every k."""
        centres = self.blocks[~self.steps.any(axis=1)].sum(axis=0).diagonal().real
        radii = np.abs(self.blocks).sum(axis=(0, 2)) - np.abs(centres)
        return float((centres - radii).min()), float((centres + radii).max())


class Bloch:
    """For any layer."""

    def __init__(
        self, cell: Array, positions: Array, hops: Table, onsite: Array, x: Table | None, g: float
    ) -> None:
        self._geometry, self._tables, self.g = (cell, positions), (hops, diagonal(onsite)), g
        self.x = LatticeSum(cell, positions, diagonal(np.ones(len(onsite))) if x is None else x)
        blocks = np.concatenate([hops.values, onsite])
        self.spin_free = bool((blocks == blocks[:, :1, :1] * np.eye(2)).all())
        """Whether H₀ leaves spin alone, so that each spin along M has a Hamiltonian of its own."""
        reversed_blocks = PAULI[1] @ blocks.conj() @ PAULI[1]
        self.time_reversible = bool(
            np.abs(blocks - reversed_blocks).max() <= 1e-15 * np.abs(blocks).max()
            and not self.x.blocks.imag.any()
        )
        """Whether reversing time only reverses k and M."""

    @cached_property
    def h0(self) -> LatticeSum:
        return LatticeSum(*self._geometry, *self._tables)

    @cached_property
    def orbital_part(self) -> LatticeSum:
        """H₀, averaged over spin."""
        tables = (replace(t, values=t.values.trace(0, 1, 2) / 2) for t in self._tables)
        return LatticeSum(*self._geometry, *tables)

    def at(self, k: Array, m: Array) -> Array:
        h = self.h0.at(k)
        return h - self.g * zeeman(self.x.at(k), m) if m.any() else h

    def spin_channels(self, k: Array, size: float) -> Array:
        """If `spin_free`: H for spin along a field of that size and against it, stacked."""
        h, splitting = self.orbital_part.at(k), self.g * size * self.x.at(k)
        return np.stack([h - splitting, h + splitting])

    def bounds(self, size: float) -> tuple[float, float]:
        """Energies that enclose every band, in any field up to that size."""
        low, high = (self.orbital_part if self.spin_free else self.h0).bounds
        splitting = abs(self.g) * size * max(map(abs, self.x.bounds))
        return low - splitting, high + splitting


@dataclass(frozen=True)
class Harmonics:
    """H(k) = constant + Σ cosines·cos(k·vectors) + sines·sin(k·vectors), every matrix Hermitian.

    It holds a matrix for each distinct bond vector, and so suits layers with few bands.
    """

    constant: Array
    vectors: Array
    cosines: Array
    sines: Array

    def at(self, k: Array) -> Array:
        phases = k @ self.vectors.T
        return (
            self.constant
            + np.einsum("...b,bij->...ij", np.cos(phases), self.cosines)
            + np.einsum("...b,bij->...ij", np.sin(phases), self.sines)
        )

    @cached_property
    def norms(self) -> Array:
        """For each harmonic, a bound on the norm of its matrix at any k."""
        squares = self.cosines @ self.cosines + self.sines @ self.sines
        # ‖C cos + S sin‖² ≤ ‖C² + S²‖, by Cauchy-Schwarz.
        return np.sqrt(np.linalg.eigvalsh(squares)[:, -1])

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Energies that enclose every band."""
        levels, reach = np.linalg.eigvalsh(self.constant), self.norms.sum()
        return float(levels[0] - reach), float(levels[-1] + reach)

    def split_by(self, gm: Array) -> "Harmonics":
        """With the same exchange field g·M on every site."""
        if not gm.any():
            return self
        return replace(self, constant=self.constant - zeeman(np.eye(len(self.constant) // 2), gm))

    def turned(self, turn: Array, spin_phases: Array) -> "Harmonics":
        phases = np.tile(spin_phases, (len(self.constant) // 2,) * 2)
        return Harmonics(
            self.constant * phases, self.vectors @ turn, self.cosines * phases, self.sines * phases
        )


def harmonics_of(cell: Array, positions: Array, hops: Table, onsite: Array) -> Harmonics:
    n = len(positions)
    constant = np.zeros((n, 2, n, 2), complex)
    constant[range(n), :, range(n), :] = onsite
    grain = 1e-13 * math.sqrt(abs(np.linalg.det(cell)))
    by_vector: dict[tuple[int, int], tuple[Array, Array]] = {}
    for source, target, step, block in hops.rows():
        vector = step @ cell + positions[target] - positions[source]
        key = round(vector[0] / grain), round(vector[1] / grain)
        if key < (0, 0):
            key, vector = (-key[0], -key[1]), -vector
            source, target, block = target, source, block.conj().T
        if key == (0, 0):
            constant[target, :, source, :] += block
            constant[source, :, target, :] += block.conj().T
        else:
            _, matrix = by_vector.setdefault(key, (vector, np.zeros_like(constant)))
            matrix[target, :, source, :] += block
    vectors = np.array([vector for vector, _ in by_vector.values()]).reshape(-1, 2)
    forward = np.array([m for _, m in by_vector.values()], complex).reshape(-1, 2 * n, 2 * n)
    backward = forward.conj().swapaxes(1, 2)
    return Harmonics(
        constant.reshape(2 * n, 2 * n), vectors, forward + backward, 1j * (forward - backward)
    )
