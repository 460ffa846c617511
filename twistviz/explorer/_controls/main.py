"""The controls on the first screen."""

import os
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from twistviz.explorer._controls.explanation import ABOUT, CREDIT
from twistviz.explorer._controls.inputs import (
    Change,
    Input,
    Range,
    Slider,
    button,
    dropdown,
    inert,
    note,
    row,
    set_class,
    set_visible,
    styled,
    tick,
)
from twistviz.explorer._controls.ranges import Ranges
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._scales import theta_range
from twistviz.explorer._scenes import SCENES
from twistviz.explorer._state import State
from twistviz.model import _interface as interface
from twistviz.model._bilayer import commensurate_angles
from twistviz.model._parameters import NO_MATERIAL

_TITLE = "<h1>twistviz</h1><span>Magnetic coupling across a twisted bilayer</span>"
_MODELS = [
    ("Model layers", NO_MATERIAL),
    ("CrI₃, a real magnet", "cri3"),
    ("NiBr₂, from DFT", "nibr2"),
]
_SLIDING = (
    "Δx and Δy leave J, D and P unchanged at this angle. "
    "That is physics: a generic twist already holds every stacking.",
    "The layers match along one direction here, so only sliding along it changes J, D and P.",
    "The layers share reciprocal vectors at this angle, so sliding changes J, D and P.",
)


def _lessons() -> list[Any]:
    """Links, which only the server has."""
    pages = {"lesson": "Guided lesson", "lesson?topic=cri3": "CrI₃ lesson"}
    if "TWISTVIZ_LESSON" in os.environ:
        pages["lesson?topic=own"] = "Your class's lesson"
    return [
        styled(widgets.HTML(f"<a class='jupyter-button' href='{page}'>{name}</a>"), "tv-lessons")
        for page, name in pages.items()
        if os.environ.get("TWISTVIZ_SERVED")
    ]


class Controls:
    def __init__(
        self,
        ranges: Ranges,
        change: Change,
        on_scene: Callable[[str], None],
        on_reset: Callable[[], None],
        say: Callable[[str], None],
    ) -> None:
        self._change, self._say = change, say
        spans: dict[str, Callable[[State], Range]] = {
            "theta_deg": ranges.theta,
            "ef": ranges.ef,
            "t_ud": lambda _: ranges.energy(0, 0.5, 0.005),
            "gM": lambda _: ranges.energy(0, 2, 0.01),
            "delta_z": lambda _: ranges.distance,
            "delta_x": lambda _: ranges.length(-1, 1),
            "delta_y": lambda _: ranges.length(-1, 1),
        }
        self._sliders = {name: Slider(name, span, change) for name, span in spans.items()}
        self._sliders["ef"].add_fine_steps()
        self._material = dropdown("material", "Layers", _MODELS, change)
        self._own = note()
        self._spin_orbit = tick("spin_orbit", "spin-orbit coupling, for D and P", change)
        self.scenes = styled(
            widgets.Dropdown(
                options=[("Choose a scene…", ""), *zip(SCENES, SCENES, strict=True)],
            ),
            "tv-scenes",
        )
        self.scenes.observe(lambda event: on_scene(event.new) if event.new else None, "value")
        self.play = widgets.ToggleButton(
            description="Play θ", tooltip="Turn the upper layer through the slider's range"
        )
        self.more = widgets.ToggleButton(description="More…", tooltip="Layers, kT and the fields")
        self.share = widgets.ToggleButton(description="Share…", tooltip="Links, files and figures")
        self.more_panel = styled(widgets.VBox(), "tv-group", "tv-more")
        self.share_panel = styled(widgets.VBox(), "tv-group", "tv-share")
        self.of_views = widgets.VBox()
        """Holds each view's own sliders."""
        self._sliding = note("", "tv-sliding")
        self._jump = button(
            "Jump to θ = 0", "Where sliding matters most", lambda: change(theta_deg=0)
        )
        snap = button(
            "Snap to commensurate",
            "The nearest angle at which the layers share reciprocal vectors",
            self._snap,
        )
        self._fixed_model = note("t<sub>↑↓</sub> is part of this model's own hopping table.")
        title = styled(widgets.HTML(_TITLE), "tv-title")
        self.head = styled(widgets.VBox([title, row(*_lessons(), self.share)]), "tv-head")
        sliders = [self.of_views, *(slider.widget for slider in self._sliders.values())]
        side = [
            self.share_panel,
            row(self.scenes, button("Reset", "Back to the opening settings", on_reset)),
            self._material.widget,
            self._own,
            self._spin_orbit.widget,
            styled(widgets.VBox(sliders), "tv-group", "tv-first"),
            self._fixed_model,
            self._sliding,
            row(self._jump, self.play, snap, self.more),
            note(CREDIT),
            self.more_panel,
        ]
        self.side = styled(widgets.VBox(side), "tv-side")
        self.inputs: list[Input] = [*self._sliders.values(), self._material, self._spin_orbit, self]

    def show(self, state: State) -> None:
        self._state, directions = state, len(state.bilayer.shared_vectors)
        self._sliding.value = _SLIDING[directions]
        self._jump.disabled = state.bilayer.theta_deg == 0
        lacks, names = (
            kind_of(state.bilayer).lacks,
            dict.fromkeys(x.name for x in state.bilayer.layers),
        )
        doubts = [f"Warning: {text}" for text in interface.warnings_of(state.bilayer)]
        about = ABOUT.get(material := state.get("material"), f"Now showing {' and '.join(names)}.")
        self._own.value = inert(" ".join([about, *doubts]), "note")
        set_visible(self._own, material in (None, *ABOUT) or bool(doubts))
        set_visible(self._fixed_model, state.get("t_ud") is None and "t_ud" not in lacks)
        set_visible(self._spin_orbit.widget, state.get("spin_orbit") is not None)
        if state.view == "texture":  # which has a finer slider of its own
            lacks |= {"theta_deg"}
        for name, slider in self._sliders.items():
            set_visible(slider.widget, name not in lacks)
        for name in ("delta_x", "delta_y"):
            set_class(self._sliders[name].widget, "tv-inert", not directions)

    def _snap(self) -> None:
        bilayer = self._state.bilayer
        angles = commensurate_angles(bilayer, 5, theta_range(bilayer))
        if not angles:
            self._say("These two lattices have no small common cell at any angle in this range.")
            return
        nearest = min(angles, key=lambda angle: abs(angle.theta_deg - bilayer.theta_deg))
        self._change(theta_deg=nearest.theta_deg)
        match = (
            f"a common cell holds {nearest.cells} of layer 1's"
            if nearest.cells
            else "the layers match along one direction"
        )
        self._say(
            f"At {nearest.theta_deg:.4g}° {match}. The larger the cell, the less sliding matters."
        )
