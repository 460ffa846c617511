"""The error of a rule along one axis of a tile, from the tile's samples.

The integrand is analytic until a band reaches a pole of the Fermi function, at εf ± iπ. A band's
speed says how far from the real q plane that is, and so what a line of nodes errs by: e^(−L) times
the pole's residue. That residue is large only where a band of the other layer is near in energy and
in speed. Neighbouring lines err in step only where the Fermi line runs straight across them, or
along a diagonal of the grid; elsewhere their errors cancel. What is left has a phase of its own at
each place, and so adds in quadrature.
"""

import math
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.constants import LANES, MOST_NODES
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.kernels.rules import exponent
from twistviz.compute._quadrature.kernels.sampling import (
    BEND,
    ENERGY,
    HALF_CELL,
    SLOPE,
    TWIST,
    Limits,
    extremes_along_v,
)
from twistviz.compute._quadrature.kernels.simd import (
    absolute,
    full,
    largest,
    load,
    maximum,
    minimum,
    smallest,
    sqrt,
    store,
    total,
    with_sign,
)
from twistviz.compute._quadrature.scratch import Samples

# Calibrated together, with room to spare, on the seeded models of tests/support/honesty.py. Run it
# after any change here.
_SCALE = 0.5  # of the whole estimate
_CURVING = 2.2  # 2 in the root of speed·y + curvature·y²/2 = pole, and a tenth for higher terms
_CANCELLING = 0.625  # how fast a line's bend dephases its neighbours; stationary phase gives 2/π
# Below this, more than the first alias matters.
_LEAST_EXPONENT = 3.5
# What is held for each source of error, that is, for each band at each sample.
_REACH, _WEIGHT, _SQUARED_GAP, _BEND, _LEAST_TILT, _MOST_TILT, _FERMI_BEND = range(7)


@inline
def _apart(bands: Array, a: int, c: int, quantity: int, j: int) -> Any:
    return absolute(load(bands, (a, quantity, j)) - load(bands, (c, quantity, j)))


@routine
def find_sources(
    samples: Samples, a: int, others: Any, axis: int, along: Limits, across: Limits, trust: Any
) -> float:
    """Describe band `a` at every sample, and return the distance of its nearest pole.

    `others` is the range of the other layer's bands. `trust` holds two switches: whether the
    bands that matter are those sampled, and whether to count on the gaps between the layers.
    """
    certain, unlike = trust
    bands, sources, pole = samples.bands, samples.sources, samples.poles[a]
    lowest, highest = extremes_along_v(bands, a)
    # The least that the band varies over one whole line across the tile.
    varies = smallest(highest - lowest)
    if axis:
        varies = np.inf
        for j in range(LANES):
            energy = load(bands, (a, ENERGY, j))
            varies = min(varies, largest(energy) - smallest(energy))
    nearest = np.inf
    for j in range(LANES):
        slope = load(bands, (a, SLOPE + axis, j))
        speed = minimum(absolute(slope) + along.blur, along.speed)
        reach = 2 * pole / (speed + sqrt(speed * speed + _CURVING * along.curvature * pole) + 1e-9)
        reach = minimum(reach, 1 / max(along.phase, 1e-3))
        nearest = min(nearest, smallest(reach))
        per_speed, squared_gap = 1.0 / maximum(speed, 2.0), full(np.inf)
        for c in range(others[0], others[1]):
            # At the pole, a band of another speed is off in the imaginary direction.
            mismatch = _apart(bands, a, c, SLOPE + axis, j)
            imaginary = certain * math.pi * per_speed * maximum(mismatch - along.blur, 0.0)
            in_cell = HALF_CELL * (mismatch + _apart(bands, a, c, SLOPE + 1 - axis, j))
            real = _apart(bands, a, c, ENERGY, j) - in_cell - 2 * (along.blur + across.blur)
            real = certain * unlike * maximum(real, 0.0)
            squared_gap = minimum(squared_gap, real * real + imaginary * imaginary)
        bend, twist = load(bands, (a, BEND + 1 - axis, j)), load(bands, (a, TWIST, j))
        tilt = load(bands, (a, SLOPE + 1 - axis, j))
        spread = across.blur + HALF_CELL * (absolute(bend) + absolute(twist))
        drift = tilt * with_sign(per_speed, slope)
        fermi_bend = bend + drift * (drift * load(bands, (a, BEND + axis, j)) - 2.0 * twist)
        store(sources, (a, j, _REACH), reach)
        store(sources, (a, j, _WEIGHT), load(samples.weights, (j,)) * per_speed * (pole / math.pi))
        store(sources, (a, j, _SQUARED_GAP), squared_gap)
        store(sources, (a, j, _BEND), maximum(absolute(bend), varies / 4))
        store(sources, (a, j, _LEAST_TILT), certain * maximum(absolute(tilt) - spread, 0.0))
        store(sources, (a, j, _MOST_TILT), absolute(tilt) + spread)
        store(sources, (a, j, _FERMI_BEND), absolute(fermi_bend))
    return nearest


@inline
def _decay(x: Any) -> Any:
    """e^(−x) to about 1%, and at least e⁻⁶⁴."""
    y = minimum(x, 64.0) * (1 / 128)
    y = 1.0 - y * (1.0 - y * (0.5 - y * (1 / 6 - y * (1 / 24))))
    for _ in range(7):
        y = y * y
    return y


@routine
def _error(samples: Samples, spins: tuple[int, int], per_reach: float, across: Any) -> float:
    """For a rule whose exponent is `per_reach` times the distance of a pole.

    `across` describes the other axis. First, how many such tiles may lie side by side along it: a
    band that is flat across them makes them err in step, which a sum in quadrature overlooks. Then,
    the wave number that its own rule cannot tell from zero.
    """
    in_line, alias = across
    sources, summed = samples.sources, full(0.0)
    for a in range(len(sources)):
        for j in range(LANES):
            power = per_reach * load(sources, (a, j, _REACH))
            rate = power * (1 / samples.poles[a])
            size = load(sources, (a, j, _WEIGHT)) * power * _decay(power)
            squared_gap = rate * rate * load(sources, (a, j, _SQUARED_GAP))
            # The residue where the bands coincide, over the root of `apart` where they do not.
            if spins[1]:
                size = size * rate * rate * (1.0 + rate)
                apart = 6.0 * (1.0 + rate) + rate * squared_gap
                apart = apart * apart
            elif spins[0]:
                size, apart = size * rate * rate, 36.0 + 4.0 * squared_gap
            else:
                apart = 1.0 + squared_gap
            # By stationary phase, the lines' squared error is less by these factors.
            tilt = rate * load(sources, (a, j, _LEAST_TILT))
            straight = 1 / in_line + _CANCELLING * rate * load(sources, (a, j, _BEND)) + tilt * tilt
            tilt = maximum(alias - rate * load(sources, (a, j, _MOST_TILT)), 0.0)
            diagonal = 1.0 + _CANCELLING * rate * load(sources, (a, j, _FERMI_BEND)) + tilt * tilt
            summed += size * size * (straight + diagonal) / (apart * straight * diagonal)
    return _SCALE * 2 * math.sqrt(total(summed))


@routine
def choose_rule(
    samples: Samples, spins: tuple[int, int], reach: float, across: Any, target: float, choices: Any
) -> Any:
    """The fewest nodes that err by at most `target`, and their error.

    `reach` is the distance of the nearest pole, and `choices` the rules' precision, fewest nodes
    and step. Beyond MOST_NODES the count is only an estimate.
    """
    precision, n, step = choices
    needed = 10.0
    for _ in range(2):
        excess = math.log(_error(samples, spins, needed / reach, across) / target + 1e-300)
        needed = min(max(needed + excess / (1 - 1.5 / needed), _LEAST_EXPONENT), 60.0)
        if needed > 1.5 * math.pi * reach * MOST_NODES:
            break
    estimate = needed / (math.pi * reach)
    n = max(int(min(estimate, 2.0 * MOST_NODES)), n + step - 1) // step * step
    while n <= MOST_NODES:
        reached = exponent(n, precision, reach)
        if reached >= max(needed - 0.2, _LEAST_EXPONENT):
            error = _error(samples, spins, reached / reach, across)
            if error <= target:
                return float(n), error
        n += step
    return max(MOST_NODES + 1.0, estimate), 0.0
