"""The controls behind "More": the layers, the hopping, the temperature and the fields."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import (
    Change,
    Choice,
    Input,
    Range,
    Slider,
    dropdown,
    note,
    set_visible,
    styled,
)
from twistviz.explorer._controls.ranges import Ranges
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._state import FIELD_COMPONENTS, State
from twistviz.model import lattices


def heading(text: str) -> Any:
    return styled(widgets.HTML(text), "tv-heading")


class _LayerEditor:
    """One set of controls, pointed at both layers or at one."""

    def __init__(self, ranges: Ranges, change: Change) -> None:
        self._which = styled(
            widgets.ToggleButtons(options=[("Both", ""), ("Layer 1", "1"), ("Layer 2", "2")]),
            "tv-which",
        )
        self._which.observe(lambda _: self.show(self._state), "value")
        options = [(name.replace("_", " "), name) for name in lattices.__all__]
        self._lattice = dropdown("lattice", "Lattice", options, change)
        spans: dict[str, Callable[[State], Range]] = {
            "a": lambda _: ranges.length(0.6, 2),
            "b": lambda _: ranges.length(0.2, 2.5),
            "c": lambda _: ranges.length(0.6, 2),
            "t": lambda _: ranges.energy(-2, 2, 0.05),
            "t_ud": lambda _: ranges.energy(0, 0.5, 0.005),
            "offset": lambda _: ranges.energy(-1, 1, 0.01),
        }
        self._sliders = [Slider(name, span, change) for name, span in spans.items()]
        self._summary, self.heading = note("", "tv-wide"), heading("Layers")
        self.widgets = [
            self._which,
            self._lattice.widget,
            self._summary,
            *(s.widget for s in self._sliders),
        ]

    def show(self, state: State) -> None:
        self._state, bilayer = state, state.bilayer
        controls: list[Choice | Slider] = [self._lattice, *self._sliders]
        for control in controls:
            control.name = control.name.rstrip("12") + self._which.value
            control.show(state)
        for slider in self._sliders:
            set_visible(slider.widget, state.get(slider.name) is not None)
        first, second = (
            str(state.get(f"lattice{i}") or "your own model").replace("_", " ") for i in "12"
        )
        self._summary.value = f"Layer 1: {first}. Layer 2: {second}."
        offered = "lattice" not in kind_of(bilayer).lacks
        unusual = bilayer.layer1 != bilayer.layer2 or state.get("lattice") is None
        set_visible(self._summary, unusual and offered)
        for widget in (self.heading, self._which, self._lattice.widget):
            set_visible(widget, offered)


class More:
    def __init__(self, ranges: Ranges, change: Change) -> None:
        layers = _LayerEditor(ranges, change)
        stack: list[Any] = [
            Slider("kT", lambda _: ranges.energy(0.002, 0.1, 0.001), change),
            Slider("r0", lambda _: ranges.length(0.3, 3), change),
            dropdown(
                "spin_frame",
                "Spin frame",
                [("rigid: turns with layer 2", "rigid"), ("fixed in the laboratory", "fixed")],
                change,
            ),
            dropdown(
                "reciprocal_vectors",
                "Umklapp",
                [("all reciprocal vectors", "all"), ("shortest, as in the paper", "shortest")],
                change,
            ),
        ]
        fields = [
            Slider(name, lambda s: ranges.field(s.bilayer), change) for name in FIELD_COMPONENTS
        ]
        self._stack = stack
        self.inputs: list[Input] = [layers, *stack, *fields, self]
        self.widgets = [
            layers.heading,
            *layers.widgets,
            heading("Temperature and hopping"),
            *(control.widget for control in stack),
            heading("Exchange fields"),
            note(
                "They affect only Bands and Canting. With gM above zero, or in a real magnet, "
                "only their directions count.",
                "tv-wide",
            ),
            *(slider.widget for slider in fields),
        ]

    def show(self, state: State) -> None:
        for control in self._stack:
            set_visible(control.widget, control.name not in kind_of(state.bilayer).lacks)
