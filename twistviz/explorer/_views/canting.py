"""The energy against the angle between the fields."""

from typing import ClassVar

from twistviz.compute._canting import canting_curve
from twistviz.explorer._plan import Plan
from twistviz.explorer._views.base import View
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.figures._canting import canting_spec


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

    def jobs(self, plan: Plan) -> list[Job]:
        state = plan.state
        arguments = plan.bilayer, *state.fields, state.ef, state.kT, plan.method["method"]
        return [Job(Priority.PICTURE, canting_curve, *arguments, plan.effort.pictures)]

    def paint(self, plan: Plan) -> None:
        self.draw_result(self.plots[0], self.jobs(plan)[0], canting_spec, plan.units)
