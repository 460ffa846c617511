"""The hopping between two shells, and its Fourier transform 𝒯(q) = ∫ t e^{iq·ρ} d²ρ."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.model import _geometry as geometry
from twistviz.model._chebyshev import NODES, ORDER, TRANSFORM
from twistviz.model._contacts import Contact, two_centre_at
from twistviz.model._hopping import RadialHopping, SlaterKoster
from twistviz.model._profile import radial_profile, reach_of
from twistviz.model._two_centre import TwoCentre, bonds_between

_DECAYS = 38  # e⁻³⁸ is lost in rounding
_MOST_PIECES = 60


class Round:
    """A hopping that depends on distance alone."""

    def __init__(self, hopping: SlaterKoster | RadialHopping, contact: Contact) -> None:
        self._profile = radial_profile(hopping, abs(contact.rise))
        self._ones = np.full((len(contact.sites1), len(contact.sites2)), self._profile.scale)
        self.extent = self._profile.extent

    def in_plane(self, rho: Array) -> Array:
        return self._profile.real(geometry.lengths(rho))[:, None, None] * self._ones

    def fourier(self, q: Array) -> Array:
        return self._profile.fourier(geometry.lengths(q))[:, None, None] * self._ones

    def radius(self, power: int, fraction: float) -> float:
        """Holds all but `fraction` of ∫|𝒯|^power d²q; infinite if there is none."""
        return reach_of(self._profile, power, fraction)[0] if self._profile.scale else 0.0


@lru_cache(maxsize=256)
def _hankel_rule(rise: float, extent: float, low: float, high: float) -> tuple[Array, Array]:
    """Distances ρ, and what takes t_m there to the Chebyshev series of 2π ∫ t_m J_m(qρ) ρ dρ.

    The series holds for q from `low` to `high`, and the first axis is m, from 0 to 4.
    """
    from scipy.special import j0, j1, jv

    edges = [0.0]
    while edges[-1] < extent:  # t is singular at ρ = i·rise, and J oscillates
        edges.append(edges[-1] + min(math.hypot(edges[-1], rise), 16 / high))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(edges)[:, None] / 2
    rho = np.array(edges[:-1])[:, None] + half * (1 + nodes)
    x = np.outer(low + (high - low) * (1 + NODES) / 2, rho)
    bessel = [j0(x), j1(x)]
    for m in (2, 3, 4):
        bessel.append(2 * (m - 1) / x * bessel[-1] - bessel[-2])
        bessel[m][x < m] = jv(m, x[x < m])  # where that recurrence loses digits
    return rho.ravel(), TRANSFORM @ np.array(bessel) * (2 * np.pi * rho * half * weights).ravel()


class Directed:
    """A two-centre hopping. With t = Σ t_m(ρ) e^{imφ}, 𝒯 = Σ i^|m| 𝒯_m(q) e^{imφ}, for |m| ≤ 4."""

    def __init__(self, hopping: TwoCentre, contact: Contact, angle: float) -> None:
        # Rounded down, so that Wannier centres at slightly different heights share their rules.
        self._arguments = hopping, contact, angle
        self._rise = 1.2 ** math.floor(math.log(abs(contact.rise), 1.2))
        ranges = [
            r0 for _, _, r0 in bonds_between(hopping, contact.kinds1[0], contact.kinds2[0]).values()
        ]
        farthest = 1.2 * self._rise
        self.extent = math.sqrt((farthest + _DECAYS * max(ranges)) ** 2 - farthest**2)
        self._orders = np.arange(
            sum("spd".index(k[0][0]) for k in (contact.kinds1, contact.kinds2)) + 1
        )
        # 𝒯 is singular at q = i/r0, and falls as a Gaussian before it does exponentially.
        self._edges = [0.0, min(1 / max(ranges), 3 / math.sqrt(self._rise * max(ranges)))]
        self._series: list[Array] = []
        self._shape = len(contact.kinds1), len(contact.kinds2)

    def in_plane(self, rho: Array) -> Array:
        return two_centre_at(*self._arguments, rho)

    def _add_piece(self) -> None:
        checkpoint()
        if self._series:
            self._edges.append(
                self._edges[-1] + max(self._edges[1], min(self._edges[-1] / 2, 6 / self._rise))
            )
        rho, rule = _hankel_rule(self._rise, self.extent, *self._edges[-2:])
        count = 2 * len(self._orders) - 1
        angles = 2 * np.pi * np.arange(count) / count
        ring = np.column_stack([np.cos(angles), np.sin(angles)])
        values = self.in_plane((ring[:, None] * rho[:, None]).reshape(-1, 2))
        # The factors of cos mφ and then of sin mφ.
        orders = np.concatenate([self._orders, self._orders[1:]])
        parts = self._waves(angles).T * np.where(orders, 2, 1)[:, None] / count
        radial = (parts @ values.reshape(count, -1)).reshape(count, len(rho), -1)
        self._series.append(1j ** orders[:, None, None] * (rule[orders] @ radial))

    def _waves(self, angles: Array) -> Array:
        multiples = np.outer(angles, self._orders)
        return np.hstack([np.cos(multiples), np.sin(multiples[:, 1:])])

    def fourier(self, q: Array) -> Array:
        """Zero beyond the largest `radius` that has been asked for."""
        sizes, waves = geometry.lengths(q), self._waves(np.arctan2(q[:, 1], q[:, 0]))
        piece = np.searchsorted(self._edges, sizes, side="right") - 1
        values = np.zeros((len(q), math.prod(self._shape)), complex)
        for i in np.unique(piece[piece < len(self._series)]):
            inside, (low, high) = piece == i, self._edges[i : i + 2]
            radial = chebvander((2 * sizes[inside] - low - high) / (high - low), ORDER - 1)
            terms = (waves[inside, :, None] * radial[:, None]).reshape(inside.sum(), -1)
            values[inside] = (terms @ self._series[i].reshape(terms.shape[1], -1).view(float)).view(
                complex
            )
        return values.reshape(len(q), *self._shape)

    def radius(self, power: int, fraction: float) -> float:
        u = np.linspace(-1, 1, 33)
        radii, rings = [], []
        for i in range(_MOST_PIECES):
            if i == len(self._series):
                self._add_piece()
            sizes = np.linalg.norm(chebvander(u, ORDER - 1) @ self._series[i], axis=(0, 2))
            q = np.interp(u, [-1, 1], self._edges[i : i + 2])
            radii.append(q[:-1])
            rings.append(np.diff(q**2) * np.maximum(sizes[:-1], sizes[1:]) ** power)
            last, whole = rings[-1][-8:].sum(), np.sum(rings)
            if last <= max(fraction / 30, 1e-14**power) * whole:
                beyond = np.concatenate(rings)[::-1].cumsum()[::-1]
                return float(
                    np.concatenate(radii)[
                        (beyond > fraction * whole).sum().clip(max=len(beyond) - 1)
                    ]
                )
        return math.inf
