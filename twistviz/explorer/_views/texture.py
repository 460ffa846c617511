"""The magnetic texture over the moiré cell."""

import uuid
from functools import partial
from typing import Any, ClassVar

from twistviz.explorer._controls.inputs import LogSlider, Range, Slider, button, styled
from twistviz.explorer._state import State
from twistviz.explorer._views.base import View
from twistviz.explorer._views.moire import stacking_jobs, stacking_of
from twistviz.explorer._work.background import Worker, waiting_note
from twistviz.explorer._work.running import Job
from twistviz.figures._style import notice
from twistviz.figures._texture import texture_spec
from twistviz.figures._units import units_of
from twistviz.textures import _result
from twistviz.textures._search import find_texture

_WIDEST = 10  # degrees
_RTOL = 1e-3


def _obstacle(state: State) -> str | None:
    if not stacking_jobs(state):
        return "These lattices do not match at θ = 0, so they have no moiré of stackings."
    if not 0 < abs(state.bilayer.theta_deg) <= _WIDEST:
        return f"A texture needs a small twist, up to {_WIDEST}°. Move the θ slider above."
    return None


def _texture(state: State, start: _result.Texture | None) -> _result.Texture:
    """The page gives K and b in its unit of J, and A in that unit times a cell's area."""
    stacking = stacking_of(state)
    factor, area = units_of(state.bilayer).factor, state.bilayer.layer1.area
    stiffness, field = state.stiffness * area / factor, (0, 0, state.field_z / factor)
    return find_texture(
        stacking,
        state.bilayer.theta_deg,
        stiffness,
        state.anisotropy / factor,
        0,
        field,
        _RTOL,
        start,
    )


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
        self._settings: tuple[Any, ...] = ()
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

    def jobs(self, state: State) -> list[Job]:
        """A move goes on from the last state. Then a search follows, unless the field was moved."""
        if _obstacle(state):
            return []
        (stacking,), last = stacking_jobs(state), self._shown
        settings = (
            stacking.key,
            state.bilayer.theta_deg,
            state.stiffness,
            state.anisotropy,
            state.field_z,
        )
        search = Job("texture", settings, partial(_texture, state, None), filling=True)
        if settings != self._settings:
            self._jobs = [search]
            if last is not None and settings[0] == self._settings[0]:
                # It depends on the way here, so it is nobody else's.
                step = Job("texture", uuid.uuid4(), partial(_texture, state, last))
                only_field = settings[:-1] == self._settings[:-1]
                self._jobs = [step] if only_field else [step, search]
            self._settings = settings
        if self._search_wanted:
            self._jobs, self._search_wanted = [search], False
        return self._jobs

    def paint(self, state: State, worker: Worker) -> None:
        (plot,) = self.plots
        if reason := _obstacle(state):
            self.draw(plot, notice, self.title, reason)
            return
        done = [found for job in self._jobs if (found := worker.result(job)) is not None]
        if not done:
            plot.show(None, "stale", waiting_note(worker, self._jobs[0]))
            return
        self._shown = best = (
            done[-1]
            if done[-1].energy <= done[0].energy + done[0].error + done[-1].error
            else done[0]
        )
        self.draw(plot, texture_spec, best, units_of(state.bilayer).length)
        if len(done) < len(self._jobs):
            plot.show(
                None, "provisional", "not searched" if worker.failure() else "trying other starts…"
            )
