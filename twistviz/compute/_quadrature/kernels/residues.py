"""C as the residues at each band, for points where no two bands are close.

That takes n³ operations for n bands, where the divided differences take n⁴. At band a of layer 1,
with B(z) = Υ G₂ σq G₂ Υ†, the residue of f(z) Tr G₁ σp G₁ B is

    f'(a) (σp)_aa B_aa + f(a) [(σp)_aa B'_aa + 2 Re Σ_b (σp)_ab B_ba / (a − b)]

and likewise in layer 2.
"""

from typing import Any

import numpy as np

from twistviz.compute._quadrature.arguments import Sums
from twistviz.compute._quadrature.constants import BLOCK, CLUSTER, LANES
from twistviz.compute._quadrature.kernels.bands import load_complex, store_complex
from twistviz.compute._quadrature.kernels.eigenbasis import spin_between
from twistviz.compute._quadrature.kernels.jit import inline
from twistviz.compute._quadrature.kernels.simd import (
    Lanes,
    absolute,
    full,
    if_less,
    lanes_below,
    load,
    minimum,
    negate,
    scalar,
    store,
    total,
)
from twistviz.compute._quadrature.kernels.staging import WEIGHTS, deposit_bands
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import Work

_MOST_LEFT_OUT = 3  # beyond that, the whole vector is quicker by divided differences


@inline
def _smallest_gap(work: Work) -> Any:
    smallest = full(np.inf)
    for a in range(len(work.energies)):
        for b in range(a):
            smallest = minimum(
                smallest, absolute(load(work.energies, (a,)) - load(work.energies, (b,)))
            )
    return smallest


@inline
def _plus_product(summed: Any, a: Any, b: Any) -> Any:
    return summed[0] + a[0] * b[0] - a[1] * b[1], summed[1] + a[0] * b[1] + a[1] * b[0]


@inline
def _plus_real_part(summed: Any, a: Any, bs: Any) -> Any:
    """summed + Re(a·b), for three b."""
    return (
        summed[0] + a[0] * bs[0][0] - a[1] * bs[0][1],
        summed[1] + a[0] * bs[1][0] - a[1] * bs[1][1],
        summed[2] + a[0] * bs[2][0] - a[1] * bs[2][1],
    )


@inline
def _scaled(factor: Any, a: Any) -> Any:
    return factor * a[0], factor * a[1]


@inline
def _stage_layer(problem: Problem, area: Lanes, work: Work, layer: int) -> None:
    own, other = (work.spins2, work.spins1) if layer else (work.spins1, work.spins2)
    first, first_other = (len(other), 0) if layer else (0, len(own))
    hopping, turned, per_gap = work.half_way if layer else work.upsilon, work.turned, work.per_gap
    zero, basis = full(0.0), problem.basis
    for a in range(len(own)):
        # turned = G σq G Υ† at z = a, whose product with a row of Υ is an entry of B.
        diagonal = derivative = zero, zero, zero
        for c in range(len(other)):
            x = y = z = zero, zero
            for d in range(len(other)):
                real, imaginary = load_complex(hopping, a, d)
                there = _scaled(
                    load(per_gap, (first + a, first_other + d)), (real, negate(imaginary))
                )
                x = _plus_product(x, spin_between(other, c, d, 0), there)
                y = _plus_product(y, spin_between(other, c, d, 1), there)
                z = _plus_product(z, spin_between(other, c, d, 2), there)
            green = load(per_gap, (first + a, first_other + c))
            column = _scaled(green, x), _scaled(green, y), _scaled(green, z)
            for q in range(3):
                store_complex(turned, c, q, column[q])
            back = load_complex(hopping, a, c)
            diagonal = _plus_real_part(diagonal, back, column)
            derivative = _plus_real_part(derivative, _scaled(negate(green), back), column)
        spin = load(own, (a, a, 0, 0)), load(own, (a, a, 1, 0)), load(own, (a, a, 2, 0))
        # Half of the weight of f, as rows p and columns q.
        row_x = spin[0] * derivative[0], spin[0] * derivative[1], spin[0] * derivative[2]
        row_y = spin[1] * derivative[0], spin[1] * derivative[1], spin[1] * derivative[2]
        row_z = spin[2] * derivative[0], spin[2] * derivative[1], spin[2] * derivative[2]
        for b in range(len(own)):
            if b == a:
                continue
            x = y = z = zero, zero
            for c in range(len(other)):
                back = load_complex(hopping, b, c)
                x = _plus_product(x, back, load_complex(turned, c, 0))
                y = _plus_product(y, back, load_complex(turned, c, 1))
                z = _plus_product(z, back, load_complex(turned, c, 2))
            green = load(per_gap, (first + a, first + b))
            row_x = _plus_real_part(row_x, _scaled(green, spin_between(own, a, b, 0)), (x, y, z))
            row_y = _plus_real_part(row_y, _scaled(green, spin_between(own, a, b, 1)), (x, y, z))
            row_z = _plus_real_part(row_z, _scaled(green, spin_between(own, a, b, 2)), (x, y, z))
        rows = row_x, row_y, row_z
        p_step, q_step = (1, 3) if layer else (3, 1)
        for k in range(len(basis)):
            value = slope = zero
            for p in range(3):
                through = zero
                for q in range(3):
                    entry = scalar(basis, 9 * k + p_step * p + q_step * q)
                    value += entry * rows[p][q]
                    through += entry * diagonal[q]
                slope += spin[p] * through
            at = (first + a) * BLOCK + WEIGHTS + 2 * LANES * k
            store(work.staged, at, 2.0 * area * value)
            store(work.staged, at + LANES, area * slope)


@inline
def add_if_apart(problem: Problem, area: Lanes, work: Work, sums: Sums) -> int:
    """Returns the lanes that are left out for a cluster; or −1, with nothing added, if many are."""
    (n1, n2), gap = problem.matrix.shape, _smallest_gap(work)
    if total(if_less(CLUSTER, gap, 0.0, 1.0)) > _MOST_LEFT_OUT:
        return -1
    for a in range(n1 + n2):
        for b in range(a):
            difference = load(work.energies, (a,)) - load(work.energies, (b,))
            inverse = 1.0 / if_less(CLUSTER, gap, difference, 1.0)
            store(work.per_gap, (a, b), inverse)
            store(work.per_gap, (b, a), negate(inverse))
    for a in range(n1):
        for c in range(n2):
            real, imaginary = load_complex(work.upsilon, a, c)
            store_complex(work.half_way, c, a, (real, negate(imaginary)))
    for layer in range(2):
        _stage_layer(problem, if_less(CLUSTER, gap, area, 0.0), work, layer)
    deposit_bands(work.energies, work.staged, load(work.exponents, 0), sums)
    return lanes_below(gap, CLUSTER)
