"""Bands on grids, and the Fermi lines traced through them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.figures import _style as style
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer, check_bilayer
from twistviz.model._layer import Layer, field_or_own

Field = tuple[float, ...]
Fields = tuple[Field, Field]

NO_FIELD = (0.0, 0.0, 0.0)
FEW_BANDS = 12  # with more, bands are interpolated from a mesh, and only those near εf are drawn
_MESH = 36
kept_for_a_few = lru_cache(maxsize=4)


def checked(
    bilayer: Bilayer, ef: float | None, m1: ArrayLike | None = None, m2: ArrayLike | None = None
) -> tuple[Bilayer, float, Fields]:
    """What is left out is a material's own."""
    check_bilayer(bilayer)
    first, second = field_or_own(bilayer.layer1, "m1", m1), field_or_own(bilayer.layer2, "m2", m2)
    level = interface.conventions(bilayer).ef if ef is None else check.number("ef", ef)
    return bilayer, level, (tuple(first.tolist()), tuple(second.tolist()))


def zone_radius(bilayer: Bilayer) -> float:
    """Holds both zones at any angle, so that axes stand still while θ changes."""
    return max(
        float(geometry.lengths(layer.zone).max()) for layer in (bilayer.layer1, bilayer.layer2)
    )


@kept_for_a_few
def _on_mesh(layer: Layer, m: Field) -> Array:
    """[band, k₁, k₂]"""
    k = geometry.fractions((_MESH, _MESH)) @ geometry.reduced(layer.reciprocal)
    return np.moveaxis(layer.bands(k, m), -1, 0)


def periodic_at(values: Array, cell: Array, points: Array) -> Array:
    """A function that is given on a grid over one cell, by cubic splines."""
    from scipy.ndimage import map_coordinates

    steps = points @ np.linalg.inv(cell) * values.shape
    return map_coordinates(values, np.moveaxis(steps, -1, 0), mode="grid-wrap")


def some_bands(layer: Layer, q: Array, m: Field, which: Sequence[int]) -> Array:
    """(..., 2) → (bands, ...)"""
    if layer.n_bands <= FEW_BANDS:
        return np.moveaxis(layer.bands(q, m), -1, 0)[list(which)]
    zone = geometry.reduced(layer.reciprocal)
    bands = [periodic_at(_on_mesh(layer, m)[n], zone, q) for n in which]
    return np.reshape(bands, (len(which), *q.shape[:-1]))


def on_grid(layer: Layer, axis: Array, m: Field, which: Sequence[int]) -> Array:
    """Shape (bands, qy, qx)."""
    return some_bands(layer, np.stack(np.meshgrid(axis, axis), axis=-1), m, which)


def band_limits(layer: Layer, m: Field) -> Array:
    """Each band's lowest and highest energy."""
    if m == (layer.magnetisation or NO_FIELD):
        return interface.band_limits(layer)
    return np.column_stack(
        [_on_mesh(layer, m).min(axis=(1, 2)), _on_mesh(layer, m).max(axis=(1, 2))]
    )


def gap_around(layer: Layer, m: Field, ef: float) -> tuple[float, float] | None:
    """The top of the bands below εf and the bottom of those above, if no band holds it."""
    bottoms, tops = band_limits(layer, m).T
    below, above = tops < ef, bottoms > ef
    if not ((below | above).all() and below.any() and above.any()):
        return None
    return float(tops[below].max()), float(bottoms[above].min())


def nearest_bands(layer: Layer, m: Field, ef: float, count: int) -> list[int]:
    bottoms, tops = band_limits(layer, m).T
    return sorted(np.argsort(np.maximum(bottoms - ef, ef - tops), kind="stable")[:count].tolist())


class Path(NamedTuple):
    q: Array
    distance: Array
    stops: Array
    names: list[str]

    def axis(self, title: str = "") -> style.Spec:
        ticks = {"tickvals": self.stops.tolist(), "ticktext": self.names}
        return style.axis(title, **ticks, range=[0, self.stops[-1]], zeroline=False)


def symmetry_path(layer: Layer, points: int) -> Path:
    """From Γ to the middle of an edge of the zone, to its corner, and back."""
    zone = layer.zone
    middles = (zone + np.roll(zone, -1, axis=0)) / 2
    edge = int(geometry.first_smallest(-middles[:, 0]))
    sides = geometry.lengths(zone - np.roll(zone, -1, axis=0))
    names = ["X", "S"]
    if math.isclose(sides.min(), sides.max(), rel_tol=1e-6):
        names = ["X", "M"] if len(zone) == 4 else ["M", "K"]
    corners = np.array([[0, 0], middles[edge], zone[(edge + 1) % len(zone)], [0, 0]])
    stops = np.append(0, geometry.lengths(np.diff(corners, axis=0)).cumsum())
    distance = np.union1d(np.linspace(0, stops[-1], points), stops)
    q = np.column_stack([np.interp(distance, stops, c) for c in corners.T])
    return Path(q, distance, stops, ["Γ", *names, "Γ"])


def energy_range(bilayer: Bilayer) -> tuple[float, float]:
    limits = np.concatenate(
        [interface.band_limits(bilayer.layer1), interface.band_limits(bilayer.layer2)]
    )
    return float(limits.min()), float(limits.max())


def contours(axis: Array, values: Array, level: float) -> list[Array]:
    if not values.min() < level < values.max():
        return []
    return [np.asarray(line) for line in contour_generator(axis, axis, values).lines(level)]


@kept_for_a_few
def _in_own_axes(
    layer: Layer, extent: float, m: Field, which: tuple[int, ...], points: int
) -> tuple[Array, Array]:
    """Kept, so that a change of θ or εf needs no new bands."""
    axis = np.linspace(-extent, extent, points) * math.sqrt(2)
    return axis, on_grid(layer, axis, m, which)


class FermiLine(NamedTuple):
    band: int
    points: Array


def fermi_lines(
    bilayer: Bilayer,
    ef: float,
    extent: float,
    fields: Fields = (NO_FIELD, NO_FIELD),
    points: int = 220,
) -> tuple[list[FermiLine], list[FermiLine]]:
    """Both layers' Fermi surfaces in layer 1's axes, out to ±`extent` or more."""

    def traced(layer: Layer, m: Field, angle: float, spin_angle: float) -> list[FermiLine]:
        m = (*(m[:2] @ geometry.rotation(spin_angle) + 0.0).tolist(), m[2])
        which = tuple(range(layer.n_bands))
        if layer.n_bands > FEW_BANDS:
            which = tuple(
                n for n, (low, high) in enumerate(band_limits(layer, m)) if low < ef < high
            )
        axis, bands = _in_own_axes(layer, extent, m, which, points)
        turn = geometry.rotation(angle).T
        lines = (
            (n, line @ turn)
            for n, band in zip(which, bands, strict=True)
            for line in contours(axis, band, ef)
        )
        return [FermiLine(n, line) for n, line in lines if np.abs(line).max(axis=1).min() < extent]

    return traced(bilayer.layer1, fields[0], 0, 0), traced(
        bilayer.layer2, fields[1], *interface.turning_angles(bilayer)
    )


def crossings(
    bilayer: Bilayer, lines: list[FermiLine], extent: float, fields: Fields = (NO_FIELD, NO_FIELD)
) -> Array:
    """Where layer 1's Fermi lines meet layer 2's. Lines that coincide have no crossings."""
    if not lines:
        return np.empty((0, 2))
    points = np.concatenate([line.points for line in lines])
    band = np.concatenate([np.full(len(line.points), line.band) for line in lines])
    first, second = (
        layer.bands(points, m) for layer, m in zip(bilayer.layers, fields, strict=True)
    )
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
