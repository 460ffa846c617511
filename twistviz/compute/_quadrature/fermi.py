"""From the moments in each energy bin to the integral at any εf. Energies are in units of kT."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.compute._quadrature.arguments import Tail
from twistviz.compute._quadrature.constants import (
    BIN,
    LANES,
    MOMENTS,
    NARROW_BINS,
    NEAR_BINS,
    WIDEST_CLUSTER,
    WINDOW,
)
from twistviz.compute._quadrature.scratch import aligned_zeros

_REACH = int(WINDOW / BIN)
_HOMES_AT_ONCE = 512
_TAYLOR_TERMS = 2 * MOMENTS
_WIDEST = BIN / 2 + WIDEST_CLUSTER / 2  # how far from its bin's centre a clustered energy strays
# How the square of a bin's rounding error fades with its distance from εf.
_FALL_OFF = np.exp(-2 * BIN * np.maximum(np.abs(np.arange(-_REACH, _REACH + 1)) - 2, 0))
_binomials = np.vectorize(math.comb, otypes=[float])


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
def _economiser(radius: float, terms: int = MOMENTS) -> Array:
    """Row i: the best polynomial with that many terms for uⁱ on |u| ≤ radius."""
    rows = np.eye(2 * terms, terms)
    for i in range(terms, 2 * terms):
        best = chebyshev.cheb2poly(chebyshev.poly2cheb(np.eye(i + 1)[i])[:terms])
        rows[i, : len(best)] = best * radius ** (i - np.arange(len(best)))
    return rows


@cache
def _table() -> Array:
    """f(offset·BIN + u − v) = Σ table[offset, m, l] uᵐ vˡ"""
    i, j = np.indices((_TAYLOR_TERMS, _TAYLOR_TERMS))
    binomials = _binomials(i + j, i) * (-1.0) ** j
    series = (
        _taylor(BIN * np.arange(-NEAR_BINS, NEAR_BINS + 1), 2 * _TAYLOR_TERMS)[:, i + j] * binomials
    )
    table = aligned_zeros(len(series), MOMENTS, MOMENTS)
    table[:] = _economiser(_WIDEST).T @ series @ _economiser(BIN / 2)
    return table


@cache
def widening() -> Array:
    """[part, m, l]: what moment m of a narrow bin adds to moment l of the bin that holds it."""
    width = BIN / NARROW_BINS
    offsets = width * (np.arange(NARROW_BINS) + 0.5) - BIN / 2
    i, j = np.indices((MOMENTS, MOMENTS))
    shifts = _binomials(j, i) * offsets[:, None, None] ** np.maximum(j - i, 0)
    table = aligned_zeros(NARROW_BINS, LANES, MOMENTS)
    table[:] = _economiser(width / 2, LANES).T @ shifts
    return table


@cache
def _tail(direction: int) -> Tail:
    n = np.arange(1.0, LANES + 1)
    taylor = np.array([(direction * n) ** m / math.factorial(m) for m in range(MOMENTS)])
    factors = direction * (-1) ** n * np.exp(-n * (NEAR_BINS + 1) * BIN)
    to_series = factors[:, None] * taylor.T * (-1.0) ** np.arange(MOMENTS)
    return Tail(direction, np.exp(-n * BIN), taylor, np.ascontiguousarray(to_series))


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
        sizes = np.square(weights.T, order="C").max(axis=0)
        self._size_below, self._size_above = sizes.cumsum()[:-1], sizes[::-1].cumsum()[-2::-1]

    def _index(self, bins: Array) -> Array:
        return np.minimum(np.maximum(bins, 0), len(self.moments))

    def _filled_share(self, homes: Array) -> Array:
        """What the bins below the near ones would add if f were 1.

        All bins add up to zero, so the bins above say the same; use those that round less.
        """
        home, edge = self._index(homes), self._index(homes - NEAR_BINS)
        from_below = self._size_below[home] < self._size_above[home]
        return np.where(from_below[:, None], self._below[edge], -self._above[edge])

    def rounding(self, ef: Array) -> Array:
        """The rounding error, from the sizes of what was summed near εf and on the way to it."""
        homes = np.rint(ef / BIN).astype(np.int64) - self.first_bin
        home = self._index(homes)
        summed = np.minimum(self._size_below[home], self._size_above[home])
        low_moments = self.moments[:, :, :4]
        nearby = np.convolve(np.einsum("bkm,bkm->b", low_moments, low_moments), _FALL_OFF)
        nearby = nearby[np.minimum(np.maximum(homes + _REACH, 0), len(nearby) - 1)]
        return 1e-13 * np.sqrt(nearby + summed / 4)

    def at(self, ef: Array) -> Array:
        from twistviz.compute._quadrature.kernels import energy_axis

        bins = np.rint(ef / BIN)
        homes, which = np.unique(bins.astype(np.int64) - self.first_bin, return_inverse=True)
        series = aligned_zeros(len(homes), *self.moments.shape[1:])
        for start in range(0, len(homes), _HOMES_AT_ONCE):
            checkpoint()
            part = slice(start, start + _HOMES_AT_ONCE)
            energy_axis.add_near_bins(self.moments, homes[part], _table(), series[part])
        for direction in (1, -1):
            energy_axis.add_tail(self.moments, homes, _tail(direction), np.empty(LANES), series)
        series[:, :, 0] += self._filled_share(homes)
        values = np.zeros((len(ef), self.moments.shape[1]))
        energy_axis.add_polynomials(series, which, ef - BIN * bins, values)
        return values
