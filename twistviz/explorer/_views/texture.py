"""The magnetic texture over the moiré cell."""

from typing import Any, ClassVar

from twistviz.explorer._controls.inputs import LogSlider, Range, Slider, button
from twistviz.explorer._plan import Plan
from twistviz.explorer._scenes import DOMAINS
from twistviz.explorer._state import State
from twistviz.explorer._views.base import View
from twistviz.explorer._views.moire import stacking_jobs
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.figures._style import notice
from twistviz.figures._texture import texture_spec
from twistviz.model._interface import aligned_deg
from twistviz.textures import _result
from twistviz.textures._search import find_texture

_WIDEST = 10  # degrees
_RTOL = 1e-3


def _twist(plan: Plan) -> float:
    return abs(plan.bilayer.theta_deg - plan.aligned.theta_deg)


def _small_twists(state: State) -> Range:
    return Range(aligned_deg(state.bilayer) + 0.1, aligned_deg(state.bilayer) + 5, 0.02)


def _obstacle(plan: Plan) -> str | None:
    if not stacking_jobs(plan):
        return "These lattices do not match at θ = 0, so they have no moiré of stackings."
    if not 0 < _twist(plan) <= _WIDEST:
        return (
            f"A texture needs a small twist, up to {_WIDEST}° from where the lattices match. "
            "Press Show me domains for an example, or move θ."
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


def texture_code(plan: Plan, method: str) -> str:
    """The calls of `texture_job` as Python, if there is a texture. `method` is further keywords."""
    if _obstacle(plan):
        return ""
    stacking, theta, stiffness, anisotropy, field, _ = texture_job(plan).args
    _, ef, kT, _, rtol, points = stacking.args
    return (
        "stacking = tv.local_stacking_approximation(\n"
        f"    bilayer, ef={ef}, kT={kT}, rtol={rtol}, points={points}{method}\n)\n"
        "# The lowest state found. To go on from another, as the page's sliders do, pass start=.\n"
        f"found = tv.texture(\n    stacking, {theta}, stiffness={stiffness},\n"
        f"    anisotropy={anisotropy}, field=(0, 0, {field}), rtol={_RTOL},\n)\nprint(found)\n"
    )


class Texture(View):
    name, title = "texture", "Texture"
    summaries: ClassVar = {
        "texture": "Both layers' magnetisations over the moiré, and their alignment"
    }
    key: ClassVar = {
        "Layers": (
            "The colour is m<sub>z</sub>, the magnetisation out of the plane, and arrows are its "
            "part in the plane."
        ),
        "Alignment": "Green where the layers are aligned, and purple where they are opposed.",
        "Dotted line": "Where the local J changes sign.",
        "A, K, b<sub>z</sub>": (
            "What it costs to bend a layer's magnetisation, what it costs to lay it in the plane,"
            " and an applied field along z."
        ),
    }

    def sliders(self) -> list[Slider]:
        return [
            LogSlider("theta_deg", _small_twists, self.change),
            Slider("field_z", lambda _: Range(-3, 3, 0.02), self.change),
            LogSlider("stiffness", lambda _: Range(0.1, 10, 0.02), self.change),
            Slider("anisotropy", lambda _: Range(-1, 2, 0.01), self.change),
        ]

    def toolbar(self) -> list[Any]:
        self._shown: _result.Texture | None = None
        self._shown_for: State | None = None
        self._search: Job | None = None
        self._jobs: list[Job] = []
        self._search_wanted = False
        return [
            self.scene_button("Show me domains", "Go to CrI₃, pressed and twisted by 1°", DOMAINS),
            button(
                "Find the lowest", "Forget the way here, and try many starts", self._search_again
            ),
        ]

    def finished(self, plan: Plan) -> _result.Texture:
        """The one on the page, for a file."""
        if self._shown is None or self._shown_for != plan.state:
            raise ValueError(_obstacle(plan) or "The texture is not there yet; wait for it.")
        return self._shown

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
        self._shown_for = plan.state
        # From 1° to 5° the maps keep their width, so that the pattern is seen to shrink.
        periods = 1.3 * min(max(_twist(plan), 1), 5)
        self.draw(plot, texture_spec, self._shown, plan.units.length, periods, plot.narrow)
        if len(done) < len(self._jobs):
            plot.show(
                None, "provisional", "not searched" if client.failure() else "trying other starts…"
            )
