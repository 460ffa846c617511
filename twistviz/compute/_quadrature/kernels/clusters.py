"""Adding the residues at a cluster of double poles to the moments, without dividing by their gaps.

With u measured from a bin's centre, the residues of uᵐ N(u)/D(u)² add up to the coefficients of a
power series in t = 1/u: that of the reversed N over the reversed D, squared. The series for 1/D² is
built for a vector of points, and then multiplied by N a point at a time.
"""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Sums
from twistviz.compute._quadrature.constants import LANES, MOMENTS
from twistviz.compute._quadrature.kernels.jit import inline
from twistviz.compute._quadrature.kernels.simd import (
    Lanes,
    full,
    load,
    scalar,
    shifted_in,
    store,
    store_index,
    stored_index,
    transpose,
)
from twistviz.compute._quadrature.kernels.staging import bin_index


@inline
def start_series(series: Array, power: int) -> None:
    for m in range(MOMENTS):
        store(series, m * LANES, full(1.0 if m == power else 0.0))


@inline
def over_squared_pair(series: Array, a: Any, b: Any) -> None:
    """Divide the series by (1 − at)² (1 − bt)²."""
    added, product = a + b, a * b
    once = once_before = twice = twice_before = full(0.0)
    for m in range(MOMENTS):
        once, once_before = load(series, m * LANES) - product * once_before + added * once, once
        twice, twice_before = once - product * twice_before + added * twice, twice
        store(series, m * LANES, twice)


@inline
def _times_t(halves: Any, zero: Any) -> Any:
    return shifted_in(zero, halves[0]), shifted_in(halves[0], halves[1])


@inline
def deposit_series(
    series: Array, numerators: Array, terms: int, centre: Lanes, lanes: int, sums: Sums
) -> None:
    """`numerators[k]` holds the first four or five coefficients of each component's N."""
    moments, half = sums.moments, LANES * LANES
    store_index(series, 2 * half, bin_index(sums, centre) * (moments.shape[1] * MOMENTS))
    # Given a zero that it can foresee, LLVM picks a slower shuffle.
    zero = 0.0 * centre
    transpose(series, 0)
    transpose(series, half)
    for lane in range(LANES):
        if not lanes >> lane & 1:
            continue
        s0 = load(series, lane * LANES), load(series, half + lane * LANES)
        s1 = _times_t(s0, zero)
        s2 = _times_t(s1, zero)
        s3 = _times_t(s2, zero)
        s4 = _times_t(s3, zero)
        place = stored_index(series, 2 * half + lane)
        for k in range(moments.shape[1]):
            at = 5 * LANES * k + lane
            for i in range(2):
                amount = load(moments, place) + scalar(numerators, at) * s0[i]
                amount += scalar(numerators, at + LANES) * s1[i]
                amount += scalar(numerators, at + 2 * LANES) * s2[i]
                amount += scalar(numerators, at + 3 * LANES) * s3[i]
                if terms > 4:
                    amount += scalar(numerators, at + 4 * LANES) * s4[i]
                store(moments, place, amount)
                place += LANES
