"""What the two-band kernels share: the slots between their vector and scalar halves."""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._constants import BIN, LANES, MOMENTS
from twistviz.compute._kernels.jit import inline
from twistviz.compute._kernels.simd import (
    if_less,
    load_moments,
    maximum,
    minimum,
    nearest,
    scalar,
    store,
)

# Work is done for a vector of points, staged in slots of one vector each, and then deposited a
# point at a time. Each of the four energies has a block of slots: where its bin starts, its
# distance u from the bin's centre, u², u⁴, u⁸, the pair's gap, and two weights a component.
PLACE, U, GAP, WEIGHTS = 0, LANES, 5 * LANES, 6 * LANES
BLOCK = 24 * LANES


@inline
def dot(a: Any, b: Any) -> Any:
    return a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def bin_centre(energy: Any) -> Any:
    return BIN * nearest(energy * (1 / BIN))


@inline
def stage_energy(staged: Array, block: int, energy: Any, centre: Any, sink: Any) -> None:
    index = minimum(maximum(centre * (1 / BIN) - sink.first_bin, 0.0), len(sink.moments) - 1)
    store(staged, block + PLACE, index * (sink.moments.shape[1] * MOMENTS))
    power = energy - centre
    for i in range(4):
        store(staged, block + U + i * LANES, power)
        power = power * power


@inline
def lower_powers(staged: Array, at: int, start: Any, exponents: Any) -> Any:
    """start × (1, u, ... u⁷)"""
    odd = exponents - 2.0 * nearest(0.5 * exponents - 0.25)
    twos = exponents - 4.0 * nearest(0.25 * exponents - 0.375)
    result = if_less(0.5, odd, start * scalar(staged, at + U), start)
    result = if_less(1.5, twos, result * scalar(staged, at + U + LANES), result)
    return if_less(3.5, exponents, result * scalar(staged, at + U + 2 * LANES), result)


@inline
def add(moments: Array, place: int, amount: Any) -> None:
    store(moments, place, load_moments(moments, place) + amount)
