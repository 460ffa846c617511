"""The magnetic texture over the moiré cell."""

from functools import lru_cache
from typing import Any, ClassVar

from twistviz.explorer._controls.inputs import (
    LogSlider,
    Range,
    Slider,
    button,
    note,
    set_visible,
    tick,
)
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._plan import Plan
from twistviz.explorer._scenes import DOMAINS
from twistviz.explorer._state import State
from twistviz.explorer._views.base import View
from twistviz.explorer._views.moire import stacking_jobs
from twistviz.explorer._words import unit_of
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.figures._style import notice
from twistviz.figures._texture import texture_spec
from twistviz.model._interface import aligned_deg
from twistviz.textures import _result
from twistviz.textures._constants import constants_for
from twistviz.textures._search import find_texture

_WIDEST = 10  # degrees
_RTOL = 1e-3
_SET = ("stiffness", "anisotropy")  # by a slider, or by the electrons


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


@lru_cache(maxsize=4)
def _from_electrons(stacking: Job) -> tuple[Any, ...]:
    try:
        return constants_for(stacking.compute(), None, None, None, None, literature=False)[:3]
    except ValueError as fault:
        cause = str(fault).partition(" For this layer")[0].rstrip(".")
        raise ValueError(f"{cause}. Untick “from the electrons” to set A and K by hand") from None


def _texture(
    stacking: Job, theta: float, given: tuple[float, float, float] | None, field: float,
    start: _result.Texture | None,
) -> _result.Texture:  # fmt: skip
    A, K, D = given or _from_electrons(stacking)
    return find_texture(stacking.compute(), theta, A, K, D, (0, 0, field), _RTOL, start)


def texture_job(plan: Plan, start: _result.Texture | None = None) -> Job:
    """The page gives K and b in its unit of J, and A in that unit times a cell's area."""
    state, factor = plan.state, plan.units.factor
    given = state.stiffness * state.bilayer.layer1.area / factor, state.anisotropy / factor, 0
    return Job(
        Priority.PICTURE, _texture, *stacking_jobs(plan), state.bilayer.theta_deg,
        None if state.from_electrons else given, state.field_z / factor, start,
    )  # fmt: skip


def constants_in_words(plan: Plan, found: _result.Texture) -> str:
    """A, K and D in the page's units, and where each came from."""
    state, factor = plan.state, plan.units.factor

    def entry(sign: str, name: str, scale: float, unit: str) -> str:
        values = " and ".join(dict.fromkeys(f"{scale * x:.3g}" for x in getattr(found, name)))
        source = "from the electrons"
        if not state.from_electrons:
            is_default = state.get(name) == getattr(State, name)
            source = "from the literature on CrI₃" if is_default else "as set"
        return f"{sign} = {values} {unit}".strip() + f", {source}."

    area, (energy, density) = state.bilayer.layer1.area, (unit_of(n, state.bilayer) for n in _SET)
    entries = [
        entry("A", "stiffness", factor / area, energy),
        entry("K", "anisotropy", factor, density),
    ]
    entries.append(entry("D", "dmi", 1000, "meV/Å") if state.from_electrons else "D = 0.")
    return " ".join(entries).replace("-", "−")


def texture_code(plan: Plan, method: str) -> str:
    """The calls of `texture_job` as Python, if there is a texture. `method` is further keywords."""
    if _obstacle(plan):
        return ""
    stacking, theta, given, field, _ = texture_job(plan).args
    _, ef, kT, _, rtol, points = stacking.args
    own = (
        f"spins = [tv.spin_model(x, {ef}, {kT}, 1e-4) for x in (bilayer.layer1, bilayer.layer2)]\n"
    )
    constants = "".join(
        f"    {name}={given[i] if given else f'[one.{name} for one in spins]'},\n"
        for i, name in enumerate((*_SET, "dmi"))
    )
    return (
        "stacking = tv.local_stacking_approximation(\n"
        f"    bilayer, ef={ef}, kT={kT}, rtol={rtol}, points={points}{method}\n)\n"
        f"{'' if given else own}"
        "# The lowest state found. To go on from another, as the page's sliders do, pass start=.\n"
        f"found = tv.texture(\n    stacking, {theta},\n{constants}"
        f"    field=(0, 0, {field}), rtol={_RTOL},\n)\nprint(found)\n"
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

    def sliders(self) -> list[Any]:
        self._tick = tick("from_electrons", "A, K and D from the electrons", self.change)
        self._by_hand = [
            LogSlider("stiffness", lambda _: Range(0.1, 10, 0.02), self.change),
            Slider("anisotropy", lambda _: Range(-1, 2, 0.01), self.change),
        ]
        self.inputs.append(self)
        return [
            LogSlider("theta_deg", _small_twists, self.change),
            Slider("field_z", lambda _: Range(-3, 3, 0.02), self.change),
            *self._by_hand,
            self._tick,
        ]

    def show(self, state: State) -> None:
        set_visible(self._tick.widget, "from_electrons" not in kind_of(state.bilayer).lacks)
        for slider in self._by_hand:
            set_visible(slider.widget, not state.from_electrons)

    def footer(self) -> list[Any]:
        self._constants = note("", "tv-within", "tv-constants")
        return [self._constants]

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
                    before.args[:3] == search.args[:3],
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
            self._constants.value = ""
            return
        done = [found for job in self._jobs if (found := client.result(job)) is not None]
        if not done:
            plot.show(None, "stale", client.waiting_note(self._jobs[0]))
            if client.failure():
                self._constants.value = ""
            return
        first, last = done[0], done[-1]
        self._shown = last if last.energy <= first.energy + first.error + last.error else first
        self._shown_for = plan.state
        self._constants.value = constants_in_words(plan, self._shown)
        # From 1° to 5° the maps keep their width, so that the pattern is seen to shrink.
        periods = 1.3 * min(max(_twist(plan), 1), 5)
        self.draw(plot, texture_spec, self._shown, plan.units.length, periods, plot.narrow)
        if len(done) < len(self._jobs):
            plot.show(
                None, "provisional", "not searched" if client.failure() else "trying other starts…"
            )
