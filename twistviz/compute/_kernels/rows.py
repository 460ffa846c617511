"""Walking over a tile: its nodes, their weights, and the interlayer hopping there.

A patch is a quadrilateral, the image of u, v ∈ [−1, 1] under q = q₀ + u·qu + v·qv + uv·quv, and
carries Γ as Chebyshev series. A tile is a rectangle in (u, v) with a product rule of its own.
"""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._constants import LANES, RULE_STEP
from twistviz.compute._kernels.jit import inline, routine
from twistviz.compute._kernels.simd import absolute, full, load, store
from twistviz.model._chebyshev import ORDER


@inline
def position(shape: Array, patch: int, u: Any, v: Any) -> Any:
    """q, ∂q/∂u and ∂q/∂v, as six components."""
    ux, uy = shape[patch, 1, 0] + v * shape[patch, 3, 0], shape[patch, 1, 1] + v * shape[patch, 3, 1]
    vx, vy = shape[patch, 2, 0] + u * shape[patch, 3, 0], shape[patch, 2, 1] + u * shape[patch, 3, 1]
    qx = shape[patch, 0, 0] + v * shape[patch, 2, 0] + u * ux
    qy = shape[patch, 0, 1] + v * shape[patch, 2, 1] + u * uy
    return qx, qy, ux, uy, vx, vy


@inline
def chebyshev_at(u: Any, polynomials: Array, chunk: int) -> None:
    before, current = u, full(1.0)
    for k in range(ORDER):
        store(polynomials, (chunk, k), current)
        before, current = current, 2.0 * u * current - before


@routine
def start_tile(tiles: Any, t: int, rules: Array, row: Any) -> int:
    """Lay out the nodes along u, and return how many vectors they fill."""
    middle, half = tiles.box[t, 0], tiles.box[t, 1]
    rule, chunks = tiles.nodes[t, 0] // RULE_STEP, tiles.nodes[t, 0] // LANES
    for chunk in range(chunks):
        u = middle + half * load(rules, (rule, 0, chunk * LANES))
        store(row.u, (chunk,), u)
        store(row.weights, (chunk,), half * load(rules, (rule, 1, chunk * LANES)))
        chebyshev_at(u, row.polynomials, chunk)
    return chunks


@routine
def series_along_u(hopping: Array, patch: int, v: float, series: Array) -> None:
    for field in range(hopping.shape[1]):
        for k in range(0, ORDER, LANES):
            before, current, summed = v, 1.0, full(0.0)
            for degree in range(ORDER):
                summed += current * load(hopping, (patch, field, degree, k))
                before, current = current, 2.0 * v * current - before
            store(series, (field, k), summed)


@inline
def start_row(patches: Any, tiles: Any, t: int, j: int, rules: Array, row: Any) -> Any:
    """v and its weight."""
    rule = tiles.nodes[t, 1] // RULE_STEP
    v = tiles.box[t, 2] + tiles.box[t, 3] * rules[rule, 0, j]
    series_along_u(patches.hopping, tiles.patch[t], v, row.series)
    return v, tiles.box[t, 3] * rules[rule, 1, j]


@inline
def points(shape: Array, patch: int, row: Any, chunk: int, v: float, v_weight: float) -> Any:
    """qx, qy and the area that each point stands for."""
    qx, qy, ux, uy, vx, vy = position(shape, patch, load(row.u, (chunk,)), v)
    return qx, qy, absolute(ux * vy - uy * vx) * load(row.weights, (chunk,)) * v_weight


@inline
def field_at(row: Any, field: int, chunk: int) -> Any:
    even = odd = full(0.0)
    for k in range(0, ORDER, 2):
        even += row.series[field, k] * load(row.polynomials, (chunk, k))
        odd += row.series[field, k + 1] * load(row.polynomials, (chunk, k + 1))
    return even + odd


@inline
def squared_fields(row: Any, chunk: int) -> Any:
    summed = full(0.0)
    for field in range(len(row.series)):
        value = field_at(row, field, chunk)
        summed += value * value
    return summed
