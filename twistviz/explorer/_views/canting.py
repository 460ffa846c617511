"""The energy against the angle between the fields."""

from functools import partial
from typing import ClassVar

import numpy as np

from twistviz.compute._canting import canting_curve
from twistviz.explorer._state import State
from twistviz.explorer._views.base import View
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Job, Worker
from twistviz.figures._canting import canting_spec


class Canting(View):
    name, title = "canting", "Canting"
    summaries: ClassVar = {
        "canting": "The energy against the angle between the two exchange fields"
    }
    hint = (
        "M<sub>2</sub> is turned from M<sub>1</sub> about z; both are set under More. "
        "The two curves part where P matters, or where gM is not small beside kT."
    )

    def jobs(self, state: State) -> list[Job]:
        bilayer, m1, m2 = jobs.essential(state.bilayer), np.array(state.m1), np.array(state.m2)
        key = bilayer, state.m1, state.m2, state.ef, state.kT
        return [Job("canting", key, partial(canting_curve, bilayer, m1, m2, state.ef, state.kT))]

    def paint(self, state: State, worker: Worker) -> None:
        self.draw_result(self.plots[0], worker, self.jobs(state)[0], canting_spec)
