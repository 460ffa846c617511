"""The integrand itself, averaged over pixels of the q plane.

It repeats with the shared reciprocal vectors. Where there are none it dies away, and may as well
repeat further out. So each pole's term is a Fourier series over one cell, and they add up whatever
their meshes. The constant term is the integral.
"""

import math

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.compute._green.formula import Hopping, Integrand
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.plane import series_of, steps_along
from twistviz.compute._green.spin import Spin
from twistviz.model import _geometry as geometry

_BYTES_AT_ONCE = 2e6  # of G, so as to stay in the CPU's cache
_POINTS_AT_ONCE = 50_000


def cell_sides(gamma: Gamma) -> Array:
    """The two vectors with which the integrand repeats."""
    if len(gamma.shared) == 2:
        return geometry.reduced(gamma.shared)
    if len(gamma.shared) == 1:
        (x, y), scale = gamma.shared[0], 2 * gamma.radius / geometry.lengths(gamma.shared[0])
        return np.array([[x, y], [-scale * y, scale * x]])
    directions = (basis := gamma.zone_axes[1]) / geometry.lengths(basis)[:, None]
    return 2 * gamma.radius * directions / abs(geometry.cross(*directions))


class Cell:
    """A grid over one cell that tells apart the bonds of any length up to `period`.

    Its `integral` is summed over the poles, and is the whole Fourier series up to the orders
    ±`most`, as [first order + most, second order ≥ 0, entry].
    """

    def __init__(self, gamma: Gamma, spin: Spin, period: float, most: Array) -> None:
        self._gamma, self._spin, self._sides = gamma, spin, cell_sides(gamma)
        self._counts, self._most = np.array(steps_along(self._sides, period)), most

    def integral(self, integrand: Integrand, G1: Array, G2: Array) -> Array:
        gamma = self._gamma
        first, second = series_of(gamma, 0, G1), series_of(gamma, 1, G2)
        u, v = (np.fft.fftfreq(count)[:, None] for count in self._counts)
        orders = np.minimum((self._counts - 1) // 2, self._most)
        at_once = _BYTES_AT_ONCE / max(G1[0, 0].nbytes, G2[0, 0].nbytes)
        side = int(np.clip(math.sqrt(at_once), 8, 64))

        def along_v(start: int) -> Array:
            q = (u[start : start + side] * self._sides[0])[:, None] + v * self._sides[1]
            inside = (geometry.lengths(q) < gamma.radius) | (len(gamma.shared) > 0)
            values = np.zeros((*inside.shape, 9))
            for block in (np.s_[:, j : j + side] for j in range(0, len(v), side)):
                checkpoint()
                if len(points := q[block][inside[block]]):
                    whole = self._spin.hopping(gamma.whole(points))[:, None]
                    G1, G2 = first.at(points)[:, None], second.at(points)[:, None]
                    terms = integrand(G1, [Hopping.of(whole, whole)], [G2])
                    values[block][inside[block]] = terms.real.sum(axis=0).reshape(-1, 9)
            return np.fft.rfft(values, axis=1)[:, : orders[1] + 1].copy()

        rows = np.concatenate(list(in_order(along_v, list(range(0, len(u), side)), 16)))
        series = np.fft.fft(rows, axis=0)[np.arange(-orders[0], orders[0] + 1)]
        area = abs(geometry.cross(*self._sides)) / self._counts.prod() / (2 * np.pi) ** 2
        missing = self._most - orders
        return np.pad(area * series, [(missing[0], missing[0]), (0, missing[1]), (0, 0)])


def first_zone(gamma: Gamma, half_width: float) -> Array:
    """The part of the cell's first zone that lies within a square about the origin."""
    square = half_width * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    return geometry.clip_to_cell(square, cell_sides(gamma))


def pixels(gamma: Gamma, series: Array, counts: Array, q: Array) -> Array:
    """Each pixel's share of the integral, from the series at `counts` points along the sides."""
    sides, spacing = cell_sides(gamma), q[1] - q[0]
    corners = first_zone(gamma, q[-1] + 1.5 * spacing) @ np.linalg.inv(sides)
    ends = np.ceil(np.abs(corners).max(axis=0) * counts)
    u, v = (np.arange(-end, end + 1)[:, None] / n for end, n in zip(ends, counts, strict=True))
    in_u, in_v = np.arange(len(series)) - len(series) // 2, np.arange(series.shape[1])
    waves = np.exp(2j * np.pi * v * in_v) * np.where(in_v, 2, 1) / counts.prod()
    neighbours, image = geometry.neighbours(sides), np.zeros((len(q) ** 2, 9))
    for some in np.array_split(u, min(1 + len(u) * len(v) // _POINTS_AT_ONCE, len(u))):
        checkpoint()
        values = (waves @ np.tensordot(np.exp(2j * np.pi * some * in_u), series, 1)).real
        points = (some * sides[0])[:, None] + v * sides[1]
        # A point on the zone's edge is shared with its images on the other edges.
        beyond = points @ neighbours.T / geometry.lengths(neighbours) ** 2 - 0.5
        inside, edges = beyond.max(axis=2) < 1e-9, (beyond > -1e-9).sum(axis=2)
        images = 1 + edges + ((edges == 2) & (len(neighbours) == 4))
        shares = _shares((points[inside] - q[0]) / spacing, len(q))
        image += shares @ (values[inside] / images[inside, None])
    return image.reshape(len(q), len(q), 3, 3)


def _shares(places: Array, side: int) -> Array:
    """[pixel, point]: each point goes to the 3×3 nearest pixels, with weights that sum to one."""
    from scipy.sparse import csc_array

    nearest = np.rint(places).astype(int)[..., None] + [-1, 0, 1]
    x = places - nearest[..., 1]
    weights = np.stack([(0.5 - x) ** 2 / 2, 0.75 - x**2, (0.5 + x) ** 2 / 2], axis=-1)
    weights, nearest = weights * ((nearest >= 0) & (nearest < side)), nearest.clip(0, side - 1)
    shares = weights[:, 1, :, None] * weights[:, 0, None]
    index = side * nearest[:, 1, :, None] + nearest[:, 0, None]
    starts = 9 * np.arange(len(places) + 1)
    return csc_array((shares.ravel(), index.ravel(), starts), shape=(side**2, len(places)))
