"""All nine components, with pinned curves and the paper's fits for comparison."""

from typing import Any, ClassVar

from twistviz.explorer._controls.inputs import button, switch, tick
from twistviz.explorer._state import MOST_PINS, Pin, State
from twistviz.explorer._views.base import View
from twistviz.explorer._views.curves import paint_curves
from twistviz.explorer._words import symbol
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Worker, waiting_note
from twistviz.explorer._work.curves import curves_for
from twistviz.explorer._work.running import Job
from twistviz.figures._curves import NINE
from twistviz.model import _parameters

_FITS = {"matrix": "matrix method", "least_squares": "least squares"}


def _pin_of(state: State) -> Pin:
    return Pin(state.bilayer, state.ef, state.kT, state.gM)


def _has_fits(state: State) -> bool:
    """They stand for the zero-field couplings, and against θ each angle would be a whole fit."""
    return state.against == "ef" and not state.gM and jobs.has_whole_curves(state)


def _label(pin: Pin, state: State) -> str:
    """The variable that is not on the axis, and whatever else differs from now."""
    then = State().replace(**pin._asdict())
    fixed = "theta_deg" if state.against == "ef" else "ef"
    names = (
        "kT",
        "gM",
        "spin_orbit",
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
    if isinstance(value, bool):
        return f"{'with' if value else 'no'} {symbol(name)}"
    return f"{symbol(name)} = {value:.4g}" + "°" * (name == "theta_deg")


class Components(View):
    name, title = "components", "Components"
    summaries: ClassVar = {"components": "All nine components of the coupling"}
    key: ClassVar = {
        "Panels": (
            "J, the three components of D, and five of P. The sixth is P<sub>zz</sub> = "
            "−P<sub>xx</sub> − P<sub>yy</sub>."
        ),
        "Lines": (
            "Black is now, and dotted while it is being refined. Coloured lines are pinned "
            "curves, or the paper's two ways to fit energies at finite fields."
        ),
        "Ring": "The present setting: drag it, or click elsewhere.",
    }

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
        self.plots[0].on_move = lambda place: self.change(**{self._state.against: place})
        against = switch("against", [("against εf", "ef"), ("against θ", "theta_deg")], self.change)
        return [*self.offer(against), self._pin, self._unpin, *self.offer(*self._fits)]

    def show(self, state: State) -> None:
        self._state = state
        self._unpin.disabled = not state.pinned
        self._pin.disabled = _pin_of(state) in state.pinned
        for fit in self._fits:
            fit.widget.disabled = not _has_fits(state)

    def _add_pin(self) -> None:
        state = self._state
        self.change(pinned=(*state.pinned, _pin_of(state))[-MOST_PINS:])

    def _fit_jobs(self, state: State) -> dict[str, Job]:
        # The fits differ from the exact curve by per cents, so a looser tolerance loses nothing.
        return {
            label: jobs.ef_job(state, "fit", 1e-2, method)
            for method, label in _FITS.items()
            if state.get(f"show_{method}") and _has_fits(state)
        }

    def jobs(self, state: State) -> list[Job]:
        pins = _pin_of(state), *state.pinned
        curves = (job for pin in pins for job in curves_for(pin).jobs(state.against))
        return [*curves, *self._fit_jobs(state).values()]

    def paint(self, state: State, worker: Worker) -> None:
        others, waiting = [], []
        for pin in state.pinned:
            label = _label(pin, state)
            curve, status, note = curves_for(pin).progress(label, state.against, worker)
            others += [curve] if curve and status != "stale" else []
            waiting += [f"{label}: {note}"] * (status != "converged")
        for label, job in self._fit_jobs(state).items():
            if found := worker.result(job):
                others.append(jobs.as_curve(label, found))
            else:
                waiting.append(f"{label}: {waiting_note(worker, job)}")
        paint_curves(
            self.plots[0],
            state,
            worker,
            state.against,
            [[name] for row in NINE for name in row] if self.plots[0].narrow else NINE,
            "All nine components",
            others,
            "".join(waiting[:1]),
        )
