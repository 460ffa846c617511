"""∫ d²q/(2π)² Tr[G₁ Γ G₂ Γ†] over the whole plane, for lattices that differ or are twisted.

The grid is q = i·u + j·v, with u along a reciprocal vector of layer 1 and v along one of layer 2.
So G₁ repeats in i and G₂ in j, and each is needed only on a strip one zone wide.

Where the layers share reciprocal vectors, the integral belongs over one cell of them. Spelling out
the sum over K in Γ† spreads it over the plane again, and leaves only K = 0 in that factor.
"""

import math
import threading
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.compute._green.formula import Hopping, Integrand
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.series import Series
from twistviz.compute._green.spin import Spin
from twistviz.model import _geometry as geometry

SINGLE_PRECISION_FROM = 1e-7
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


def zone_axes(gamma: Gamma) -> tuple[tuple[int, ...], Array]:
    """A reciprocal vector of each layer, as nearly at right angles as can be: which, and they."""
    first, second = map(geometry.dual, gamma.cells)
    sines = np.abs(geometry.cross(first[:, None], second))
    sines /= np.outer(geometry.lengths(first), geometry.lengths(second))
    axes = max(product((0, 1), repeat=2), key=lambda pair: round(float(sines[pair]), 9))
    return axes, np.array([first[axes[0]], second[axes[1]]])


def steps_along(basis: Array, period: float) -> list[int]:
    """Into how many steps to cut each vector, to tell apart the bonds up to `period` long."""
    sine = min(abs(geometry.cross(*basis)) / geometry.lengths(basis).prod(), 1)
    density = period * sine / (2 * np.pi) / min(2 * math.sin(math.asin(sine) / 2), 1)
    return np.ceil(geometry.lengths(basis) * density - 1e-9).astype(int).tolist()


def series_of(gamma: Gamma, G1: Array, G2: Array) -> list[Series]:
    """Along `zone_axes`, and with their indices in the order that the integrand takes."""
    axes, orders = zone_axes(gamma)[0], ((2, 0, 1, 3), (3, 0, 1, 2))
    return list(map(Series, (G1, G2), gamma.cells, gamma.places, axes, orders))


class Plane:
    """A grid that tells apart the bonds of any length up to `period`."""

    def __init__(self, gamma: Gamma, spin: Spin, period: float) -> None:
        self._gamma, self._spin, self._half = gamma, spin, spin.halved
        basis = zone_axes(gamma)[1]
        self._counts = steps_along(basis, period)
        self._u, self._v = basis / np.array(self._counts)[:, None]
        self._area = abs(float(geometry.cross(self._u, self._v)))
        self.points = math.pi * gamma.radius**2 / self._area / (1 + self._half)
        self._gammas: dict[_Row, Hopping] = {}
        self._lock = threading.Lock()
        # Single precision takes half the time. Everything is scaled to order one, to fit its range.
        self._type = np.complex64 if gamma.accuracy >= SINGLE_PRECISION_FROM else complex
        self._gamma_scale = math.sqrt(gamma.weight) / gamma.radius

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
        direct = self._spin.hopping(self._gamma.direct(q))
        whole = self._spin.hopping(self._gamma.whole(q)) if len(self._gamma.shared) else direct
        weights = (i <= last) / np.where(self._half & (j == 0), 2, 1) / self._gamma_scale
        there, back = (
            np.split(gamma.astype(self._type), np.cumsum(counts)[:-1])
            for gamma in (whole / self._gamma_scale, direct * weights[:, None, None])
        )
        shape = n1, -1, *direct.shape[1:]
        found = [
            Hopping.of(one.reshape(shape), two.reshape(shape))
            for one, two in zip(there, back, strict=True)
        ]
        if 48 * direct[0].size * self.points < _KEPT_GAMMA_BYTES:
            with self._lock:
                self._gammas.update(zip(rows, found, strict=True))
        return found

    def _sum(
        self, integrand: Integrand, first: Series, strip: Array, low: int, rows: list[_Row]
    ) -> Array:
        """`strip` is G₂ as [i − `low`, j within its zone, …]."""
        (n1, n2), hoppings, total = self._counts, self._hoppings(rows), np.zeros(1, complex)
        step = max(int(_BYTES_AT_ONCE / (strip.itemsize * n1 * math.prod(first.shape))), 1)
        for start in range(0, len(rows), step):
            checkpoint()
            some = rows[start : start + step]
            starts = [(row.first, row.j) for row in some] @ np.array([self._u, self._v])
            G1 = first.strip(starts, n1).reshape(1, -1, *first.shape)
            G2 = [
                strip[row.first - low :][: row.zones * n1, row.j % n2]
                .reshape(row.zones, n1, *strip.shape[2:])
                .swapaxes(0, 1)
                for row in some
            ]
            total = total + integrand(G1, hoppings[start : start + step], G2)
        return total

    def integral(self, integrand: Integrand, G1: Array, G2: Array) -> Array:
        scales = [max(np.abs(G.real).max(), np.abs(G.imag).max()) or 1.0 for G in (G1, G2)]
        G1, G2 = (
            np.multiply(G, 1 / scale, out=np.empty(G.shape, self._type))
            for G, scale in zip((G1, G2), scales, strict=True)
        )
        first, second = series_of(self._gamma, G1, G2)
        total, (n1, n2) = np.zeros(1, complex), self._counts
        widest = int(self._gamma.radius * math.hypot(*self._v) / self._area)
        column_bytes = n2 * G2[0, 0].nbytes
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
            add = partial(self._sum, integrand, first, strip, low)
            total = sum(in_order(add, batches, 16), total)
        return total * math.prod(scales) * self._gamma_scale**2 * self._area / (2 * np.pi) ** 2
