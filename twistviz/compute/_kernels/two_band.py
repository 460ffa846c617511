"""The integrand for two bands in each layer and a spin-conserving hopping, with no eigenvectors.

With H = e + d·σ, s = z − e and D = s² − d², the Green's function is (s + d·σ)/D, so that

    Tr G₁G₂ / 2 = (s₁s₂ + d₁·d₂) / D₁D₂
    Tr G₁σpG₁ G₂σqG₂ / 2 = [δpq D₁D₂ + 4 d₁p d₂q (s₁s₂ + d₁·d₂) + 2 d₁p d₁q D₂ + 2 d₂p d₂q D₁] / D₁²D₂²

and the integrand is the sum of the residues of f(z) times these.
"""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._constants import BIN, CLUSTER, LANES
from twistviz.compute._kernels import rows
from twistviz.compute._kernels.bands import spin_field
from twistviz.compute._kernels.general import add_points, bin_of
from twistviz.compute._kernels.jit import inline, kernel
from twistviz.compute._kernels.simd import (
    absolute,
    difference,
    full,
    if_less,
    load_moments,
    maximum,
    minimum,
    nearest,
    powers,
    slopes,
    smallest,
    sqrt,
    store,
)


@inline
def _dot(a: Any, b: Any) -> Any:
    return a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def _centre(energy: Any) -> Any:
    return BIN * nearest(energy * (1 / BIN))


@inline
def _add(moments: Array, index: int, k: int, amount: Any) -> None:
    store(moments, (index, k), load_moments(moments, (index, k)) + amount)


# The poles are taken in two pairs (a, b). A function φ that is smooth there is held as the
# divided differences φ[a,a,b,b], φ[a,b,b], φ[b,b], φ[b]. By Leibniz's rule, these are the weights
# of f[a], f[a,a], f[a,a,b], f[a,a,b,b] in the residues of f φ / (z − a)² (z − b)².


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
def _stage_nodes(out: Array, pair: int, a: Any, b: Any) -> Any:
    gap, middle = b - a, _centre(0.5 * (a + b))
    at_a, at_b = if_less(CLUSTER, gap, _centre(a), middle), if_less(CLUSTER, gap, _centre(b), middle)
    store(out, (pair, 0), gap)
    store(out, (pair, 1), at_a)
    store(out, (pair, 2), a - at_a)
    store(out, (pair, 3), at_b)
    store(out, (pair, 4), b - at_b)
    return gap, 1.0 / maximum(gap, CLUSTER)


@inline
def _combined(w: Any, t: Any, j: int) -> Any:
    return t[0] * w[0][j] + t[1] * w[1][j] + t[2] * w[2][j] + t[3] * w[3][j]


@inline
def _stage_weights(out: Array, pair: int, k: int, w: Any, tensors: Any, gap: Any, per_gap: Any) -> None:
    """Where the pair is far apart, restate its weights as those of f(a), f'(a), f(b), f'(b)."""
    c0, c1 = _combined(w, tensors, 0), _combined(w, tensors, 1)
    c2, c3 = _combined(w, tensors, 2), _combined(w, tensors, 3)
    slope_b = c3 * per_gap * per_gap
    between = (c2 - c3 * per_gap) * per_gap
    value_b = (between - slope_b) * per_gap
    store(out, (pair, 5 + 4 * k), if_less(CLUSTER, gap, c0 - value_b, c0))
    store(out, (pair, 6 + 4 * k), if_less(CLUSTER, gap, c1 - between, c1))
    store(out, (pair, 7 + 4 * k), if_less(CLUSTER, gap, value_b, c2))
    store(out, (pair, 8 + 4 * k), if_less(CLUSTER, gap, slope_b, c3))


@inline
def _deposit_pair(staged: Array, pair: int, lane: int, components: int, sink: Any) -> None:
    at_a, u_b = bin_of(sink, staged[pair, 1, lane]), staged[pair, 4, lane]
    m0 = powers(staged[pair, 2, lane])
    m1 = slopes(m0)
    if staged[pair, 0, lane] > CLUSTER:
        at_b, m2 = bin_of(sink, staged[pair, 3, lane]), powers(u_b)
        m3 = slopes(m2)
        for k in range(components):
            i = 5 + 4 * k
            _add(sink.moments, at_a, k, staged[pair, i, lane] * m0 + staged[pair, i + 1, lane] * m1)
            _add(sink.moments, at_b, k, staged[pair, i + 2, lane] * m2 + staged[pair, i + 3, lane] * m3)
    else:
        m2 = difference(m1, u_b)
        m3 = difference(m2, u_b)
        for k in range(components):
            i = 5 + 4 * k
            low = staged[pair, i, lane] * m0 + staged[pair, i + 1, lane] * m1
            high = staged[pair, i + 2, lane] * m2 + staged[pair, i + 3, lane] * m3
            _add(sink.moments, at_a, k, low + high)


@inline
def _add_couplings(problem: Any, d1: Any, d2: Any, weight: Any, staged: Array, sink: Any) -> Any:
    """Returns the gap between the pairs; lanes where it is a cluster are left out."""
    r1, r2 = sqrt(_dot(d1, d1)), sqrt(_dot(d2, d2))
    roots = d1[0] - r1, d1[0] + r1, d2[0] - r2, d2[0] + r2, d1[0], d2[0]
    inner = maximum(roots[0], roots[2]), minimum(roots[1], roots[3])
    a, b = minimum(roots[0], roots[2]), minimum(inner[0], inner[1])
    c, d = maximum(inner[0], inner[1]), maximum(roots[1], roots[3])
    weight = if_less(CLUSTER, c - b, weight, 0.0)
    ca, cb = 1.0 / maximum(c - a, CLUSTER), 1.0 / maximum(c - b, CLUSTER)
    da, db = 1.0 / maximum(d - a, CLUSTER), 1.0 / maximum(d - b, CLUSTER)
    overlap = _dot(d1, d2)
    lower = _pair_weights(a, b, (0.0 - ca, 0.0 - cb, 0.0 - da, 0.0 - db), roots, overlap)
    upper = _pair_weights(c, d, (ca, da, cb, db), roots, overlap)
    lower_gap, upper_gap = _stage_nodes(staged, 0, a, b), _stage_nodes(staged, 1, c, d)
    basis = problem.basis
    for k in range(len(basis)):
        on_d1, on_d2 = _through(basis, k, d1), _through(basis, k, d2)
        tensors = (
            weight * (basis[k, 0, 0] + basis[k, 1, 1] + basis[k, 2, 2]),
            4.0 * weight * _dot(d1, on_d2),
            2.0 * weight * _dot(d1, on_d1),
            2.0 * weight * _dot(d2, on_d2),
        )
        _stage_weights(staged, 0, k, lower, tensors, lower_gap[0], lower_gap[1])
        _stage_weights(staged, 1, k, upper, tensors, upper_gap[0], upper_gap[1])
    for lane in range(LANES):
        for pair in range(2):
            _deposit_pair(staged, pair, lane, len(basis), sink)
    return c - b


@inline
def _split(staged: Array, term: int, x: Any, y: Any, weight: Any) -> Any:
    """The weight of f(x) in weight·f[x, y]; clustered lanes are staged whole instead."""
    gap = absolute(x - y)
    store(staged, (1, 2 * term), gap)
    store(staged, (1, 2 * term + 1), weight)
    return if_less(CLUSTER, gap, weight / if_less(CLUSTER, gap, x - y, 1.0), 0.0), gap


@inline
def _stage_value(staged: Array, node: int, energy: Any, weight: Any) -> None:
    centre = _centre(energy)
    store(staged, (0, 3 * node), centre)
    store(staged, (0, 3 * node + 1), energy - centre)
    store(staged, (0, 3 * node + 2), weight)


@inline
def _add_energy(d1: Any, d2: Any, weight: Any, staged: Array, sink: Any) -> None:
    r1, r2 = sqrt(_dot(d1, d1)), sqrt(_dot(d2, d2))
    aligned = _dot(d1, d2) / (r1 * r2 + 1e-280)
    same, flipped = 0.5 * weight * (1.0 + aligned), 0.5 * weight * (1.0 - aligned)
    low_low, gap0 = _split(staged, 0, d1[0] - r1, d2[0] - r2, same)
    low_high, gap1 = _split(staged, 1, d1[0] - r1, d2[0] + r2, flipped)
    high_low, gap2 = _split(staged, 2, d1[0] + r1, d2[0] - r2, flipped)
    high_high, gap3 = _split(staged, 3, d1[0] + r1, d2[0] + r2, same)
    _stage_value(staged, 0, d1[0] - r1, low_low + low_high)
    _stage_value(staged, 1, d1[0] + r1, high_low + high_high)
    _stage_value(staged, 2, d2[0] - r2, 0.0 - low_low - high_low)
    _stage_value(staged, 3, d2[0] + r2, 0.0 - low_high - high_high)
    for lane in range(LANES):
        for i in range(0, 12, 3):
            moments = staged[0, i + 2, lane] * powers(staged[0, i + 1, lane])
            _add(sink.moments, bin_of(sink, staged[0, i, lane]), 0, moments)
    if smallest(minimum(minimum(gap0, gap1), minimum(gap2, gap3))) > CLUSTER:
        return
    for term in range(4):
        x, y = 3 * (term // 2), 6 + 3 * (term % 2)
        for lane in range(LANES):
            if staged[1, 2 * term, lane] <= CLUSTER:
                centre = staged[0, x, lane]
                u_y = staged[0, y, lane] - centre + staged[0, y + 1, lane]
                moments = difference(powers(staged[0, x + 1, lane]), u_y)
                _add(sink.moments, bin_of(sink, centre), 0, staged[1, 2 * term + 1, lane] * moments)


@kernel
def integrate(
    problem: Any, patches: Any, tiles: Any, rules: Array, row: Any, work: Any, sink: Any
) -> None:
    strength = abs(problem.matrix[0, 0]) ** 2
    for t in range(len(tiles.patch)):
        chunks = rows.start_tile(tiles, t, rules, row)
        for j in range(tiles.nodes[t, 1]):
            v, v_weight = rows.start_row(patches, tiles, t, j, rules, row)
            for chunk in range(chunks):
                qx, qy, area = rows.points(patches.shape, tiles.patch[t], row, chunk, v, v_weight)
                weight = strength * area * rows.squared_fields(row, chunk)
                d1, d2 = spin_field(problem.layer1, qx, qy), spin_field(problem.layer2, qx, qy)
                if problem.spins[0] == 0:
                    _add_energy(d1, d2, weight, work.staged, sink)
                    continue
                gap = _add_couplings(problem, d1, d2, 2.0 * weight, work.staged, sink)
                if smallest(gap) <= CLUSTER:
                    left_out = if_less(CLUSTER, gap, 0.0, area)
                    add_points(problem, row, chunk, qx, qy, left_out, work, sink, 0)
