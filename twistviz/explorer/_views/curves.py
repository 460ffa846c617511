"""The plots against εf or doping, and against θ, which two views share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twistviz.explorer._axes import Axis
from twistviz.explorer._plan import Plan
from twistviz.explorer._views.base import View
from twistviz.explorer._views.plot import Plot
from twistviz.figures._curves import Curve, curves_spec
from twistviz.figures._style import Spec

_TITLES = {
    "ef": "Against the Fermi energy",
    "doping": "Against the doping",
    "theta_deg": "Against the twist",
}
ONLY_J = "Without spin-orbit coupling, D and P are zero."


def curves_figure(
    plan: Plan, axis: Axis, curves: list[Curve], panels: list[list[str]], title: str, *marks: Any
) -> Spec:
    """`marks` are the last arguments of `curves_spec`. The browser can follow it from a table."""
    title = title or _TITLES[axis.name]
    spec = curves_spec(curves, panels, title, axis.name, plan.units, axis.window, *marks)
    spec["layout"]["meta"] |= {"step": axis.step, "against": axis.name, "follows": "curves"}
    return spec


def paint_curves(
    view: View, plot: Plot, plan: Plan, against: str, panels: list[list[str]], title: str = "",
    others: Sequence[Curve] = (), waiting_for: str = "", remark: str = "",
) -> None:  # fmt: skip
    """The present curve, with `others` for comparison."""
    client = view.client
    (curve, status, note), axis = plan.curve("now", against, client), plan.axis(against, client)
    if status == "converged" and waiting_for:
        status, note = "provisional", waiting_for
    if curve is None or axis is None:
        plot.show(None, status, note)
        return
    plot.on_move = lambda place: view.change(**{against: axis.ef_at(place)})
    cursor, now = float(axis.place(plan.state.get(against))), plan.value(client)
    # On a curve that is filling in, the value for earlier settings would be far off for long.
    marked = None if curve.sparse and (now.status == "stale" or not len(curve.x)) else now.tensor
    remarks = [remark] if remark else []
    if against == "theta_deg" and len(plan.bilayer.shared_vectors):
        remarks.append(f"Ring: exactly {cursor:.4g}°, at this slide. Line: any generic twist.")
        if marked is not None:  # a curve of one point, for which the scale then makes room
            others = [*others, Curve("", np.array([cursor]), marked[None], np.array([now.error]))]
    spec = curves_figure(plan, axis, [curve, *others], panels, title, cursor, marked, remarks)
    if not view.follows_the_hand:
        spec["layout"]["meta"]["follows"] = None
    plot.show(spec, status, note)
