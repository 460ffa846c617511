"""The first screen."""

from typing import Any, ClassVar

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import set_class, set_visible, styled
from twistviz.explorer._plan import Plan
from twistviz.explorer._scenes import FLIP
from twistviz.explorer._views.base import View
from twistviz.explorer._views.curves import ONLY_J, paint_curves
from twistviz.explorer._views.magnets import Magnets
from twistviz.explorer._views.moire import paint_stacking, stacking_jobs
from twistviz.explorer._views.within import Within
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.figures._bands import dispersions_spec
from twistviz.figures._curves import MAIN
from twistviz.figures._fermi import fermi_spec
from twistviz.figures._spin_bands import spin_bands_spec

_SPIN_BANDS = "The bands of one layer along its symmetry lines, coloured by spin"
_STACKING = "J of the untwisted bilayer against the slide; a click slides the layers there"


def panels_of(plan: Plan) -> tuple[list[list[str]], str]:
    """The curves' panels, and why some are missing."""
    return ([["J"]], ONLY_J) if plan.has_only_j else (MAIN, "")


def bands_figure(plan: Plan) -> tuple[str, tuple[Any, ...]]:
    """What it shows in words; and the function that draws it, with its arguments."""
    if plan.has_few_bands:
        figure = dispersions_spec, plan.bilayer, plan.state.ef, plan.fields, plan.dragged
        return Overview.summaries["dispersions"], figure
    return _SPIN_BANDS, (spin_bands_spec, plan.untwisted, plan.state.ef, plan.fields[0])


class Overview(View):
    name, title, follows_the_hand = "overview", "Overview", True
    summaries: ClassVar = {
        "dispersions": "The spin-split dispersions of both layers, with their zones",
        "fermi": "The Fermi surfaces of both layers, with their crossings",
        "ef": "The couplings against the Fermi energy, or a real magnet's doping",
        "theta": "The couplings against the twist angle",
    }
    key: ClassVar = {
        "The two magnets": (
            "The arrows are the directions of M₁ and M₂ with the lowest E, from J, D and P "
            "together. In a real magnet M₁ keeps its own easy axis. Drag the upper layer round to"
            " twist it."
        ),
        "Dispersions": (
            "The shade grows with the band energy at the wave vector q, and the outline is the "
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

    def panels(self) -> list[Any]:
        self.magnets = Magnets(self.change)
        self.flip = self.scene_button("Show me a flip", "Play a twist that turns M₂ round", FLIP)
        bands, electrons, along_ef, along_theta = self.plots
        stack = styled(widgets.Box([self.magnets, self.flip]), "tv-stack")
        return [stack, along_theta, electrons, along_ef, bands]

    def footer(self) -> list[Any]:
        self.within = Within(self.client)
        return [self.within.widget]

    def jobs(self, plan: Plan) -> list[Job]:
        jobs = stacking_jobs(plan) if plan.depth_in_gap else []
        # Before its first plot and during a drag, the browser needs the cores.
        if any(plot.painted for plot in self.plots) and not plan.dragged:
            jobs += plan.curve_jobs("theta_deg", self.client, Priority.BACKGROUND)
            jobs += self.within.jobs(plan)
            jobs += plan.curve_jobs("ef", self.client, Priority.BACKGROUND)
        return jobs

    def paint(self, plan: Plan) -> None:
        bands, electrons, along_ef, along_theta = self.plots
        state, in_gap = plan.state, plan.depth_in_gap > 0
        panels, remark = panels_of(plan)
        set_visible(self.flip, "flip" not in plan.kind.lacks)
        self.magnets.show(state, plan.value(self.client))
        self.within.show(plan)
        set_class(self.widget, "tv-in-gap", in_gap)
        electrons.clickable = in_gap
        electrons.on_click = lambda x, y: self.change(
            theta_deg=plan.aligned.theta_deg, delta_x=round(x, 2), delta_y=round(y, 2)
        )
        electrons.summary = _STACKING if in_gap else self.summaries["fermi"]
        if in_gap:  # there are no Fermi surfaces
            paint_stacking(self, electrons, plan, by_slide=True)
        else:
            self.draw(electrons, fermi_spec, plan.bilayer, state.ef, plan.fields, plan.dragged)
        paint_curves(self, along_ef, plan, "ef", panels, remark=remark)
        bands.summary, figure = bands_figure(plan)
        self.draw(bands, *figure)
        paint_curves(self, along_theta, plan, "theta_deg", panels)
