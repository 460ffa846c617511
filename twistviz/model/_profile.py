"""The interlayer hopping at one Δz, as a function of in-plane distance and of |q|."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.model._bilayer import Bilayer
from twistviz.model._chebyshev import Piecewise, TooRough, tabulate
from twistviz.model._geometry import lengths
from twistviz.model._hopping import FlatHopping, RadialHopping, SlaterKoster
from twistviz.model._two_centre import TwoCentre

_OCTAVE = 2 ** (np.arange(33) / 32)


class Profile(ABC):
    """𝒯(q) = scale·fourier(q), with `fourier` of order one at its largest."""

    scale: float
    width: float
    """The range of q over which 𝒯 first changes appreciably."""
    extent = math.inf
    """The in-plane distance beyond which the hopping is lost in rounding."""
    noise = 0.0
    """The error of `fourier` beyond its own rounding."""

    @abstractmethod
    def fourier(self, q: Array) -> Array: ...

    def real(self, distance: Array) -> Array:
        """The hopping over `scale`; needed only where `extent` is finite."""
        raise NotImplementedError

    def reach(self, power: int, fraction: float) -> tuple[float, float]:
        """A radius that holds all but `fraction` of ∫|fourier|^power d²q, and that integral.

        The radius is infinite if 𝒯 decays too slowly for one to be found.
        """
        q = np.linspace(0, self.width, 33)
        radii, rings = [], []
        for _ in range(40):
            try:
                size = np.maximum(np.abs(self.fourier(q)) - 4 * self.noise, 0) ** power
            except TooRough:
                break
            radii.append(q[:-1])
            rings.append(np.pi * np.diff(q**2) * np.maximum(size[:-1], size[1:]))
            last, whole = rings[-1].sum(), sum(ring.sum() for ring in rings)
            # Once an octave is at most half of the one before, it bounds all that follow.
            if len(rings) > 2 and last <= min(fraction * whole / 4, rings[-2].sum() / 2):
                beyond = np.concatenate(rings)[::-1].cumsum()[::-1] + last
                return float(np.concatenate(radii)[np.argmax(beyond <= fraction * whole)]), whole
            q = q[-1] * _OCTAVE
        return math.inf, math.inf


class _Exponential(Profile):
    def __init__(self, hopping: SlaterKoster, gap: float) -> None:
        self._r0, self._gap = hopping.r0, gap
        depth = gap / hopping.r0
        self._size = 2 * math.pi * hopping.r0**2 * (1 + depth)
        self.scale = hopping.v * self._size * math.exp(-depth)
        self.width = 1 / hopping.r0 / math.sqrt(1 + depth / 4)
        self.extent = hopping.r0 * math.sqrt(40**2 + 80 * depth)

    def fourier(self, q: Array) -> Array:
        depth, square = self._gap / self._r0, (q * self._r0) ** 2
        kappa = np.sqrt(1 + square)
        decay = np.exp(-depth * square / (1 + kappa))
        return (1 + kappa * depth) * decay / ((1 + depth) * kappa * (1 + square))

    def real(self, distance: Array) -> Array:
        return np.exp((self._gap - np.hypot(distance, self._gap)) / self._r0) / self._size


class _Flat(Profile):
    """The zone's edge is not here but in the domain of integration."""

    def __init__(self, bilayer: Bilayer, hopping: FlatHopping) -> None:
        self.scale = 2 * math.pi * math.sqrt(bilayer.layer1.area * bilayer.layer2.area) * hopping.v
        self.width = float(lengths(bilayer.layer1.zone).max())

    def fourier(self, q: Array) -> Array:
        return np.ones_like(q)

    def reach(self, power: int, fraction: float) -> tuple[float, float]:
        return 1.001 * self.width, math.pi * self.width**2


class _Numerical(Profile):
    """𝒯(q) = 2π ∫ t J₀(qρ) ρ dρ, tabulated an octave of q at a time as it is asked for."""

    noise = 3e-15
    _rough_from = math.inf

    def __init__(self, hopping: RadialHopping, gap: float) -> None:
        self._table, self._gap = hopping._table, gap
        edges = self._table.edges
        self._edges = np.append(0, np.sqrt(edges[edges > gap] ** 2 - gap**2))
        rho, weights = self._rule(0.0)
        sizes = np.abs(weights * self._table(np.hypot(rho, gap)))
        self.scale = float(sizes.sum())
        beyond = sizes[::-1].cumsum()[::-1] / (self.scale or 1)
        self.extent = float(rho[np.flatnonzero(beyond >= 1e-16).max(initial=0)])
        self._edges = np.append(self._edges[self._edges < self.extent], self.extent)
        self.width = 2 / float(rho[np.argmax(beyond < 0.5)])
        self._transform = Piecewise(np.zeros(1), np.empty((0, 24)))

    def _rule(self, q_max: float) -> tuple[Array, Array]:
        """Nodes, and weights that include 2πρ, resolving both the table and J₀."""
        widths = np.diff(self._edges)
        counts = np.ceil(widths * q_max / 20).astype(int) + 1
        if counts.sum() > 20_000:
            raise TooRough
        half = np.repeat(widths / counts / 2, counts)[:, None]
        lows = [
            a + w * np.arange(n) / n for a, w, n in zip(self._edges, widths, counts, strict=False)
        ]
        nodes, weights = np.polynomial.legendre.leggauss(28)
        rho = np.concatenate(lows)[:, None] + half * (1 + nodes)
        return rho.ravel(), (2 * np.pi * rho * half * weights).ravel()

    def real(self, distance: Array) -> Array:
        return self._table(np.hypot(distance, self._gap)) / self.scale

    def _hankel(self, q: Array) -> Array:
        from scipy.special import j0

        rho, weights = self._rule(q.max())
        weights = weights * self.real(rho)
        values = []
        for k in q.flat:
            checkpoint()
            values.append((weights * j0(k * rho)).sum())
        return np.reshape(values, q.shape)

    def fourier(self, q: Array) -> Array:
        # Read once and replaced whole, so threads that extend it at the same time do no harm.
        known = self._transform
        while (end := known.edges[-1]) < q.max() or end == 0:
            edges = np.array([end, 2 * end or self.width])
            if end >= self._rough_from:
                raise TooRough
            try:
                more = tabulate(self._hankel, edges, 0, self.noise, most_pieces=100)
            except TooRough:
                self._rough_from = end
                raise
            known = self._transform = Piecewise(
                np.append(known.edges, more.edges[1:]),
                np.concatenate([known.coefficients, more.coefficients]),
            )
        return known(q)


# A slider or a sweep asks for the same one again and again.
_numerical, _exponential = lru_cache(maxsize=16)(_Numerical), lru_cache(maxsize=16)(_Exponential)


@lru_cache(maxsize=16)
def reach_of(profile: Profile, power: int, fraction: float) -> tuple[float, float]:
    return profile.reach(power, fraction)


def radial_profile(hopping: SlaterKoster | RadialHopping, gap: float) -> Profile:
    if isinstance(hopping, RadialHopping):
        return _numerical(hopping, gap)
    return _exponential(hopping, gap)


def profile_of(bilayer: Bilayer) -> Profile:
    """For flat layers, and a hopping that depends on distance alone."""
    hopping = bilayer.hopping
    assert not isinstance(hopping, TwoCentre)
    if isinstance(hopping, FlatHopping):
        return _Flat(bilayer, hopping)
    return radial_profile(hopping, bilayer.delta[2])
