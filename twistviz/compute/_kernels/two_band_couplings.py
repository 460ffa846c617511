"""C for two bands in each layer and a spin-conserving hopping, with no eigenvectors.

With H = e + d·σ, s = z − e and D = s² − d², the Green's function is (s + d·σ)/D, so that

    Tr G₁σpG₁ G₂σqG₂ = 2 [δpq D₁D₂ + 4 d₁p d₂q (s₁s₂ + d₁·d₂)
                          + 2 d₁p d₁q D₂ + 2 d₂p d₂q D₁] / D₁²D₂²

and the integrand is the sum of the residues of f(z) times that.
"""

from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._constants import BLOCK, CLUSTER, LANES, WIDEST_CLUSTER
from twistviz.compute._kernels import walk
from twistviz.compute._kernels.bands import spin_field
from twistviz.compute._kernels.clusters import deposit_series, over_squared_pair, start_series
from twistviz.compute._kernels.general import flush, set_aside
from twistviz.compute._kernels.jit import inline, kernel, routine
from twistviz.compute._kernels.simd import (
    ALL_LANES,
    absolute,
    if_less,
    lanes_below,
    load,
    maximum,
    minimum,
    negate,
    sqrt,
    store,
    with_sign,
)
from twistviz.compute._kernels.staging import (
    WEIGHTS,
    bin_centre,
    deposit_poles,
    dot,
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
    at_a, at_b = others[0], others[1]
    square = at_b * at_b
    second = square * at_a * (2.0 * at_b + at_a)
    phi = -2.0 * square * at_a * at_a * (at_a + at_b), second, -2.0 * square * at_b, square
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
def _combined(w: Any, t: Any, j: int) -> Any:
    return t[0] * w[0][j] + t[1] * w[1][j] + t[2] * w[2][j] + t[3] * w[3][j]


@inline
def _stage_apart(staged: Array, at: int, c: Any, per_gap: Any) -> None:
    """Restate a pair's weights as those of f(a), f'(a), f(b), f'(b)."""
    slope_b = c[3] * per_gap * per_gap
    between = (c[2] - c[3] * per_gap) * per_gap
    value_b = (between - slope_b) * per_gap
    store(staged, at, c[0] - value_b)
    store(staged, at + LANES, c[1] - between)
    store(staged, at + BLOCK, value_b)
    store(staged, at + BLOCK + LANES, slope_b)


@inline
def _stage_close(numerators: Array, at: int, c: Any, a: Any, b: Any) -> None:
    """Or bring them over the common denominator (1 − at)² (1 − bt)²."""
    n1 = c[1] - a * c[0]
    n1, n2 = n1 - b * c[0], c[2] - b * n1
    store(numerators, at, c[0])
    store(numerators, at + LANES, n1 - b * c[0])
    store(numerators, at + 2 * LANES, n2 - b * n1)
    store(numerators, at + 3 * LANES, c[3] - b * n2)


@routine
def _deposit_close(a: Any, b: Any, centre: Any, lanes: int, buffers: Any, sink: Any) -> None:
    series, numerators = buffers
    start_series(series, 0)
    over_squared_pair(series, a, b)
    deposit_series(series, numerators, 4, centre, lanes, sink)


@inline
def _add_pair(
    a: Any, b: Any, others: Any, shared: Any, work: Any, sink: Any, exponents: Any
) -> None:
    w, staged = _pair_weights(a, b, others, shared[0], shared[1]), work.staged
    close = lanes_below(absolute(b - a), CLUSTER)
    per_gap, centre = (
        with_sign(1.0 / maximum(absolute(b - a), CLUSTER), b - a),
        bin_centre(0.5 * (a + b)),
    )
    for k in range(len(work.numerators)):
        at = 4 * LANES * k
        t = (
            load(work.tensors, at),
            load(work.tensors, at + LANES),
            load(work.tensors, at + 2 * LANES),
            load(work.tensors, at + 3 * LANES),
        )
        c = _combined(w, t, 0), _combined(w, t, 1), _combined(w, t, 2), _combined(w, t, 3)
        if close != ALL_LANES:
            _stage_apart(staged, WEIGHTS + 2 * LANES * k, c, per_gap)
        if close:
            _stage_close(work.numerators, 5 * LANES * k, c, a - centre, b - centre)
    if close:
        _deposit_close(a - centre, b - centre, centre, close, (work.series, work.numerators), sink)
    if close != ALL_LANES:
        stage_energy(staged, 0, a, sink)
        stage_energy(staged, BLOCK, b, sink)
        for lane in range(LANES):
            if not close >> lane & 1:
                deposit_poles(staged, lane, sink.narrow, exponents)


@inline
def _tensors(basis: Array, k: int, d1: Any, d2: Any, weight: Any) -> Any:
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
    basis: Array, d1: Any, d2: Any, weight: Any, centre: Any, lanes: int, buffers: Any, sink: Any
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
    deposit_series(series, numerators, 5, centre, lanes, sink)


@inline
def _paired(roots: Any) -> Any:
    """The poles as two pairs that are as far from each other as can be, and that distance.

    In each pair, the first is the one nearer the other pair.
    """
    inner = maximum(roots[0], roots[2]), minimum(roots[1], roots[3])
    a, b = minimum(roots[0], roots[2]), minimum(inner[0], inner[1])
    c, d = maximum(inner[0], inner[1]), maximum(roots[1], roots[3])
    middle, outer = c - b, minimum(b - a, d - c)
    if not lanes_below(middle, CLUSTER):
        return b, a, c, d, middle
    nested = (
        if_less(b - a, d - c, b, c),
        if_less(b - a, d - c, c, b),
        if_less(b - a, d - c, a, d),
        if_less(b - a, d - c, d, a),
    )
    return (
        if_less(CLUSTER, middle, b, nested[0]),
        if_less(CLUSTER, middle, a, nested[1]),
        if_less(CLUSTER, middle, c, nested[2]),
        if_less(CLUSTER, middle, d, nested[3]),
        if_less(CLUSTER, middle, middle, outer),
    )


@inline
def _add_points(
    problem: Any, d1: Any, d2: Any, weight: Any, work: Any, sink: Any, exponents: Any
) -> int:
    """Returns the lanes that are left out, since three of the poles cluster there."""
    r1, r2 = sqrt(dot(d1, d1)), sqrt(dot(d2, d2))
    roots = d1[0] - r1, d1[0] + r1, d2[0] - r2, d2[0] + r2, d1[0], d2[0]
    a, b, c, d, apart = _paired(roots)
    left_out = lanes_below(apart, CLUSTER)
    if left_out:
        low, high = minimum(roots[0], roots[2]), maximum(roots[1], roots[3])
        together = left_out & lanes_below(high - low, WIDEST_CLUSTER)
        if together:
            centre, buffers = bin_centre(0.5 * (low + high)), (work.series, work.numerators)
            _deposit_all_four(problem.basis, d1, d2, weight, centre, together, buffers, sink)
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
    _add_pair(a, b, (ac, bc, ad, bd), shared, work, sink, exponents)
    _add_pair(c, d, (negate(ac), negate(ad), negate(bc), negate(bd)), shared, work, sink, exponents)
    return left_out


@kernel
def integrate(
    problem: Any, patches: Any, tiles: Any, rules: Array, column: Any, work: Any, sink: Any
) -> None:
    trace = 2 * abs(problem.matrix[0, 0]) ** 2
    exponents, waiting = load(work.exponents, 0), np.intp(0)
    for t in range(len(tiles.patch)):
        walk.start_tile(tiles, t, rules, column)
        for first in range(0, tiles.nodes[t, 0], LANES):
            u, u_weights = walk.start_column(patches, tiles, t, first, rules, column)
            for j in range(tiles.nodes[t, 1]):
                points = walk.points(patches.shape, tiles.patch[t], u, u_weights, column, j)
                qx, qy, area = points
                weight = trace * area * walk.squared_fields(column, j)
                d1, d2 = spin_field(problem.layer1, qx, qy), spin_field(problem.layer2, qx, qy)
                left_out = _add_points(problem, d1, d2, weight, work, sink, exponents)
                if left_out:
                    waiting = set_aside(problem, points, column, j, left_out, work, sink, waiting)
    if waiting:
        flush(problem, work, sink)
