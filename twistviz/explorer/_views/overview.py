"""The first screen."""

from typing import ClassVar

from twistviz.explorer._state import State
from twistviz.explorer._views.base import View
from twistviz.explorer._views.curves import paint_curves
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Job, Worker
from twistviz.figures._bands import dispersions_spec
from twistviz.figures._curves import MAIN
from twistviz.figures._fermi import fermi_spec


class Overview(View):
    name, title = "overview", "Overview"
    summaries: ClassVar = {
        "dispersions": "The spin-split dispersions of both layers, with their zones",
        "fermi": "The Fermi surfaces of both layers, with their crossings",
        "ef": "J, |D| and P against the Fermi energy",
        "theta": "J, |D| and P against the twist angle",
    }

    def jobs(self, state: State) -> list[Job]:
        # Until it has drawn once, the browser needs the cores more.
        return jobs.theta_jobs(state) if self.plots[2].painted else []

    def paint(self, state: State, worker: Worker) -> None:
        dispersions, fermi, along_ef, along_theta = self.plots
        bilayer = jobs.essential(state.bilayer)
        self.draw(fermi, fermi_spec, bilayer, state.ef)
        paint_curves(along_ef, state, worker, "ef", MAIN, "Against the Fermi energy")
        self.draw(dispersions, dispersions_spec, bilayer, state.ef)
        paint_curves(along_theta, state, worker, "theta_deg", MAIN, "Against the twist")
