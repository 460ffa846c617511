"""Adding weights at single energies to the moments.

Work is done for a vector of points, staged in slots of one vector each, and then deposited a point
at a time. These deposits go to narrow bins, where one vector of moments is exact to rounding, and
`energy_axis.fold` moves them to the wide bins afterwards.
"""

from typing import Any

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Sums
from twistviz.compute._quadrature.constants import BIN, BLOCK, LANES, NARROW_BINS
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.simd import (
    Lanes,
    difference,
    full,
    if_less,
    load,
    load_moments,
    maximum,
    minimum,
    nearest,
    powers,
    scalar,
    shifted_in,
    store,
    store_index,
    stored_index,
)

# Each energy has a block of slots: where its bin starts, its distance u from the bin's centre, u²,
# u⁴, and for each component the weights of f and f'.
PLACE, U, WEIGHTS = 0, LANES, 4 * LANES


@inline
def dot(a: Any, b: Any) -> Any:
    return a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def bin_centre(energy: Lanes) -> Any:
    return BIN * nearest(energy * (1 / BIN))


@inline
def bin_index(sums: Sums, centre: Lanes) -> Any:
    return minimum(maximum(centre * (1 / BIN) - sums.first_bin, 0.0), len(sums.moments) - 1)


@inline
def stage_energy(staged: Array, block: int, energy: Lanes, sums: Sums) -> None:
    width, start = BIN / NARROW_BINS, (sums.first_bin - 0.5 + 0.5 / NARROW_BINS) * BIN
    index = minimum(maximum(nearest((energy - start) * (1 / width)), 0.0), len(sums.narrow) - 1)
    store_index(staged, block + PLACE, index * (sums.narrow.shape[1] * LANES))
    u = energy - (start + width * index)
    square = u * u
    store(staged, block + U, u)
    store(staged, block + U + LANES, square)
    store(staged, block + U + 2 * LANES, square * square)


@inline
def _powers(staged: Array, at: int, start: Any, exponents: Lanes) -> Any:
    """start × (1, u, ... u⁷)"""
    odd = exponents - 2.0 * nearest(0.5 * exponents - 0.25)
    twos = exponents - 4.0 * nearest(0.25 * exponents - 0.375)
    result = if_less(0.5, odd, start * scalar(staged, at + U), start)
    result = if_less(1.5, twos, result * scalar(staged, at + U + LANES), result)
    return if_less(3.5, exponents, result * scalar(staged, at + U + 2 * LANES), result)


@inline
def deposit_value(staged: Array, at: int, narrow: Array, component: int, exponents: Lanes) -> None:
    place = stored_index(staged, at + PLACE) + component * LANES
    amount = _powers(staged, at, full(scalar(staged, at + WEIGHTS)), exponents)
    store(narrow, place, load(narrow, place) + amount)


@routine
def deposit_pair(x: Any, y: Any, weight: Any, lanes: int, slots: Array, sums: Sums, k: int) -> None:
    """weight·f[x, y] in those lanes, where the two are too close to divide by their gap."""
    centre = bin_centre(0.5 * (x + y))
    for i, value in enumerate((bin_index(sums, centre), x - centre, y - centre, weight)):
        store(slots, (i,), value)
    for lane in range(LANES):
        if lanes >> lane & 1:
            place = int(slots[0, lane]), k
            amount = slots[3, lane] * difference(powers(slots[1, lane]), slots[2, lane])
            store(sums.moments, place, load_moments(sums.moments, place) + amount)


@inline
def _add_pole(staged: Array, at: int, k: int, narrow: Array, place: int, shapes: Any) -> None:
    value = scalar(staged, at + WEIGHTS + 2 * LANES * k)
    slope = scalar(staged, at + WEIGHTS + 2 * LANES * k + LANES)
    place += LANES * k
    store(narrow, place, load(narrow, place) + value * shapes[0] + slope * shapes[1])


@inline
def deposit_poles(staged: Array, at: int, narrow: Array, exponents: Lanes) -> None:
    """The weights of f and f' in every component, at one lane of two consecutive blocks."""
    one, two = (
        _powers(staged, at, full(1.0), exponents),
        _powers(staged, at + BLOCK, full(1.0), exponents),
    )
    shapes = (one, exponents * shifted_in(one, one)), (two, exponents * shifted_in(two, two))
    places = stored_index(staged, at + PLACE), stored_index(staged, at + BLOCK + PLACE)
    for k in range(narrow.shape[1]):
        _add_pole(staged, at, k, narrow, places[0], shapes[0])
        _add_pole(staged, at + BLOCK, k, narrow, places[1], shapes[1])


@routine
def deposit_bands(energies: Array, staged: Array, exponents: Lanes, sums: Sums) -> None:
    """At each of an even number of energies, whose weights are staged."""
    for band in range(len(energies)):
        stage_energy(staged, band * BLOCK, load(energies, (band,)), sums)
    for band in range(0, len(energies), 2):
        for at in range(band * BLOCK, band * BLOCK + LANES):
            deposit_poles(staged, at, sums.narrow, exponents)
