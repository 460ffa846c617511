"""The two layers themselves, with their magnetisations as the couplings would have them."""

import math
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
from twistviz.explorer._static import static
from twistviz.figures._moire import atom_spacing, atoms_within
from twistviz.model._layer import Layer

_RADIUS = 3.6  # of each disc, in spacings between atoms
_COLLINEAR_WITHIN = 5  # degrees


@lru_cache(maxsize=4)
def _atoms(layer: Layer, radius: float) -> list[list[float]]:
    points = atoms_within(layer, radius) / radius
    return points[np.hypot(*points.T) < 0.93].round(3).tolist()


def order_in_words(first: Any, second: Any) -> str:
    angle = math.degrees(math.acos(np.clip(first @ second, -1, 1)))
    if angle < _COLLINEAR_WITHIN:
        return "aligned"
    return "opposed" if angle > 180 - _COLLINEAR_WITHIN else f"canted by {angle:.0f}°"


class Magnets(anywidget.AnyWidget):
    _esm = static("magnets.js")
    # Each is only ever set from here, so the page has nothing to echo.
    atoms = traitlets.Any([[], []]).tag(sync=True)
    pose = traitlets.Dict().tag(sync=True)

    def __init__(self, change: Change) -> None:
        super().__init__()
        self.add_class("tv-magnets")
        self.on_msg(lambda _, message, buffers: change(theta_deg=message["theta"]))

    def show(self, state: State, value: Value) -> None:
        bilayer, arrows = state.bilayer, self.pose.get("arrows")
        radius = _RADIUS * atom_spacing(bilayer)
        self.atoms = [_atoms(layer, radius) for layer in (bilayer.layer1, bilayer.layer2)]
        order = self.pose.get("order", "")
        if value.tensor is not None and value.status != "stale":
            # A real magnet's own anisotropy is far stronger than the coupling's.
            own = bilayer.layer1.magnetisation
            found = preferred_directions(value.tensor, value.error, own and np.array(own))
            if found or value.status == "converged":
                arrows = found and np.round(found, 4).tolist()
                order = order_in_words(*found) if found else "no preference"
        self.pose = {
            "theta": bilayer.theta_deg,
            "range": theta_range(bilayer),
            "slide": np.clip(np.array(bilayer.delta[:2]) / radius, -0.3, 0.3).tolist(),
            "arrows": arrows,
            "order": order,
            "status": value.status,
        }
