"""Named states, each with what to look at."""

from functools import cache
from typing import Any, NamedTuple

from twistviz.explorer._state import State

FLIP, DOMAINS = "A twist flips the magnets", "CrI₃: moiré domains"


@cache
def _state_with(**settings: Any) -> State:
    return State().replace(**settings)


class Scene(NamedTuple):
    settings: dict[str, Any]
    look: str
    free: tuple[str, ...] = ()
    """The settings that may move without making `look` false."""
    play_to: float | None = None
    """The θ up to which its button plays it."""

    @property
    def start(self) -> State:
        return _state_with(**self.settings)

    def describes(self, state: State) -> bool:
        moved = {name: state.get(name) for name in self.free}
        try:
            return self.start.replace(**moved) == state
        except ValueError:  # it is some other model by now
            return False


SCENES = {
    "The paper's settings": Scene(
        {},
        "Two square layers at 18°: J is ferromagnetic and smooth at εf = 0.2, and the sharp "
        "structure lies just below zero.",
    ),
    FLIP: Scene(
        {"ef": -0.1, "theta_deg": 5},
        "Drag θ from 5° to 18°: they are aligned, then canted, then opposed.",
        ("theta_deg",),
        play_to=18,
    ),
    "The antiferromagnetic ridge": Scene(
        {"ef": -0.1, "view": "map"},
        "Follow the purple ridge of J > 0 from εf = 0 at no twist down to −0.8 at 45°, and click "
        "on it to move the sliders there.",
        ("theta_deg", "ef"),
    ),
    "|D| larger than |J|": Scene(
        {"ef": -0.07},
        "Here |D| is near its peak and twice |J|, so the two fields prefer to stand at an angle, "
        "which the Canting tab shows.",
        ("view",),
    ),
    "Sliding at θ = 0": Scene(
        {"theta_deg": 0, "delta_x": 0.5, "delta_y": 0.5, "view": "moire"},
        "With no twist the layers share all their reciprocal vectors, so drag Δx and Δy and watch "
        "J follow the stacking.",
        ("delta_x", "delta_y"),
    ),
    "Honeycomb": Scene(
        {"lattice": "honeycomb", "theta_deg": 7, "ef": 0.25},
        "The Fermi surfaces are rings about the zone corners; raise θ and watch the rings of the "
        "two layers part, and their crossings vanish.",
        ("theta_deg",),
    ),
    "CrI₃: sliding turns it antiferromagnetic": Scene(
        {"material": "cri3", "delta_x": 2.33},
        "Slid by a third of a cell, as in thin flakes, the layers oppose each other; drag Δx to 0, "
        "or click a green part of the map, and they align.",
        ("delta_x", "delta_y"),
    ),
    "CrI₃: pressing the layers together": Scene(
        {"material": "cri3", "spin_orbit": False, "delta_z": 6.6},
        "At 6.6 Å the couplings are several times those at the natural 7.295 Å; drag Δz and watch "
        "the map's scale. Second order is only a rough guide this close.",
        ("delta_z",),
    ),
    DOMAINS: Scene(
        {
            "material": "cri3",
            "spin_orbit": False,
            "delta_z": 6.6,
            "theta_deg": 1,
            "view": "texture",
        },
        "Raise θ: the antiferromagnetic islands fade, and by 3° the stack is uniform, since walls "
        "cost more than small islands gain. Experiments see domains below about 3° too. That is a "
        "likeness and no prediction: we chose the distance, and second order is rough there.",
        ("theta_deg",),
    ),
}
