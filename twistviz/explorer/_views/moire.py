"""The moiré pattern, and the coupling across it."""

from functools import lru_cache
from typing import ClassVar

from twistviz.compute._stacking import LocalStacking, local_stacking_approximation
from twistviz.explorer._plan import Plan
from twistviz.explorer._state import method_of
from twistviz.explorer._views.base import View
from twistviz.explorer._views.plot import Plot
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.figures import _style as style
from twistviz.figures._moire import moire_spec, stacking_spec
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

    def jobs(self, plan: Plan) -> list[Job]:
        return stacking_jobs(plan)

    def paint(self, plan: Plan) -> None:
        self.draw(self.plots[0], moire_spec, plan.state.bilayer)
        paint_stacking(self, self.plots[1], plan, by_slide=False)


@lru_cache(maxsize=32)  # for the textures, which each begin from it
def _stacking(
    aligned: Bilayer, ef: float, kT: float, gM: float, rtol: float, points: int
) -> LocalStacking:
    return local_stacking_approximation(
        aligned, ef, kT, rtol, points=points, progress=False, **method_of(aligned, gM)
    )


def stacking_jobs(plan: Plan) -> list[Job]:
    """One, unless the lattices do not match."""
    state, rtol = plan.state, max(plan.effort.pictures, 1e-3)
    arguments = plan.aligned, state.ef, state.kT, state.gM, rtol, plan.effort.slides
    return (
        [Job(Priority.PICTURE, _stacking, *arguments)] if len(plan.aligned.shared_vectors) else []
    )


def paint_stacking(view: View, plot: Plot, plan: Plan, by_slide: bool) -> None:
    if found := stacking_jobs(plan):
        view.draw_result(plot, found[0], stacking_spec, plan.state.bilayer, "J", by_slide)
    else:
        text = "These lattices do not match at θ = 0, so there is no stacking to map."
        view.draw(plot, style.notice, "Local stacking", text)
