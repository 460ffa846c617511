"""How near to εf the bands come, and how far they reach. In an insulator, fewer poles will do."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from twistviz._checks import Array
from twistviz._control import in_order, unreported
from twistviz.compute._green.probes import InFields, Probe, sphere
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._layer import Layer

_MESH = 12, 12


def _fields(layer: Layer, probe: Probe) -> Array:
    """Enough of the probe's fields to see where its bands go."""
    if isinstance(probe, InFields):
        fields = np.array(probe.fields)
    else:
        fields = probe.size * sphere(5)[0]
        if interface.bloch(layer).time_reversible:  # M and −M have the same bands
            fields = fields[fields @ [1, 2, 4] >= 0]
    if interface.bloch(layer).spin_free:
        fields = np.outer(np.linalg.norm(fields, axis=1).round(12), [0, 0, 1])
    return np.unique(fields, axis=0)


@lru_cache(maxsize=16)
def _sampled_bands(layer: Layer, probe: Probe) -> tuple[Array, Array]:
    """[field, k₁, k₂, band], and the most that each changes from there to the next k."""
    bloch, points = interface.bloch(layer), np.arange(math.prod(_MESH))
    if bloch.spin_free and bloch.time_reversible:  # k and −k have the same bands
        points = np.minimum(points, geometry.opposites(_MESH))
    distinct, which = np.unique(points, return_inverse=True)
    bands_in = partial(layer.bands, geometry.zone_mesh(layer.cell, _MESH)[distinct])
    with unreported():
        bands = np.array(list(in_order(bands_in, list(_fields(layer, probe)), 16)))
    bands = bands[:, which.reshape(_MESH)]
    return bands, np.max([np.abs(bands - np.roll(bands, 1, axis)) for axis in (1, 2)], axis=0)


@lru_cache(maxsize=16)
def _band_ranges(layer: Layer, probe: Probe) -> tuple[Array, Array]:
    """Each band's ends, widened by what may lie between the samples."""
    bands, steps = _sampled_bands(layer, probe)
    margin = steps.max(axis=(0, 1, 2)) / 2 + np.ptp(bands, axis=0).max(axis=(0, 1)) / 4
    return bands.min(axis=(0, 1, 2)) - margin, bands.max(axis=(0, 1, 2)) + margin


def decay_length(layers: Sequence[Layer], probes: Sequence[Probe], z: complex) -> float:
    """Roughly, in cells: the largest band speed over the distance of z from that band."""
    longest = 0.0
    for bands, steps in map(_sampled_bands, layers, probes):
        apart = np.hypot(np.maximum(np.abs(bands - z.real) - steps / 2, 0), z.imag)
        longest = max(longest, float((steps / apart).max()))
    return longest * _MESH[0] / (2 * np.pi)


def distances(layers: Sequence[Layer], probes: Sequence[Probe], ef: float) -> tuple[float, float]:
    """To the nearest band, which is zero in a metal, and to the farthest."""
    bottoms, tops = np.hstack(list(map(_band_ranges, layers, probes)))
    nearest = max(float(np.maximum(bottoms - ef, ef - tops).min()), 0.0)
    return nearest, float(max(ef - bottoms.min(), tops.max() - ef))
