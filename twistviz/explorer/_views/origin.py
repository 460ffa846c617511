"""Where in the q plane the coupling comes from."""

from typing import Any, ClassVar

from twistviz.compute._contributions import contributions
from twistviz.explorer._controls.inputs import switch, tick
from twistviz.explorer._plan import Plan
from twistviz.explorer._state import CHOICES
from twistviz.explorer._views.base import View
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.figures._fermi import extent_of
from twistviz.figures._origin import origin_spec
from twistviz.figures._style import notice

_AT_ZERO_FIELD = "This picture is of the derivative at zero field. Set gM to 0 to see it."


class Origin(View):
    name, title = "origin", "Origin"
    summaries: ClassVar = {
        "origin": "The contribution of each wave vector, under the Fermi surfaces"
    }
    hint = (
        "Purple is positive and green negative. The scale is logarithmic, so a thin, strong line "
        "can outweigh a wide, faint band."
    )
    key: ClassVar = {
        "Colours": (
            "What the electrons at each wave vector q contribute. For J, purple would oppose the "
            "magnets and green would align them."
        ),
        "Lines": (
            "The Fermi lines of layer 1 and, in grey, of layer 2. Where a pair of bands is split "
            "by spin, the upper one is dashed. Faint outlines are the first zones."
        ),
        "Arrows": "With spin texture ticked, the direction of the spin in the plane.",
    }

    def toolbar(self) -> list[Any]:
        options = [(name.replace("_", ""), name) for name in CHOICES["origin_quantity"]]
        return self.offer(
            switch("origin_quantity", options, self.change),
            tick("spin_texture", "spin texture", self.change),
        )

    def jobs(self, plan: Plan) -> list[Job]:
        state, effort = plan.state, plan.effort
        # Orbitals with a shape reach well beyond the first zone.
        q_max = extent_of(state.bilayer) if plan.has_few_bands else None
        options = {"points": effort.pixels, "q_max": q_max, "progress": False}
        arguments = plan.bilayer, state.ef, state.kT, effort.pictures
        return [] if state.gM else [Job(Priority.PICTURE, contributions, *arguments, **options)]

    def paint(self, plan: Plan) -> None:
        (plot,), state = self.plots, plan.state
        if jobs := self.jobs(plan):
            shown = state.bilayer, state.origin_quantity, state.spin_texture
            self.draw_result(plot, jobs[0], origin_spec, *shown)
        else:
            self.draw(plot, notice, self.title, _AT_ZERO_FIELD)
