"""Which reciprocal vectors two lattices share."""

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry

# Two reciprocal vectors are the same when they differ by at most this fraction of their length.
TOLERANCE = 1e-9
# The search covers this many steps along each of layer 1's shortest reciprocal vectors.
SEARCH_ORDER = 64

_STEPS = np.mgrid[0 : SEARCH_ORDER + 1, -SEARCH_ORDER : SEARCH_ORDER + 1].reshape(2, -1)
_STEPS = _STEPS[:, SEARCH_ORDER + 1 :].astype(float)


def shared_basis(first: Array, second: Array) -> Array:
    """The shortest basis, with 0, 1 or 2 rows, of the points common to two lattices."""
    first, second = geometry.reduced(first), geometry.reduced(second)
    in_second = first @ np.linalg.inv(second)
    along = _STEPS[0] * in_second[0, 0] + _STEPS[1] * in_second[1, 0]
    steps = _STEPS[:, np.abs(along - np.rint(along)) < 1e-4].T
    vectors = np.einsum("ni,ij->nj", steps, first)
    nearest = np.einsum("ni,ij->nj", np.rint(np.einsum("ni,ij->nj", steps, in_second)), second)
    sizes = geometry.lengths(vectors)
    common = geometry.lengths(vectors - nearest) <= TOLERANCE * sizes
    vectors, sizes, steps = vectors[common], sizes[common], steps[common]
    if len(vectors) == 0:
        return vectors
    shortest = geometry.first_smallest(sizes)
    independent = np.flatnonzero(geometry.cross(steps[shortest], steps))
    if len(independent) == 0:
        return vectors[[shortest]]
    return vectors[[shortest, independent[geometry.first_smallest(sizes[independent])]]]


def matching_angles(first: Array, second: Array, radius: float) -> Array:
    """Degrees in [0, 360) by which to turn `second` to share a vector no longer than `radius`."""
    ones, twos = (geometry.lattice_points(geometry.reduced(b), radius)[1:] for b in (first, second))
    sizes = geometry.lengths(ones)[:, None]
    i, j = np.nonzero(np.abs(sizes - geometry.lengths(twos)) <= TOLERANCE * sizes)
    turns = np.arctan2(geometry.cross(twos[j], ones[i]), (twos[j] * ones[i]).sum(axis=1))
    angles = np.sort(np.degrees(turns).round(12) % 360 + 0.0)
    return angles[np.diff(angles, prepend=-1) > 1e-8]
