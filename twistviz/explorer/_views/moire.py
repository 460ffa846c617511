"""The moiré pattern, and the coupling across it."""

from functools import partial
from typing import ClassVar

from twistviz.compute._stacking import local_stacking_approximation
from twistviz.explorer._state import State
from twistviz.explorer._views.base import View
from twistviz.explorer._work.background import Job, Worker
from twistviz.figures import _style as style
from twistviz.figures._moire import moire_spec, stacking_spec


class Moire(View):
    name, title = "moire", "Moiré"
    summaries: ClassVar = {
        "moire": "The sites of both layers, seen from above",
        "stacking": "J across the moiré pattern, in the local-stacking approximation",
    }
    hint = "With a twist, Δx and Δy carry the whole pattern along, and so leave its average alone."

    def jobs(self, state: State) -> list[Job]:
        untwisted = state.bilayer._untwisted()
        key = untwisted, state.ef, state.kT
        job = Job(
            "stacking",
            key,
            partial(local_stacking_approximation, *key, 1e-3, points=5, progress=False),
        )
        return [job] if len(untwisted.shared_vectors) else []

    def paint(self, state: State, worker: Worker) -> None:
        pattern, stacking = self.plots
        self.draw(pattern, moire_spec, state.bilayer)
        if jobs := self.jobs(state):
            self.draw_result(stacking, worker, jobs[0], stacking_spec, state.bilayer, "J")
        else:
            self.draw(stacking, _no_stacking)


def _no_stacking() -> style.Spec:
    text = "These lattices do not match at θ = 0,<br>so there is no stacking to map."
    note, hidden = style.caption(text, 0.5, 0.5, xanchor="center"), {"visible": False}
    return {
        "data": [],
        "layout": style.layout("Local stacking", annotations=[note], xaxis=hidden, yaxis=hidden),
    }
