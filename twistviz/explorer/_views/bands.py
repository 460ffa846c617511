"""The bands in the exchange fields."""

from typing import ClassVar

from twistviz.explorer._state import State
from twistviz.explorer._views.base import View
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Worker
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

    def paint(self, state: State, worker: Worker) -> None:
        for plot, spec in zip(self.plots, (surfaces_spec, path_spec), strict=True):
            self.draw(plot, spec, jobs.essential(state.bilayer), state.ef, state.fields)
