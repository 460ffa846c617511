"""Down to the nearest minimum, by L-BFGS on the sphere."""

from collections import deque
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.textures._energy import Energy, dot, unit

_MEMORY, _MOST_BYTES = 6, 80_000_000  # of past steps
_LARGEST_TURN = 0.6  # radians in one step, so that a state follows its own valley
_PLATEAU = 8  # steps over which the energy must have stopped falling


class Minimum(NamedTuple):
    m: Array
    energy: float
    error: float
    """About how much farther the energy could fall on this grid."""
    steps: int


def _direction(
    energy: Energy, m: Array, gradient: Array, history: deque[tuple[Array, Array, float]]
) -> Array:
    q, factors = gradient.copy(), []
    for step, change, curvature in reversed(history):
        factors.append(np.vdot(step, q) / curvature)
        q -= factors[-1] * change
    r = energy.preconditioned(q - m * dot(m, q))
    for (step, change, curvature), factor in zip(history, reversed(factors), strict=True):
        r += (factor - np.vdot(change, r) / curvature) * step
    return m * dot(m, r) - r


def descend(energy: Energy, m: Array, tolerance: float, most_steps: int) -> Minimum:
    """Until the energy has all but stopped falling; `error` says if the steps ran out first."""
    memory = min(_MEMORY, max(_MOST_BYTES // (2 * m.nbytes), 2))
    (value, gradient), history = energy(m), deque[tuple[Array, Array, float]](maxlen=memory)
    values, predicted = deque([value], maxlen=_PLATEAU + 1), 0.0
    for steps in range(1, most_steps + 1):
        checkpoint()
        direction = _direction(energy, m, gradient, history)
        predicted = -float(np.vdot(gradient, direction)) / energy.n**2
        if predicted + values[0] - value <= tolerance and (
            len(values) > _PLATEAU or predicted < tolerance / 1e4
        ):
            break
        length = min(1.0, _LARGEST_TURN / (np.abs(direction).max() + 1e-300))
        for _ in range(12):
            new_value, new_gradient = energy(new := unit(m + length * direction))
            if new_value <= value - 1e-4 * length * predicted:
                break
            length /= 3
        else:  # nothing is lower, within rounding
            if not history:
                return Minimum(m, value, abs(predicted), steps)
            history.clear()
            continue
        step, change = new - m, new_gradient - gradient
        if (curvature := float(np.vdot(step, change))) > 0:
            history.append((step, change, curvature))
        else:  # on the way down from a saddle, where longer steps pay
            while length * np.abs(direction).max() < _LARGEST_TURN / 3:
                trial = energy(farther := unit(m + (length := 3 * length) * direction))
                if trial[0] >= new_value:
                    break
                new, (new_value, new_gradient) = farther, trial
        m, value, gradient = new, new_value, new_gradient
        values.append(value)
    return Minimum(m, value, abs(predicted) + values[0] - value, steps)
