"""Where in the q plane the coupling comes from."""

from functools import partial
from typing import Any, ClassVar

from twistviz.compute._contributions import contributions
from twistviz.explorer._controls.inputs import switch, tick
from twistviz.explorer._state import CHOICES, State
from twistviz.explorer._views.base import View
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Worker
from twistviz.explorer._work.running import Job
from twistviz.figures._fermi import extent_of
from twistviz.figures._origin import origin_spec


def _obstacle(state: State) -> str | None:
    if state.gM:
        return "This picture is of the derivative at zero field. Set gM to 0 to see it."
    if jobs.has_whole_curves(state):
        return None
    return (
        "This picture traces the coupling to the Fermi lines of a few bands in a vanishing field. "
        "In a real magnet all the filled bands take part. Moiré shows each stacking's share."
    )


class Origin(View):
    name, title = "origin", "Origin"
    summaries: ClassVar = {
        "origin": "The contribution of each wave vector, under the Fermi surfaces"
    }
    hint = "Purple adds and green subtracts. Beside each Fermi line the two nearly cancel."
    key: ClassVar = {
        "Colours": ("What the electrons at each wave vector q add (purple) or take away (green)."),
        "Lines": (
            "The Fermi lines of layer 1 (black) and layer 2 (grey): solid for the lower band of "
            "a spin-split pair, and dashed for the upper. Faint outlines are the first zones."
        ),
        "Arrows": "With spin texture ticked, the direction of the spin in the plane.",
    }

    def toolbar(self) -> list[Any]:
        options = [(name.replace("_", ""), name) for name in CHOICES["origin_quantity"]]
        return self.offer(
            switch("origin_quantity", options, self.change),
            tick("spin_texture", "spin texture", self.change),
        )

    def jobs(self, state: State) -> list[Job]:
        if _obstacle(state):
            return []
        key = jobs.essential(state.bilayer), state.ef, state.kT
        return [
            Job(
                "origin",
                key,
                partial(
                    contributions, *key, points=301, q_max=extent_of(state.bilayer), progress=False
                ),
            )
        ]

    def paint(self, state: State, worker: Worker) -> None:
        if self.explain(_obstacle(state)):
            return
        (job,) = self.jobs(state)
        self.draw_result(
            self.plots[0],
            worker,
            job,
            origin_spec,
            state.bilayer,
            state.origin_quantity,
            state.spin_texture,
        )
