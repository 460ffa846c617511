"""Slider ranges that follow the model, yet hold still under the hand."""

import math

from twistviz.explorer._controls.inputs import Range
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._scales import energy_scale, multiple, round_step, theta_range, widest_angle
from twistviz.explorer._state import State
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer


def _span(low: float, high: float, unit: float, fineness: float) -> Range:
    step = round_step(unit * fineness)
    return Range(
        multiple(math.ceil(low * unit / step - 1e-6), step),
        multiple(high * unit / step, step),
        step,
    )


class Ranges:
    """Lengths and hoppings are measured against the model as it was last loaded.

    Were they measured against the present one, a slider's own range would run away from it.
    """

    def __init__(self, state: State) -> None:
        self.anchor(state)

    def anchor(self, state: State) -> None:
        self._length = state.get("a1") or math.sqrt(state.bilayer.layer1.area)
        self._energy = abs(state.get("t1") or 0) or energy_scale(state.bilayer).width / 4.4
        self.distance = self.length(0.3, 3)
        if kind_of(state.bilayer).is_magnetised:
            self._energy = 1.0
        if state.bilayer.layer1.heights.any() or state.bilayer.layer2.heights.any():
            # It is the gap between the facing atoms that can shrink and grow.
            facing = (
                min(abs(contact.rise) for contact in interface.contacts(state.bilayer))
                or self._length
            )
            middle = state.bilayer.delta[2] / facing
            least = interface.least_distance(state.bilayer) / facing
            self.distance = _span(max(middle - 0.3, least), max(middle, least) + 0.4, facing, 0.003)
        self._angles = theta_range(state.bilayer)
        self._widest = widest_angle(state.bilayer)

    def theta(self, state: State) -> Range:
        low, high = theta_range(state.bilayer)
        if self._widest == (widest := widest_angle(state.bilayer)):
            low, high = min(low, self._angles[0]), max(high, self._angles[1])
        self._angles, self._widest = (low, high), widest
        return Range(low, high, 0.1)

    @staticmethod
    def ef(state: State) -> Range:
        return Range(*energy_scale(state.bilayer))

    def length(self, low: float, high: float) -> Range:
        return _span(low, high, self._length, 0.01)

    def energy(self, low: float, high: float, fineness: float) -> Range:
        return _span(low, high, self._energy, fineness)

    def field(self, bilayer: Bilayer) -> Range:
        if kind_of(bilayer).is_magnetised:
            return Range(-1, 1, 0.05)
        g = max(abs(bilayer.layer1.g), abs(bilayer.layer2.g)) or 1.0
        return _span(-0.3, 0.3, self._energy / g, 0.005)
