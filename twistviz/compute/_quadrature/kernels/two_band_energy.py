"""The energy for two bands in each layer and a spin-conserving hopping.

With H = e + d·σ, the bands e ± |d| overlap by (1 ± d̂₁·d̂₂)/2. Several pairs of fields are taken in
one pass, each as a component of the moments, so that a fit pays once for H and Γ.
"""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Grid, Sums
from twistviz.compute._quadrature.constants import BLOCK, CLUSTER, LANES
from twistviz.compute._quadrature.kernels import walk
from twistviz.compute._quadrature.kernels.bands import SpinField
from twistviz.compute._quadrature.kernels.jit import inline, kernel
from twistviz.compute._quadrature.kernels.simd import (
    Lanes,
    absolute,
    if_less,
    lanes_below,
    minimum,
    sqrt,
    store,
)
from twistviz.compute._quadrature.kernels.staging import (
    WEIGHTS,
    deposit_pair,
    deposit_value,
    dot,
    stage_energy,
)
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import Column, Work


@inline
def _in_field(d: SpinField, zeeman: Array, k: int, layer: int) -> Any:
    return d[0], d[1] - zeeman[k, layer, 0], d[2] - zeeman[k, layer, 1], d[3] - zeeman[k, layer, 2]


@inline
def _stage_value(staged: Array, block: int, energy: Lanes, weight: Lanes, sums: Sums) -> None:
    stage_energy(staged, block, energy, sums)
    store(staged, block + WEIGHTS, weight)


@inline
def _divisor(gap: Lanes) -> Any:
    return if_less(CLUSTER, absolute(gap), gap, 1.0)


@inline
def _unless_clustered(gap: Lanes, value: Any) -> Any:
    return if_less(CLUSTER, absolute(gap), value, 0.0)


@inline
def _deposit_clusters(x: Any, y: Any, weight: Lanes, slots: Array, sums: Sums, k: int) -> None:
    close = lanes_below(absolute(x - y), CLUSTER)
    if close:
        deposit_pair(x, y, weight, close, slots, sums, k)


@inline
def _add_points(
    d1: SpinField, d2: SpinField, weight: Lanes, work: Work, sums: Sums, k: int, exponents: Lanes
) -> None:
    staged = work.staged
    r1, r2 = sqrt(dot(d1, d1)), sqrt(dot(d2, d2))
    x0, x1, y0, y1 = d1[0] - r1, d1[0] + r1, d2[0] - r2, d2[0] + r2
    aligned = dot(d1, d2) / (r1 * r2 + 1e-280)
    same, flipped = weight + weight * aligned, weight - weight * aligned
    # f[x, y] = (f(x) − f(y))/(x − y), with one division for all four gaps.
    g00, g01, g10, g11 = _divisor(x0 - y0), _divisor(x0 - y1), _divisor(x1 - y0), _divisor(x1 - y1)
    inverse = 1.0 / ((g00 * g11) * (g01 * g10))
    per_same, per_flipped = same * inverse * (g01 * g10), flipped * inverse * (g00 * g11)
    w00, w11 = (
        _unless_clustered(x0 - y0, per_same * g11),
        _unless_clustered(x1 - y1, per_same * g00),
    )
    w01 = _unless_clustered(x0 - y1, per_flipped * g10)
    w10 = _unless_clustered(x1 - y0, per_flipped * g01)
    _stage_value(staged, 0, x0, w00 + w01, sums)
    _stage_value(staged, BLOCK, x1, w10 + w11, sums)
    _stage_value(staged, 2 * BLOCK, y0, 0.0 - w00 - w10, sums)
    _stage_value(staged, 3 * BLOCK, y1, 0.0 - w01 - w11, sums)
    for lane in range(LANES):
        for at in range(lane, lane + 4 * BLOCK, BLOCK):
            deposit_value(staged, at, sums.narrow, k, exponents)
    closest = minimum(absolute(x0 - y0), absolute(x1 - y1))
    if lanes_below(minimum(closest, minimum(absolute(x0 - y1), absolute(x1 - y0))), CLUSTER):
        _deposit_clusters(x0, y0, same, work.cluster, sums, k)
        _deposit_clusters(x0, y1, flipped, work.cluster, sums, k)
        _deposit_clusters(x1, y0, flipped, work.cluster, sums, k)
        _deposit_clusters(x1, y1, same, work.cluster, sums, k)


@walk.over_tiles
def _add_tiles(
    problem: Problem, points: walk.Points, column: Column, work: Work, sums: Sums,
    exponents: Lanes, waiting: int,
) -> int:  # fmt: skip
    d1, d2, squared = walk.two_bands(problem, points, column)
    for k in range(len(problem.zeeman)):
        first, second = _in_field(d1, problem.zeeman, k, 0), _in_field(d2, problem.zeeman, k, 1)
        _add_points(first, second, 0.25 * squared, work, sums, k, exponents)
    return waiting


@kernel
def integrate(problem: Problem, grid: Grid, column: Column, work: Work, sums: Sums) -> None:
    _add_tiles(problem, grid, column, work, sums)
