"""The integrand as divided differences of the Fermi function, which holds however bands cluster.

A term whose energies are far apart is split into two of lower order; one whose energies cluster is
deposited as it stands, as moments about the nearest bin. Neither step loses digits.
"""

from typing import Any

from twistviz.compute._quadrature.arguments import Sums
from twistviz.compute._quadrature.constants import BLOCK, CLUSTER, LANES
from twistviz.compute._quadrature.kernels.bands import (
    load_complex,
    plus,
    store_complex,
    times,
    times_conjugate,
)
from twistviz.compute._quadrature.kernels.eigenbasis import spin_between
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.simd import (
    ALL_LANES,
    Lanes,
    difference,
    full,
    if_less,
    lanes_below,
    load,
    load_moments,
    maximum,
    minimum,
    powers,
    slopes,
    store,
    total,
)
from twistviz.compute._quadrature.kernels.staging import (
    WEIGHTS,
    bin_centre,
    bin_index,
    deposit_bands,
)
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import Work
from twistviz.compute._quadrature.terms import Terms


@inline
def _energy_weights(problem: Problem, work: Work, area: Lanes) -> None:
    n1, n2 = problem.matrix.shape
    for a in range(n1):
        for c in range(n2):
            real, imaginary = load_complex(work.upsilon, a, c)
            store(work.weights, (a * n2 + c, 0), area * (real * real + imaginary * imaginary))


@inline
def _interlayer_weights(problem: Problem, work: Work, area: Lanes) -> None:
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
                        spin = spin_between(work.spins1, a, b, p)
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
                    x = _folded(even, odd, spin_between(work.spins2, c, d, 0))
                    y = _folded(even, odd, spin_between(work.spins2, c, d, 1))
                    z = _folded(even, odd, spin_between(work.spins2, c, d, 2))
                    for k in range(len(basis)):
                        weight = times(load_complex(work.projected, k, 0), x)[0]
                        weight += times(load_complex(work.projected, k, 1), y)[0]
                        weight += times(load_complex(work.projected, k, 2), z)[0]
                        store(work.weights, (term, k), weight)
                    term += 1


@inline
def _folded(even: Any, odd: Any, spin: Any) -> Any:
    return even[0] * spin[0] + odd[0] * spin[1], even[1] * spin[0] + odd[1] * spin[1]


@inline
def _intralayer_weights(problem: Problem, work: Work, area: Lanes) -> None:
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
                            pair = times(
                                spin_between(work.spins1, a, b, p),
                                spin_between(work.spins1, b, c, q),
                            )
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
def _deposit(terms: Terms, term: int, lanes: int, work: Work, sums: Sums, point: int) -> None:
    weights, energies = work.weights, work.energies
    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        centre = work.cluster[0, lane]
        moments = powers(energies[terms.bands[term, 0], lane] - centre)
        for i in range(1, terms.size[term]):
            if i == 1 and terms.bands[term, 1] == terms.bands[term, 0]:
                moments = slopes(moments)
            else:
                moments = difference(moments, energies[terms.bands[term, i], lane] - centre)
        index = int(work.cluster[1, lane])
        if len(sums.values):
            # One εf is wanted at each q, and the bins hold the Fermi function's polynomials.
            value = total(moments * load_moments(sums.moments, (index, 0)))
            for k in range(weights.shape[1]):
                sums.values[point + lane, 2 + k] += weights[term, k, lane] * value
        else:
            for k in range(weights.shape[1]):
                held = load_moments(sums.moments, (index, k))
                store(sums.moments, (index, k), held + weights[term, k, lane] * moments)


@inline
def _reduce(terms: Terms, work: Work, sums: Sums, point: int) -> None:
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
        band, size = terms.bands[term, 0], terms.size[term]
        if size <= 2 and terms.bands[term, size - 1] == band and len(sums.narrow):
            for k in range(weights.shape[1]):
                at = band * BLOCK + WEIGHTS + (2 * k + size - 1) * LANES
                store(work.staged, at, load(weights, (term, k)))
            continue
        close = lanes_below(spread, CLUSTER)
        if close:
            centre = bin_centre(0.5 * (low + high))
            store(work.cluster, (0,), centre)
            store(work.cluster, (1,), bin_index(sums, centre))
            _deposit(terms, term, close, work, sums, point)
        if close == ALL_LANES:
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
def fill_weights(problem: Problem, area: Lanes, work: Work) -> None:
    if problem.spins[0] == 0:
        _energy_weights(problem, work, area)
    elif problem.spins[1] == 0:
        _intralayer_weights(problem, work, area)
    else:
        _interlayer_weights(problem, work, area)


@routine
def add_terms(problem: Problem, work: Work, sums: Sums, point: int) -> None:
    # Not every band has a term in f'.
    for band in range(len(work.energies)):
        for k in range(len(problem.basis)):
            store(work.staged, band * BLOCK + WEIGHTS + (2 * k + 1) * LANES, full(0.0))
    _reduce(problem.terms, work, sums, point)
    if len(sums.narrow):
        deposit_bands(work.energies, work.staged, load(work.exponents, 0), sums)
