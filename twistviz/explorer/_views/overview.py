"""The first screen."""

from typing import Any, ClassVar

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import set_visible, styled
from twistviz.explorer._state import Pin, State
from twistviz.explorer._views.base import View
from twistviz.explorer._views.curves import paint_curves
from twistviz.explorer._views.magnets import Magnets
from twistviz.explorer._views.moire import paint_stacking, stacking_jobs
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Worker
from twistviz.explorer._work.curves import PointByPoint, WholeCurves, curves_for
from twistviz.explorer._work.running import Job
from twistviz.figures._bands import dispersions_spec
from twistviz.figures._curves import MAIN
from twistviz.figures._fermi import fermi_spec
from twistviz.figures._spin_bands import spin_bands_spec
from twistviz.model import _interface as interface

_SPIN_BANDS = "The bands of one layer along its symmetry lines, coloured by spin"
_STACKING = "J of the untwisted bilayer against the slide; a click slides the layers there"


class Overview(View):
    name, title = "overview", "Overview"
    summaries: ClassVar = {
        "dispersions": "The spin-split dispersions of both layers, with their zones",
        "fermi": "The Fermi surfaces of both layers, with their crossings",
        "ef": "J, |D| and P against the Fermi energy",
        "theta": "J, |D| and P against the twist angle",
    }
    key: ClassVar = {
        "The two magnets": (
            "The arrows are the directions of M₁ and M₂ with the lowest E, from J, D and P "
            "together. In a real magnet M₁ keeps its own easy axis. Drag the upper layer round to"
            " twist it."
        ),
        "Dispersions": (
            "The shade grows with the band energy at the wave vector q, and the black outline its "
            "first Brillouin zone. The lines are three fixed energies. A real magnet shows its "
            "bands along symmetry lines, by spin."
        ),
        "Solid and dashed lines": (
            "The lower and the upper band of a spin-split pair. Blue is layer 1, and orange is "
            "layer 2."
        ),
        "Fermi surfaces": (
            "Where each layer's bands meet ε<sub>f</sub>. In a gap there are none, and the panel "
            "shows J against the slide."
        ),
        "Dots": (
            "Crossings, where an electron can change layer at no cost in energy. The larger the "
            "dot, the stronger the hopping at that q."
        ),
        "Curves": (
            "The ring on the dotted upright line is the present setting: drag it, or click "
            "elsewhere. A dotted curve is still being refined, and a faded one belongs to earlier"
            " settings."
        ),
    }

    def toolbar(self) -> list[Any]:
        self.plots[1].on_click = lambda x, y: self.change(
            theta_deg=0, delta_x=round(x, 2), delta_y=round(y, 2)
        )
        self.plots[2].on_move = lambda ef: self.change(ef=ef)
        self.plots[3].on_move = lambda theta: self.change(theta_deg=theta)
        return []

    def panels(self) -> list[Any]:
        self.magnets = Magnets(self.change)
        self.flip = styled(
            widgets.Button(
                description="Show me a flip", tooltip="Go to where a twist turns M₂ round"
            ),
            "tv-flip",
        )
        return [styled(widgets.Box([self.magnets, self.flip]), "tv-stack"), *self.plots]

    def jobs(self, state: State) -> list[Job]:
        source = curves_for(state)
        if isinstance(source, WholeCurves):
            # Until it has drawn once, the browser needs the cores more.
            return source.jobs("theta_deg", filling=True) if self.plots[2].painted else []
        curves = (
            job for against in ("theta_deg", "ef") for job in source.jobs(against, filling=True)
        )
        return [*(stacking_jobs(state) if source.in_gap else []), *curves]

    def paint(self, state: State, worker: Worker) -> None:
        bands, electrons, along_ef, along_theta = self.plots
        bilayer, fields, source = (
            jobs.essential(state.bilayer),
            jobs.own_fields(state),
            curves_for(state),
        )
        set_visible(self.flip, not interface.is_material(state.bilayer))
        self.magnets.show(state, source.value(worker))
        in_gap = isinstance(source, PointByPoint) and source.in_gap
        (self.widget.add_class if in_gap else self.widget.remove_class)("tv-in-gap")
        electrons.clickable = in_gap
        electrons.summary = _STACKING if in_gap else self.summaries["fermi"]
        if in_gap:  # there are no Fermi surfaces
            paint_stacking(self, electrons, state, worker, by_slide=True)
        else:
            self.draw(electrons, fermi_spec, bilayer, state.ef, fields, True)
        paint_curves(along_ef, state, worker, "ef", MAIN, "Against the Fermi energy")
        if jobs.has_whole_curves(Pin(bilayer, state.ef, state.kT)):
            bands.summary = self.summaries["dispersions"]
            self.draw(bands, dispersions_spec, bilayer, state.ef, fields)
        else:
            bands.summary = _SPIN_BANDS
            self.draw(bands, spin_bands_spec, interface.untwisted(bilayer), state.ef, fields[0])
        paint_curves(along_theta, state, worker, "theta_deg", MAIN, "Against the twist")
