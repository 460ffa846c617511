"""Widgets that each show one setting of the state, and ask for it to be changed."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import ipywidgets as widgets

from twistviz.explorer._scales import multiple
from twistviz.explorer._state import State

_ECHO_SECONDS = 3.0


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
        self._replaced: dict[float, float] = {}
        self._slider.observe(lambda event: self._slid(event.new), "value")
        self._box.observe(lambda event: self._typed(event.new), "value")

    def _typed(self, value: float) -> None:
        if self._shown is not None and value != self._shown[0]:
            self._change(**{self.name: value})

    def _slid(self, raw: float) -> None:
        """The browser echoes a position that it is sent, if its own arithmetic rounds differently.

        Such an echo must not undo a typed value, nor a newer one that has overtaken it.
        """
        value = multiple(raw / self._slider.step, self._slider.step)
        if self._shown is None or value == self._shown[1]:
            return
        if raw != value and self._replaced.pop(value, 0) > time.monotonic():
            self._slider.value = self._shown[1]
        else:
            self._change(**{self.name: value})

    def show(self, state: State) -> None:
        value, slider, self._shown = state.get(self.name), self._slider, None
        slider.disabled = self._box.disabled = value is None
        if value is None:
            return
        low, high, step = self._span(state)
        nearest = multiple(min(max(value, low), high) / step, step)
        # Widen, move, then narrow: a value outside the range would be clamped, and echoed so.
        slider.min, slider.max = min(slider.min, low), max(slider.max, high)
        if abs(slider.value - nearest) > step / 1000:
            now = time.monotonic()
            self._replaced = {old: due for old, due in self._replaced.items() if due > now}
            self._replaced[multiple(slider.value / slider.step, slider.step)] = now + _ECHO_SECONDS
            slider.step, slider.value = step, nearest
        slider.min, slider.max, slider.step = low, high, step
        self._box.step = step
        self._box.value = typed = float(f"{value:.12g}")
        self._shown = typed, nearest


class Choice:
    """A drop-down list, a row of buttons or a tick box."""

    def __init__(self, name: str, widget: Any, change: Change) -> None:
        self.name, self.widget = name, styled(widget, f"tv-set-{name}")
        self._change, self._showing = change, False
        widget.observe(self._chosen, "value")

    def _chosen(self, event: Any) -> None:
        if not self._showing:
            self._change(**{self.name: event.new})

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
