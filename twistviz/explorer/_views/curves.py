"""The plots against εf and θ, which two views share."""

from collections.abc import Sequence

from twistviz.explorer._scales import energy_scale
from twistviz.explorer._state import State
from twistviz.explorer._views.plot import Plot
from twistviz.explorer._work.background import Worker
from twistviz.explorer._work.curves import curves_for
from twistviz.figures._curves import Curve, curves_spec
from twistviz.figures._units import units_of


def paint_curves(
    plot: Plot, state: State, worker: Worker, against: str, panels: list[list[str]], title: str,
    others: Sequence[Curve] = (), waiting_for: str = "",
) -> None:  # fmt: skip
    """The present curve, with `others` for comparison."""
    source = curves_for(state)
    (curve, status, note), now = source.progress("now", against, worker), source.value(worker)
    if status == "converged" and waiting_for:
        status, note = "provisional", waiting_for
    if curve is None:
        plot.show(None, status, note)
        return
    cursor = state.ef if against == "ef" else state.bilayer.theta_deg
    # On a curve that is filling in, the value for earlier settings would be far off for long.
    marked = None if curve.sparse and (now.status == "stale" or not len(curve.x)) else now.tensor
    units, window = units_of(state.bilayer), source.window(against)
    spec = curves_spec([curve, *others], panels, title, against, units, window, cursor, marked)
    spec["layout"]["meta"]["step"] = energy_scale(state.bilayer).step if against == "ef" else 0.1
    plot.show(spec, status, note)
