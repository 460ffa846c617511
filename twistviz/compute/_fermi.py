"""From the moments in each energy bin to the integral at any εf. Energies are in units of kT."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from twistviz._checks import Array
from twistviz.compute._constants import BIN, CLUSTER, MOMENTS, WINDOW
from twistviz.compute._control import in_order, stage
from twistviz.compute._problem import aligned_zeros

_REACH = int(WINDOW / BIN)
_TAYLOR_TERMS = 32
_WIDEST = BIN / 2 + 1.3 * CLUSTER  # how far from its bin's centre a clustered energy strays
_FALL_OFF = 1e-4 + np.exp(-2 * BIN * np.maximum(np.abs(np.arange(-_REACH, _REACH + 1)) - 2, 0))


def _taylor(x: Array, terms: int) -> Array:
    """Taylor coefficients of the Fermi function at each x, from f' = f² − f."""
    a = np.zeros((len(x), terms))
    a[:, 0] = 1 / (1 + np.exp(np.abs(x)))
    for k in range(terms - 1):
        a[:, k + 1] = ((a[:, : k + 1] * a[:, k::-1]).sum(axis=1) - a[:, k]) / (k + 1)
    # f(−x) = 1 − f(x) keeps the small coefficients accurate below εf.
    a[x < 0] *= -((-1.0) ** np.arange(terms))
    a[x < 0, 0] += 1
    return a


@cache
def _economiser(radius: float) -> Array:
    """Row i: the best polynomial with MOMENTS terms for uⁱ on |u| ≤ radius."""
    rows = np.eye(_TAYLOR_TERMS, MOMENTS)
    for i in range(MOMENTS, _TAYLOR_TERMS):
        best = chebyshev.cheb2poly(chebyshev.poly2cheb(np.eye(i + 1)[i])[:MOMENTS])
        rows[i, : len(best)] = best * radius ** (i - np.arange(len(best)))
    return rows


@cache
def _table() -> Array:
    """f(offset·BIN + u − v) = Σ table[offset, m, l] uᵐ vˡ"""
    i, j = np.indices((_TAYLOR_TERMS, _TAYLOR_TERMS))
    binomials = np.vectorize(math.comb, otypes=[float])(i + j, i) * (-1.0) ** j
    series = _taylor(BIN * np.arange(-_REACH, _REACH + 1), 2 * _TAYLOR_TERMS)[:, i + j] * binomials
    table = aligned_zeros(len(series), MOMENTS, MOMENTS)
    table[:] = _economiser(_WIDEST).T @ series @ _economiser(BIN / 2)
    return table


@cache
def _centre_table() -> Array:
    return _table()[:, :, 0].copy()


def polynomials(first_bin: int, count: int, ef: float) -> Array:
    """The Fermi function in each bin, as coefficients of the powers of u."""
    series = _taylor(BIN * (first_bin + np.arange(count)) - ef, _TAYLOR_TERMS)
    return np.einsum("bi,im->bm", series, _economiser(_WIDEST))


class Spectrum:
    """Moments of shape (bins, components, MOMENTS); bin i is centred on (first_bin + i)·BIN."""

    def __init__(self, moments: Array, first_bin: int) -> None:
        self.moments, self.first_bin = moments, first_bin
        weights = np.zeros((len(moments) + 2, moments.shape[1]))
        weights[1:-1] = moments[:, :, 0]
        # Sums over the bins before bin i, and from bin i on.
        self._below = weights.cumsum(axis=0)[:-1]
        self._above = weights[::-1].cumsum(axis=0)[-2::-1]
        sizes = (weights**2).max(axis=1)
        self._size_below, self._size_above = sizes.cumsum()[:-1], sizes[::-1].cumsum()[-2::-1]

    def _index(self, bins: Array) -> Array:
        return np.minimum(np.maximum(bins, 0), len(self.moments))

    def _filled_share(self, homes: Array) -> Array:
        """What the bins below the window add, where f = 1.

        All bins add up to zero, so the bins above say the same; use those that round less.
        """
        home, edge = self._index(homes), self._index(homes - _REACH)
        from_below = self._size_below[home] < self._size_above[home]
        return np.where(from_below[:, None], self._below[edge], -self._above[edge])

    def rounding(self, ef: Array) -> Array:
        """The rounding error, from the sizes of what was summed near εf and on the way to it."""
        homes = np.rint(ef / BIN).astype(np.int64) - self.first_bin
        home = self._index(homes)
        summed = np.minimum(self._size_below[home], self._size_above[home])
        window = self._size_above[self._index(homes - _REACH)] - self._size_above[home]
        low_moments = self.moments[:, :, :4]
        nearby = np.convolve(np.einsum("bkm,bkm->b", low_moments, low_moments), _FALL_OFF)
        nearby = nearby[np.minimum(np.maximum(homes + _REACH, 0), len(nearby) - 1)]
        return 1e-13 * np.sqrt(nearby + summed / 4) + 6e-15 * np.sqrt(np.abs(window))

    def at(self, ef: Array) -> Array:
        from twistviz.compute._kernels import energy_axis

        bins = np.rint(ef / BIN)
        homes, which = np.unique(bins.astype(np.int64) - self.first_bin, return_inverse=True)
        series = aligned_zeros(len(homes), *self.moments.shape[1:])

        def convolve(part: slice) -> None:
            energy_axis.convolve(self.moments, homes[part], table, series[part])

        table, size = _table(), max(min(600 // series.shape[1], (len(homes) + 1) // 2), 32)
        with stage(1, 1):
            list(in_order(convolve, [slice(i, i + size) for i in range(0, len(homes), size)], 64))
        series[:, :, 0] += self._filled_share(homes)
        values = np.zeros((len(ef), self.moments.shape[1]))
        energy_axis.add_polynomials(series, which, ef - BIN * bins, values)
        return values

    def at_centres(self, ef: Array) -> Array:
        """`at`, for whole multiples of BIN."""
        from twistviz.compute._kernels import energy_axis

        homes = np.rint(ef / BIN).astype(np.int64) - self.first_bin
        values = self._filled_share(homes)
        energy_axis.convolve_at_centres(self.moments, homes, _centre_table(), values)
        return values
