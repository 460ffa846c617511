"""∫ d²q/(2π)² Tr[G₁ Γ G₂ Γ†] over the whole plane, for lattices that differ or are twisted.

The grid is q = i·u + j·v, with u along a reciprocal vector of layer 1 and v along one of layer 2.
So G₁ repeats in i and G₂ in j, and each is needed only on a strip one zone wide.

Where the layers share reciprocal vectors, the integral belongs over one cell of them. Spelling out
the sum over K in Γ† spreads it over the plane again, and leaves only K = 0 in that factor.
"""

import math
import threading
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.series import Series, as_reals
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


class Plane:
    """A grid that tells apart the bonds of any length up to `period`."""

    def __init__(
        self, gamma: Gamma, period: float, half: bool, with_spin: Callable[[Array], Array]
    ) -> None:
        self._gamma, self._half, self._with_spin = gamma, half, with_spin
        first, second = map(geometry.dual, gamma.cells)
        sines = np.abs(geometry.cross(first[:, None], second))
        sines /= np.outer(geometry.lengths(first), geometry.lengths(second))
        self._axes = max(product((0, 1), repeat=2), key=lambda pair: round(float(sines[pair]), 9))
        basis = np.array([first[self._axes[0]], second[self._axes[1]]])
        sine = sines[self._axes]
        density = period * sine / (2 * np.pi) / min(2 * math.sin(math.asin(min(sine, 1)) / 2), 1)
        self._counts = np.ceil(geometry.lengths(basis) * density - 1e-9).astype(int).tolist()
        self._u, self._v = basis / np.array(self._counts)[:, None]
        self._area = abs(float(geometry.cross(self._u, self._v)))
        self.points = math.pi * gamma.radius**2 / self._area / (1 + half)
        self._gammas: dict[_Row, tuple[Array, Array]] = {}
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

    def _gamma_on(self, rows: list[_Row]) -> list[tuple[Array, Array]]:
        """For each row: Γᵀ, and the conjugate of its direct term, as `_sum` multiplies by them.

        They are in real and imaginary parts, since BLAS is far faster with small real matrices.
        """
        with self._lock:
            if all(row in self._gammas for row in rows):
                return [self._gammas[row] for row in rows]
        n1 = self._counts[0]
        steps = [row.first + np.arange(row.zones * n1).reshape(-1, n1).T.ravel() for row in rows]
        counts = list(map(len, steps))
        i, (j, _, last, _) = np.concatenate(steps), np.repeat(rows, counts, axis=0).T
        q = np.outer(i, self._u) + np.outer(j, self._v)
        direct = self._with_spin(self._gamma.direct(q))
        whole = self._with_spin(self._gamma.whole(q)) if len(self._gamma.shared) else direct
        a, b = direct.shape[1:]
        there = np.empty((len(q), b, 2, a), self._type)
        there[:, :, 0] = whole.swapaxes(1, 2) / self._gamma_scale
        np.multiply(there[:, :, 0], 1j, out=there[:, :, 1])
        weights = (i <= last) / np.where(self._half & (j == 0), 2, 1) / self._gamma_scale
        direct = (direct * weights[:, None, None]).astype(self._type)
        cuts = np.cumsum(counts)[:-1]
        found = [
            (
                as_reals(out).reshape(n1, -1, 2 * b, 2 * a),
                as_reals(back)
                .reshape(n1, -1, a, b, 2)
                .transpose(0, 4, 2, 1, 3)
                .reshape(n1, 2 * a, -1),
            )
            for out, back in zip(np.split(there, cuts), np.split(direct, cuts), strict=True)
        ]
        if 48 * a * b * self.points < _KEPT_GAMMA_BYTES:
            with self._lock:
                self._gammas.update(zip(rows, found, strict=True))
        return found

    def _sum(self, rows: list[_Row], first: Series, strip: Array, low: int, poles: int) -> Array:
        """Γ G₂ Γ† is summed over layer 1's zones, and only then meets G₁."""
        (n1, n2), (b, width), a = self._counts, strip.shape[2:4], first.shape[-1]
        gammas, total = self._gamma_on(rows), np.zeros(1, complex)
        step = max(int(_BYTES_AT_ONCE / (strip.itemsize * n1 * math.prod(first.shape))), 1)
        for start in range(0, len(rows), step):
            checkpoint()
            some = rows[start : start + step]
            # [row, i in the zone, real or imaginary part of Γ†, a′, pole and channel and a]
            parts = np.empty((len(some), n1, 2, a, width * a), self._type)
            for out, row, (there, back) in zip(parts, some, gammas[start:], strict=False):
                g2 = as_reals(strip[row.first - low :][: row.zones * n1, row.j % n2])
                gamma_g2 = g2.reshape(row.zones, n1, -1, 2 * b).swapaxes(0, 1) @ there
                stacked = gamma_g2.reshape(n1, row.zones * b, -1)
                np.matmul(back, stacked, out=as_reals(out).reshape(n1, 2 * a, -1))
            starts = [(row.first, row.j) for row in some] @ np.array([self._u, self._v])
            # Both as [pole, channel, all that the trace and the integral run over].
            g1, self_energy = (
                x.reshape(len(some) * n1 * a, poles, -1, a)
                .transpose(1, 2, 0, 3)
                .reshape(poles, -1, len(some) * n1 * a * a)
                for x in (first.strip(starts, n1), parts[:, :, 0] - 1j * parts[:, :, 1])
            )
            total = total + g1 @ self_energy.swapaxes(1, 2)
        return total

    def _series(self, side: int, g: Array, order: tuple[int, ...]) -> Series:
        places = self._gamma.places[side]
        places = places.repeat(g.shape[-1] // len(places), axis=0)
        flat = g.reshape(*g.shape[:2], -1, *g.shape[4:])
        return Series(flat, self._gamma.cells[side], places, self._axes[side], order)

    def integral(self, g1: Array, g2: Array) -> Array:
        """From G on the layers' own meshes, as [k₁, k₂, pole, channel, site, site].

        Returns [pole, channel of layer 1, channel of layer 2].
        """
        scales = [max(np.abs(g.real).max(), np.abs(g.imag).max()) or 1.0 for g in (g1, g2)]
        g1, g2 = (
            np.multiply(g, 1 / s, out=np.empty(g.shape, self._type))
            for g, s in zip((g1, g2), scales, strict=True)
        )
        first, second = self._series(0, g1, (1, 0, 2)), self._series(1, g2, (2, 0, 1))
        total, (n1, n2) = np.zeros((*g1.shape[2:4], g2.shape[3]), complex), self._counts
        widest = int(self._gamma.radius * math.hypot(*self._v) / self._area)
        column_bytes = n2 * g2[0, 0].nbytes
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
            add = partial(self._sum, first=first, strip=strip, low=low, poles=len(total))
            total += sum(in_order(add, batches, 16))
        return total * math.prod(scales) * self._gamma_scale**2 * self._area / (2 * np.pi) ** 2
