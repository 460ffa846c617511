"""C for two bands in each layer and a spin-conserving hopping, with no eigenvectors.

With H = e + d·σ, s = z − e and D = s² − d², the Green's function is (s + d·σ)/D, so that

    Tr G₁σpG₁ G₂σqG₂ = 2 [δpq D₁D₂ + 4 d₁p d₂q (s₁s₂ + d₁·d₂)
                          + 2 d₁p d₁q D₂ + 2 d₂p d₂q D₁] / D₁²D₂²

and the integrand is the sum of the residues of f(z) times that.
"""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Grid, Sums
from twistviz.compute._quadrature.constants import CLUSTER, LANES, WIDEST_CLUSTER
from twistviz.compute._quadrature.kernels import walk
from twistviz.compute._quadrature.kernels.bands import SpinField
from twistviz.compute._quadrature.kernels.clusters import (
    deposit_series,
    over_squared_pair,
    start_series,
)
from twistviz.compute._quadrature.kernels.general import flush, set_aside
from twistviz.compute._quadrature.kernels.jit import inline, kernel, routine
from twistviz.compute._quadrature.kernels.pole_pairs import add_pair, paired
from twistviz.compute._quadrature.kernels.simd import (
    ALL_LANES,
    Lanes,
    if_less,
    lanes_below,
    maximum,
    minimum,
    negate,
    sqrt,
    store,
)
from twistviz.compute._quadrature.kernels.staging import bin_centre, dot
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import Column, Work


@inline
def _through(basis: Array, k: int, d: SpinField) -> Any:
    return (
        d[0],
        basis[k, 0, 0] * d[1] + basis[k, 0, 1] * d[2] + basis[k, 0, 2] * d[3],
        basis[k, 1, 0] * d[1] + basis[k, 1, 1] * d[2] + basis[k, 1, 2] * d[3],
        basis[k, 2, 0] * d[1] + basis[k, 2, 1] * d[2] + basis[k, 2, 2] * d[3],
    )


@inline
def _tensors(basis: Array, k: int, d1: SpinField, d2: SpinField, weight: Lanes) -> Any:
    """Component k of δpq, 4 d₁p d₂q, 2 d₁p d₁q and 2 d₂p d₂q."""
    on_d1, on_d2 = _through(basis, k, d1), _through(basis, k, d2)
    return (
        weight * (basis[k, 0, 0] + basis[k, 1, 1] + basis[k, 2, 2]),
        4.0 * weight * dot(d1, on_d2),
        2.0 * weight * dot(d1, on_d1),
        2.0 * weight * dot(d2, on_d2),
    )


@routine
def _deposit_all_four(
    basis: Array,
    d1: SpinField,
    d2: SpinField,
    weight: Lanes,
    centre: Lanes,
    lanes: int,
    buffers: Any,
    sums: Sums,
) -> None:
    series, numerators = buffers
    e1, e2, r1, r2 = d1[0] - centre, d2[0] - centre, sqrt(dot(d1, d1)), sqrt(dot(d2, d2))
    # Reversed, D is 1 − 2et + pt².
    p1, p2 = (e1 - r1) * (e1 + r1), (e2 - r2) * (e2 + r2)
    for k in range(len(basis)):
        plain, mixed, first, second = _tensors(basis, k, d1, d2, weight)
        cubic = (2.0 * plain * p2 + 2.0 * second + mixed) * e1
        cubic += (2.0 * plain * p1 + 2.0 * first + mixed) * e2
        quartic = (plain * p1 + first) * p2 + second * p1 + mixed * (e1 * e2 + dot(d1, d2))
        store(numerators, (k, 0), plain)
        store(numerators, (k, 1), -2.0 * plain * (e1 + e2))
        store(numerators, (k, 2), plain * (p1 + p2 + 4.0 * e1 * e2) + mixed + first + second)
        store(numerators, (k, 3), 0.0 - cubic)
        store(numerators, (k, 4), quartic)
    start_series(series, 3)
    over_squared_pair(series, e1 - r1, e1 + r1)
    over_squared_pair(series, e2 - r2, e2 + r2)
    deposit_series(series, numerators, 5, centre, lanes, sums)


@inline
def _add_points(
    problem: Problem,
    d1: SpinField,
    d2: SpinField,
    weight: Lanes,
    work: Work,
    sums: Sums,
    exponents: Lanes,
) -> int:
    """Returns the lanes that are left out, since three of the poles cluster there."""
    r1, r2 = sqrt(dot(d1, d1)), sqrt(dot(d2, d2))
    roots = d1[0] - r1, d1[0] + r1, d2[0] - r2, d2[0] + r2, d1[0], d2[0]
    a, b, c, d, apart = paired(roots)
    left_out = lanes_below(apart, CLUSTER)
    if left_out:
        low, high = minimum(roots[0], roots[2]), maximum(roots[1], roots[3])
        together = left_out & lanes_below(high - low, WIDEST_CLUSTER)
        if together:
            centre, buffers = bin_centre(0.5 * (low + high)), (work.series, work.numerators)
            _deposit_all_four(problem.basis, d1, d2, weight, centre, together, buffers, sums)
        if left_out == ALL_LANES:
            return left_out - together
        left_out -= together
    weight = if_less(CLUSTER, apart, weight, 0.0)
    ac, ad = if_less(CLUSTER, apart, a - c, 1.0), if_less(CLUSTER, apart, a - d, 1.0)
    bc, bd = if_less(CLUSTER, apart, b - c, 1.0), if_less(CLUSTER, apart, b - d, 1.0)
    ac, ad, bc, bd = 1.0 / ac, 1.0 / ad, 1.0 / bc, 1.0 / bd
    for k in range(len(problem.basis)):
        tensors = _tensors(problem.basis, k, d1, d2, weight)
        for i in range(4):
            store(work.tensors, (4 * k + i) * LANES, tensors[i])
    shared = roots, dot(d1, d2)
    add_pair(a, b, (ac, bc, ad, bd), shared, work, sums, exponents)
    add_pair(c, d, (negate(ac), negate(ad), negate(bc), negate(bd)), shared, work, sums, exponents)
    return left_out


@walk.over_tiles
def _add_tiles(
    problem: Problem, points: walk.Points, column: Column, work: Work, sums: Sums,
    exponents: Lanes, waiting: int,
) -> int:  # fmt: skip
    d1, d2, squared = walk.two_bands(problem, points, column)
    left_out = _add_points(problem, d1, d2, squared, work, sums, exponents)
    if left_out:
        return set_aside(problem, points, column, left_out, work, sums, waiting)
    return waiting


@kernel
def integrate(problem: Problem, grid: Grid, column: Column, work: Work, sums: Sums) -> None:
    if _add_tiles(problem, grid, column, work, sums):
        flush(problem, work, sums)
