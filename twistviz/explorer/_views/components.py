"""All nine components, with pinned curves and the paper's fits for comparison."""

from functools import lru_cache
from typing import Any, ClassVar

from twistviz.explorer._controls.inputs import button, switch, tick
from twistviz.explorer._phrases import phrase
from twistviz.explorer._plan import Plan, has_quick_pass
from twistviz.explorer._state import MOST_PINS, Pin, State
from twistviz.explorer._views.base import View
from twistviz.explorer._views.curves import ONLY_J, paint_curves
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.figures._curves import NINE, Curve
from twistviz.model import _parameters

_FITS = {"matrix": "matrix method", "least_squares": "least squares"}


def _pin_of(state: State) -> Pin:
    return Pin(state.bilayer, state.ef, state.kT, state.gM)


def _has_fits(state: State) -> bool:
    """They stand for the zero-field couplings, and against θ each angle would be a whole fit."""
    return state.against == "ef" and not state.gM and has_quick_pass(state, 0)


@lru_cache(maxsize=8)
def _plan_of(pin: Pin) -> Plan:
    return Plan(State().replace(**pin._asdict()))


def _label(then: State, state: State) -> str:
    """The variable that is not on the axis, and whatever else differs from now."""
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
    return ", ".join(phrase(then, name, digits=4) for name in [fixed, *differing[:2]])


class Components(View):
    name, title = "components", "Components"
    summaries: ClassVar = {"components": "All nine components of the coupling"}
    key: ClassVar = {
        "Panels": (
            "J, the three components of D, and five of P. The sixth is P<sub>zz</sub> = "
            "−P<sub>xx</sub> − P<sub>yy</sub>."
        ),
        "Lines": (
            "The uncoloured line is now, and dotted while it is being refined. The others are "
            "pinned curves, or the paper's two ways to fit energies at finite fields."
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

    def _fit_jobs(self, plan: Plan) -> dict[str, Job]:
        # The fits differ from the exact curve by per cents, so a looser tolerance loses nothing.
        return {
            label: plan.fit_job(method, 1e-2)
            for method, label in _FITS.items()
            if plan.state.get(f"show_{method}") and _has_fits(plan.state)
        }

    def jobs(self, plan: Plan) -> list[Job]:
        plans, against = [plan, *map(_plan_of, plan.state.pinned)], plan.state.against
        curves = (
            job for p in plans for job in p.curve_jobs(against, self.client, Priority.PICTURE)
        )
        return [*curves, *self._fit_jobs(plan).values()]

    def paint(self, plan: Plan) -> None:
        (plot,), state, others, waiting = self.plots, plan.state, [], []
        pinned = [_plan_of(pin) for pin in state.pinned]
        for then in pinned:
            label = _label(then.state, state)
            curve, status, note = then.curve(label, state.against, self.client)
            if curve and status != "stale":
                others.append(curve)
            if status != "converged":
                waiting.append(f"{label}: {note}")
        for label, job in self._fit_jobs(plan).items():
            if found := self.client.result(job):
                others.append(Curve(label, found.ef, found.tensor, found.error))
            else:
                waiting.append(f"{label}: {self.client.waiting_note(job)}")
        title, panels, remark = "All nine components", NINE, ""
        if all(p.has_only_j for p in (plan, *pinned)):
            title, panels, remark = "", [["J"]], ONLY_J
        elif plot.narrow:
            panels = [[name] for row in NINE for name in row]
        paint_curves(
            self, plot, plan, state.against, panels, title, others, "".join(waiting[:1]), remark
        )
