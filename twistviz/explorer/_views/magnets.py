"""The two layers themselves, with their magnetisations as the couplings would have them."""

from functools import lru_cache
from typing import Any

import anywidget
import numpy as np
import traitlets

from twistviz.compute._canting import preferred_directions
from twistviz.explorer._controls.inputs import Change
from twistviz.explorer._plan import Value
from twistviz.explorer._scales import theta_range
from twistviz.explorer._state import State
from twistviz.explorer._static import script
from twistviz.figures._moire import atom_spacing, atoms_within
from twistviz.model._layer import Layer

_RADIUS = 3.6  # of each disc, in spacings between atoms


@lru_cache(maxsize=4)
def _atoms(layer: Layer, radius: float) -> list[list[float]]:
    points = atoms_within(layer, radius) / radius
    return points[np.hypot(*points.T) < 0.93].round(3).tolist()


def layers_of(state: State) -> dict[str, Any]:
    bilayer, radius = state.bilayer, _RADIUS * atom_spacing(state.bilayer)
    slide = np.clip(np.array(bilayer.delta[:2]) / radius, -0.3, 0.3).tolist()
    return {
        "atoms": [_atoms(layer, radius) for layer in (bilayer.layer1, bilayer.layer2)],
        "pose": {"theta": bilayer.theta_deg, "range": theta_range(bilayer), "slide": slide},
    }


class Magnets(anywidget.AnyWidget):
    _esm = script("magnets.js")
    # Each is only ever set from here, so the page has nothing to echo.
    atoms = traitlets.Any([[], []]).tag(sync=True)
    pose = traitlets.Dict().tag(sync=True)

    def __init__(self, change: Change) -> None:
        super().__init__()
        self.add_class("tv-magnets")
        self.on_msg(lambda _, message, buffers: change(theta_deg=message["theta"]))

    def show(self, state: State, value: Value) -> None:
        """The arrows are None until they are known, and empty if there is no preference."""
        layers, arrows = layers_of(state), self.pose.get("arrows")
        if value.tensor is not None and value.status != "stale":
            # A real magnet's own anisotropy is far stronger than the coupling's.
            own = state.bilayer.layer1.magnetisation
            found = preferred_directions(value.tensor, value.error, own)
            if found or value.status == "converged":
                arrows = np.round(found or [], 4).tolist()
        self.atoms = layers["atoms"]
        self.pose = layers["pose"] | {"arrows": arrows, "status": value.status}
