"""∫ d²q/(2π)² Tr[G₁ Γ G₂ Γ†] over the whole plane, for lattices that differ or are twisted.

The grid is q = i·u + j·v, with u along a reciprocal vector of layer 1 and v along one of layer 2.
So G₁ repeats in i and G₂ in j, and each is needed only on a strip one zone wide.

Where the layers share reciprocal vectors, the integral belongs over one cell of them. Spelling out
the sum over K in Γ† spreads it over the plane again, and leaves only K = 0 in that factor.
"""

import math
import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.compute._green.formula import Hopping, Integrand
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.series import Series
from twistviz.model import _geometry as geometry

_SINGLE_PRECISION_FROM, _SINGLE_ROUNDING = 1e-7, 3e-8
_POINTS_AT_ONCE = 4000
_BYTES_AT_ONCE = 2e6  # of G, so as to stay in the CPU's cache
_STRIP_BYTES = 250e6
_KEPT_GAMMA_BYTES = 50e6


class _Row(NamedTuple):
    j: int
    first: int
    last: int
    zones: int
    """From i = `first` on, this many of layer 1's zones hold the row."""


def left_out(gamma: Gamma) -> float:
    """By the hopping's reach and single precision, of an integral's size if nothing cancelled."""
    return gamma.accuracy + _SINGLE_ROUNDING * (gamma.accuracy >= _SINGLE_PRECISION_FROM)


def steps_along(basis: Array, period: float) -> list[int]:
    """Into how many steps to cut each vector, to tell apart the bonds up to `period` long."""
    sine = min(abs(geometry.cross(*basis)) / geometry.lengths(basis).prod(), 1)
    density = period * sine / (2 * np.pi) / min(2 * math.sin(math.asin(sine) / 2), 1)
    return np.ceil(geometry.lengths(basis) * density - 1e-9).astype(int).tolist()


def series_of(gamma: Gamma, side: int, G: Array) -> Series:
    """Along `zone_axes`, and with its indices in the order that the integrand takes."""
    order = (3, 0, 1, 2) if side else (2, 0, 1, 3)
    return Series(G, gamma.cells[side], gamma.places[side], gamma.zone_axes[0][side], order)


class Plane:
    """A grid that tells apart the bonds of any length up to `period`.

    With `half` it covers j ≥ 0 alone. `with_spin` gives Γ its indices of spin, if it needs any.
    """

    def __init__(
        self, gamma: Gamma, period: float, half: bool, with_spin: Callable[[Array], Array]
    ) -> None:
        self._gamma, self._half, self._with_spin = gamma, half, with_spin
        basis = gamma.zone_axes[1]
        self._counts = steps_along(basis, period)
        self._u, self._v = basis / np.array(self._counts)[:, None]
        self.steps = np.outer(range(self._counts[0]), self._u)
        """From the beginning of a row, across one of layer 1's zones."""
        self._area = abs(float(geometry.cross(self._u, self._v)))
        self.points = math.pi * gamma.radius**2 / self._area / (1 + self._half)
        self._gammas: dict[_Row, Hopping] = {}
        self._lock = threading.Lock()
        # Single precision takes half the time. Everything is scaled to order one, to fit its range.
        self._type = np.complex64 if gamma.accuracy >= _SINGLE_PRECISION_FROM else complex
        self._gamma_scale = math.sqrt(gamma.weight) / gamma.radius if gamma.weight else 1.0

    def _rows(self, low: int, high: int) -> list[_Row]:
        """The points within the hopping's radius that have i from `low` to `high`."""
        u, v, radius = self._u, self._v, self._gamma.radius
        top = int(radius * math.hypot(*u) / self._area)
        j = np.arange(0 if self._half else -top, top + 1)
        middle = -j * (u @ v) / (u @ u)
        half_width = np.sqrt(np.maximum(radius**2 * (u @ u) - (j * self._area) ** 2, 0)) / (u @ u)
        first = np.maximum(np.ceil(middle - half_width), low)
        last = np.minimum(np.floor(middle + half_width), high)
        table = np.column_stack([j, first, last, (last - first) // self._counts[0] + 1])
        return [_Row(*row) for row in table[last >= first].astype(int).tolist()]

    def _scaled(self, values: Array, scale: float) -> Array:
        return np.multiply(values, 1 / scale, out=np.empty(values.shape, self._type))

    def _hoppings(self, rows: list[_Row]) -> list[Hopping]:
        """For each row: the whole Γ, and for Γ† its term K = 0."""
        with self._lock:
            if all(row in self._gammas for row in rows):
                return [self._gammas[row] for row in rows]
        n1 = self._counts[0]
        steps = [row.first + np.arange(row.zones * n1).reshape(-1, n1).T.ravel() for row in rows]
        counts = list(map(len, steps))
        i, (j, _, last, _) = np.concatenate(steps), np.repeat(rows, counts, axis=0).T
        q = np.outer(i, self._u) + np.outer(j, self._v)
        direct = self._scaled(self._with_spin(self._gamma.direct(q)), self._gamma_scale)
        whole = direct
        if len(self._gamma.shared):
            whole = self._scaled(self._with_spin(self._gamma.whole(q)), self._gamma_scale)
        weights = (i <= last) / np.where(self._half & (j == 0), 2, 1)
        direct = direct * weights.astype(np.float32)[:, None, None]
        shape, cuts = (n1, -1, *direct.shape[1:]), np.cumsum(counts)[:-1]
        found = [
            Hopping.of(one.reshape(shape), two.reshape(shape))
            for one, two in zip(np.split(whole, cuts), np.split(direct, cuts), strict=True)
        ]
        if 48 * direct[0].size * self.points < _KEPT_GAMMA_BYTES:
            with self._lock:
                self._gammas.update(zip(rows, found, strict=True))
        return found

    def by_rows(self, function: Integrand, G2: Array) -> Iterator[tuple[Array, Array]]:
        """The q that a few rows each begin at, and their share of ∫ d²q/(2π)² `function`.

        That takes the rows' Γ and G₂ as `self_energy` does, and is linear in what that gives.
        """
        (n1, n2), scale = self._counts, _largest(G2)
        second = series_of(self._gamma, 1, self._scaled(G2, scale))
        factor = np.float64(scale * self._gamma_scale**2 * self._area / (2 * np.pi) ** 2)

        def over(strip: Array, low: int, rows: list[_Row]) -> list[tuple[Array, Array]]:
            """`strip` is G₂ as [i − `low`, j within its zone, …]."""
            hoppings, parts = self._hoppings(rows), []
            step = max(int(_BYTES_AT_ONCE / (n1 * strip[0, 0].nbytes)), 1)
            for start in range(0, len(rows), step):
                checkpoint()
                some = rows[start : start + step]
                q = [(row.first, row.j) for row in some] @ np.array([self._u, self._v])
                greens = [
                    strip[row.first - low :][: row.zones * n1, row.j % n2]
                    .reshape(row.zones, n1, *strip.shape[2:])
                    .swapaxes(0, 1)
                    for row in some
                ]
                parts.append((q, factor * function(q, hoppings[start : start + step], greens)))
            return parts

        widest = int(self._gamma.radius * math.hypot(*self._v) / self._area)
        column_bytes = n2 * G2[0, 0].size * np.dtype(self._type).itemsize
        width = max(int(_STRIP_BYTES / column_bytes) // n1 - 1, 1) * n1
        for low in range(-widest, widest + 1, width):
            if not (rows := self._rows(low, low + width - 1)):
                continue
            columns = np.arange(low, max(row.first + row.zones * n1 for row in rows))
            strip = np.empty((len(columns), n2, *second.shape), self._type)
            step = max(int(_BYTES_AT_ONCE / column_bytes), 8)
            for i in range(0, len(columns), step):
                checkpoint()
                second.strip(np.outer(columns[i : i + step], self._u), n2, strip[i : i + step])
            step = max(_POINTS_AT_ONCE // len(columns), 1)
            batches = [rows[i : i + step] for i in range(0, len(rows), step)]
            yield from chain.from_iterable(in_order(partial(over, strip, low), batches, 16))

    def integral(self, integrand: Integrand, G1: Array, G2: Array) -> Array:
        first = series_of(self._gamma, 0, self._scaled(G1, scale := _largest(G1)))

        def on_rows(q: Array, Gamma: list[Hopping], G2: list[Array]) -> Array:
            return integrand(
                first.strip(q, self._counts[0]).reshape(1, -1, *first.shape), Gamma, G2
            )

        return scale * sum((part for _, part in self.by_rows(on_rows, G2)), np.zeros(1, complex))


def _largest(G: Array) -> float:
    return max(np.abs(G.real).max(), np.abs(G.imag).max()) or 1.0
