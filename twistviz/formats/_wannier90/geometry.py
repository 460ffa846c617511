"""Putting Wannier functions where they belong: in one slab, and in the cell that they hop from."""

from collections.abc import Callable

import numpy as np

from twistviz._checks import Array
from twistviz.formats._wannier90.hamiltonian import Hamiltonian
from twistviz.model import _geometry as geometry

_CLEARLY_WITHIN = 0.35  # of the shortest lattice vector


def _grown(weights: Array, choose: Callable[[int, Array, Array], Array]) -> Array:
    """A shift for each function in turn, always for the one most strongly tied to those before."""
    shifts, placed = np.zeros((len(weights), 3), int), np.zeros(len(weights), bool)
    for _ in weights:
        ties = np.where(placed, -1, weights @ placed)
        if ties[m := int(ties.argmax())] > 1e-12 * weights.max():
            shifts[m] = choose(m, placed, shifts)
        placed[m] = True
    return shifts


def hops_along_a3(found: Hamiltonian) -> Array:
    return np.abs(found.blocks[found.steps[:, 2] != 0])


def reach_along_a3(found: Hamiltonian) -> float:
    return float(hops_along_a3(found).max(initial=0))


def into_one_slab(found: Hamiltonian) -> Array:
    """The shifts along a₃ that leave the least hopping along it."""
    levels, which = np.unique(found.steps[:, 2], return_inverse=True)
    weights = np.array(
        [(np.abs(found.blocks[which == i]) ** 2).sum(axis=0) for i in range(len(levels))]
    )

    def choose(m: int, placed: Array, shifts: Array) -> Array:
        wishes = (shifts[placed, 2] - levels[:, None]).ravel()
        votes = np.bincount(wishes - wishes.min(), weights[:, m, placed].ravel())
        return np.array([0, 0, wishes.min() + votes.argmax()])

    return _grown(weights.sum(axis=0), choose)


def flattened(found: Hamiltonian, keep_all: bool) -> Hamiltonian:
    """H at k₃ = 0, or else only the hops within the plane."""
    if not found.steps[:, 2].any():
        return found
    steps, m, n, values = found.elements()
    kept = keep_all | (steps[:, 2] == 0)
    return Hamiltonian.from_elements(
        steps[kept] * [1, 1, 0], m[kept], n[kept], values[kept], found.size
    )


def across_the_vacuum(sites: Array, a3: Array) -> Array:
    """Moved along a₃ until the widest empty stretch lies outside them."""
    if not a3.any():
        return sites
    fractions = sites[:, 2] / a3[2]
    ordered = np.sort(fractions % 1)
    lowest = ordered[np.diff(ordered, prepend=ordered[-1] - 1).argmax()]
    cells = np.floor(fractions - lowest + 1e-6)
    return sites - np.outer(cells - np.sort(cells)[len(cells) // 2], a3)


def cells_away(found: Hamiltonian, cell: Array, sites: Array) -> Array:
    """For sites known only up to lattice vectors: the (n1, n2, 0) to add to each.

    A function's hops surround it, so the mean of their vectors is short. Unless that singles out
    one cell for every function that would move, none does.
    """
    squares = np.abs(found.blocks) ** 2 * (1 - np.eye(found.size))
    weights, basis = squares.sum(axis=0), geometry.reduced(cell)
    vectors = np.einsum("rmn,rx->mnx", squares, found.steps[:, :2] @ cell)
    vectors += weights[..., None] * (sites[:, :2] - sites[:, None, :2])
    around = np.vstack([np.zeros(2), geometry.neighbours(basis)])

    def mean_hop(m: int, among: Array, shifts: Array) -> Array:
        total = vectors[m, among].sum(axis=0) + weights[m, among] @ shifts[among, :2] @ cell
        return total / (weights[m, among].sum() or 1)

    def choose(m: int, among: Array, shifts: Array) -> Array:
        options = (
            np.rint((mean := mean_hop(m, among, shifts)) @ np.linalg.inv(basis)) @ basis + around
        )
        return np.append(
            np.rint(options[geometry.lengths(options - mean).argmin()] @ np.linalg.inv(cell)), 0
        )

    shifts, everyone = _grown(weights, choose), np.ones(found.size, bool)
    tied = np.flatnonzero(weights.sum(axis=1) > 1e-12 * weights.max())
    for m in np.tile(tied, 3):
        shifts[m] = choose(m, everyone, shifts)
    kinds, counts = np.unique(shifts, axis=0, return_counts=True)
    shifts[tied] -= kinds[counts.argmax()]
    misses = (
        mean_hop(m, everyone, shifts) - shifts[m, :2] @ cell
        for m in np.flatnonzero(shifts.any(axis=1)).tolist()
    )
    clear = all(np.hypot(*miss) < _CLEARLY_WITHIN * np.hypot(*basis[0]) for miss in misses)
    return shifts * clear
