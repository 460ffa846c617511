"""The spin model of one layer, and what follows from it: shells, magnons and the kind of order."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array, frozen
from twistviz.compute._results import Sealed, to_known_digits
from twistviz.model import _geometry as geometry

SAME_SHELL = 0.02  # of the lattice constant, since Wannier centres stray from their atoms
_PRINTED_SHELLS = 6


class Shell(NamedTuple):
    """The pairs at one distance: how many each atom has, their mean J and |D|, and J's range."""

    distance: float
    neighbours: float
    J: float
    D: float
    spread: float


@dataclass(frozen=True, eq=False, repr=False)
class SpinModel(Sealed):
    """E = Σ J m_i·m_j + D·(m_i × m_j) over pairs, each once, for unit vectors m.

    J > 0 is antiferromagnetic.

    Attributes
    ----------
    cell : (2, 2)
        The layer's primitive vectors, as rows.
    atoms, positions, moments
        For each magnetic atom: its sites in the layer, its place, and its spin moment in μB.
    pairs, cells : (n, 2) of int
        Atom i in the home cell, and atom j in the cell n₁a₁ + n₂a₂, with a₁ and a₂ the rows of
        `cell`. The nearest come first. `vectors` lead from i to j, and `distances` are as long.
    J, D, error : (n,), (n, 3) and (n,)
        Energies. `error` is an estimate of that of J and of each component of D.
    stiffness, anisotropy, dmi : float
        A, K and D as `texture` takes them: an energy, one per area, and one per length.
    stiffness_error, anisotropy_error, dmi_error : float
        Estimates of their errors.
    ef, kT, mesh
        As requested, and the finest mesh that was needed.
    unit : str
        "eV" for a material, whose lengths are in Å. Otherwise it is empty.
    is_change : bool
        Whether it is what another layer adds. The moments are still the layer's own.

    Examples
    --------
    >>> spins = tv.spin_model(tv.materials.cri3(spin_orbit=False).layer1, rtol=1e-3)
    >>> spins.order, round(1000 * spins.stiffness, 1)  # meV
    ('a ferromagnet', 1.8)
    """

    cell: Array
    atoms: tuple[tuple[int, ...], ...]
    positions: Array
    moments: Array
    pairs: Array
    cells: Array
    J: Array
    D: Array
    error: Array
    stiffness: float
    dmi: float
    anisotropy: float
    stiffness_error: float
    dmi_error: float
    anisotropy_error: float
    ef: float
    kT: float
    mesh: tuple[int, int]
    unit: str
    is_change: bool

    @property
    def area(self) -> float:
        """Of the cell."""
        return abs(float(geometry.cross(*self.cell)))

    @property
    def vectors(self) -> Array:
        """From atom i to atom j of each pair, as (n, 3)."""
        i, j = self.positions[self.pairs.T]
        return frozen(j - i + np.pad(self.cells @ self.cell, [(0, 0), (0, 1)]))

    @property
    def distances(self) -> Array:
        """The lengths of `vectors`."""
        return frozen(np.linalg.norm(self.vectors, axis=1))

    @property
    def shells(self) -> tuple[Shell, ...]:
        """Nearest first, each with its `distance`, `neighbours`, `J`, `D` and `spread`."""
        spacing, distances = geometry.lengths(geometry.reduced(self.cell))[0], self.distances
        ends = 1 + np.flatnonzero(np.diff(distances) > SAME_SHELL * spacing)
        columns = np.hsplit(np.array([distances, self.J, np.linalg.norm(self.D, axis=1)]), ends)
        rows = (
            (r.mean(), 2 * len(r) / len(self.atoms), j.mean(), d.mean(), np.ptp(j))
            for r, j, d in columns
        )
        return tuple(Shell(*map(float, row)) for row in rows)

    def _curvature(self, couplings: Array, q: Array) -> Array:
        """J(q) − Σ J as [q, atom, atom]: what small waves about the ferromagnet cost."""
        n, cell, (i, j) = len(self.atoms), geometry.reduced(self.cell), self.pairs.T
        steps = np.rint(self.cells @ self.cell @ np.linalg.inv(cell)).astype(int)
        (m, rows), (k, columns) = (np.unique(x, return_inverse=True) for x in steps.T)
        table = np.zeros((len(m), len(k), n, n), complex)
        table[rows, columns, i, j] = couplings
        sums = []
        for part in np.array_split(q, 1 + len(q) * table[0].size // 2**20):
            along, across = (
                np.exp(1j * np.outer(part @ a, x)) for a, x in ((cell[0], m), (cell[1], k))
            )
            sums.append(np.einsum("qk,qkij->qij", across, np.tensordot(along, table, 1)))
        forward, totals = np.concatenate(sums), table.real.sum(axis=(0, 1))
        return forward + forward.conj().swapaxes(1, 2) - np.diag((totals + totals.T).sum(axis=1))

    @cached_property
    def unstable_at(self) -> Array | None:
        """None for a ferromagnet, and for a change. Otherwise the q at which J(q) is lowest.

        It is Cartesian and in the first zone, and is zero if the atoms of one cell would oppose
        each other. D and K have no say in it.
        """
        if self.is_change:
            return None
        zone = geometry.reduced(geometry.dual(self.cell))
        q, grid = np.zeros(2), np.indices((37, 37)).reshape(2, -1).T - 18
        for zoom in (36, 36 * 12, 36 * 144):
            trials = q + grid @ zone / zoom
            costs = np.linalg.eigvalsh(self._curvature(self.J, trials))[:, 0]
            q = trials[geometry.first_smallest(costs)]
        if costs.min() >= -30 * self.error.max() - 1e-12 * np.abs(self.J).sum():
            return None
        return frozen(geometry.shortest_images(q, zone))

    def magnons(self, q: ArrayLike) -> Array:
        """The spin waves of the ferromagnet along z, to linear order, with J, D and K.

        Parameters
        ----------
        q : (..., 2) array_like
            Cartesian wave vectors, in 1/Å for a material.

        Returns
        -------
        (..., atoms) array
            Ascending energies, for spins of half the `moments`. Where one is negative that state
            is unstable: the layer is no ferromagnet, or its easy axis is not z.

        Examples
        --------
        >>> spins = tv.spin_model(tv.materials.cri3(spin_orbit=False).layer1, rtol=1e-3)
        >>> round(1000 * float(spins.magnons([0, 0])[1]), 1)  # meV
        14.3
        """
        points = check.plane_vectors("q", q)
        if self.is_change:
            raise ValueError("a change has no magnons of its own; use the result of spin_model")
        if (spins := np.abs(self.moments) / 2).min() < 1e-6:
            raise ValueError(f"atom {spins.argmin()} has no moment at this ef, and so no magnons")
        costs = self._curvature(self.J - 1j * self.D[:, 2], points.reshape(-1, 2))
        costs += 2 * self.anisotropy * self.area / len(spins) * np.eye(len(spins))
        levels = np.linalg.eigvalsh(costs / np.sqrt(np.outer(spins, spins)))
        return levels.reshape(*points.shape[:-1], len(spins))

    @property
    def order(self) -> str:
        """`unstable_at` in words."""
        if self.is_change:
            return "a change, to be added to the layer's own"
        if (q := self.unstable_at) is None:
            return "a ferromagnet" if np.abs(self.J).max() > self.error.max() else "uncoupled"
        if geometry.lengths(q) * math.sqrt(self.area) < 1e-3:
            return "no ferromagnet: J(q) is lowest at q = 0, with the atoms of a cell opposed"
        x, y, u, v = np.round([*q, *self.cell @ q / (2 * np.pi)], 3) + 0
        return (
            f"no ferromagnet: J(q) is lowest at q = ({x:g}, {y:g}){' Å⁻¹' if self.unit else ''}, "
            f"or ({u:g}, {v:g}) in reciprocal vectors"
        )

    def __repr__(self) -> str:
        factor, length, error = *((1000, " Å") if self.unit else (1, "")), self.error.max()

        def known(value: float, error: float = error) -> str:
            return to_known_digits(factor * value, factor * error)

        def stated(name: str, scale: float = 1) -> str:
            value, error = (scale * getattr(self, key) for key in (name, f"{name}_error"))
            return f"{known(value, error)} ± {factor * error:.0e}"

        rows = [(f"distance{length}", "neighbours", "J", "range of J", "|D|")] + [
            (f"{s.distance:.3f}", f"{s.neighbours:.3g}", known(s.J), known(s.spread), known(s.D))
            for s in self.shells[:_PRINTED_SHELLS]
        ]
        title = "Change of the spin model" if self.is_change else "Spin model"
        lines = [
            f"{title} at ef = {self.ef:g}, kT = {self.kT:g}{', in meV' if self.unit else ''}; "
            "J > 0 is antiferromagnetic",
            *(
                f"atom {i}: sites {list(sites)}, {moment:.3f} μB"
                for i, (sites, moment) in enumerate(zip(self.atoms, self.moments, strict=True))
            ),
            *("".join(f"{word:>13}" for word in row)[3:] for row in rows),
            f"{len(self.J)} pairs out to {self.distances[-1]:.3g}{length}, "
            f"each ± {factor * error:.0e}",
            f"stiffness {stated('stiffness')}",
            f"anisotropy {stated('anisotropy', self.area)} a cell",
            f"dmi {stated('dmi')}{' per Å' if self.unit else ''}",
        ]
        return "\n  ".join([*lines, self.order])
