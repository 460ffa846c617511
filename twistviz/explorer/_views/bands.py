"""The bands in the exchange fields."""

from typing import ClassVar

from twistviz.explorer._plan import Plan
from twistviz.explorer._views.base import View
from twistviz.figures._bands import path_spec, surfaces_spec


class Bands(View):
    name, title = "bands", "Bands"
    summaries: ClassVar = {
        "surfaces": "The bands of both layers in three dimensions, with the Fermi plane",
        "path": "The bands of both layers along a path of high symmetry",
    }
    hint = (
        "In the exchange fields M<sub>1</sub> and M<sub>2</sub>, which are set under More. "
        "Drag the surfaces to turn them."
    )
    key: ClassVar = {
        "Colours": "Blue is layer 1, and orange is layer 2.",
        "Plane and dashed line": "The Fermi energy.",
        "Γ and the other letters": (
            "The centre of the Brillouin zone, and points of high symmetry on its edge."
        ),
    }

    def paint(self, plan: Plan) -> None:
        for plot, spec in zip(self.plots, (surfaces_spec, path_spec), strict=True):
            self.draw(plot, spec, plan.bilayer, plan.state.ef, plan.state.fields)
