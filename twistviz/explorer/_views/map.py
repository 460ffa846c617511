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


def _passes(state: State) -> tuple[list[Job], list[Job]]:
    """A steep ridge moves by more than its width between the first pass's angles: it is striped."""
    return (
        jobs.theta_jobs(state, filling=False, on_grid=True),
        jobs.theta_jobs(state, on_grid=True, between=True),
    )


class Map(View):
    name, title = "map", "Map"
    summaries: ClassVar = {"map": "One coupling over the twist angle and the Fermi energy"}
    hint = "Click the map to move the sliders there. Drag to zoom, and double-click to zoom out."
    key: ClassVar = {
        "Colours": (
            "Purple is positive and green negative, on a scale that is logarithmic away from zero."
        ),
        "Ring": "The present θ and ε<sub>f</sub>.",
    }

    def toolbar(self) -> list[Any]:
        self.plots[0].clickable = True
        self.plots[0].on_click = lambda theta, ef: self.change(
            theta_deg=round(theta, 1), ef=float(f"{ef:.9g}")
        )
        self._heatmap: tuple[Any, Any] = None, None
        options = [(name.replace("_", ""), name) for name in CHOICES["map_quantity"]]
        return self.offer(switch("map_quantity", options, self.change))

    def jobs(self, state: State) -> list[Job]:
        return (
            [job for part in _passes(state) for job in part] if jobs.has_whole_curves(state) else []
        )

    def paint(self, state: State, worker: Worker) -> None:
        if self.explain(None if jobs.has_whole_curves(state) else _TOO_SLOW):
            return
        (wanted, finer), span = _passes(state), theta_range(state.bilayer)
        sharpened = sum(worker.result(job) is not None for job in finer)
        if sharpened == len(finer):
            wanted = wanted + finer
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
        status = "converged", ""
        if len(curves) < len(wanted):
            status = "provisional", jobs.angles_note(len(curves))
        elif sharpened < len(finer):
            status = "provisional", f"sharpening… {sharpened / len(finer):.0%}"
        self.plots[0].show({"data": [self._heatmap[1]], "layout": layout}, *status)
