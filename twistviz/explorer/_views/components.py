"""All nine components, with pinned curves and the paper's fits for comparison."""

from typing import Any, ClassVar

from twistviz.explorer._controls.inputs import button, switch, tick
from twistviz.explorer._state import MOST_PINS, Pin, State
from twistviz.explorer._views.base import View, waiting_note
from twistviz.explorer._views.curves import paint_curves
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Job, Worker
from twistviz.figures._curves import NINE
from twistviz.model import _parameters

_FITS = {"matrix": "matrix method", "least_squares": "least squares"}
_SYMBOLS = {
    "theta_deg": "θ",
    "ef": "εf",
    "t_ud": "t↑↓",
    "delta_x": "Δx",
    "delta_y": "Δy",
    "delta_z": "Δz",
}


def _label(pin: Pin, state: State) -> str:
    """The variable that is not on the axis, and whatever else differs from now."""
    then = State().replace(**pin._asdict())
    fixed = "theta_deg" if state.against == "ef" else "ef"
    names = (
        "kT",
        *_parameters.OF_THE_STACK[1:],
        *_parameters.OF_A_LAYER,
        *(n + "2" for n in _parameters.OF_A_LAYER),
    )
    differing = [
        n
        for n in names
        if then.get(n) not in (None, state.get(n))
        and not (n[-1] == "2" and then.get(n) == then.get(n[:-1]) != state.get(n[:-1]))
    ]
    return ", ".join(_phrase(name, then.get(name)) for name in [fixed, *differing[:2]])


def _phrase(name: str, value: float | str) -> str:
    if isinstance(value, str):
        return value
    return f"{_SYMBOLS.get(name, name)} = {value:.4g}" + "°" * (name == "theta_deg")


class Components(View):
    name, title = "components", "Components"
    summaries: ClassVar = {"components": "All nine components of the coupling"}

    def toolbar(self) -> list[Any]:
        self._pin = button(
            "Pin these curves", "Keep them, to compare with what you set next", self._add_pin
        )
        self._unpin = button("Clear pins", "", lambda: self.change(pinned=()))
        self._fits = [
            tick(f"show_{method}", f"the paper's {label}", self.change)
            for method, label in _FITS.items()
        ]
        self.inputs.append(self)
        against = switch("against", [("against εf", "ef"), ("against θ", "theta_deg")], self.change)
        return [*self.offer(against), self._pin, self._unpin, *self.offer(*self._fits)]

    def show(self, state: State) -> None:
        self._state = state
        self._unpin.disabled = not state.pinned
        self._pin.disabled = Pin(state.bilayer, state.ef, state.kT) in state.pinned
        for fit in self._fits:
            fit.widget.disabled = state.against != "ef"  # each angle would be a whole fit

    def _add_pin(self) -> None:
        state = self._state
        self.change(pinned=(*state.pinned, Pin(state.bilayer, state.ef, state.kT))[-MOST_PINS:])

    def _against_ef(self, state: State) -> list[tuple[str, Job]]:
        pins = [(_label(pin, state), jobs.ef_job(pin)) for pin in state.pinned]
        # The fits differ from the exact curve by per cents, so a looser tolerance loses nothing.
        fits = [
            (label, jobs.ef_job(state, "fit", 1e-2, method))
            for method, label in _FITS.items()
            if state.get(f"show_{method}")
        ]
        return pins + fits

    def jobs(self, state: State) -> list[Job]:
        if state.against == "ef":
            return [job for _, job in self._against_ef(state)]
        pins = [Pin(state.bilayer, state.ef, state.kT), *state.pinned]
        return [job for pin in pins for job in jobs.theta_jobs(pin, filling=False)]

    def paint(self, state: State, worker: Worker) -> None:
        others, waiting = [], []
        if state.against == "ef":
            for label, job in self._against_ef(state):
                if found := worker.result(job):
                    others.append(jobs.as_curve(label, found))
                else:
                    waiting.append(f"{label}: {waiting_note(worker, job)}")
        else:
            for pin in state.pinned:
                curve = jobs.theta_curve(_label(pin, state), pin, worker)
                others += [curve] if curve else []
                waiting += [waiting_note(worker)] if curve is None or curve.provisional else []
        paint_curves(
            self.plots[0],
            state,
            worker,
            state.against,
            NINE,
            "All nine components",
            others,
            "".join(waiting[:1]),
        )
