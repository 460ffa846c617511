"""The couplings at any splitting, for two bands in each layer and a spin-conserving hopping.

With H = e + (d − b·m)·σ, the bands e ± r depend on the direction m only through c = m·d̂. So the
average of 3 m_p times a band's projector is α d̂_p + β d̂_p d̂·σ + γ σ_p, summed over nodes in r.
"""

import math
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.constants import LANES
from twistviz.compute._quadrature.kernels import walk
from twistviz.compute._quadrature.kernels.bands import spin_field
from twistviz.compute._quadrature.kernels.jit import inline, kernel, routine
from twistviz.compute._quadrature.kernels.simd import (
    absolute,
    full,
    if_less,
    lanes_below,
    largest,
    load,
    maximum,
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

# For each level: its energy, α, β and γ, and the other layer's sums of those over the gaps to it.
_ENERGY, _OWN, _OTHER = 0, 1, 4
_CLOSE = 0.01  # a first difference loses only two digits by dividing by such a gap


@routine
def _fill_levels(d: Any, b: float, sphere: Any, levels: Array) -> int:
    """r runs over middle ± half as c does over ∓1. Returns the number of levels."""
    size = sqrt(dot(d, d))
    middle, half = maximum(size, b), minimum(size, b)
    wanted = sphere.exponent / (2 * math.asinh(math.pi / (largest(half) + 1e-9)))
    count = min(sphere.fewest + int(wanted), len(sphere.rules) - 1)
    for node in range(count):
        s, weight = sphere.rules[count, 0, node], 0.75 * sphere.rules[count, 1, node] / middle
        r, c = middle + half * s, half * (0.5 - 0.5 * s * s) / middle - s
        beta, gamma = (
            weight * (c * size - b * (1.5 * c * c - 0.5)),
            weight * b * (0.5 * c * c - 0.5),
        )
        for level, sign in ((2 * node, -1.0), (2 * node + 1, 1.0)):
            parts = d[0] + sign * r, weight * r * c, sign * beta, sign * gamma
            for i, part in enumerate(parts):
                store(levels, (level, i), part)
            for i in range(3):
                store(levels, (level, _OTHER + i), full(0.0))
    return 2 * count


@inline
def _three(levels: Array, level: int, start: int) -> Any:
    return (
        load(levels, (level, start)),
        load(levels, (level, start + 1)),
        load(levels, (level, start + 2)),
    )


@inline
def _trace(one: Any, two: Any, tensors: Array, k: int) -> Any:
    """Component k of the trace of two averaged projectors, each given by its α, β and γ."""
    return (
        (one[0] * two[0] + one[1] * two[1] * load(tensors, (k, 4))) * load(tensors, (k, 0))
        + one[1] * two[2] * load(tensors, (k, 1))
        + one[2] * (two[1] * load(tensors, (k, 2)) + two[2] * load(tensors, (k, 3)))
    )


@inline
def _form(matrix: Array, a: Any, b: Any) -> Any:
    summed = full(0.0)
    for p in range(3):
        summed += a[p] * (matrix[p, 0] * b[0] + matrix[p, 1] * b[1] + matrix[p, 2] * b[2])
    return summed


@inline
def _direction(d: Any) -> Any:
    inverse = 1.0 / (sqrt(dot(d, d)) + 1e-280)
    return d[1] * inverse, d[2] * inverse, d[3] * inverse


@routine
def _fill_tensors(d1: Any, d2: Any, weight: Any, basis: Array, tensors: Array) -> None:
    one, two = _direction(d1), _direction(d2)
    for k in range(len(basis)):
        store(tensors, (k, 0), weight * _form(basis[k], one, two))
        store(tensors, (k, 1), weight * _form(basis[k], one, one))
        store(tensors, (k, 2), weight * _form(basis[k], two, two))
        store(tensors, (k, 3), weight * (basis[k, 0, 0] + basis[k, 1, 1] + basis[k, 2, 2]))
        store(tensors, (k, 4), one[0] * two[0] + one[1] * two[1] + one[2] * two[2])


@routine
def _deposit_close(x: Any, y: Any, one: Any, two: Any, work: Any, sink: Any) -> None:
    lanes = lanes_below(absolute(x - y), _CLOSE)
    for k in range(len(work.factors)):
        deposit_pair(x, y, _trace(one, two, work.factors, k), lanes, work.cluster, sink, k)


@routine
def _add_pairs(first: Array, second: Array, work: Any, sink: Any) -> None:
    """f[x, y] = (f(x) − f(y))/(x − y), so each level collects the other layer's over their gaps."""
    for a in range(len(first)):
        x, one = load(first, (a, _ENERGY)), _three(first, a, _OWN)
        alpha = beta = gamma = full(0.0)
        for b in range(len(second)):
            y, two = load(second, (b, _ENERGY)), _three(second, b, _OWN)
            inverse = if_less(_CLOSE, absolute(x - y), 1.0 / (x - y), 0.0)
            alpha, beta, gamma = (
                alpha + inverse * two[0],
                beta + inverse * two[1],
                gamma + inverse * two[2],
            )
            for i in range(3):
                store(second, (b, _OTHER + i), load(second, (b, _OTHER + i)) - inverse * one[i])
            if lanes_below(absolute(x - y), _CLOSE):
                _deposit_close(x, y, one, two, work, sink)
        store(first, (a, _OTHER), alpha)
        store(first, (a, _OTHER + 1), beta)
        store(first, (a, _OTHER + 2), gamma)


@routine
def _deposit(levels: Array, starts: Any, work: Any, sink: Any) -> None:
    """`starts` says where layer 1's factors are, and layer 2's."""
    exponents = load(work.exponents, 0)
    for level in range(len(levels)):
        stage_energy(work.staged, 0, load(levels, (level, _ENERGY)), sink)
        one, two = _three(levels, level, starts[0]), _three(levels, level, starts[1])
        for k in range(len(work.factors)):
            store(work.staged, WEIGHTS, _trace(one, two, work.factors, k))
            for lane in range(LANES):
                deposit_value(work.staged, lane, sink.narrow, k, exponents)


@kernel
def integrate(
    problem: Any, patches: Any, tiles: Any, rules: Array, column: Any, work: Any, sink: Any
) -> None:
    sphere, twice = problem.sphere, 2 * abs(problem.matrix[0, 0]) ** 2 * problem.sphere.factor
    for t in range(len(tiles.patch)):
        walk.start_tile(tiles, t, rules, column)
        for start in range(0, tiles.nodes[t, 0], LANES):
            u, u_weights = walk.start_column(patches, tiles, t, start, rules, column)
            for j in range(tiles.nodes[t, 1]):
                qx, qy, area = walk.points(patches.shape, tiles.patch[t], u, u_weights, column, j)
                d1, d2 = spin_field(problem.layer1, qx, qy), spin_field(problem.layer2, qx, qy)
                weight = twice * area * walk.squared_fields(column, j)
                _fill_tensors(d1, d2, weight, problem.basis, work.factors)
                first = work.levels[
                    0, : _fill_levels(d1, sphere.splittings[0], sphere, work.levels[0])
                ]
                second = work.levels[
                    1, : _fill_levels(d2, sphere.splittings[1], sphere, work.levels[1])
                ]
                _add_pairs(first, second, work, sink)
                _deposit(first, (np.intp(_OWN), np.intp(_OTHER)), work, sink)
                _deposit(second, (np.intp(_OTHER), np.intp(_OWN)), work, sink)
