"""Walking over a tile: its nodes, their weights, and the interlayer hopping there.

A patch is a quadrilateral, the image of u, v ∈ [−1, 1] under q = q₀ + u·qu + v·qv + uv·quv, and
carries Γ as Chebyshev series. A tile is a rectangle in (u, v) with a product rule of its own.
It is walked in columns one vector wide, so that the energy bins in use stay in the L1 cache.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Grid, Sums, Tiles
from twistviz.compute._quadrature.constants import LANES, RULE_STEP
from twistviz.compute._quadrature.kernels.bands import spin_field
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.simd import Lanes, absolute, full, load, store
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import Column, Work
from twistviz.model._chebyshev import ORDER

# Into its caller's source. numba would otherwise optimise all that it calls once more.
pasted: Any = numba.njit(inline="always")


class Points(NamedTuple):
    """One vector of them."""

    qx: Lanes
    qy: Lanes
    area: Lanes
    """That each stands for."""
    row: Any
    """In the column, which has Γ there."""
    precision: Any
    before: Any
    """How many points came before them."""


@inline
def position(shape: Array, patch: int, u: Any, v: Any) -> Any:
    """q, ∂q/∂u and ∂q/∂v, as six components."""
    ux, uy = (
        shape[patch, 1, 0] + v * shape[patch, 3, 0],
        shape[patch, 1, 1] + v * shape[patch, 3, 1],
    )
    vx, vy = (
        shape[patch, 2, 0] + u * shape[patch, 3, 0],
        shape[patch, 2, 1] + u * shape[patch, 3, 1],
    )
    qx = shape[patch, 0, 0] + v * shape[patch, 2, 0] + u * ux
    qy = shape[patch, 0, 1] + v * shape[patch, 2, 1] + u * uy
    return qx, qy, ux, uy, vx, vy


@inline
def tabulate_polynomials(v: float, polynomials: Array, j: int) -> None:
    before, current = v, 1.0
    for k in range(ORDER):
        polynomials[j, k] = current
        before, current = current, 2.0 * v * current - before


@routine
def _start_tile(tiles: Tiles, t: int, rules: Array, column: Column) -> None:
    """Lay out the nodes along v."""
    precision, rule = tiles.precision[t], tiles.nodes[t, 1] // RULE_STEP
    for j in range(tiles.nodes[t, 1]):
        column.v[j] = tiles.box[t, 2] + tiles.box[t, 3] * rules[precision, rule, 0, j]
        column.weights[j] = tiles.box[t, 3] * rules[precision, rule, 1, j]
        tabulate_polynomials(column.v[j], column.polynomials, j)


@routine
def series_along_v(hopping: Array, patch: int, u: Any, series: Array) -> None:
    for field in range(hopping.shape[1]):
        for k in range(ORDER):
            store(series, (field, k), full(0.0))
        before, current = u, full(1.0)
        for degree in range(ORDER):
            for k in range(ORDER):
                term = current * hopping[patch, field, k, degree]
                store(series, (field, k), load(series, (field, k)) + term)
            before, current = current, 2.0 * u * current - before


@inline
def field_at(column: Column, field: int, j: int) -> Any:
    even = odd = full(0.0)
    for k in range(0, ORDER, 2):
        even += column.polynomials[j, k] * load(column.series, (field, k))
        odd += column.polynomials[j, k + 1] * load(column.series, (field, k + 1))
    return even + odd


@inline
def squared_fields(column: Column, j: int) -> Any:
    summed = full(0.0)
    for field in range(len(column.series)):
        value = field_at(column, field, j)
        summed += value * value
    return summed


@inline
def two_bands(problem: Problem, points: Points, column: Column) -> Any:
    """(e, d) in each layer's H = e + d·σ, and ‖Γ‖² times the points' area."""
    d1 = spin_field(problem.layer1, points.qx, points.qy)
    d2 = spin_field(problem.layer2, points.qx, points.qy)
    return d1, d2, points.area * squared_fields(column, points.row) * problem.strength


def over_tiles(add_points: Any) -> Any:
    """The loop over all nodes of all tiles, compiled around one integrand.

    `add_points` is given how many points it has set aside so far, and returns the new number.
    """

    add_points = pasted(add_points)

    @pasted
    def loop(problem: Problem, grid: Grid, column: Column, work: Work, sums: Sums) -> Any:
        patches, tiles, rules = grid
        exponents, count, waiting = load(work.exponents, 0), np.intp(0), np.intp(0)
        for t in range(len(tiles.patch)):
            patch, precision, rule = (
                tiles.patch[t],
                tiles.precision[t],
                tiles.nodes[t, 0] // RULE_STEP,
            )
            _start_tile(tiles, t, rules, column)
            for first in range(0, tiles.nodes[t, 0], LANES):
                u = tiles.box[t, 0] + tiles.box[t, 1] * load(rules, (precision, rule, 0, first))
                u_weights = tiles.box[t, 1] * load(rules, (precision, rule, 1, first))
                series_along_v(patches.hopping, patch, u, column.series)
                for j in range(tiles.nodes[t, 1]):
                    qx, qy, ux, uy, vx, vy = position(patches.shape, patch, u, column.v[j])
                    area = absolute(ux * vy - uy * vx) * u_weights * column.weights[j]
                    points = Points(qx, qy, area, j, precision, count)
                    waiting = add_points(problem, points, column, work, sums, exponents, waiting)
                    count += LANES
        return waiting

    return loop
