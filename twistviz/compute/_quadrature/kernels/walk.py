"""Walking over a tile: its nodes, their weights, and the interlayer hopping there.

A patch is a quadrilateral, the image of u, v ∈ [−1, 1] under q = q₀ + u·qu + v·qv + uv·quv, and
carries Γ as Chebyshev series. A tile is a rectangle in (u, v) with a product rule of its own.
It is walked in columns one vector wide, so that the energy bins in use stay in the L1 cache.
"""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Tiles
from twistviz.compute._quadrature.constants import RULE_STEP
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.simd import Lanes, absolute, full, load, store
from twistviz.compute._quadrature.patches import Patches
from twistviz.compute._quadrature.scratch import Column
from twistviz.model._chebyshev import ORDER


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
def start_tile(tiles: Tiles, t: int, rules: Array, column: Column) -> None:
    """Lay out the nodes along v."""
    grade, rule = tiles.grade[t], tiles.nodes[t, 1] // RULE_STEP
    for j in range(tiles.nodes[t, 1]):
        column.v[j] = tiles.box[t, 2] + tiles.box[t, 3] * rules[grade, rule, 0, j]
        column.weights[j] = tiles.box[t, 3] * rules[grade, rule, 1, j]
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
def start_column(
    patches: Patches, tiles: Tiles, t: int, first: int, rules: Array, column: Column
) -> Any:
    """One vector of nodes in u, and their weights."""
    grade, rule = tiles.grade[t], tiles.nodes[t, 0] // RULE_STEP
    u = tiles.box[t, 0] + tiles.box[t, 1] * load(rules, (grade, rule, 0, first))
    series_along_v(patches.hopping, tiles.patch[t], u, column.series)
    return u, tiles.box[t, 1] * load(rules, (grade, rule, 1, first))


@inline
def points(shape: Array, patch: int, u: Any, u_weights: Lanes, column: Column, j: int) -> Any:
    """qx, qy and the area that each point stands for."""
    qx, qy, ux, uy, vx, vy = position(shape, patch, u, column.v[j])
    return qx, qy, absolute(ux * vy - uy * vx) * u_weights * column.weights[j]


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
