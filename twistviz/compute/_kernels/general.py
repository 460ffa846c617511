"""The integrand for any number of bands.

Each term is a weight times a divided difference of the Fermi function. A term whose energies are
far apart is split into two of lower order; one whose energies cluster is deposited as it stands,
as moments about the nearest bin. Neither step loses digits.
"""

from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._constants import BIN, CLUSTER, LANES
from twistviz.compute._kernels import walk
from twistviz.compute._kernels.bands import (
    diagonalise,
    hamiltonian,
    load_complex,
    plus,
    store_complex,
    times,
    times_conjugate,
)
from twistviz.compute._kernels.jit import inline, kernel, routine
from twistviz.compute._kernels.simd import (
    difference,
    full,
    if_less,
    load,
    load_moments,
    maximum,
    minimum,
    nearest,
    negate,
    powers,
    slopes,
    smallest,
    store,
    total,
)


@routine
def _spin_matrices(vectors: Array, n: int, out: Array) -> None:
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
def _spin(spins: Array, a: int, b: int, p: int) -> Any:
    return load(spins, (a, b, p, 0)), load(spins, (a, b, p, 1))


@routine
def _hopping_between_bands(problem: Any, work: Any) -> None:
    """Υ = U₁† Γ U₂"""
    n1, n2 = problem.matrix.shape
    zero = full(0.0)
    for i in range(n1):
        for j in range(n2):
            field = problem.field[i, j]
            imaginary = load(work.fields, (field + 1,)) if len(work.fields) > 1 else zero
            entry = problem.matrix[i, j]
            gamma = times((load(work.fields, (field,)), imaginary), (entry.real, entry.imag))
            store_complex(work.upsilon, i, j, gamma)
    for i in range(n1):
        for c in range(n2):
            summed = zero, zero
            for j in range(n2):
                term = times(load_complex(work.upsilon, i, j), load_complex(work.vectors2, j, c))
                summed = plus(summed, term)
            store_complex(work.half_way, i, c, summed)
    for a in range(n1):
        for c in range(n2):
            summed = zero, zero
            for i in range(n1):
                bra = load_complex(work.vectors1, i, a)
                summed = plus(summed, times_conjugate(load_complex(work.half_way, i, c), bra))
            store_complex(work.upsilon, a, c, summed)


@routine
def _energy_weights(problem: Any, work: Any, area: Any) -> None:
    n1, n2 = problem.matrix.shape
    for a in range(n1):
        for c in range(n2):
            real, imaginary = load_complex(work.upsilon, a, c)
            store(work.weights, (a * n2 + c, 0), area * (real * real + imaginary * imaginary))


@routine
def _interlayer_weights(problem: Any, work: Any, area: Any) -> None:
    """(σp)_ab Υ_bc (σq)_cd Υ†_da for a ≤ b, c ≤ d, with the mirrored terms folded in."""
    n1, n2 = problem.matrix.shape
    basis, term = problem.basis, 0
    for a in range(n1):
        for b in range(a, n1):
            scale = area if a == b else 2.0 * area
            for k in range(len(basis)):
                for q in range(3):
                    real = imaginary = full(0.0)
                    for p in range(3):
                        spin = _spin(work.spins1, a, b, p)
                        real += basis[k, p, q] * spin[0]
                        imaginary += basis[k, p, q] * spin[1]
                    store_complex(work.projected, k, q, (scale * real, scale * imaginary))
            for c in range(n2):
                ac, bc = load_complex(work.upsilon, a, c), load_complex(work.upsilon, b, c)
                for d in range(c, n2):
                    half = 0.5 if c == d else 1.0
                    forth = times_conjugate(bc, load_complex(work.upsilon, a, d))
                    back = times_conjugate(load_complex(work.upsilon, b, d), ac)
                    even = half * (forth[0] + back[0]), half * (forth[1] + back[1])
                    odd = half * (back[1] - forth[1]), half * (forth[0] - back[0])
                    x = _folded(even, odd, _spin(work.spins2, c, d, 0))
                    y = _folded(even, odd, _spin(work.spins2, c, d, 1))
                    z = _folded(even, odd, _spin(work.spins2, c, d, 2))
                    for k in range(len(basis)):
                        weight = times(load_complex(work.projected, k, 0), x)[0]
                        weight += times(load_complex(work.projected, k, 1), y)[0]
                        weight += times(load_complex(work.projected, k, 2), z)[0]
                        store(work.weights, (term, k), weight)
                    term += 1


@inline
def _folded(even: Any, odd: Any, spin: Any) -> Any:
    return even[0] * spin[0] + odd[0] * spin[1], even[1] * spin[0] + odd[1] * spin[1]


@routine
def _intralayer_weights(problem: Any, work: Any, area: Any) -> None:
    """(σp)_ab (σq)_bc Υ_cd Υ†_da, summed over the orderings of a, b, c."""
    n1, n2 = problem.matrix.shape
    basis = problem.basis
    for term in range(problem.terms.leading):
        for k in range(len(basis)):
            store(work.weights, (term, k), full(0.0))
    for a in range(n1):
        for b in range(n1):
            for c in range(n1):
                for k in range(len(basis)):
                    both = full(0.0), full(0.0)
                    for p in range(3):
                        for q in range(3):
                            pair = times(_spin(work.spins1, a, b, p), _spin(work.spins1, b, c, q))
                            both = plus(both, (basis[k, p, q] * pair[0], basis[k, p, q] * pair[1]))
                    for d in range(n2):
                        there = load_complex(work.upsilon, c, d)
                        loop = times_conjugate(there, load_complex(work.upsilon, a, d))
                        index = problem.terms.triples[a, b, c] * n2 + d, k
                        store(
                            work.weights,
                            index,
                            load(work.weights, index) + area * times(both, loop)[0],
                        )


@inline
def _bin_of(sink: Any, centre: float) -> int:
    return min(max(int(centre / BIN) - sink.first_bin, 0), len(sink.moments) - 1)


@routine
def _deposit(terms: Any, term: int, work: Any, sink: Any, point: int) -> None:
    weights, energies = work.weights, work.energies
    for lane in range(LANES):
        if work.cluster[0, lane] > CLUSTER:
            continue
        centre = work.cluster[1, lane]
        moments = powers(energies[terms.bands[term, 0], lane] - centre)
        for i in range(1, terms.size[term]):
            if i == 1 and terms.bands[term, 1] == terms.bands[term, 0]:
                moments = slopes(moments)
            else:
                moments = difference(moments, energies[terms.bands[term, i], lane] - centre)
        index = _bin_of(sink, centre)
        if len(sink.values):
            # One εf is wanted at each q, and the bins hold the Fermi function's polynomials.
            value = total(moments * load_moments(sink.moments, (index, 0)))
            for k in range(weights.shape[1]):
                sink.values[point + lane, 2 + k] += weights[term, k, lane] * value
        else:
            for k in range(weights.shape[1]):
                held = load_moments(sink.moments, (index, k))
                store(sink.moments, (index, k), held + weights[term, k, lane] * moments)


@routine
def _reduce(terms: Any, work: Any, sink: Any, point: int) -> None:
    weights, energies = work.weights, work.energies
    for term in range(terms.leading, len(terms.size)):
        for k in range(weights.shape[1]):
            store(weights, (term, k), full(0.0))
    for term in range(len(terms.size)):
        low = high = load(energies, (terms.bands[term, 0],))
        for i in range(1, terms.size[term]):
            energy = load(energies, (terms.bands[term, i],))
            low, high = minimum(low, energy), maximum(high, energy)
        spread = high - low
        if smallest(spread) <= CLUSTER:
            store(work.cluster, (0,), spread)
            store(work.cluster, (1,), BIN * nearest((0.5 / BIN) * (low + high)))
            _deposit(terms, term, work, sink, point)
        if terms.children[term, 0] < 0:
            continue
        # f[S] = (f[S without its lowest] − f[S without its highest]) / spread
        for_low = for_high = if_less(CLUSTER, spread, 1.0 / maximum(spread, CLUSTER), 0.0)
        for i in range(terms.size[term]):
            child = terms.children[term, i]
            if child < 0:
                continue
            energy = load(energies, (terms.bands[term, i],))
            as_low, as_high = (
                if_less(low, energy, 0.0, for_low),
                if_less(energy, high, 0.0, for_high),
            )
            for_low, for_high = for_low - as_low, for_high - as_high
            for k in range(weights.shape[1]):
                share = (as_low - as_high) * load(weights, (term, k))
                store(weights, (child, k), load(weights, (child, k)) + share)


@routine
def add_points(problem: Any, qx: Any, qy: Any, area: Any, work: Any, sink: Any, point: int) -> None:
    """Γ is read from `work.fields`."""
    n1, n2 = problem.matrix.shape
    hamiltonian(problem.layer1, qx, qy, work.matrix)
    diagonalise(work.matrix, n1, work.vectors1, n1)
    for a in range(n1):
        store(work.energies, (a,), load(work.matrix, (a, a)))
    hamiltonian(problem.layer2, qx, qy, work.matrix)
    diagonalise(work.matrix, n2, work.vectors2, n2)
    for c in range(n2):
        store(work.energies, (n1 + c,), load(work.matrix, (c, c)))
    _hopping_between_bands(problem, work)
    if problem.spins[0] == 0:
        _energy_weights(problem, work, area)
    else:
        _spin_matrices(work.vectors1, n1, work.spins1)
        if problem.spins[1] == 0:
            _intralayer_weights(problem, work, area)
        else:
            _spin_matrices(work.vectors2, n2, work.spins2)
            _interlayer_weights(problem, work, area)
    _reduce(problem.terms, work, sink, point)


@kernel
def integrate(
    problem: Any, patches: Any, tiles: Any, rules: Array, column: Any, work: Any, sink: Any
) -> None:
    point = np.intp(0)
    for t in range(len(tiles.patch)):
        walk.start_tile(tiles, t, rules, column)
        for first in range(0, tiles.nodes[t, 0], LANES):
            u, u_weights = walk.start_column(patches, tiles, t, first, rules, column)
            for j in range(tiles.nodes[t, 1]):
                qx, qy, area = walk.points(patches.shape, tiles.patch[t], u, u_weights, column, j)
                for field in range(len(work.fields)):
                    store(work.fields, (field,), walk.field_at(column, field, j))
                add_points(problem, qx, qy, area, work, sink, point)
                if len(sink.values):
                    store(work.cluster, (0,), qx)
                    store(work.cluster, (1,), qy)
                    for lane in range(LANES):
                        sink.values[point + lane, 0] = work.cluster[0, lane]
                        sink.values[point + lane, 1] = work.cluster[1, lane]
                point += LANES
