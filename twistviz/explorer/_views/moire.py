"""The moiré pattern, and the coupling across it."""

from functools import lru_cache, partial
from typing import ClassVar

from twistviz.compute._stacking import LocalStacking, local_stacking_approximation
from twistviz.explorer._state import Pin, State, method_of
from twistviz.explorer._views.base import View
from twistviz.explorer._views.plot import Plot
from twistviz.explorer._work.background import Worker
from twistviz.explorer._work.jobs import has_whole_curves
from twistviz.explorer._work.running import Job
from twistviz.figures import _style as style
from twistviz.figures._moire import moire_spec, stacking_spec
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer


class Moire(View):
    name, title = "moire", "Moiré"
    summaries: ClassVar = {
        "moire": "The sites of both layers, seen from above",
        "stacking": "J across the moiré pattern, in the local-stacking approximation",
    }
    hint = "With a twist, Δx and Δy carry the whole pattern along, and so leave its average alone."
    key: ClassVar = {
        "Dots": "The atoms of layer 1 (blue) and layer 2 (orange).",
        "Colours": (
            "At each place, the J that two untwisted layers would have if they were stacked as "
            "they are there. Purple is antiferromagnetic, and green ferromagnetic."
        ),
        "Ring": "With no twist, the present slide.",
    }

    def jobs(self, state: State) -> list[Job]:
        return stacking_jobs(state)

    def paint(self, state: State, worker: Worker) -> None:
        self.draw(self.plots[0], moire_spec, state.bilayer)
        paint_stacking(self, self.plots[1], state, worker, by_slide=False)


@lru_cache(maxsize=32)
def _stacking(untwisted: Bilayer, ef: float, kT: float, gM: float) -> LocalStacking:
    # A real magnet's map has fine detail, and its further slides cost little.
    rtol, points = (1e-3, 5) if has_whole_curves(Pin(untwisted, ef, kT, gM)) else (1e-2, 13)
    options = method_of(untwisted, gM)
    return local_stacking_approximation(
        untwisted, ef, kT, rtol, points=points, progress=False, **options
    )


def stacking_of(state: State) -> LocalStacking:
    return _stacking(interface.untwisted(state.bilayer), state.ef, state.kT, state.gM)


def stacking_jobs(state: State) -> list[Job]:
    """One, unless the lattices do not match."""
    key = interface.untwisted(state.bilayer), state.ef, state.kT, state.gM
    return [Job("stacking", key, partial(_stacking, *key))] if len(key[0].shared_vectors) else []


def paint_stacking(view: View, plot: Plot, state: State, worker: Worker, by_slide: bool) -> None:
    if found := stacking_jobs(state):
        view.draw_result(plot, worker, found[0], stacking_spec, state.bilayer, "J", by_slide)
    else:
        text = "These lattices do not match at θ = 0, so there is no stacking to map."
        view.draw(plot, style.notice, "Local stacking", text)
