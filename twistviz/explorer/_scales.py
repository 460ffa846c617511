"""The ranges of energy and angle that suit a bilayer."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twistviz.explorer._kinds import kind_of
from twistviz.figures._sampling import energy_range
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._geometry import lengths


def round_step(at_most: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that fits."""
    exponent = math.floor(math.log10(at_most * (1 + 1e-9)))
    return max(
        s for s in (float(f"{d}e{exponent}") for d in (1, 2, 5)) if s <= at_most * (1 + 1e-9)
    )


def multiple(count: float, step: float) -> float:
    """count·step as a person would type it."""
    return float(f"{round(count) * step:.12g}")


class EnergyScale(NamedTuple):
    low: float
    high: float
    step: float
    """The ends and the step of the εf slider. Curves are computed at every step."""

    @property
    def width(self) -> float:
        return self.high - self.low

    def steps(self) -> tuple[float, ...]:
        return _multiples(round(self.low / self.step), round(self.high / self.step), self.step)


@lru_cache(maxsize=8)
def _multiples(first: int, last: int, step: float) -> tuple[float, ...]:
    return tuple(multiple(count, step) for count in range(first, last + 1))


def energy_scale(bilayer: Bilayer) -> EnergyScale:
    low, high = energy_range(bilayer)
    if high - low <= 1e-6 * max(abs(low), abs(high)):  # bands with no width set no scale
        low, high = low - max(abs(low), 1.0), high + max(abs(low), 1.0)
    step = round_step((high - low) / 600)
    margin, coarse = 0.035 * (high - low), 20 * step
    return EnergyScale(
        multiple(math.floor((low - margin) / coarse), coarse),
        multiple(math.ceil((high + margin) / coarse), coarse),
        step,
    )


def ef_window(bilayer: Bilayer, ef: float, share: float = 0.15) -> tuple[float, float]:
    """A part of the band that holds εf: for the paper's system ±0.6, away from the huge edges."""
    scale = energy_scale(bilayer)
    half = (
        multiple(share * np.ptp(energy_range(bilayer)) / scale.step / 20, 20 * scale.step)
        or scale.width / 2
    )
    centre = float(np.trace(bilayer.layer1.onsite.mean(axis=0)).real / 2)
    centre += half * math.trunc((ef - centre) / half * (1 - 1e-9))
    return max(centre - half, min(scale.low, ef)), min(centre + half, max(scale.high, ef))


def widest_angle(bilayer: Bilayer) -> int:
    """The end of the θ axis: far enough to see every distinct twist of the presets."""
    layers = bilayer.layer1, bilayer.layer2
    names = {layer.name if interface.preset(layer) else "custom" for layer in layers}
    if kind_of(bilayer).is_magnetised and all(
        len(layer.zone) == 6 and np.ptp(lengths(layer.zone)) < 1e-9 for layer in layers
    ):
        return 60
    if "square" in names and "oblique" not in names and "custom" not in names:
        return 45
    if names <= {"triangular", "honeycomb"}:
        return 60
    return 180 if names & {"oblique", "custom"} else 90


def theta_range(bilayer: Bilayer) -> tuple[float, float]:
    """From 0 to `widest_angle`, or wider in steps of that to hold θ."""
    widest, theta = widest_angle(bilayer), bilayer.theta_deg
    return widest * min(math.floor(theta / widest), 0), widest * max(math.ceil(theta / widest), 1)
