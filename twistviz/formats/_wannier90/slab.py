"""Where the layer and its vacuum are, and each function's place in it."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.formats._wannier90.hamiltonian import Hamiltonian
from twistviz.formats._wannier90.runs import Run
from twistviz.model import _geometry as geometry

_ACROSS_VACUUM = 1e-3  # eV; no hop across a monolayer's vacuum is larger
_VACUUM = 5.0  # Å without atoms; van der Waals gaps are narrower
_NEAR_THE_CUT = 2.0  # Å
_CLEARLY_WITHIN = 0.35  # of the shortest lattice vector


class Slab(NamedTuple):
    """The layer's own axes, with the vacuum along the third vector."""

    cell: Array
    """Its third vector is zero if it is unknown."""
    axes: Array
    """x, y and z as rows, in the files' axes."""
    normal: int
    """Which of the files' vectors crosses the vacuum."""

    def steps(self, vectors: Array) -> Array:
        """The lattice vector nearest each, as whole numbers."""
        return np.rint(vectors @ np.linalg.pinv(self.cell)).astype(int)

    def shortest(self, vectors: Array) -> Array:
        return vectors - self.steps(vectors) @ self.cell


def _with_a3(found: Hamiltonian, axis: int) -> Hamiltonian:
    return found._replace(steps=np.roll(found.steps, 2 - axis, axis=1))


def _widest_gap(fractions: Array) -> tuple[float, float]:
    """Its width and its upper end, among places that repeat with the period 1."""
    ordered = np.sort(fractions % 1)
    gaps = np.diff(ordered, prepend=ordered[-1] - 1)
    return gaps.max(), ordered[gaps.argmax()]


def _greedy_shifts(weights: Array, choose: Callable[[int, Array, Array], Array]) -> Array:
    """A shift for each function in turn, always for the one that hops most to those before."""
    shifts, placed = np.zeros((len(weights), 3), int), np.zeros(len(weights), bool)
    for _ in weights:
        to_placed = np.where(placed, -1, weights @ placed)
        if to_placed[m := int(to_placed.argmax())] > 1e-12 * weights.max():
            shifts[m] = choose(m, placed, shifts)
        placed[m] = True
    return shifts


def _hops_along_a3(found: Hamiltonian) -> Array:
    return np.abs(found.blocks[found.steps[:, 2] != 0])


def _largest_hop_along_a3(found: Hamiltonian) -> float:
    return float(_hops_along_a3(found).max(initial=0))


def _shifts_into_slab(found: Hamiltonian) -> Array:
    """The shifts along a₃ that leave the least hopping along it."""
    levels, which = np.unique(found.steps[:, 2], return_inverse=True)
    weights = np.array(
        [(np.abs(found.blocks[which == i]) ** 2).sum(axis=0) for i in range(len(levels))]
    )

    def choose(m: int, placed: Array, shifts: Array) -> Array:
        candidates = (shifts[placed, 2] - levels[:, None]).ravel()
        totals = np.bincount(candidates - candidates.min(), weights[:, m, placed].ravel())
        return np.array([0, 0, candidates.min() + totals.argmax()])

    return _greedy_shifts(weights.sum(axis=0), choose)


def _flattened(found: Hamiltonian, keep_all: bool) -> Hamiltonian:
    """H at k₃ = 0, or else only the hops within the plane."""
    if not found.steps[:, 2].any():
        return found
    steps, m, n, values = found.elements()
    kept = keep_all | (steps[:, 2] == 0)
    return Hamiltonian.from_elements(
        steps[kept] * [1, 1, 0], m[kept], n[kept], values[kept], found.size
    )


def _in_one_slab(sites: Array, a3: Array) -> Array:
    """Moved along a₃ until the widest empty stretch lies outside them."""
    if not a3.any():
        return sites
    fractions = sites[:, 2] / a3[2]
    cells = np.floor(fractions - _widest_gap(fractions)[1] + 1e-6)
    return sites - np.outer(cells - np.sort(cells)[len(cells) // 2], a3)


def _has_vacuum(run: Run, axis: int) -> bool:
    """Whether the atoms leave a vacuum along that vector, as far as they are known."""
    if run.cell is None or not run.atoms or not (dual := np.linalg.pinv(run.cell)[:, axis]).any():
        return True
    fractions = np.array([place @ dual for _, place in run.atoms])
    return bool(_widest_gap(fractions)[0] >= _VACUUM * np.linalg.norm(dual))


def _has_one_k_point(run: Run, axis: int) -> bool:
    return bool(run.one_k_point[axis]) and _has_vacuum(run, axis)


def vacuum_axis(run: Run) -> int | None:
    """By the k mesh and the atoms, or else by the hops. A bulk model has none."""
    for axis in (2, 0, 1):
        if not _has_vacuum(run, axis):
            continue
        if run.one_k_point[axis]:
            return axis
        found = _with_a3(run.hamiltonian, axis)
        if _largest_hop_along_a3(found.relabelled(_shifts_into_slab(found))) <= _ACROSS_VACUUM:
            return axis
    return None


def layered_basis(run: Run, cell: Array) -> Array:
    """For a bulk crystal: whole numbers that make a cell whose a₁ and a₂ lie in its layers.

    In a rhombohedral cell, none of the three vectors does. The layers leave the widest gap.
    """
    places = [place for _, place in run.atoms] or run.centres
    if places is None:
        return np.eye(3, dtype=int)

    def gap(indices: Array) -> float:
        normal = np.linalg.inv(cell) @ indices
        return round(float(_widest_gap(np.array(places) @ normal)[0] / np.linalg.norm(normal)), 6)

    indices = max(np.array([n for n in product((0, 1, -1), repeat=3) if n > (0, 0, 0)]), key=gap)
    across = np.flatnonzero(indices)[-1]
    basis = np.eye(3, dtype=int)
    basis[:, across] = -indices * indices[across]
    basis[across, across] = 1
    return np.roll(basis, 2 - across, axis=0)


def in_basis(run: Run, basis: Array) -> Run:
    """Its steps only. Its cell stays, since projections are in fractions of that."""
    steps = run.hamiltonian.steps @ np.rint(np.linalg.inv(basis)).astype(int)
    return run._replace(hamiltonian=run.hamiltonian._replace(steps=steps))


def slab_of(cell: Array, normal: int) -> Slab:
    rows, axes = np.roll(cell, 2 - normal, axis=0), np.eye(3)
    if np.abs(rows[:2, 2]).max() > 1e-6 * np.abs(rows[:2]).max():
        x, z = (v / np.linalg.norm(v) for v in (rows[0], np.cross(rows[0], rows[1])))
        axes = np.array([x, np.cross(z, x), z])
    return Slab(rows @ axes.T, axes, normal)


def corrected_at_branch_cut(
    run: Run, slab: Slab, centres: Array, atoms: Array, within: float
) -> tuple[Array, bool]:
    """The centres, and whether each is still known to be in its own cell.

    With one k point along a₃, Wannier90 takes a height from a phase that jumps in the middle of the
    cell. So a function there gets any height at all. If its centre is not `within` one of its
    possible `atoms`, [function or 1, atom, xyz], it is moved to the atom that lies on the jump.
    """
    if not (_has_one_k_point(run, slab.normal) and slab.cell[2].any() and atoms.size):
        return centres, run.cells_are_known
    atoms = np.broadcast_to(atoms, (len(centres), *atoms.shape[1:]))
    flat = slab._replace(cell=slab.cell * [[1], [1], [0]])
    tilted = np.hypot(*slab.cell[2, :2]) > 0.1  # then the jump spoils x and y too
    in_plane = np.linalg.norm(flat.shortest((centres[:, None] - atoms) * [1, 1, 0]), axis=2)
    height = np.abs(atoms[..., 2] % abs(slab.cell[2, 2]) - abs(slab.cell[2, 2]) / 2)
    on_the_cut = (height < _NEAR_THE_CUT) & (tilted | (in_plane < 1))
    scores = np.where(on_the_cut, in_plane + height, np.inf)
    spurious = np.linalg.norm(slab.shortest(centres[:, None] - atoms), axis=2).min(axis=1) > within
    spurious &= on_the_cut.any(axis=1)
    found = atoms[np.arange(len(atoms)), scores.argmin(axis=1)]
    if not tilted:
        found = found + flat.steps(centres - found) @ flat.cell
    in_own_cells = run.cells_are_known and not (tilted and spurious.any())
    return np.where(spurious[:, None], found, centres), in_own_cells


def in_one_plane(
    run: Run, slab: Slab, sites: Array, out_of_plane: str
) -> tuple[Hamiltonian, Array, float]:
    """H with no steps along a₃, the sites in one layer, and the largest hop that was dropped.

    With "keep", a bulk model keeps its steps along a₃, which then lead from layer to layer.
    """
    found, a3 = _with_a3(run.hamiltonian, slab.normal), slab.cell[2]
    drop, keep = out_of_plane == "drop", out_of_plane == "keep"
    if _has_one_k_point(run, slab.normal):
        return _flattened(found, keep_all=True), _in_one_slab(sites, a3), 0
    layer = found.relabelled(shifts := _shifts_into_slab(found))
    if _largest_hop_along_a3(layer) <= _ACROSS_VACUUM:
        return _flattened(layer, not drop), _in_one_slab(sites, a3), 0
    before, after = ((_hops_along_a3(h) ** 2).sum() for h in (found, layer))
    if keep or after < before / 10:  # a layered crystal, cut within a layer
        sites = _in_one_slab(sites + shifts @ slab.cell * run.cells_are_known, a3)
        found = layer
    if keep:
        return found, sites, 0
    if not drop:
        raise ValueError(
            f"{run.path} is a bulk model: its hops along a₃ reach "
            f"{_largest_hop_along_a3(found):.3g} eV. Pass out_of_plane='drop' to keep only those "
            "in the plane of a₁ and a₂, which gives other bands than the crystal's"
        )
    return _flattened(found, keep_all=False), sites, _largest_hop_along_a3(found)


def cells_away(found: Hamiltonian, cell: Array, sites: Array) -> Array:
    """For sites known only up to lattice vectors: the (n1, n2, 0) to add to each.

    A function's hops surround it, so the mean of their vectors is short. Unless that singles out
    one cell for every function that would move, none does.
    """
    squares = np.abs(found.blocks) ** 2 * (1 - np.eye(found.size))
    weights, basis = squares.sum(axis=0), geometry.reduced(cell)
    vectors = np.einsum("rmn,rx->mnx", squares, found.steps[:, :2] @ cell)
    vectors += weights[..., None] * (sites[:, :2] - sites[:, None, :2])

    def mean_hop(m: int, among: Array, shifts: Array) -> Array:
        total = vectors[m, among].sum(axis=0) + weights[m, among] @ shifts[among, :2] @ cell
        return total / (weights[m, among].sum() or 1)

    def choose(m: int, among: Array, shifts: Array) -> Array:
        mean = mean_hop(m, among, shifts)
        nearest = mean - geometry.shortest_images(mean, basis)
        return np.append(np.rint(nearest @ np.linalg.inv(cell)), 0)

    shifts, everyone = _greedy_shifts(weights, choose), np.ones(found.size, bool)
    connected = np.flatnonzero(weights.sum(axis=1) > 1e-12 * weights.max())
    for m in np.tile(connected, 3):
        shifts[m] = choose(m, everyone, shifts)
    kinds, counts = np.unique(shifts, axis=0, return_counts=True)
    shifts[connected] -= kinds[counts.argmax()]
    misses = (
        mean_hop(m, everyone, shifts) - shifts[m, :2] @ cell
        for m in np.flatnonzero(shifts.any(axis=1)).tolist()
    )
    clear = all(np.hypot(*miss) < _CLEARLY_WITHIN * np.hypot(*basis[0]) for miss in misses)
    return shifts * clear


def check_connected(run: Run, slab: Slab, found: Hamiltonian, sites: Array) -> None:
    """Functions that hop to each other cannot lie on both sides of a vacuum."""
    heights = np.sort(sites[:, 2])
    gaps = np.diff(heights, append=heights[-1])
    below = sites[:, 2] <= heights[gaps.argmax()]
    hop = np.abs(found.blocks[:, below][:, :, ~below]).max(initial=0)
    if gaps.max() > _VACUUM and hop > 0.05:
        advice = "give their atoms' positions in projections=, or sites="
        raise ValueError(
            f"the functions of {run.path} lie in groups {gaps.max():.3g} Å apart in height, yet "
            f"hop by {hop:.2g} eV: some are placed across the vacuum, or in it. To join them, "
            + (advice if slab.cell[2].any() else "give all three vectors in cell=")
        )


def vacuum_doubts(run: Run) -> list[str]:
    if run.one_k_point[2] and vacuum_axis(run) is None:
        return [
            f"the atoms of {run.path} leave no vacuum of {_VACUUM:g} Å, and it has one k point "
            "across the layers: its hops include those from each layer to the next"
        ]
    return []
