"""Bloch Hamiltonians and their eigensystems, for a vector of q points at a time.

A Hermitian matrix is packed into a real one: the real parts on and above the diagonal, and the
imaginary part of entry (i, j), i < j, at (j, i). The last axis of every buffer runs over lanes.
"""

import math
from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.simd import (
    ALL_LANES,
    Lanes,
    absolute,
    full,
    lanes_below,
    largest,
    load,
    maximum,
    nearest,
    negate,
    sqrt,
    store,
    with_sign,
)
from twistviz.compute._quadrature.problem import PackedLayer

_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))
_COSINE = tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(11))

SpinField = tuple[Lanes, Lanes, Lanes, Lanes]  # e and d of a two-band H = e + d·σ


@inline
def times(a: Any, b: Any) -> Any:
    """The product of two complex vectors, each a pair of real ones."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def times_conjugate(a: Any, b: Any) -> Any:
    """a·b*"""
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


@inline
def plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@inline
def load_complex(matrix: Array, i: int, j: int) -> Any:
    return load(matrix, (i, j, 0)), load(matrix, (i, j, 1))


@inline
def store_complex(matrix: Array, i: int, j: int, value: Any) -> None:
    store(matrix, (i, j, 0), value[0])
    store(matrix, (i, j, 1), value[1])


@inline
def _series(terms: Any, x: Any) -> Any:
    square = x * x
    even = terms[6] + square * (terms[8] + square * terms[10])
    even = terms[0] + square * (terms[2] + square * (terms[4] + square * even))
    odd = terms[5] + square * (terms[7] + square * terms[9])
    return even + x * (terms[1] + square * (terms[3] + square * odd))


@inline
def _cos_sin(half_turns: Lanes) -> Any:
    whole = nearest(half_turns)
    x = half_turns - whole
    sign = 1.0 - 2.0 * absolute(whole - 2.0 * nearest(0.5 * whole))
    return sign * _series(_COSINE, x * x), sign * x * _series(_SINE, x * x)


@inline
def hamiltonian(layer: PackedLayer, qx: Lanes, qy: Lanes, out: Array) -> None:
    """H(q), packed."""
    n = len(layer.constant)
    for i in range(n):
        for j in range(n):
            store(out, (i, j), full(layer.constant[i, j]))
    for b in range(len(layer.vectors)):
        cos, sin = _cos_sin(qx * layer.half_turns[b, 0] + qy * layer.half_turns[b, 1])
        for i in range(n):
            for j in range(n):
                term = load(out, (i, j)) + cos * layer.cosines[b, i, j]
                store(out, (i, j), term + sin * layer.sines[b, i, j])


@inline
def spin_field(layer: PackedLayer, qx: Lanes, qy: Lanes) -> Any:
    """(e, dx, dy, dz) in H(q) = e + d·σ, for two bands."""
    h = layer.constant
    up, down, real, imaginary = full(h[0, 0]), full(h[1, 1]), full(h[0, 1]), full(h[1, 0])
    c, s = layer.cosines, layer.sines
    for b in range(len(layer.vectors)):
        cos, sin = _cos_sin(qx * layer.half_turns[b, 0] + qy * layer.half_turns[b, 1])
        up = up + cos * c[b, 0, 0] + sin * s[b, 0, 0]
        down = down + cos * c[b, 1, 1] + sin * s[b, 1, 1]
        real = real + cos * c[b, 0, 1] + sin * s[b, 0, 1]
        imaginary = imaginary + cos * c[b, 1, 0] + sin * s[b, 1, 0]
    return 0.5 * (up + down), real, negate(imaginary), 0.5 * (up - down)


@routine
def derivative(layer: PackedLayer, qx: Lanes, qy: Lanes, dx: Lanes, dy: Lanes, out: Array) -> None:
    """The derivative of H along (dx, dy), packed."""
    n = len(layer.constant)
    for i in range(n):
        for j in range(n):
            store(out, (i, j), full(0.0))
    for b in range(len(layer.vectors)):
        cos, sin = _cos_sin(qx * layer.half_turns[b, 0] + qy * layer.half_turns[b, 1])
        rate = dx * layer.vectors[b, 0] + dy * layer.vectors[b, 1]
        for i in range(n):
            for j in range(n):
                term = cos * layer.sines[b, i, j] - sin * layer.cosines[b, i, j]
                store(out, (i, j), load(out, (i, j)) + rate * term)


@inline
def _entry(h: Array, i: int, j: int) -> Any:
    if i < j:
        return load(h, (i, j)), load(h, (j, i))
    return load(h, (j, i)), negate(load(h, (i, j)))


@inline
def _set_entry(h: Array, i: int, j: int, value: Any) -> None:
    store(h, (min(i, j), max(i, j)), value[0])
    store(h, (max(i, j), min(i, j)), value[1] if i < j else negate(value[1]))


@inline
def _rotated(p: Any, q: Any, cos: Any, sin: Any) -> Any:
    from_q, from_p = times_conjugate(q, sin), times(p, sin)
    return (
        (cos * p[0] - from_q[0], cos * p[1] - from_q[1]),
        (cos * q[0] + from_p[0], cos * q[1] + from_p[1]),
    )


@inline
def _partners(n: int, turn: int, i: int) -> Any:
    """Pair i of a round in a tournament among an even number of bands."""
    one, other = turn + i, turn - i
    one, other = one - (n - 1) * (one >= n - 1), other + (n - 1) * (other < 0)
    return (min(one, other), max(one, other)) if i else (turn, n - 1)


@inline
def _find_rotation(
    h: Array, p: int, q: int, entry: Any, square: Any, rotation: Array, i: int
) -> None:
    """The rotation that clears entry (p, q), which is also applied to that 2×2 block."""
    half_gap = 0.5 * (load(h, (q, q)) - load(h, (p, p)))
    size = maximum(absolute(half_gap), 1e-100)
    radius = sqrt(size * size + square)
    norm = 1.0 / sqrt(2.0 * radius * (size + radius))
    signed = with_sign(norm, half_gap)
    store(rotation, (i, 0), (size + radius) * norm)
    store(rotation, (i, 1), signed * entry[0])
    store(rotation, (i, 2), signed * entry[1])
    shift = 2.0 * radius * square * norm * signed
    store(h, (p, p), load(h, (p, p)) - shift)
    store(h, (q, q), load(h, (q, q)) + shift)
    _set_entry(h, p, q, (full(0.0), full(0.0)))


@routine
def diagonalise(h: Array, n: int, vectors: Array, rotations: Array, tolerance: float) -> None:
    """Jacobi's method, in place: the diagonal becomes the eigenvalues, in no particular order.

    The eigenvectors go into the columns of `vectors`, unless it is empty. They are exact for a
    matrix whose entries are within `tolerance` of those given.
    """
    zero = full(0.0)
    size = zero
    for i in range(n):
        for j in range(n):
            size = maximum(size, absolute(load(h, (i, j))))
    for i in range(len(vectors)):
        for j in range(n):
            store_complex(vectors, i, j, (full(1.0 if i == j else 0.0), zero))
    negligible = max(1e-16 * largest(size), tolerance) ** 2
    turn = quiet_rounds = 0
    for _ in range(60 * n):
        # A round's rotations are independent, so their slow square roots can overlap.
        needed = False
        for i in range(n // 2):
            p, q = _partners(n, turn, i)
            entry = _entry(h, p, q)
            square = entry[0] * entry[0] + entry[1] * entry[1]
            if lanes_below(square, negligible) != ALL_LANES:
                needed = True
                _find_rotation(h, p, q, entry, square, rotations, i)
            else:
                rotations[i, 0, 0] = 0.0
        for i in range(n // 2):
            if rotations[i, 0, 0] == 0:  # no cosine is, so this marks a pair that was skipped
                continue
            p, q = _partners(n, turn, i)
            cos, sin = load(rotations, (i, 0)), (load(rotations, (i, 1)), load(rotations, (i, 2)))
            for k in range(n):
                if k != p and k != q:
                    at_p, at_q = _rotated(_entry(h, k, p), _entry(h, k, q), cos, sin)
                    _set_entry(h, k, p, at_p)
                    _set_entry(h, k, q, at_q)
            for k in range(len(vectors)):
                at_p, at_q = _rotated(
                    load_complex(vectors, k, p), load_complex(vectors, k, q), cos, sin
                )
                store_complex(vectors, k, p, at_p)
                store_complex(vectors, k, q, at_q)
        quiet_rounds = 0 if needed else quiet_rounds + 1
        if quiet_rounds == n - 1:
            return
        turn = turn + 1 if turn < n - 2 else 0
