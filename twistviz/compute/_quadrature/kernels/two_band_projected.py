"""The couplings at any splitting, for two bands in each layer and a spin-conserving hopping.

With H = e + (d − b·m)·σ, the bands e ± r depend on the direction m only through c = m·d̂. So the
average of 3 m_p times a band's projector is α d̂_p + β d̂_p d̂·σ + γ σ_p, summed over nodes in r.
"""

import math
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Grid, Sums
from twistviz.compute._quadrature.constants import LANES
from twistviz.compute._quadrature.kernels import walk
from twistviz.compute._quadrature.kernels.bands import SpinField
from twistviz.compute._quadrature.kernels.jit import inline, kernel, routine
from twistviz.compute._quadrature.kernels.simd import (
    Lanes,
    absolute,
    full,
    if_less,
    lanes_below,
    largest,
    load,
    maximum,
    minimum,
    negate,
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
from twistviz.compute._quadrature.problem import Problem, Sphere
from twistviz.compute._quadrature.scratch import Column, Work

# For each level: its energy, α, β and γ, and the other layer's sums of those over the gaps to it.
_ENERGY, _OWN, _OTHER = 0, 1, 4
_CLOSE = 0.002  # a first difference loses under three digits by dividing by such a gap


@routine
def _fill_levels(d: SpinField, b: float, sphere: Sphere, levels: Array) -> int:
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
def _direction(d: SpinField) -> Any:
    inverse = 1.0 / (sqrt(dot(d, d)) + 1e-280)
    return d[1] * inverse, d[2] * inverse, d[3] * inverse


@routine
def _fill_tensors(
    d1: SpinField, d2: SpinField, weight: Lanes, basis: Array, tensors: Array
) -> None:
    one, two = _direction(d1), _direction(d2)
    for k in range(len(basis)):
        store(tensors, (k, 0), weight * _form(basis[k], one, two))
        store(tensors, (k, 1), weight * _form(basis[k], one, one))
        store(tensors, (k, 2), weight * _form(basis[k], two, two))
        store(tensors, (k, 3), weight * (basis[k, 0, 0] + basis[k, 1, 1] + basis[k, 2, 2]))
        store(tensors, (k, 4), one[0] * two[0] + one[1] * two[1] + one[2] * two[2])


@routine
def _deposit_close(first: Array, second: Array, a: int, b: int, work: Work, sums: Sums) -> None:
    x, y = load(first, (a, _ENERGY)), load(second, (b, _ENERGY))
    lanes = lanes_below(absolute(x - y), _CLOSE)
    for k in range(len(work.factors) if lanes else 0):
        weight = _trace(_three(first, a, _OWN), _three(second, b, _OWN), work.factors, k)
        deposit_pair(x, y, weight, lanes, work.cluster, sums, k)


@inline
def _collect(levels: Array, level: int, one: Any, times_one: Any, two: Any, times_two: Any) -> None:
    for i in range(3):
        place = level, _OTHER + i
        store(levels, place, load(levels, place) + times_one * one[i] + times_two * two[i])


@inline
def _apart(gap: Lanes, value: Any, otherwise: float) -> Any:
    return if_less(_CLOSE, absolute(gap), value, otherwise)


@routine
def _add_pairs(first: Array, second: Array, work: Work, sums: Sums) -> None:
    """f[x, y] = (f(x) − f(y))/(x − y), so each level collects the other layer's over their gaps.

    Two levels of each layer are taken at once, with one division for their four gaps.
    """
    for a in range(0, len(first), 2):
        x0, x1 = load(first, (a, _ENERGY)), load(first, (a + 1, _ENERGY))
        a0, a1 = _three(first, a, _OWN), _three(first, a + 1, _OWN)
        for b in range(0, len(second), 2):
            y0, y1 = load(second, (b, _ENERGY)), load(second, (b + 1, _ENERGY))
            d00, d01, d10, d11 = x0 - y0, x0 - y1, x1 - y0, x1 - y1
            g00, g01 = _apart(d00, d00, 1.0), _apart(d01, d01, 1.0)
            g10, g11 = _apart(d10, d10, 1.0), _apart(d11, d11, 1.0)
            inverse = 1.0 / ((g00 * g01) * (g10 * g11))
            row0, row1 = inverse * (g10 * g11), inverse * (g00 * g01)
            i00, i01 = _apart(d00, row0 * g01, 0.0), _apart(d01, row0 * g00, 0.0)
            i10, i11 = _apart(d10, row1 * g11, 0.0), _apart(d11, row1 * g10, 0.0)
            b0, b1 = _three(second, b, _OWN), _three(second, b + 1, _OWN)
            _collect(first, a, b0, i00, b1, i01)
            _collect(first, a + 1, b0, i10, b1, i11)
            _collect(second, b, a0, negate(i00), a1, negate(i10))
            _collect(second, b + 1, a0, negate(i01), a1, negate(i11))
            nearest = minimum(
                minimum(absolute(d00), absolute(d01)), minimum(absolute(d10), absolute(d11))
            )
            if lanes_below(nearest, _CLOSE):
                for pair in range(4):
                    _deposit_close(first, second, a + pair // 2, b + pair % 2, work, sums)


@routine
def _deposit(levels: Array, starts: Any, work: Work, sums: Sums) -> None:
    """`starts` says where layer 1's factors are, and layer 2's."""
    exponents = load(work.exponents, 0)
    for level in range(len(levels)):
        stage_energy(work.staged, 0, load(levels, (level, _ENERGY)), sums)
        one, two = _three(levels, level, starts[0]), _three(levels, level, starts[1])
        for k in range(len(work.factors)):
            store(work.staged, WEIGHTS, _trace(one, two, work.factors, k))
            for lane in range(LANES):
                deposit_value(work.staged, lane, sums.narrow, k, exponents)


@walk.over_tiles
def _add_tiles(
    problem: Problem, points: walk.Points, column: Column, work: Work, sums: Sums,
    exponents: Lanes, waiting: int,
) -> int:  # fmt: skip
    d1, d2, squared = walk.two_bands(problem, points, column)
    sphere, one, two = problem.sphere, work.levels[0], work.levels[1]
    _fill_tensors(d1, d2, sphere.factor * squared, problem.basis, work.factors)
    first = one[: _fill_levels(d1, sphere.splittings[0], sphere, one)]
    second = two[: _fill_levels(d2, sphere.splittings[1], sphere, two)]
    _add_pairs(first, second, work, sums)
    _deposit(first, (np.intp(_OWN), np.intp(_OTHER)), work, sums)
    _deposit(second, (np.intp(_OTHER), np.intp(_OWN)), work, sums)
    return waiting


@kernel
def integrate(problem: Problem, grid: Grid, column: Column, work: Work, sums: Sums) -> None:
    _add_tiles(problem, grid, column, work, sums)
