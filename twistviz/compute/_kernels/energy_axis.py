"""Work along the energy axis: from moments to values at εf, and from tiles to error bars."""

import math

from twistviz._checks import Array
from twistviz.compute._constants import BIN, MOMENTS, WINDOW
from twistviz.compute._kernels.jit import kernel
from twistviz.compute._kernels.simd import load_moments, powers, store, total

_REACH = int(WINDOW / BIN)


@kernel
def convolve(moments: Array, homes: Array, table: Array, series: Array) -> None:
    """For each bin in `homes`, the share of the bins within the window, as a polynomial in εf."""
    for offset in range(2 * _REACH + 1):
        # Far from εf the high moments are below rounding error.
        count = MOMENTS if abs(offset - _REACH) < 20 else MOMENTS - 4
        for i in range(len(homes)):
            b = homes[i] + offset - _REACH
            if not 0 <= b < len(moments):
                continue
            for k in range(moments.shape[1]):
                even = load_moments(series, (i, k))
                odd = 0.0 * even
                for m in range(0, count, 2):
                    even += moments[b, k, m] * load_moments(table, (offset, m))
                    odd += moments[b, k, m + 1] * load_moments(table, (offset, m + 1))
                store(series, (i, k), even + odd)


@kernel
def add_polynomials(series: Array, which: Array, u: Array, out: Array) -> None:
    for i in range(len(u)):
        at = powers(u[i])
        for k in range(series.shape[1]):
            out[i, k] += total(at * load_moments(series, (which[i], k)))


@kernel
def convolve_at_centres(moments: Array, homes: Array, table: Array, out: Array) -> None:
    """`convolve` for εf at the centre of each bin, where it is much cheaper."""
    for i in range(len(homes)):
        for k in range(moments.shape[1]):
            summed = 0.0 * powers(0.0)
            for b in range(max(homes[i] - _REACH, 0), min(homes[i] + _REACH + 1, len(moments))):
                summed += load_moments(moments, (b, k)) * load_moments(
                    table, (b - homes[i] + _REACH,)
                )
            out[i, k] += total(summed)


@kernel
def spread_errors(low: Array, high: Array, errors: Array, tails: Array, out: Array) -> None:
    """Sum errors that hold from `low` to `high` and fall by e for each unit beyond."""
    for t in range(len(errors)):
        for i in range(low[t], high[t] + 1):
            out[i] += errors[t]
        tails[0, low[t]] += errors[t]
        tails[1, high[t]] += errors[t]
    falling = rising = 0.0
    for i in range(len(out)):
        out[i] += falling
        falling = (falling + tails[1, i]) / math.e
        out[len(out) - 1 - i] += rising
        rising = (rising + tails[0, len(out) - 1 - i]) / math.e


@kernel
def spread_allowance(allowed: Array) -> None:
    """An error may be e times larger for each unit that it is made away from εf."""
    for i in range(1, len(allowed)):
        allowed[i] = min(allowed[i], allowed[i - 1] * math.e)
    for i in range(len(allowed) - 2, -1, -1):
        allowed[i] = min(allowed[i], allowed[i + 1] * math.e)
