"""Widgets that each show one setting of the state, and ask for it to be changed."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import ipywidgets as widgets

from twistviz.explorer._scales import multiple
from twistviz.explorer._state import State


class Change(Protocol):
    def __call__(self, **changes: Any) -> None: ...


class Input(Protocol):
    def show(self, state: State) -> None: ...


class Range(NamedTuple):
    low: float
    high: float
    step: float


def styled(widget: Any, *classes: str) -> Any:
    for name in classes:
        widget.add_class(name)
    return widget


def note(text: str = "", *classes: str) -> Any:
    return styled(widgets.HTML(text), "tv-note", *classes)


def row(*children: Any) -> Any:
    return styled(widgets.HBox(children), "tv-row")


def button(label: str, tooltip: str, action: Callable[[], Any]) -> Any:
    widget = widgets.Button(description=label, tooltip=tooltip)
    widget.on_click(lambda _: action())
    return widget


def set_visible(widget: Any, visible: bool) -> None:
    widget.layout.display = None if visible else "none"


class Slider:
    """A slider with a box for typing. A typed value may lie between its steps or past its ends."""

    def __init__(
        self, name: str, label: str, unit: str, span: Callable[[State], Range], change: Change
    ) -> None:
        self.name, self._span, self._change = name, span, change
        self._slider = widgets.FloatSlider(readout=False)
        self._box = widgets.FloatText()
        parts = styled(widgets.HTML(label), "tv-name"), self._box, note(unit), self._slider
        self.widget = styled(widgets.Box(parts), "tv-slider", f"tv-set-{name}")
        self._shown: tuple[float, float] | None = None
        self._range: Range | None = None
        self._slider.observe(lambda event: self._asked(event.new, 1), "value")
        self._box.observe(lambda event: self._asked(event.new, 0), "value")

    def _asked(self, value: float, source: int) -> None:
        if self._shown is None or self._range is None:
            return
        if source:
            value = multiple(value / self._range.step, self._range.step)
        # The browser echoes what it was sent, and the slider's echo is rounded to its step.
        if value != self._shown[source]:
            self._change(**{self.name: value})

    def show(self, state: State) -> None:
        value, self._shown = state.get(self.name), None
        self._slider.disabled = self._box.disabled = value is None
        if value is None:
            return
        self._range = low, high, step = span = self._span(state)
        nearest = multiple(min(max(value, low), high) / step, step)
        if (self._slider.min, self._slider.max, self._slider.step) != span:
            with self._slider.hold_sync(), self._slider.hold_trait_notifications():
                self._slider.min, self._slider.max, self._slider.step = span
                self._slider.value = nearest
        if abs(self._slider.value - nearest) > step / 1000:
            self._slider.value = nearest
        self._box.step = step
        self._box.value = shown = float(f"{value:.12g}")
        self._shown = shown, nearest


class Choice:
    """A drop-down list, a row of buttons or a tick box."""

    def __init__(self, name: str, widget: Any, change: Change) -> None:
        self.name, self.widget = name, styled(widget, f"tv-set-{name}")
        self._showing = False
        widget.observe(lambda event: self._showing or change(**{self.name: event.new}), "value")

    def show(self, state: State) -> None:
        self._showing = True
        try:
            self.widget.value = state.get(self.name)
        finally:
            self._showing = False


def dropdown(name: str, label: str, options: Sequence[tuple[str, str]], change: Change) -> Choice:
    return Choice(name, widgets.Dropdown(options=options, description=label), change)


def switch(name: str, options: Sequence[tuple[str, str]], change: Change) -> Choice:
    return Choice(name, widgets.ToggleButtons(options=options), change)


def tick(name: str, label: str, change: Change) -> Choice:
    return Choice(name, widgets.Checkbox(description=label, indent=False), change)
