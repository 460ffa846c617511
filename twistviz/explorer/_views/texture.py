"""The magnetic texture over the moiré cell."""

from typing import Any, ClassVar

from twistviz.explorer._controls.inputs import LogSlider, Range, Slider, button, styled
from twistviz.explorer._plan import Plan
from twistviz.explorer._views.base import View
from twistviz.explorer._views.moire import stacking_jobs
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.figures._style import notice
from twistviz.figures._texture import texture_spec
from twistviz.textures import _result
from twistviz.textures._search import find_texture

_WIDEST = 10  # degrees
_RTOL = 1e-3


def _obstacle(plan: Plan) -> str | None:
    if not stacking_jobs(plan):
        return "These lattices do not match at θ = 0, so they have no moiré of stackings."
    if not 0 < abs(plan.bilayer.theta_deg - plan.aligned.theta_deg) <= _WIDEST:
        return (
            f"A texture needs a small twist, up to {_WIDEST}° from where the lattices match. "
            "Move the θ slider above."
        )
    return None


def _texture(
    stacking: Job, theta: float, stiffness: float, anisotropy: float, field: float,
    start: _result.Texture | None,
) -> _result.Texture:  # fmt: skip
    return find_texture(
        stacking.compute(), theta, stiffness, anisotropy, 0, (0, 0, field), _RTOL, start
    )


def texture_job(plan: Plan, start: _result.Texture | None = None) -> Job:
    """The page gives K and b in its unit of J, and A in that unit times a cell's area."""
    state, factor = plan.state, plan.units.factor
    stiffness = state.stiffness * state.bilayer.layer1.area / factor
    return Job(
        Priority.PICTURE, _texture, *stacking_jobs(plan), state.bilayer.theta_deg, stiffness,
        state.anisotropy / factor, state.field_z / factor, start,
    )  # fmt: skip


class Texture(View):
    name, title = "texture", "Texture"
    summaries: ClassVar = {
        "texture": "Both layers' magnetisations over the moiré, and their alignment"
    }
    key: ClassVar = {
        "Layers": (
            "The colour is m<sub>z</sub>, the magnetisation out of the plane, and arrows are its "
            "part in the plane. L is the moiré's period."
        ),
        "Alignment": "Green where the layers are aligned, and purple where they are opposed.",
        "Dotted line": "Where the local J changes sign.",
        "A, K, b<sub>z</sub>": (
            "What it costs to bend a layer's magnetisation, what it costs to lay it in the plane,"
            " and an applied field along z."
        ),
    }

    def toolbar(self) -> list[Any]:
        self._shown: _result.Texture | None = None
        self._search: Job | None = None
        self._jobs: list[Job] = []
        self._search_wanted = False
        sliders = [
            LogSlider("theta_deg", lambda _: Range(0.1, 5, 0.02), self.change),
            Slider("field_z", lambda _: Range(-3, 3, 0.02), self.change),
            LogSlider("stiffness", lambda _: Range(0.1, 10, 0.02), self.change),
            Slider("anisotropy", lambda _: Range(-1, 2, 0.01), self.change),
        ]
        search = button(
            "Find the lowest", "Forget the way here, and try many starts", self._search_again
        )
        return [*(styled(widget, "tv-inline") for widget in self.offer(*sliders)), search]

    def _search_again(self) -> None:
        self._search_wanted = True
        self.repaint()

    def jobs(self, plan: Plan) -> list[Job]:
        """A move goes on from the last state. Then a search follows, unless the field was moved."""
        if _obstacle(plan):
            return []
        before, search = self._search, texture_job(plan)
        if search != before:
            self._jobs = [search]
            if self._shown and before and before.args[0] == search.args[0]:
                step, only_field = (
                    texture_job(plan, self._shown),
                    before.args[:4] == search.args[:4],
                )
                self._jobs = [step] if only_field else [step, search]
            self._search = search
        if self._search_wanted:
            self._jobs, self._search_wanted = [search], False
        return self._jobs

    def paint(self, plan: Plan) -> None:
        (plot,), client = self.plots, self.client
        if reason := _obstacle(plan):
            self.draw(plot, notice, self.title, reason)
            return
        done = [found for job in self._jobs if (found := client.result(job)) is not None]
        if not done:
            plot.show(None, "stale", client.waiting_note(self._jobs[0]))
            return
        first, last = done[0], done[-1]
        self._shown = last if last.energy <= first.energy + first.error + last.error else first
        self.draw(plot, texture_spec, self._shown, plan.units.length)
        if len(done) < len(self._jobs):
            plot.show(
                None, "provisional", "not searched" if client.failure() else "trying other starts…"
            )
