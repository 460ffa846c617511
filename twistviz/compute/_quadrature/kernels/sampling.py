"""The bands and the hopping at LANES × LANES samples of a tile.

Lanes run along u and rows along v. Derivatives are with respect to the tile's own coordinates,
which run from −1 to 1.
"""

from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Box
from twistviz.compute._quadrature.constants import LANES
from twistviz.compute._quadrature.kernels import walk
from twistviz.compute._quadrature.kernels.bands import derivative, diagonalise, hamiltonian
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.simd import absolute, full, load, maximum, minimum, store
from twistviz.compute._quadrature.patches import Patches
from twistviz.compute._quadrature.problem import PackedLayer
from twistviz.compute._quadrature.scratch import Column, Samples

# What is held for each band at each sample. SLOPE and BEND are followed by the same along v.
ENERGY, SLOPE, BEND, TWIST = 0, 1, 3, 5
HALF_CELL = 1 / (LANES - 1)

_TOLERANCE = 1e-5
_SAMPLES = np.linspace(-1, 1, LANES)
_DERIVATIVE = np.ascontiguousarray(np.gradient(np.eye(LANES), _SAMPLES, axis=1, edge_order=2))


class Limits(NamedTuple):
    """Bounds that hold all over a tile, along one axis, from a layer's harmonics."""

    speed: float
    curvature: float
    blur: float
    """How much of a band's speed the samples may miss."""
    phase: float
    """The rate of the fastest harmonic."""


@routine
def limits(layer: PackedLayer, shape: Array, patch: int, box: Box, axis: int) -> Limits:
    speed = curvature = blur = phase = 0.0
    for b in range(len(layer.vectors)):
        along_u = along_v = 0.0
        for side in (-1.0, 1.0):
            u, v = box[0] + side * box[1], box[2] + side * box[3]
            _, _, ux, uy, vx, vy = walk.position(shape, patch, u, v)
            x, y = layer.vectors[b, 0], layer.vectors[b, 1]
            along_u = max(along_u, box[1] * abs(x * ux + y * uy))
            along_v = max(along_v, box[3] * abs(x * vx + y * vy))
        rate = along_v if axis else along_u
        speed += layer.norms[b] * rate
        curvature += layer.norms[b] * rate**2
        blur += layer.norms[b] * rate * min((along_u**2 + along_v**2) / LANES**2, 1.0)
        phase = max(phase, rate)
    return Limits(speed, curvature, blur, phase)


@inline
def _row(shape: Array, patch: int, box: Box, j: int) -> Any:
    u = box[0] + box[1] * load(_SAMPLES, (0,))
    return walk.position(shape, patch, u, box[2] + box[3] * _SAMPLES[j])


@routine
def _differentiate(bands: Array, band: int, source: int, target: int, axis: int) -> None:
    for j in range(LANES):
        summed = full(0.0)
        for i in range(LANES):
            if axis:
                summed += _DERIVATIVE[i, j] * load(bands, (band, source, i))
            else:
                summed += load(_DERIVATIVE, (i,)) * bands[band, source, j, i]
        store(bands, (band, target, j), summed)


@routine
def sample_bands(
    layer: PackedLayer, shape: Array, patch: int, box: Box, samples: Samples, first: int
) -> None:
    """One layer's bands in ascending order, numbered from `first`."""
    n, h, bands = len(layer.constant), samples.matrix, samples.bands
    for j in range(LANES):
        qx, qy, _, _, _, _ = _row(shape, patch, box, j)
        hamiltonian(layer, qx, qy, h)
        diagonalise(h, n, samples.no_vectors, samples.rotations, _TOLERANCE)
        for a in range(n):
            for b in range(a + 1, n):
                one, other = load(h, (a, a)), load(h, (b, b))
                store(h, (a, a), minimum(one, other))
                store(h, (b, b), maximum(one, other))
            store(bands, (first + a, ENERGY, j), load(h, (a, a)))
    for band in range(first, first + n):
        for axis in range(2):
            _differentiate(bands, band, np.intp(ENERGY), SLOPE + axis, axis)
            _differentiate(bands, band, SLOPE + axis, BEND + axis, axis)
        _differentiate(bands, band, np.intp(SLOPE), np.intp(TWIST), np.intp(1))


@inline
def extremes_along_v(bands: Array, band: int) -> Any:
    """A band's lowest and highest energy in each lane."""
    lowest = highest = load(bands, (band, ENERGY, 0))
    for j in range(1, LANES):
        energy = load(bands, (band, ENERGY, j))
        lowest, highest = minimum(lowest, energy), maximum(highest, energy)
    return lowest, highest


@routine
def assume_any_field(
    layer: PackedLayer, shape: Array, patch: int, box: Box, samples: Samples, first: int
) -> None:
    """A field mixes the bands, so that any of them may be as steep as H itself."""
    n, h = len(layer.constant), samples.matrix
    for j in range(LANES):
        qx, qy, ux, uy, vx, vy = _row(shape, patch, box, j)
        for axis in range(2):
            dx, dy = (box[3] * vx, box[3] * vy) if axis else (full(box[1] * ux), full(box[1] * uy))
            derivative(layer, qx, qy, dx, dy, h)
            diagonalise(h, n, samples.no_vectors, samples.rotations, _TOLERANCE)
            speed = full(0.0)
            for a in range(n):
                speed = maximum(speed, absolute(load(h, (a, a))))
            for a in range(n):
                store(samples.bands, (first + a, SLOPE + axis, j), speed)


@routine
def sample_weights(patches: Patches, patch: int, box: Box, column: Column, weights: Array) -> None:
    """The tile's area times the sum of the squared fields, were both as they are at the sample."""
    u = box[0] + box[1] * load(_SAMPLES, (0,))
    walk.series_along_v(patches.hopping, patch, u, column.series)
    for j in range(LANES):
        walk.tabulate_polynomials(box[2] + box[3] * _SAMPLES[j], column.polynomials, j)
        _, _, ux, uy, vx, vy = _row(patches.shape, patch, box, j)
        area = 4 * box[1] * box[3] * absolute(ux * vy - uy * vx)
        store(weights, (j,), area * walk.squared_fields(column, j))
