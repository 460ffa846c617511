"""Where in the q plane the coupling comes from."""

from functools import partial
from typing import Any, ClassVar

from twistviz.compute._contributions import contributions
from twistviz.explorer._controls.inputs import switch, tick
from twistviz.explorer._state import CHOICES, State
from twistviz.explorer._views.base import View
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Job, Worker
from twistviz.figures._fermi import extent_of
from twistviz.figures._origin import origin_spec


class Origin(View):
    name, title = "origin", "Origin"
    summaries: ClassVar = {
        "origin": "The contribution of each wave vector, under the Fermi surfaces"
    }
    hint = "Purple adds and green subtracts. Beside each Fermi line the two nearly cancel."

    def toolbar(self) -> list[Any]:
        options = [(name.replace("_", ""), name) for name in CHOICES["origin_quantity"]]
        return self.offer(
            switch("origin_quantity", options, self.change),
            tick("spin_texture", "spin texture", self.change),
        )

    def jobs(self, state: State) -> list[Job]:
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
