"""Functions of one variable, held to rounding error as piecewise Chebyshev series."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array

ORDER = 24
_ANGLES = np.pi * (np.arange(ORDER)[::-1] + 0.5) / ORDER
NODES = np.cos(_ANGLES)
# Values at NODES → coefficients. Multiples of the angle are reduced as integers, which keeps the
# high coefficients free of rounding noise.
_MULTIPLES = np.outer(np.arange(ORDER), 2 * np.arange(ORDER)[::-1] + 1) % (4 * ORDER)
TRANSFORM = 2 / ORDER * np.cos(np.pi * _MULTIPLES / (2 * ORDER))
TRANSFORM[0] /= 2


class TooRough(Exception):
    """The function needs more pieces than were allowed."""


class Piecewise(NamedTuple):
    """Zero beyond the last edge."""

    edges: Array
    coefficients: Array

    def __call__(self, x: Array) -> Array:
        piece = np.clip(np.searchsorted(self.edges, x, side="right") - 1, 0, len(self.edges) - 2)
        low, high = self.edges[piece], self.edges[piece + 1]
        u = np.clip((2 * x - low - high) / (high - low), -1, 1)
        b1 = b2 = np.zeros_like(u)
        for column in self.coefficients.T[:0:-1]:
            b1, b2 = column[piece] + 2 * u * b1 - b2, b1
        return np.where(x <= self.edges[-1], self.coefficients[piece, 0] + u * b1 - b2, 0.0)


def tabulate(
    function: Callable[[Array], Array], edges: Array, rtol: float, atol: float, most_pieces: int
) -> Piecewise:
    """Bisect until each piece is good to `atol` + `rtol` × its largest value."""
    pending = np.column_stack([edges[:-1], edges[1:]])
    lows: list[float] = []
    rows: list[Array] = []
    while len(pending):
        if len(lows) + len(pending) > most_pieces:
            raise TooRough
        middle, half = pending.mean(axis=1), np.diff(pending)[:, 0] / 2
        # The ends are checked apart: a jump may hide between the last node and the edge.
        where = np.concatenate([NODES, [-1 + 1e-13, 1 - 1e-13]])
        values = function(middle[:, None] + half[:, None] * where)
        series = values[:, :ORDER] @ TRANSFORM.T
        ends = series @ np.polynomial.chebyshev.chebvander(where[ORDER:], ORDER - 1).T
        miss = np.maximum(
            np.abs(series[:, -3:]).max(axis=1), np.abs(ends - values[:, ORDER:]).max(axis=1) / 30
        )
        good = (miss <= atol + rtol * np.abs(values).max(axis=1)) | (half < 1e-14 * edges[-1])
        lows.extend(pending[good, 0])
        rows.extend(series[good])
        rest, middle = pending[~good], middle[~good]
        pending = np.concatenate(
            [np.column_stack([rest[:, 0], middle]), np.column_stack([middle, rest[:, 1]])]
        )
    order = np.argsort(lows)
    return Piecewise(np.append(np.array(lows)[order], edges[-1]), np.array(rows)[order])
