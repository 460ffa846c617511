"""Both layers' bands at a vector of points, and the spin and the hopping between those bands."""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.kernels.bands import (
    diagonalise,
    hamiltonian,
    load_complex,
    plus,
    store_complex,
    times,
    times_conjugate,
)
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.simd import full, load, negate, store
from twistviz.compute._quadrature.kernels.walk import Points
from twistviz.compute._quadrature.problem import PackedLayer, Problem
from twistviz.compute._quadrature.scratch import Work


@routine
def spin_matrices(vectors: Array, n: int, out: Array) -> None:
    """out[a, b, p] = ⟨a|σp|b⟩"""
    zero = full(0.0)
    for a in range(n):
        for b in range(a, n):
            up_down = down_up = z = (zero, zero)
            for i in range(0, n, 2):
                a_up, a_down = load_complex(vectors, i, a), load_complex(vectors, i + 1, a)
                b_up, b_down = load_complex(vectors, i, b), load_complex(vectors, i + 1, b)
                up_down = plus(up_down, times_conjugate(b_down, a_up))
                down_up = plus(down_up, times_conjugate(b_up, a_down))
                ups, downs = times_conjugate(b_up, a_up), times_conjugate(b_down, a_down)
                z = z[0] + ups[0] - downs[0], z[1] + ups[1] - downs[1]
            spins = plus(up_down, down_up), (up_down[1] - down_up[1], down_up[0] - up_down[0]), z
            for p in range(3):
                store(out, (a, b, p, 0), spins[p][0])
                store(out, (a, b, p, 1), spins[p][1])
                store(out, (b, a, p, 0), spins[p][0])
                store(out, (b, a, p, 1), negate(spins[p][1]))


@inline
def spin_between(spins: Array, a: int, b: int, p: int) -> Any:
    return load(spins, (a, b, p, 0)), load(spins, (a, b, p, 1))


@routine
def _hopping_between_bands(matrix: Array, field: Array, buffers: Any) -> None:
    """Υ = U₁† Γ U₂"""
    (n1, n2), zero = matrix.shape, full(0.0)
    fields, vectors1, vectors2, half_way, upsilon = buffers
    for i in range(n1):
        for j in range(n2):
            imaginary = load(fields, (field[i, j] + 1,)) if len(fields) > 1 else zero
            value, entry = (load(fields, (field[i, j],)), imaginary), matrix[i, j]
            store_complex(upsilon, i, j, times(value, (entry.real, entry.imag)))
    for i in range(n1):
        for c in range(n2):
            summed = zero, zero
            for j in range(n2):
                summed = plus(
                    summed, times(load_complex(upsilon, i, j), load_complex(vectors2, j, c))
                )
            store_complex(half_way, i, c, summed)
    for a in range(n1):
        for c in range(n2):
            summed = zero, zero
            for i in range(n1):
                bra = load_complex(vectors1, i, a)
                summed = plus(summed, times_conjugate(load_complex(half_way, i, c), bra))
            store_complex(upsilon, a, c, summed)


@inline
def hopping_between_bands(problem: Problem, work: Work) -> None:
    """Γ is read from `work.fields`."""
    buffers = work.fields, work.vectors1, work.vectors2, work.half_way, work.upsilon
    _hopping_between_bands(problem.matrix, problem.field, buffers)


@inline
def solve(
    layer: PackedLayer, q: Points, tolerance: float, vectors: Array, work: Work, first: int
) -> None:
    """One layer's bands, numbered from `first` in `work.energies`."""
    hamiltonian(layer, q.qx, q.qy, work.matrix)
    diagonalise(work.matrix, len(vectors), vectors, work.rotations, tolerance)
    for a in range(len(vectors)):
        store(work.energies, (first + a,), load(work.matrix, (a, a)))
