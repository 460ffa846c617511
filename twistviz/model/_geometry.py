"""Plane lattices and convex polygons. Lattice vectors are rows; polygons run anticlockwise."""

import math
from collections.abc import Sequence

import numpy as np

from twistviz._checks import Array

# Lengths this near are equal. Rounding differs between processors, and must not break a tie.
_TIE = 1e-9

Mesh = tuple[int, int]


def rotation(angle: float) -> Array:
    """The matrix that turns a column vector anticlockwise by `angle` radians."""
    c, s = math.cos(angle), math.sin(angle)
    return np.array([[c, -s], [s, c]])


def rotation_about_z(angle: float) -> Array:
    c, s = math.cos(angle), math.sin(angle)
    return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def lengths(vectors: Array) -> Array:
    return np.sqrt(vectors[..., 0] ** 2 + vectors[..., 1] ** 2)


def first_smallest(values: Array) -> Array:
    """`argmin` along the last axis, but the first of those that only rounding tells apart."""
    least = values.min(axis=-1, keepdims=True)
    return (values <= least + _TIE * np.abs(least)).argmax(axis=-1)


def dual(basis: Array) -> Array:
    return 2 * np.pi * np.linalg.inv(basis).T


def reduced(basis: Array) -> Array:
    """The two shortest vectors that span the lattice (Lagrange-Gauss). A tie keeps its order."""
    short, long = basis
    while True:
        if short @ short > (1 + _TIE) * (long @ long):
            short, long = long, short
        overlap = (short @ long) / (short @ short)
        if abs(overlap) <= 0.5 + _TIE:
            return np.array([short, long])
        long = long - round(overlap - math.copysign(_TIE / 2, overlap)) * short


def index_limits(basis: Array, radius: float) -> Array:
    """The largest index along each vector that a lattice point within `radius` can have."""
    return np.floor(radius * lengths(np.linalg.pinv(basis).T) + 1e-6)


def lattice_points(basis: Array, radius: float) -> Array:
    """The points within `radius` of the origin, nearest first. `basis` has 0, 1 or 2 rows."""
    if len(basis) == 0:
        return np.zeros((1, 2))
    axes = [np.arange(-n, n + 1) for n in index_limits(basis, radius)]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(basis)) @ basis
    points = points[lengths(points) <= radius * (1 + 1e-7)]
    ranks = np.rint(lengths(points) / (_TIE * lengths(basis).min()))
    return points[np.argsort(ranks, kind="stable")]


def neighbours(basis: Array) -> Array:
    """The lattice vectors whose bisectors bound the Wigner-Seitz cell."""
    if len(basis) == 2:
        a, b = basis = reduced(basis)
        if abs(a @ b) > 1e-9 * (a @ a):
            basis = np.array([a, b, a - np.sign(a @ b) * b])
    return np.concatenate([basis, -basis])


def wrapped(vectors: Array, basis: Array) -> Array:
    """Moved by lattice vectors into the cell that is centred on the origin."""
    return vectors - np.rint(vectors @ np.linalg.inv(basis)) @ basis


def shortest_images(vectors: Array, basis: Array) -> Array:
    """Moved by lattice vectors as near to the origin as they can come."""
    steps = np.vstack([np.zeros(2), neighbours(basis)])
    inside = wrapped(vectors, reduced(basis))
    return inside - steps[first_smallest(lengths(inside[..., None, :] - steps))]


def fractions(mesh: Sequence[int]) -> Array:
    """[i, j]: the point (i/n₁, j/n₂) of an even mesh over one cell."""
    return np.moveaxis(np.indices(mesh), 0, -1) / mesh


def mesh_for(cell: Array, period: float) -> Mesh:
    """One over the zone that tells apart the bonds up to half of `period` long."""
    first, second = np.ceil(period / lengths(reduced(cell)) - 1e-6)
    return int(first), int(second)


def zone_mesh(cell: Array, mesh: Sequence[int]) -> Array:
    """An even mesh over the Brillouin zone, as a list of k."""
    return fractions(mesh).reshape(-1, 2) @ dual(reduced(cell))


def opposites(mesh: Sequence[int]) -> Array:
    """For each point of `zone_mesh`, the index of −k."""
    return np.roll(np.arange(math.prod(mesh)).reshape(mesh)[::-1, ::-1], 1, axis=(0, 1)).ravel()


def folded_weights(mesh: Sequence[int]) -> Array:
    """Where −k adds what k does: 2 for one of each pair, 0 for the other, and 1 if they are one."""
    return 1 + np.sign(opposites(mesh) - np.arange(math.prod(mesh)))


def area(polygon: Array) -> float:
    if len(polygon) < 3:
        return 0.0
    spokes = polygon[1:] - polygon[0]
    return float(cross(spokes[:-1], spokes[1:]).sum() / 2)


def holds(polygon: Array, points: Array) -> Array:
    """Which of the points lie inside a convex polygon."""
    sides = np.roll(polygon, -1, axis=0) - polygon
    return cross(sides, points[:, None] - polygon).min(axis=1) > 0


def clip(polygon: Array, normal: Array, offset: float) -> Array:
    """The part of a convex polygon where x·normal ≤ offset."""
    if len(polygon) == 0:
        return polygon
    heights = polygon @ normal - offset
    # A corner on the line must not be cut into a sliver by rounding.
    heights[np.abs(heights) < 1e-12 * np.abs(heights).max()] = 0
    if heights.max() <= 0:
        return polygon
    if heights.min() >= 0:
        return polygon[:0]
    kept = []
    for i in range(len(polygon)):
        before, here = heights[i - 1], heights[i]
        if before * here < 0:
            kept.append(polygon[i - 1] + (polygon[i] - polygon[i - 1]) * before / (before - here))
        if here <= 0:
            kept.append(polygon[i])
    return np.array(kept)


def clip_to_cell(polygon: Array, basis: Array) -> Array:
    """The part of a convex polygon that is nearer the origin than any other lattice point."""
    for vector in neighbours(basis):
        polygon = clip(polygon, vector, vector @ vector / 2)
    return polygon


def wigner_seitz(basis: Array) -> Array:
    size = lengths(reduced(basis)).sum()
    return clip_to_cell(size * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]]), basis)


def split(polygon: Array, window: Array) -> tuple[Array, list[Array]]:
    """Cut a convex polygon by a convex window: the part inside, and convex parts outside."""
    inside, outside = polygon, []
    for start, end in zip(window, np.roll(window, -1, axis=0), strict=True):
        normal = np.array([end[1] - start[1], start[0] - end[0]])
        outside.append(clip(inside, -normal, -(normal @ start)))
        inside = clip(inside, normal, normal @ start)
        if len(inside) == 0:
            return inside, [polygon]
    return inside, [part for part in outside if len(part)]
