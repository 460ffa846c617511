"""One quantity over θ and εf. A click moves the sliders."""

from itertools import chain
from typing import Any, ClassVar

import numpy as np

from twistviz._checks import Array
from twistviz.explorer._controls.inputs import switch
from twistviz.explorer._plan import Plan
from twistviz.explorer._state import CHOICES
from twistviz.explorer._views.base import View
from twistviz.explorer._work.grid import Points
from twistviz.explorer._work.jobs import Job
from twistviz.figures._map import map_heatmap, map_layout


def _filled(points: Points) -> tuple[Array, Array]:
    """Until a point is done it shows the nearest one that is, in its own row if there is one."""
    from scipy.ndimage import distance_transform_edt

    unknown, spacing = np.isnan(points.error), (len(points.theta), 1)
    nearest = distance_transform_edt(unknown, spacing, return_distances=False, return_indices=True)
    chosen = tuple(np.where(points.pending, nearest, np.indices(unknown.shape)))
    return points.tensor[chosen], points.error[chosen]


class Map(View):
    name, title, follows_the_hand = "map", "Map", True
    summaries: ClassVar = {
        "map": "One coupling over the twist angle, and the Fermi energy or the doping"
    }
    hint = "A click moves the sliders there. With a mouse, drag to zoom and double-click to undo."
    key: ClassVar = {
        "Colours": (
            "Purple is positive and green negative, on a scale that is logarithmic away from zero. "
            "What is grey was left out as too slow."
        ),
        "Ring": "The present settings.",
    }

    def toolbar(self) -> list[Any]:
        self.plots[0].clickable = True
        self._heatmap: tuple[Any, Any] = None, None
        options = [(name.replace("_", ""), name) for name in CHOICES["map_quantity"]]
        return self.offer(switch("map_quantity", options, self.change))

    def jobs(self, plan: Plan) -> list[Job]:
        self._axis = axis = plan.ef_axis(self.client.result, share=0.3)
        self._grids = plan.map_grids(axis) if axis else []
        self._jobs = [grid.jobs(self.client.result) for grid in self._grids]
        return [*plan.axis_jobs, *chain(*self._jobs)]

    def paint(self, plan: Plan) -> None:
        (plot,), client, state = self.plots, self.client, plan.state
        axis, done = self._axis, [[bool(client.result(j)) for j in jobs] for jobs in self._jobs]
        if axis is None or sum(done[0]) < min(len(done[0]), 2):
            plot.show(None, "stale", client.waiting_note())
            return
        shown = -1 if all(done[-1]) else 0
        key = self._jobs[shown], done[shown], state.map_quantity, axis.window
        if self._heatmap[0] != key:
            points = self._grids[shown].points(client.result)
            places = np.asarray(axis.place(points.ef))
            heatmap = map_heatmap(
                points.theta.round(3),
                places,
                *_filled(points),
                state.map_quantity,
                axis.window,
                plan.units,
                axis.name,
            )
            self._heatmap = key, (heatmap, points.note)
        heatmap, note = self._heatmap[1]
        if all(done[0]) and not all(done[-1]):
            note = f"sharpening… {sum(done[-1]) / len(done[-1]):.0%}"
        plot.on_click = lambda x, y: self.change(theta_deg=round(x, 1), ef=axis.ef_at(y))
        ring = state.bilayer.theta_deg, float(axis.place(state.ef))
        layout = map_layout(
            state.map_quantity, plan.theta_axis.window, axis.window, plan.units, axis.name, ring
        )
        layout["meta"] = {"follows": "map" if axis.table is None else None}
        plot.show(
            {"data": [heatmap], "layout": layout},
            "converged" if all(done[-1]) else "provisional",
            note,
        )
