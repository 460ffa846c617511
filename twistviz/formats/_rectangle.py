"""The rectangular periodic cell that some programs insist on."""

from itertools import product

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry


def rectangle(cell: Array) -> Array | None:
    """The smallest right-handed rectangular supercell, in whole steps of the cell, if any."""
    shortest = np.rint(geometry.reduced(cell) @ np.linalg.inv(cell)).astype(int)
    steps = np.array([step for step in product(range(-3, 4), repeat=2) if any(step)]) @ shortest
    vectors = steps @ cell
    sizes = geometry.lengths(vectors)
    areas = geometry.cross(vectors[:, None], vectors)
    square = (np.abs(vectors @ vectors.T) < 1e-7 * np.outer(sizes, sizes)) & (areas > 0)
    if not square.any():
        return None
    i, j = np.nonzero(square)
    best = np.lexsort(
        (
            -vectors[i, 0].round(6),
            (sizes[i] / sizes.min()).round(6),
            (areas[i, j] / sizes.min() ** 2).round(6),
        )
    )[0]
    return steps[[i[best], j[best]]]
