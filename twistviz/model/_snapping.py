"""The symmetric cell that was meant by one typed with a few digits."""

import math

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry

TYPING_PRECISION = 1e-4
_ROUNDING = 1e-13


class SnappedCellWarning(Warning):
    """A cell within typing precision of a more symmetric one was taken as that one.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", tv.SnappedCellWarning)
    >>> tv.Layer([[1, 0], [0.5, 0.866]], [[0, 0]], [])
    Traceback (most recent call last):
    SnappedCellWarning: cell ... was taken as exactly hexagonal; pass snap=False to keep it
    """


def _ideal_shape(ratio: complex) -> tuple[complex, str] | None:
    """For the reduced cell's a₂/a₁ as a complex number in the upper half plane."""
    x, length = ratio.real, abs(ratio)
    rhombic = abs(length - 1) <= TYPING_PRECISION
    for special, names in ((0.0, "square rectangular"), (0.5, "hexagonal centred")):
        if abs(abs(x) - special) <= TYPING_PRECISION * length:
            x = math.copysign(special, x)
            y = math.sqrt(1 - x * x) if rhombic else ratio.imag
            return complex(x, y), names.split()[not rhombic]
    return (ratio / length, "centred") if rhombic else None


def snapping(cell: Array) -> tuple[Array, str] | None:
    """The matrix that takes row vectors to the symmetric lattice, and its name; None if no need."""
    a, b = (complex(*vector) for vector in geometry.reduced(cell))
    b = b if (b / a).imag > 0 else -b
    if (found := _ideal_shape(b / a)) is None or abs(found[0] - b / a) <= _ROUNDING * abs(b / a):
        return None
    shape, name = found
    # A vector along an axis was typed with the fewest roundings, so it is the one that stays.
    steps = np.array([(1, 0), (0, 1), (1, 1), (1, -1)])
    vectors = steps @ [a, b]
    aligned = np.abs(np.sin(2 * np.angle(vectors))) < 1e-12
    m, n = steps[geometry.first_smallest(np.where(aligned, abs(vectors), np.inf))]
    ideal = (m * a + n * b) / (m + n * shape) * np.array([1, shape])
    typed, meant = (pair.view(float).reshape(2, 2) for pair in (np.array([a, b]), ideal))
    return np.linalg.solve(typed, meant), name.replace("centred", "centred rectangular")
