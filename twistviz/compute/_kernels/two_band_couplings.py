"""C for two bands in each layer and a spin-conserving hopping, with no eigenvectors.

With H = e + d·σ, s = z − e and D = s² − d², the Green's function is (s + d·σ)/D, so that

    Tr G₁σpG₁ G₂σqG₂ = 2 [δpq D₁D₂ + 4 d₁p d₂q (s₁s₂ + d₁·d₂)
                          + 2 d₁p d₁q D₂ + 2 d₂p d₂q D₁] / D₁²D₂²

and the integrand is the sum of the residues of f(z) times that.
"""

from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._constants import CLUSTER, LANES, MOMENTS
from twistviz.compute._kernels import walk
from twistviz.compute._kernels.bands import spin_field
from twistviz.compute._kernels.general import add_points
from twistviz.compute._kernels.jit import inline, kernel, routine
from twistviz.compute._kernels.simd import (
    absolute,
    difference,
    full,
    if_less,
    largest,
    load,
    maximum,
    minimum,
    powers,
    scalar,
    shifted_in,
    slopes,
    smallest,
    sqrt,
    store,
    with_sign,
)
from twistviz.compute._kernels.staging import (
    BLOCK,
    GAP,
    PLACE,
    WEIGHTS,
    U,
    add,
    bin_centre,
    dot,
    lower_powers,
    stage_energy,
)

# The poles are taken in two pairs (a, b). A function φ that is smooth there is held as the
# divided differences φ[a,a,b,b], φ[a,b,b], φ[b,b], φ[b]. By Leibniz's rule, these are the weights
# of f[a], f[a,a], f[a,a,b], f[a,a,b,b] in the residues of f φ / (z − a)² (z − b)².
# a must be the one nearer the other pair, or multiplying a pole of φ away again loses digits.


@inline
def _times_linear(phi: Any, a: Any, b: Any, root: Any) -> Any:
    at_a, at_b = a - root, b - root
    return at_a * phi[0] + phi[1], at_a * phi[1] + phi[2], at_b * phi[2] + phi[3], at_b * phi[3]


@inline
def _over_linear(phi: Any, at_a: Any, at_b: Any) -> Any:
    """`at_a` and `at_b` are the reciprocals of the divisor there."""
    fourth = phi[3] * at_b
    third = (phi[2] - fourth) * at_b
    second = (phi[1] - third) * at_a
    return (phi[0] - second) * at_a, second, third, fourth


@inline
def _pair_weights(a: Any, b: Any, others: Any, roots: Any, overlap: Any) -> Any:
    """The weights that go with δpq, d₁p d₂q, d₁p d₁q and d₂p d₂q.

    `others` has 1/(a − c), 1/(b − c), 1/(a − d), 1/(b − d) for the other pair (c, d).
    """
    x_low, x_high, y_low, y_high, e1, e2 = roots
    zero = full(0.0)
    phi = _over_linear((zero, zero, zero, full(1.0)), others[0], others[1])
    phi = _over_linear(phi, others[0], others[1])
    phi = _over_linear(_over_linear(phi, others[2], others[3]), others[2], others[3])
    first = _times_linear(_times_linear(phi, a, b, y_low), a, b, y_high)
    second = _times_linear(_times_linear(phi, a, b, x_low), a, b, x_high)
    plain = _times_linear(_times_linear(first, a, b, x_low), a, b, x_high)
    s = _times_linear(_times_linear(phi, a, b, e1), a, b, e2)
    mixed = (
        s[0] + overlap * phi[0],
        s[1] + overlap * phi[1],
        s[2] + overlap * phi[2],
        s[3] + overlap * phi[3],
    )
    return plain, mixed, first, second


@inline
def _through(basis: Array, k: int, d: Any) -> Any:
    return (
        d[0],
        basis[k, 0, 0] * d[1] + basis[k, 0, 1] * d[2] + basis[k, 0, 2] * d[3],
        basis[k, 1, 0] * d[1] + basis[k, 1, 1] * d[2] + basis[k, 1, 2] * d[3],
        basis[k, 2, 0] * d[1] + basis[k, 2, 1] * d[2] + basis[k, 2, 2] * d[3],
    )


@inline
def _stage_pair(staged: Array, block: int, a: Any, b: Any, sink: Any) -> Any:
    gap, middle = absolute(b - a), bin_centre(0.5 * (a + b))
    stage_energy(staged, block, a, if_less(CLUSTER, gap, bin_centre(a), middle), sink)
    stage_energy(staged, block + BLOCK, b, if_less(CLUSTER, gap, bin_centre(b), middle), sink)
    store(staged, block + GAP, gap)
    return gap, with_sign(1.0 / maximum(gap, CLUSTER), b - a)


@inline
def _combined(w: Any, t: Any, j: int) -> Any:
    return t[0] * w[0][j] + t[1] * w[1][j] + t[2] * w[2][j] + t[3] * w[3][j]


@inline
def _stage_weights(
    staged: Array, block: int, k: int, w: Any, tensors: Any, gap: Any, per_gap: Any
) -> None:
    """Where the pair is far apart, restate its weights as those of f(a), f'(a), f(b), f'(b)."""
    c0, c1 = _combined(w, tensors, 0), _combined(w, tensors, 1)
    c2, c3 = _combined(w, tensors, 2), _combined(w, tensors, 3)
    slope_b = c3 * per_gap * per_gap
    between = (c2 - c3 * per_gap) * per_gap
    value_b = (between - slope_b) * per_gap
    at = block + WEIGHTS + 2 * LANES * k
    store(staged, at, if_less(CLUSTER, gap, c0 - value_b, c0))
    store(staged, at + LANES, if_less(CLUSTER, gap, c1 - between, c1))
    store(staged, at + BLOCK, if_less(CLUSTER, gap, value_b, c2))
    store(staged, at + BLOCK + LANES, if_less(CLUSTER, gap, slope_b, c3))


@inline
def _deposit_apart(staged: Array, at: int, moments: Array, exponents: Any, precise: bool) -> None:
    place = int(scalar(staged, at + PLACE))
    lower = lower_powers(staged, at, full(1.0), exponents)
    upper = lower * scalar(staged, at + U + 3 * LANES)
    lower_slopes = exponents * shifted_in(lower, lower)
    upper_slopes = (exponents + LANES) * shifted_in(lower, upper)
    for k in range(moments.shape[1]):
        value = scalar(staged, at + WEIGHTS + 2 * LANES * k)
        slope = scalar(staged, at + WEIGHTS + 2 * LANES * k + LANES)
        store(moments, place, load(moments, place) + value * lower + slope * lower_slopes)
        if precise:
            held = load(moments, place + LANES)
            store(moments, place + LANES, held + value * upper + slope * upper_slopes)
        place += MOMENTS


@inline
def _deposit_cluster(staged: Array, at: int, moments: Array) -> None:
    place, u_b = int(scalar(staged, at + PLACE)), scalar(staged, at + BLOCK + U)
    m0 = powers(scalar(staged, at + U))
    m1 = slopes(m0)
    m2 = difference(m1, u_b)
    m3 = difference(m2, u_b)
    for k in range(moments.shape[1]):
        i = at + WEIGHTS + 2 * LANES * k
        amount = scalar(staged, i) * m0 + scalar(staged, i + LANES) * m1
        amount = amount + scalar(staged, i + BLOCK) * m2 + scalar(staged, i + BLOCK + LANES) * m3
        add(moments, place + k * MOMENTS, amount)


@inline
def _deposit_couplings(staged: Array, moments: Array, exponents: Any, precise: bool) -> None:
    for lane in range(LANES):
        for at in (lane, lane + 2 * BLOCK):
            if scalar(staged, at + GAP) > CLUSTER:
                _deposit_apart(staged, at, moments, exponents, precise)
                _deposit_apart(staged, at + BLOCK, moments, exponents, precise)
            else:
                _deposit_cluster(staged, at, moments)


@inline
def _stage_couplings(problem: Any, d1: Any, d2: Any, weight: Any, staged: Array, sink: Any) -> Any:
    """Returns the gap between the pairs; lanes where it is a cluster are left out."""
    r1, r2 = sqrt(dot(d1, d1)), sqrt(dot(d2, d2))
    roots = d1[0] - r1, d1[0] + r1, d2[0] - r2, d2[0] + r2, d1[0], d2[0]
    inner = maximum(roots[0], roots[2]), minimum(roots[1], roots[3])
    a, b = minimum(roots[0], roots[2]), minimum(inner[0], inner[1])
    c, d = maximum(inner[0], inner[1]), maximum(roots[1], roots[3])
    weight = if_less(CLUSTER, c - b, weight, 0.0)
    ca, cb = 1.0 / maximum(c - a, CLUSTER), 1.0 / maximum(c - b, CLUSTER)
    da, db = 1.0 / maximum(d - a, CLUSTER), 1.0 / maximum(d - b, CLUSTER)
    overlap = dot(d1, d2)
    lower = _pair_weights(b, a, (0.0 - cb, 0.0 - ca, 0.0 - db, 0.0 - da), roots, overlap)
    upper = _pair_weights(c, d, (ca, da, cb, db), roots, overlap)
    lower_gap, upper_gap = (
        _stage_pair(staged, 0, b, a, sink),
        _stage_pair(staged, 2 * BLOCK, c, d, sink),
    )
    basis = problem.basis
    for k in range(len(basis)):
        on_d1, on_d2 = _through(basis, k, d1), _through(basis, k, d2)
        tensors = (
            weight * (basis[k, 0, 0] + basis[k, 1, 1] + basis[k, 2, 2]),
            4.0 * weight * dot(d1, on_d2),
            2.0 * weight * dot(d1, on_d1),
            2.0 * weight * dot(d2, on_d2),
        )
        _stage_weights(staged, 0, k, lower, tensors, lower_gap[0], lower_gap[1])
        _stage_weights(staged, 2 * BLOCK, k, upper, tensors, upper_gap[0], upper_gap[1])
    return c - b


@routine
def _flush(problem: Any, work: Any, sink: Any) -> None:
    """The points that were set aside, by the general method. Their weights include |Γ|²."""
    for field in range(len(work.fields)):
        store(work.fields, (field,), full(1.0 if field == 0 else 0.0))
    qx, qy, weights = load(work.aside, (0,)), load(work.aside, (1,)), load(work.aside, (2,))
    add_points(problem, qx, qy, weights, work, sink, np.intp(0))
    store(work.aside, (2,), full(0.0))


@routine
def _set_aside(problem: Any, work: Any, sink: Any, count: int) -> int:
    """Collect the lanes whose middle gap is a cluster, until they fill a vector."""
    aside = work.aside
    for lane in range(LANES):
        if aside[6, lane] <= CLUSTER:
            for i in range(3):
                aside[i, count] = aside[3 + i, lane]
            count = (count + 1) % LANES
            if count == 0:
                _flush(problem, work, sink)
    return count


@kernel
def integrate(
    problem: Any, patches: Any, tiles: Any, rules: Array, column: Any, work: Any, sink: Any
) -> None:
    trace, staged = 2 * abs(problem.matrix[0, 0]) ** 2, work.staged
    exponents, waiting = load(work.exponents, 0), np.intp(0)
    for t in range(len(tiles.patch)):
        precise = tiles.precise[t]
        walk.start_tile(tiles, t, rules, column)
        for first in range(0, tiles.nodes[t, 0], LANES):
            u, u_weights = walk.start_column(patches, tiles, t, first, rules, column)
            for j in range(tiles.nodes[t, 1]):
                qx, qy, area = walk.points(patches.shape, tiles.patch[t], u, u_weights, column, j)
                weight = area * walk.squared_fields(column, j)
                d1, d2 = spin_field(problem.layer1, qx, qy), spin_field(problem.layer2, qx, qy)
                gap = _stage_couplings(problem, d1, d2, trace * weight, staged, sink)
                if largest(gap) > CLUSTER:
                    _deposit_couplings(staged, sink.moments, exponents, precise)
                if smallest(gap) <= CLUSTER:
                    store(work.aside, (3,), qx)
                    store(work.aside, (4,), qy)
                    store(work.aside, (5,), weight)
                    store(work.aside, (6,), gap)
                    waiting = _set_aside(problem, work, sink, waiting)
    if waiting:
        _flush(problem, work, sink)
