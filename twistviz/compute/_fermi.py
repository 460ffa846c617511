"""From the moments in each energy bin to the integral at any εf. Energies are in units of kT."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from twistviz._checks import Array
from twistviz.compute._constants import BIN, CLUSTER, MOMENTS, WINDOW

_REACH = int(WINDOW / BIN)
_TAYLOR_TERMS = 32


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
    return _economiser(BIN / 2 + 1.5 * CLUSTER).T @ series @ _economiser(BIN / 2)


def polynomials(first_bin: int, count: int, ef: float) -> Array:
    """The Fermi function in each bin, as coefficients of the powers of u."""
    series = _taylor(BIN * (first_bin + np.arange(count)) - ef, _TAYLOR_TERMS)
    return np.einsum("bi,im->bm", series, _economiser(BIN / 2 + 1.5 * CLUSTER))


class Spectrum(NamedTuple):
    """Moments of shape (bins, components, MOMENTS); bin i is centred on (first_bin + i)·BIN."""

    moments: Array
    first_bin: int

    def _filled_share(self, homes: Array) -> Array:
        """What the bins below the window add, where f = 1.

        All bins add up to zero, so the bins above say the same; use those that round less.
        """
        weights = np.pad(self.moments[:, :, 0], ((1, 1), (0, 0)))
        sizes = np.abs(weights).sum(axis=1).cumsum()
        edge = np.clip(homes - _REACH, 0, len(self.moments))
        below, above = weights.cumsum(axis=0)[edge], weights[::-1].cumsum(axis=0)[::-1][edge + 1]
        return np.where(sizes[edge, None] < sizes[-1] / 2, below, -above)

    @property
    def leak(self) -> float:
        """The rounding error that reaches every εf, as seen in a sum that should be zero."""
        weights = self.moments[:, :, 0]
        return float(np.abs(weights.sum(axis=0)).max() + 2e-16 * np.abs(weights).sum(axis=0).max())

    def at(self, ef: Array) -> Array:
        from twistviz.compute._kernels import energy_axis

        bins = np.rint(ef / BIN)
        homes, which = np.unique(bins.astype(np.int64) - self.first_bin, return_inverse=True)
        series = np.zeros((len(homes), *self.moments.shape[1:]))
        for start in range(0, len(homes), 64):
            block = slice(start, start + 64)
            energy_axis.convolve(self.moments, homes[block], _table(), series[block])
        series[:, :, 0] += self._filled_share(homes)
        values = np.zeros((len(ef), self.moments.shape[1]))
        energy_axis.add_polynomials(series, which, ef - BIN * bins, values)
        return values

    def at_centres(self, ef: Array) -> Array:
        """`at`, for whole multiples of BIN."""
        from twistviz.compute._kernels import energy_axis

        homes = np.rint(ef / BIN).astype(np.int64) - self.first_bin
        values = self._filled_share(homes)
        energy_axis.convolve_at_centres(self.moments, homes, _table()[:, :, 0].copy(), values)
        return values
