"""One quantity over θ and εf. A click moves the sliders."""

from typing import Any, ClassVar

import numpy as np

from twistviz.explorer._controls.inputs import switch
from twistviz.explorer._scales import ef_window, theta_range
from twistviz.explorer._state import CHOICES, State
from twistviz.explorer._views.base import View
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Worker, waiting_note
from twistviz.explorer._work.running import Job
from twistviz.figures._map import map_heatmap, map_layout
from twistviz.figures._units import MODEL_UNITS

_TOO_SLOW = (
    "For this model each Fermi energy is a computation of its own, so a whole map would take "
    "hours. Overview and Components have the two cuts through the present point, and "
    "twistviz sweep computes any map."
)


class Map(View):
    name, title = "map", "Map"
    summaries: ClassVar = {"map": "One coupling over the twist angle and the Fermi energy"}
    hint = "Click the map to move the sliders there. Drag to zoom, and double-click to zoom out."

    def toolbar(self) -> list[Any]:
        self.plots[0].clickable = True
        self.plots[0].on_click = lambda theta, ef: self.change(
            theta_deg=round(theta, 1), ef=float(f"{ef:.9g}")
        )
        self._heatmap: tuple[Any, Any] = None, None
        options = [(name.replace("_", ""), name) for name in CHOICES["map_quantity"]]
        return self.offer(switch("map_quantity", options, self.change))

    def jobs(self, state: State) -> list[Job]:
        whole = jobs.has_whole_curves(state)
        return jobs.theta_jobs(state, filling=False, on_grid=True) if whole else []

    def paint(self, state: State, worker: Worker) -> None:
        if self.explain(None if jobs.has_whole_curves(state) else _TOO_SLOW):
            return
        wanted, span = self.jobs(state), theta_range(state.bilayer)
        angles, curves = jobs.finished_angles(wanted, worker)
        if len(curves) < 2:
            self.plots[0].show(None, "stale", waiting_note(worker))
            return
        window = ef_window(state.bilayer, state.ef, share=0.3)
        key = wanted[0].key, span, len(curves), state.map_quantity, window
        if self._heatmap[0] != key:
            # Until an angle is done, its column shows the nearest one that is.
            theta = np.linspace(*span, len(wanted))
            columns = [curves[i] for i in np.abs(theta[:, None] - angles).argmin(axis=1)]
            tensor, error = (
                np.stack([getattr(c, n) for c in columns], axis=1) for n in ("tensor", "error")
            )
            self._heatmap = (
                key,
                map_heatmap(
                    theta, curves[0].ef, tensor, error, state.map_quantity, window, MODEL_UNITS
                ),
            )
        layout = map_layout(
            state.map_quantity, span, window, MODEL_UNITS, (state.bilayer.theta_deg, state.ef)
        )
        status = (
            ("converged", "")
            if len(curves) == len(wanted)
            else ("provisional", jobs.angles_note(len(curves)))
        )
        self.plots[0].show({"data": [self._heatmap[1]], "layout": layout}, *status)
