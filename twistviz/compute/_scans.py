"""A user's own scan over slides, in any order, put onto its grid."""

from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array

_ROUNDED = 6e-3  # of a cell: a fraction may be typed with two decimals
_SAME = 0.02  # of the scan's range, between a point and its repeat a cell away


def _steps_along(axis: int, fractions: Array) -> tuple[Array, int, float]:
    """Each fraction's place on an even grid, how many places that has, and where it starts."""
    ordered = np.sort(fractions % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    least = int((gaps > min(2 * _ROUNDED, gaps.max() / 3)).sum())
    for n in range(least, 4 * least + 1):
        start = np.angle(np.exp(2j * np.pi * n * fractions).sum()) / (2 * np.pi * n)
        places = (fractions - start) * n
        if np.abs(places - np.rint(places)).max() <= min(_ROUNDED * n, 0.2):
            # A start within the rounding of zero is zero.
            offset = start * (abs(start) > np.abs(places - np.rint(places)).max() / n + 1e-12)
            return np.rint(places).astype(int) % n, n, offset
    raise ValueError(
        f"fractions: column {axis} is no even grid over one cell, such as 0, 1/n, 2/n, …"
    )


def gridded(fractions: Any, couplings: Any) -> tuple[Array, Array, Array]:
    """C as [i, j, 3, 3], how far a point's repeats differ, and the fractions of the first point."""
    places, values = (
        check.array("fractions", fractions, (None, 2)),
        check.array("couplings", couplings),
    )
    if values.shape not in ((len(places),), (len(places), 3, 3)) or not len(places):
        raise ValueError(
            f"couplings must hold J or a 3×3 tensor for each of the {len(places)} fractions, "
            f"got shape {values.shape}"
        )
    tensors = values[:, None, None] * np.eye(3) if values.ndim == 1 else values
    (i, n, first), (j, m, second) = (_steps_along(axis, places[:, axis]) for axis in (0, 1))
    start, filled = np.array([first, second]), np.unique(i * m + j)
    if len(filled) < n * m:
        hole = np.argmax(np.append(filled, -1) != np.arange(len(filled) + 1))
        where = (start + np.divide(divmod(hole, m), (n, m))).round(4).tolist()
        raise ValueError(
            f"fractions: the {n}×{m} scan has {n * m - len(filled)} hole(s), such as {where}"
        )
    if min(n, m) < 2:
        raise ValueError("fractions must vary along both vectors of the cell")
    sums, spread = np.zeros((n, m, 3, 3)), np.zeros((n, m))
    np.add.at(sums, (i, j), tensors)
    means = sums / np.bincount(i * m + j).reshape(n, m, 1, 1)
    misses = np.abs(tensors - means[i, j]).max(axis=(1, 2))
    if misses.max() > _SAME * np.ptp(tensors, axis=0).max():
        raise ValueError(
            f"couplings: the slide {places[misses.argmax()].tolist()} comes again, "
            "perhaps a cell away, with another value; are the fractions those of this cell?"
        )
    np.maximum.at(spread, (i, j), misses)
    return means, spread, start
