"""Where the layer and its vacuum are, and each function's place in it."""

from itertools import product
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.formats._wannier90 import geometry
from twistviz.formats._wannier90.hamiltonian import Hamiltonian
from twistviz.formats._wannier90.runs import Run

_ACROSS_VACUUM = 1e-3  # eV; no hop across a monolayer's vacuum is larger
_VACUUM = 5.0  # Å without atoms; van der Waals gaps are narrower
_NEAR_THE_CUT = 2.0  # Å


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


def _with_third(found: Hamiltonian, axis: int) -> Hamiltonian:
    return found._replace(steps=np.roll(found.steps, 2 - axis, axis=1))


def _widest_gap(fractions: Array) -> float:
    ordered = np.sort(fractions % 1)
    return float(np.diff(ordered, append=ordered[0] + 1).max())


def _has_room(run: Run, axis: int) -> bool:
    """Whether the atoms leave a vacuum along that vector, as far as they are known."""
    if run.cell is None or not run.atoms or not (dual := np.linalg.pinv(run.cell)[:, axis]).any():
        return True
    fractions = np.array([place @ dual for _, place in run.atoms])
    return bool(_widest_gap(fractions) >= _VACUUM * np.linalg.norm(dual))


def _has_one_k_point(run: Run, axis: int) -> bool:
    return bool(run.one_k_point[axis]) and _has_room(run, axis)


def vacuum_axis(run: Run) -> int | None:
    """By the k mesh and the atoms, or else by the hops. A bulk model has none."""
    for axis in (2, 0, 1):
        found = _with_third(run.hamiltonian, axis)
        if _has_one_k_point(run, axis) or (
            _has_room(run, axis)
            and geometry.reach_along_a3(found.relabelled(geometry.into_one_slab(found)))
            <= _ACROSS_VACUUM
        ):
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
        return round(_widest_gap(np.array(places) @ normal) / float(np.linalg.norm(normal)), 6)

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


def off_the_cut(
    run: Run, slab: Slab, centres: Array, homes: Array, within: float
) -> tuple[Array, bool]:
    """The centres, and whether each is still known to be in its own cell.

    With one k point along a₃, Wannier90 takes a height from a phase that jumps in the middle of the
    cell. So a function there gets any height at all. If its centre is not `within` one of its
    possible `homes`, [function or 1, home, xyz], it is moved to the home that lies on the jump.
    """
    if not (_has_one_k_point(run, slab.normal) and slab.cell[2].any() and homes.size):
        return centres, run.centres_are_true
    homes = np.broadcast_to(homes, (len(centres), *homes.shape[1:]))
    flat = slab._replace(cell=slab.cell * [[1], [1], [0]])
    tilted = np.hypot(*slab.cell[2, :2]) > 0.1  # then the jump spoils x and y too
    beside = np.linalg.norm(flat.shortest((centres[:, None] - homes) * [1, 1, 0]), axis=2)
    height = np.abs(homes[..., 2] % abs(slab.cell[2, 2]) - abs(slab.cell[2, 2]) / 2)
    scores = np.where((height < _NEAR_THE_CUT) & (tilted | (beside < 1)), beside + height, np.inf)
    lost = np.linalg.norm(slab.shortest(centres[:, None] - homes), axis=2).min(axis=1) > within
    lost &= np.isfinite(scores).any(axis=1)
    found = homes[np.arange(len(homes)), scores.argmin(axis=1)]
    if not tilted:
        found = found + flat.steps(centres - found) @ flat.cell
    return np.where(lost[:, None], found, centres), run.centres_are_true and not (
        tilted and lost.any()
    )


def in_one_plane(
    run: Run, slab: Slab, sites: Array, out_of_plane: str
) -> tuple[Hamiltonian, Array, float]:
    """H with no steps along a₃, the sites in one layer, and the largest hop that was dropped.

    With "keep", a bulk model keeps its steps along a₃, which then lead from layer to layer.
    """
    found, a3 = _with_third(run.hamiltonian, slab.normal), slab.cell[2]
    drop, keep = out_of_plane == "drop", out_of_plane == "keep"
    if _has_one_k_point(run, slab.normal):
        return geometry.flattened(found, keep_all=True), geometry.across_the_vacuum(sites, a3), 0
    layer = found.relabelled(shifts := geometry.into_one_slab(found))
    if geometry.reach_along_a3(layer) <= _ACROSS_VACUUM:
        return geometry.flattened(layer, not drop), geometry.across_the_vacuum(sites, a3), 0
    before, after = ((geometry.hops_along_a3(h) ** 2).sum() for h in (found, layer))
    if keep or after < before / 10:  # a layered crystal, cut within a layer
        sites = geometry.across_the_vacuum(sites + shifts @ slab.cell * run.centres_are_true, a3)
        found = layer
    if keep:
        return found, sites, 0
    if not drop:
        raise ValueError(
            f"{run.path} is a bulk model: its hops along a₃ reach "
            f"{geometry.reach_along_a3(found):.3g} eV. Pass out_of_plane='drop' to keep only those "
            "in the plane of a₁ and a₂, which gives other bands than the crystal's"
        )
    return geometry.flattened(found, keep_all=False), sites, geometry.reach_along_a3(found)


def check_one_piece(run: Run, slab: Slab, found: Hamiltonian, sites: Array) -> None:
    """Functions that hop to each other cannot lie on both sides of a vacuum."""
    heights = np.sort(sites[:, 2])
    gaps = np.diff(heights, append=heights[-1])
    below = sites[:, 2] <= heights[gaps.argmax()]
    hop = np.abs(found.blocks[:, below][:, :, ~below]).max(initial=0)
    if gaps.max() > _VACUUM and hop > 0.05:
        cure = "give their atoms' positions in projections=, or sites="
        raise ValueError(
            f"the functions of {run.path} lie in groups {gaps.max():.3g} Å apart in height, yet "
            f"hop by {hop:.2g} eV: some are placed across the vacuum, or in it. To join them, "
            + (cure if slab.cell[2].any() else "give all three vectors in cell=")
        )


def crowding(run: Run) -> list[str]:
    if run.one_k_point[2] and vacuum_axis(run) is None:
        return [
            f"the atoms of {run.path} leave no vacuum of {_VACUUM:g} Å, and it has one k point "
            "across the layers: its hops include those from each layer to the next"
        ]
    return []
