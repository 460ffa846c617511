"""Bands on grids, and the Fermi lines traced through them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator

from twistviz._checks import Array
from twistviz.model import _geometry as geometry
from twistviz.model._bilayer import Bilayer
from twistviz.model._layer import Layer

NO_FIELD = (0.0, 0.0, 0.0)


def zone_radius(bilayer: Bilayer) -> float:
    """Holds both zones at any angle, so that axes stand still while θ changes."""
    return max(
        float(geometry.lengths(layer.zone).max()) for layer in (bilayer.layer1, bilayer.layer2)
    )


def on_grid(layer: Layer, axis: Array, m: tuple[float, ...] = NO_FIELD) -> Array:
    """Shape (bands, qy, qx)."""
    rows = np.array_split(
        np.stack(np.meshgrid(axis, axis), axis=-1), max(layer.n_bands**2 // 16, 1)
    )
    return np.moveaxis(np.concatenate([layer.bands(part, m) for part in rows]), -1, 0)


def energy_range(bilayer: Bilayer) -> tuple[float, float]:
    limits = np.concatenate([bilayer.layer1._band_limits, bilayer.layer2._band_limits])
    return float(limits.min()), float(limits.max())


def contours(axis: Array, values: Array, level: float) -> list[Array]:
    if not values.min() < level < values.max():
        return []
    return [np.asarray(line) for line in contour_generator(axis, axis, values).lines(level)]


@lru_cache(maxsize=4)
def _in_own_axes(layer: Layer, extent: float) -> tuple[Array, Array]:
    """Kept, so that a change of θ or εf needs no new bands."""
    axis = np.linspace(-extent, extent, 220) * math.sqrt(2)
    return axis, on_grid(layer, axis)


class FermiLine(NamedTuple):
    band: int
    points: Array


def fermi_lines(
    bilayer: Bilayer, ef: float, extent: float
) -> tuple[list[FermiLine], list[FermiLine]]:
    """Both layers' Fermi surfaces at zero field, in layer 1's axes, out to ±`extent` or more."""

    def traced(layer: Layer, angle: float) -> list[FermiLine]:
        axis, bands = _in_own_axes(layer, extent)
        turn = geometry.rotation(angle).T
        lines = (
            (n, line @ turn) for n, band in enumerate(bands) for line in contours(axis, band, ef)
        )
        return [FermiLine(n, line) for n, line in lines if np.abs(line).max(axis=1).min() < extent]

    return traced(bilayer.layer1, 0), traced(bilayer.layer2, math.radians(bilayer.theta_deg))


def crossings(bilayer: Bilayer, lines: list[FermiLine], extent: float) -> Array:
    """Where layer 1's Fermi lines meet layer 2's. Lines that coincide have no crossings."""
    if not lines:
        return np.empty((0, 2))
    points = np.concatenate([line.points for line in lines])
    band = np.concatenate([np.full(len(line.points), line.band) for line in lines])
    first, second = (layer.bands(points) for layer in bilayer.layers)
    gaps = second - first[np.arange(len(points)), band, None]
    gaps[np.abs(gaps) < 1e-10 * np.ptp(energy_range(bilayer))] = 0
    changes = gaps[:-1] * gaps[1:] < 0
    changes[np.cumsum([len(line.points) for line in lines[:-1]], dtype=int) - 1] = False
    i, n = np.nonzero(changes)
    share = gaps[i, n] / (gaps[i, n] - gaps[i + 1, n])
    found = points[i] + share[:, None] * (points[i + 1] - points[i])
    return np.unique(
        found[np.abs(found).max(axis=1, initial=0) < extent].round(6 - round(math.log10(extent))),
        axis=0,
    )
