"""A layer's magnetic atoms, their exchange fields X_i, and the pairs that they form."""

import math
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.compute._green.face import Face
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._geometry import Mesh
from twistviz.model._layer import Layer

_WEAKEST = 0.2  # of the largest X_i; that of a ligand is about 0.1 or less
_SAME_ATOM = 0.7  # Å between Wannier centres


class Pairs(NamedTuple):
    """Atom i in the home cell, and atom j in the cell `steps` of the shortest lattice vectors."""

    i: Array
    j: Array
    steps: Array
    vectors: Array


def _by_position(layer: Layer) -> list[tuple[int, ...]]:
    """The sites of each atom. They may lie a little off it, or in other cells."""
    cell = geometry.reduced(layer.cell)
    spacing = geometry.lengths(cell)[0]
    within = min(_SAME_ATOM, 0.15 * spacing) if layer.magnetisation else 0.02 * spacing
    apart = geometry.wrapped(layer.sites[:, None, :2] - layer.sites[:, :2], cell)
    joined = np.hypot(geometry.lengths(apart), layer.heights[:, None] - layer.heights) < within
    chained = np.linalg.matrix_power(joined, len(joined))
    return sorted({tuple(np.flatnonzero(row).tolist()) for row in chained})


def _checked(layer: Layer, atoms: Any) -> list[tuple[int, ...]]:
    listed = check.listed("atoms", atoms, "lists of sites")
    listed = [list(atom) if check.is_collection(atom) else [] for atom in listed]
    if not (listed and all(listed)):
        raise ValueError(
            f"atoms must list each atom's sites, as in [[0, 1, 2], [3]], got {check.shown(atoms)}"
        )
    last = len(layer.sites) - 1
    groups = [
        tuple(check.integer(f"atoms[{i}]: a site", site, 0, last) for site in atom)
        for i, atom in enumerate(listed)
    ]
    if (counts := np.bincount(np.concatenate(groups))).max() > 1:
        raise ValueError(f"atoms lists site {counts.argmax()} more than once")
    return groups


def _exchange_block(layer: Layer, sites: tuple[int, ...]) -> Array:
    """X between one atom's sites, whichever cells they were given in."""
    x, moves = interface.bloch(layer).x, Face(layer, sites).places - layer.sites[sites, :2]
    misses = geometry.lengths(x.vectors[:, None, None] - (moves[:, None] - moves))
    return (x.blocks[:, sites][:, :, sites] * (misses < 1e-6 * math.sqrt(layer.area))).sum(axis=0)


class Atoms:
    """Those that are listed, or else those with a strong exchange field."""

    def __init__(self, layer: Layer, listed: Any) -> None:
        from scipy.linalg import block_diag

        groups = _by_position(layer) if listed is None else _checked(layer, listed)
        blocks = [layer.g * _exchange_block(layer, group) for group in groups]
        sizes = np.array([np.linalg.norm(block) for block in blocks])
        if listed is not None and not sizes.all():
            raise ValueError(f"atoms[{sizes.argmin()}] has no exchange field, and so no moment")
        if not sizes.any():
            raise ValueError("layer has no exchange field on any atom: its g or exchange is zero")
        kept = np.flatnonzero(sizes >= (_WEAKEST * sizes.max() if listed is None else 0))
        self.layer, self.cell = layer, geometry.reduced(layer.cell)
        self.groups = tuple(groups[i] for i in kept)
        self.sites = sum(self.groups, ())
        self.starts = np.cumsum([0, *map(len, self.groups[:-1])])
        self.faces = [Face(layer, group) for group in self.groups]
        self.positions = np.array([
            [*face.places.mean(axis=0), layer.heights[list(face.sites)].mean()]
            for face in self.faces
        ])  # fmt: skip
        # m_i is along the atom's own field, which may be against M.
        self.signs = np.array([math.copysign(1, blocks[i].trace().real) for i in kept])
        self.x = block_diag(*(sign * blocks[i] for sign, i in zip(self.signs, kept, strict=True)))

    def pairs(self, mesh: Mesh) -> Pairs:
        """Each once, nearest first, as far as the mesh tells them apart."""
        reach = geometry.lengths(geometry.reduced(np.array(mesh)[:, None] * self.cell))[0] / 2
        limits = geometry.index_limits(self.cell, reach).astype(int) + 1
        box = np.indices(2 * limits + 1).reshape(2, -1).T - limits
        i, j = (index.repeat(len(box)) for index in np.triu_indices(len(self.groups)))
        vectors = self.positions[j] - self.positions[i]
        steps = np.resize(box, (len(i), 2))
        steps -= np.rint(vectors[:, :2] @ np.linalg.inv(self.cell)).astype(int)
        vectors[:, :2] += steps @ self.cell
        unit = math.sqrt(self.layer.area)
        ranks = (geometry.lengths(vectors) / unit).round(7)  # so that rounding breaks no tie
        forward = (i < j) | (steps @ [2 * limits[1] + 1, 1] > 0)
        kept = np.flatnonzero(forward & (ranks < reach / unit - 1e-6))
        kept = kept[np.argsort(ranks[kept], kind="stable")]
        return Pairs(i[kept], j[kept], steps[kept], vectors[kept])
