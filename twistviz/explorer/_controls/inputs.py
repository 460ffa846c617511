"""Widgets that each show one setting of the state, and ask for it to be changed."""

import html
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import ipywidgets as widgets

from twistviz._numbers import parse_number
from twistviz.explorer._scales import multiple
from twistviz.explorer._state import State
from twistviz.explorer._words import LABELS, sentence, unit_of
from twistviz.model._interface import aligned_deg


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


def set_class(widget: Any, name: str, on: bool) -> None:
    (widget.add_class if on else widget.remove_class)(name)


def descendants(widget: Any) -> Iterator[Any]:
    """The widget and all within it, with their layouts."""
    yield from (widget, widget.layout)
    for child in getattr(widget, "children", ()):
        yield from descendants(child)


def inert(text: str, role: str) -> str:
    """A paragraph of text that may be a user's. A notebook must not typeset its dollar signs."""
    return f"<p class='tex2jax_ignore mathjax_ignore' role='{role}'>{html.escape(text)}</p>"


class _Showing(threading.local):
    """Marks the changes that this thread makes to a widget, as against those from the browser."""

    now = False

    def __enter__(self) -> None:
        self.now = True

    def __exit__(self, *exception: object) -> None:
        self.now = False


class Slider:
    """A slider with a box for typing. A typed value may lie between its steps or past its ends.

    The slider counts whole steps. A browser sends back its own rounding of any other number that
    it is given, at any later time, and that could not be told from a move.
    """

    _scale, _origin = "step", 0.0

    def __init__(self, name: str, span: Callable[[State], Range], change: Change) -> None:
        self.name, self._span, self._change = name, span, change
        self._slider = widgets.IntSlider(readout=False)
        self._box = widgets.Text(continuous_update=False)
        self._unit, self._fault = note(), note("", "tv-fault")
        sign, meaning, _ = LABELS[name]
        label = styled(widgets.HTML(f"<b>{sign}</b> <span>{meaning}</span>"), "tv-name")
        parts = label, self._box, self._unit, self._slider, self._fault
        self.widget = styled(widgets.Box(parts), "tv-slider", f"tv-set-{name}")
        self._step, self._state, self._showing = 1.0, State(), _Showing()
        self._slider.observe(lambda event: self._slid(event.new), "value")
        self._box.observe(lambda event: self._typed(event.new), "value")

    def add_fine_steps(self) -> None:
        """Two buttons, for a slider whose steps are finer than a hand can aim."""
        meaning = LABELS[self.name][1]
        down, up = (
            styled(
                button(sign, f"{meaning}: one step {way}", partial(self._nudge, by)), f"tv-{way}"
            )
            for sign, way, by in (("−", "down", -1), ("+", "up", 1))
        )
        *before, slider, fault = self.widget.children
        styled(self.widget, "tv-fine").children = *before, down, slider, up, fault

    def _nudge(self, steps: int) -> None:
        here = self._steps_to(self._state.get(self.name))
        self._change(**{self.name: self._value_at(here + steps)})

    def _typed(self, text: str) -> None:
        if self._showing.now:
            return
        try:
            value = parse_number(self.name, text, unit_of(self.name, self._state.bilayer))
            self._state.replace(**{self.name: value})
        except ValueError as fault:
            self.show(self._state)
            self._fault.value = inert(sentence(fault), "alert")
        else:
            self._change(**{self.name: value})

    def _value_at(self, steps: int) -> float:
        return multiple(steps, self._step)

    def _steps_to(self, value: float) -> int:
        return round(value / self._step)

    def _slid(self, steps: int) -> None:
        if not self._showing.now:
            self._change(**{self.name: self._value_at(steps)})

    def show(self, state: State) -> None:
        value, slider, self._state = state.get(self.name), self._slider, state
        slider.disabled = self._box.disabled = value is None
        self._fault.value = ""
        with self._showing:
            self._box.value = "" if value is None else f"{value:.12g}"
            if value is None:
                return
            low, high, self._step = self._span(state)
            first, last = self._steps_to(low), self._steps_to(high)
            unit = unit_of(self.name, state.bilayer)
            scale = f"data-{self._scale}='{self._step}' data-origin='{self._origin}'"
            self._unit.value = f"<span {scale}>{unit}</span>"
            # Widen, move, then narrow: the browser would clamp a value outside the range.
            slider.min, slider.max = min(slider.min, first), max(slider.max, last)
            slider.value = self._steps_to(min(max(value, low), high))
            slider.min, slider.max = first, last


class LogSlider(Slider):
    """Its range's step is in decades. A twist counts from where the lattices match."""

    _scale = "decades"

    def __init__(self, name: str, span: Callable[[State], Range], change: Change) -> None:
        super().__init__(name, span, change)
        self.widget.remove_class(f"tv-set-{name}").add_class(f"tv-log-{name}")

    def show(self, state: State) -> None:
        self._origin = aligned_deg(state.bilayer) if self.name == "theta_deg" else 0.0
        super().show(state)

    def _value_at(self, steps: int) -> float:
        decades = steps * self._step
        digits = 3 if decades % 1 < 0.4 else 2  # few, and yet no repeats
        return round(self._origin + float(f"{10**decades:.{digits}g}"), 9)

    def _steps_to(self, value: float) -> int:
        return round(math.log10(value - self._origin) / self._step)


class Choice:
    """A drop-down list, a row of buttons or a tick box."""

    def __init__(self, name: str, widget: Any, change: Change) -> None:
        self.name, self.widget = name, styled(widget, f"tv-set-{name}")
        self._change, self._showing = change, _Showing()
        widget.observe(self._chosen, "value")

    def _chosen(self, event: Any) -> None:
        if not self._showing.now:
            self._change(**{self.name: event.new})

    def show(self, state: State) -> None:
        value = state.get(self.name)
        with self._showing:
            self.widget.value = bool(value) if isinstance(self.widget, widgets.Checkbox) else value


def dropdown(name: str, label: str, options: Sequence[tuple[str, str]], change: Change) -> Choice:
    return Choice(name, widgets.Dropdown(options=options, description=label), change)


def switch(name: str, options: Sequence[tuple[str, str]], change: Change) -> Choice:
    return Choice(name, widgets.ToggleButtons(options=options), change)


def tick(name: str, label: str, change: Change) -> Choice:
    return Choice(name, widgets.Checkbox(description=label, indent=False), change)
