"""Work along the energy axis: from moments to values at εf, and from tiles to error bars."""

import math
from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Tail
from twistviz.compute._quadrature.constants import LANES, MOMENTS, NARROW_BINS, NEAR_BINS
from twistviz.compute._quadrature.kernels.jit import inline, kernel
from twistviz.compute._quadrature.kernels.simd import (
    full,
    load,
    load_moments,
    powers,
    scalar,
    store,
    total,
)


@inline
def _add_product(target: Array, at: Any, source: Array, row: Any, matrices: Array, i: int) -> None:
    """target[at] += source[row] @ matrices[i], in two sums that the processor can overlap."""
    even = load_moments(target, at)
    odd = 0.0 * even
    for m in range(0, source.shape[2], 2):
        even += scalar(source, (row[0], row[1], m)) * load_moments(matrices, (i, m))
        odd += scalar(source, (row[0], row[1], m + 1)) * load_moments(matrices, (i, m + 1))
    store(target, at, even + odd)


@kernel
def fold(narrow: Array, widening: Array, moments: Array) -> None:
    """Add the narrow bins to the wide ones."""
    for i in range(len(narrow)):
        for k in range(narrow.shape[1]):
            _add_product(moments, (i // NARROW_BINS, k), narrow, (i, k), widening, i % NARROW_BINS)


@kernel
def add_near_bins(moments: Array, homes: Array, table: Array, series: Array) -> None:
    """For each bin in `homes`, the share of the bins near it, as a polynomial in εf."""
    for offset in range(len(table)):
        for i in range(len(homes)):
            b = homes[i] + offset - NEAR_BINS
            if 0 <= b < len(moments):
                for k in range(moments.shape[1]):
                    _add_product(series, (i, k), moments, (b, k), table, offset)


@kernel
def add_tail(moments: Array, homes: Array, tail: Tail, held: Array, series: Array) -> None:
    """The same for all the bins farther off on one side, in one sweep over ascending `homes`."""
    step, fall = tail.direction, load(tail.fall, 0)
    for k in range(moments.shape[1]):
        b, amplitudes = 0 if step > 0 else len(moments) - 1, full(0.0)
        for i in range(0 if step > 0 else len(homes) - 1, len(homes) if step > 0 else -1, step):
            while step * (homes[i] - b) > NEAR_BINS:
                added = full(0.0)
                if 0 <= b < len(moments):
                    for m in range(MOMENTS):
                        added += scalar(moments, (b, k, m)) * load(tail.from_moments, (m,))
                amplitudes, b = amplitudes * fall + added, b + step
            store(held, 0, amplitudes)
            summed = load_moments(series, (i, k))
            for n in range(LANES):
                summed += held[n] * load_moments(tail.to_series, (n,))
            store(series, (i, k), summed)


@kernel
def add_polynomials(series: Array, which: Array, u: Array, out: Array) -> None:
    for i in range(len(u)):
        at = powers(u[i])
        for k in range(series.shape[1]):
            out[i, k] += total(at * load_moments(series, (which[i], k)))


@kernel
def spread_errors(assessments: Array, start: float, scratch: Array, out: Array) -> None:
    """Sum the tiles' errors, which hold over their energies and fall by e for each unit beyond."""
    for power in range(1, 3):
        inside, below, above = scratch[power - 1, 0], scratch[power - 1, 1], scratch[power - 1, 2]
        for t in range(len(assessments)):
            tile = assessments[t]
            low, high = int(tile.low - start) - 2, int(tile.high - start) + 3
            error = tile.systematic if power == 1 else tile.random**2
            for i in range(low, high + 1):
                inside[i] += error
            below[low] += error
            above[high] += error
        falling = rising = 0.0
        fall = math.exp(-power)
        for i in range(len(out)):
            inside[i] += falling
            falling = (falling + above[i]) * fall
            inside[len(out) - 1 - i] += rising
            rising = (rising + below[len(out) - 1 - i]) * fall
    for i in range(len(out)):
        out[i] = scratch[0, 0, i] + math.sqrt(scratch[1, 0, i])


@kernel
def spread_allowance(allowed: Array) -> None:
    """An error may be e times larger for each unit that it is made away from εf."""
    for i in range(1, len(allowed)):
        allowed[i] = min(allowed[i], allowed[i - 1] * math.e)
    for i in range(len(allowed) - 2, -1, -1):
        allowed[i] = min(allowed[i], allowed[i + 1] * math.e)
