"""The energy against the angle between the fields."""

from functools import partial
from typing import ClassVar

import numpy as np

from twistviz.compute._canting import canting_curve
from twistviz.explorer._state import State, method_of
from twistviz.explorer._views.base import View
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Worker
from twistviz.explorer._work.running import Job
from twistviz.figures._canting import canting_spec
from twistviz.figures._units import units_of


class Canting(View):
    name, title = "canting", "Canting"
    summaries: ClassVar = {
        "canting": "The energy against the angle between the two exchange fields"
    }
    hint = (
        "M<sub>2</sub> is turned from M<sub>1</sub> about z, or about y if M<sub>1</sub> is along "
        "z. Both are set under More. The two curves part where J and D do not say it all."
    )
    key: ClassVar = {
        "Solid line": ("The whole energy of the coupling at the fields M₁ and M₂, less its mean."),
        "Dashed line": "What J and D alone give. The dotted upright line is its minimum.",
    }

    def jobs(self, state: State) -> list[Job]:
        bilayer, (m1, m2) = jobs.essential(state.bilayer), map(np.array, state.fields)
        method = method_of(bilayer, state.gM)["method"]
        rtol = jobs.final_rtol(state) if jobs.has_whole_curves(state) else 1e-2
        key = bilayer, state.fields, state.ef, state.kT, method
        return [
            Job(
                "canting",
                key,
                partial(canting_curve, bilayer, m1, m2, state.ef, state.kT, method, rtol),
            )
        ]

    def paint(self, state: State, worker: Worker) -> None:
        self.draw_result(
            self.plots[0], worker, self.jobs(state)[0], canting_spec, units_of(state.bilayer)
        )
