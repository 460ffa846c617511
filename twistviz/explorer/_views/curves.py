"""The plots against εf and θ, which two views share."""

from collections.abc import Sequence

from twistviz.explorer._scales import ef_window, theta_range
from twistviz.explorer._state import State
from twistviz.explorer._views.base import waiting_note
from twistviz.explorer._views.plot import Plot
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Worker
from twistviz.figures._curves import AXIS_LABELS, Curve, curves_spec


def paint_curves(
    plot: Plot, state: State, worker: Worker, against: str, panels: list[list[str]], title: str,
    others: Sequence[Curve] = (), waiting_for: str = "",
) -> None:  # fmt: skip
    """The present curve, with `others` for comparison."""
    along_ef, status = jobs.ef_curve(state, worker)
    now = along_ef.tensor[jobs.index_of(along_ef, state.ef)] if along_ef else None
    if against == "ef":
        curve = jobs.as_curve("now", along_ef, status == "provisional") if along_ef else None
        window, cursor = ef_window(state.bilayer, state.ef), state.ef
        note = "" if status == "converged" else waiting_note(worker, jobs.ef_job(state))
        note = f"provisional, {note}" if status == "provisional" else note
    else:
        curve = jobs.theta_curve("now", state, worker)
        window, cursor = theta_range(state.bilayer), state.bilayer.theta_deg
        status = "stale" if curve is None else "provisional" if curve.provisional else "converged"
        note = (
            waiting_note(worker)
            if curve is None
            else jobs.angles_note(len(curve.x)) * curve.provisional
        )
    if status == "converged" and waiting_for:
        status, note = "provisional", waiting_for
    if curve is None:
        plot.show(None, status, note)
    else:
        spec = curves_spec(
            [curve, *others], panels, title, AXIS_LABELS[against], window, cursor, now
        )
        plot.show(spec, status, note)
