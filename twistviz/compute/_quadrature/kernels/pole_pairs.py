"""The two-band residues, a pair of double poles (a, b) at a time.

A function φ that is smooth there is held as the divided differences φ[a,a,b,b], φ[a,b,b], φ[b,b],
φ[b]. By Leibniz's rule, these are the weights of f[a], f[a,a], f[a,a,b], f[a,a,b,b] in the residues
of f φ / (z − a)² (z − b)². a must be the one nearer the other pair, or multiplying a pole of φ away
again loses digits.
"""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Sums
from twistviz.compute._quadrature.constants import BLOCK, CLUSTER, LANES
from twistviz.compute._quadrature.kernels.clusters import (
    deposit_series,
    over_squared_pair,
    start_series,
)
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.simd import (
    ALL_LANES,
    Lanes,
    absolute,
    if_less,
    lanes_below,
    load,
    maximum,
    minimum,
    store,
    with_sign,
)
from twistviz.compute._quadrature.kernels.staging import (
    WEIGHTS,
    bin_centre,
    deposit_poles,
    stage_energy,
)
from twistviz.compute._quadrature.scratch import Work


@inline
def paired(roots: Any) -> Any:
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
    # 1/(z − c)², and then over (z − d)².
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
def _combined(w: Any, t: Any, j: int) -> Any:
    return t[0] * w[0][j] + t[1] * w[1][j] + t[2] * w[2][j] + t[3] * w[3][j]


@inline
def _stage_apart(staged: Array, at: int, c: Any, per_gap: Lanes) -> None:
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
def _deposit_close(a: Any, b: Any, centre: Lanes, lanes: int, buffers: Any, sums: Sums) -> None:
    series, numerators = buffers
    start_series(series, 0)
    over_squared_pair(series, a, b)
    deposit_series(series, numerators, 4, centre, lanes, sums)


@inline
def add_pair(
    a: Any, b: Any, others: Any, shared: Any, work: Work, sums: Sums, exponents: Lanes
) -> None:
    """`shared` holds the roots and d₁·d₂, and `work.tensors` what the weights go with."""
    w, staged = _pair_weights(a, b, others, shared[0], shared[1]), work.staged
    close = lanes_below(absolute(b - a), CLUSTER)
    per_gap = with_sign(1.0 / maximum(absolute(b - a), CLUSTER), b - a)
    centre = bin_centre(0.5 * (a + b))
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
        _deposit_close(a - centre, b - centre, centre, close, (work.series, work.numerators), sums)
    if close != ALL_LANES:
        stage_energy(staged, 0, a, sums)
        stage_energy(staged, BLOCK, b, sums)
        for lane in range(LANES):
            if not close >> lane & 1:
                deposit_poles(staged, lane, sums.narrow, exponents)
