"""One stack over all θ and εf, with the empty figures that the browser fills from that table."""

import html
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twistviz._control import controlled, unreported
from twistviz.explorer._axes import Axis
from twistviz.explorer._phrases import settings_of
from twistviz.explorer._plan import Plan
from twistviz.explorer._state import State
from twistviz.explorer._table import special_angles, table_of
from twistviz.explorer._views.curves import curves_figure
from twistviz.explorer._views.magnets import layers_of
from twistviz.explorer._views.overview import bands_figure, panels_of
from twistviz.explorer._work.grid import Points
from twistviz.explorer._work.jobs import MOST_WORK, Job, Priority
from twistviz.figures._curves import MAIN, Curve
from twistviz.figures._fermi import fermi_spec
from twistviz.figures._map import map_heatmap, map_layout
from twistviz.figures._style import QUANTITIES, Spec
from twistviz.model import _interface as interface

MAP_QUANTITIES = ("J", "D_z", "P_zz")
_OFF_CURVE = "Ring: exactly this angle. Line: any generic twist."
_WITH_A_SLIDER = ("theta_deg", "ef", "t_ud", "delta_z")
_RTOL = 1e-4  # no finer, since interpolating costs more digits than that
_FEWEST_ROWS = 5  # that can be interpolated with an error


class Tabulated(NamedTuple):
    content: dict[str, Any]
    """For the browser."""
    axis: Axis
    description: str
    bands_summary: str
    map_quantities: Sequence[str]


def _empty_curves(plan: Plan, points: Points, axis: Axis, remark: str) -> Spec:
    """A panel says "zero within the error" only if that holds all over the table."""
    known, sparse = ~np.isnan(points.error), not plan.every_ef_at_once
    tensor, error = points.tensor[known], points.error[known] + 1e-300
    clearest = [np.abs(QUANTITIES[name](tensor) / error).argmax() for (name,) in MAIN]
    curve = Curve("now", np.zeros(3), tensor[clearest], error[clearest], sparse=sparse)
    remarks = [remark] if remark else []
    return curves_figure(plan, axis, [curve], panels_of(plan)[0], "", 0, tensor[0], remarks)


def _empty_map(plan: Plan, points: Points, axis: Axis, rows: list[float], quantity: str) -> Spec:
    whole = ~np.isnan(points.error).any(axis=1)
    values = points.theta.round(3), np.array(rows), points.tensor[whole], points.error[whole]
    heatmap = map_heatmap(*values, quantity, axis.window, plan.units, axis.name)
    layout = map_layout(
        quantity, plan.theta_axis.window, axis.window, plan.units, axis.name, (0, 0)
    )
    layout["meta"] = {"follows": "map"}
    return {"data": [heatmap | {"z": None, "customdata": None}], "layout": layout}


def tabulated(state: State, angles: Sequence[float]) -> Tabulated:
    """The range of θ holds all of `angles`, and each that is commensurate gets its own column."""
    state = state.replace(theta_deg=max(angles, key=abs), view="overview")
    plan, results = Plan(state), cache(Job.compute)
    axis, of_map, whole = (plan.ef_axis(results, share) for share in (0.15, 0.3, 0.5))
    assert axis and of_map and whole
    # At a splitting the finer map would take too long.
    count, rtol = plan.effort.angles[0 if state.gM else -1], max(plan.effort.along_both, _RTOL)
    special = special_angles(plan.untwisted, plan.theta_axis.window)
    on_slider = {round(a, 1) for a in special if abs(a - round(a, 1)) < 1e-7}
    twisted = (Plan(state.replace(theta_deg=angle)) for angle in sorted({*on_slider, *angles}))
    exact = [one for one in twisted if len(one.bilayer.shared_vectors)]
    with controlled(most_work=MOST_WORK):
        points = plan.grid(Priority.PICTURE, count, whole.rows, rtol).compute()
        with unreported():
            own = [one.grid(Priority.PICTURE, 0, whole.rows, rtol).compute() for one in exact]
    errors = np.hstack([part.error for part in (points, *own)])
    if np.isfinite(errors).all(axis=1).sum() < _FEWEST_ROWS:
        raise ValueError(
            f"at kT = {state.kT:g} nearly every εf of this model is too slow to tabulate; raise kT"
        )
    table = table_of(plan, points, points.ef.tolist(), axis, own)
    places, quantities = table["rows"], MAP_QUANTITIES[:1] if plan.has_only_j else MAP_QUANTITIES
    bands_summary, (bands_spec, _, *arguments) = bands_figure(plan)
    figures = {
        "theta": _empty_curves(plan, points, plan.theta_axis, _OFF_CURVE),
        "ef": _empty_curves(plan, points, axis, panels_of(plan)[1]),
        "fermi": fermi_spec(plan.untwisted, state.ef, plan.fields),
        "dispersions": bands_spec(plan.untwisted, *arguments),
    } | {f"map {name}": _empty_map(plan, points, of_map, places, name) for name in quantities}
    doubts = interface.warnings_of(plan.untwisted.replace(theta_deg=1))
    content = {
        "table": table,
        "figures": figures,
        "ranges": {
            "theta": (*plan.theta_axis.window, 0.1),
            "place": (places[0], places[-1], axis.step),
        },
        "about": settings_of(state, without=("theta_deg", "ef")),
        "doubts": " ".join(f"Warning: {text}." for text in doubts),
        **layers_of(state),
    }
    layers, *phrases = map(html.unescape, settings_of(state, _WITH_A_SLIDER))
    fixed = ", ".join(text.replace(" ", "\N{NO-BREAK SPACE}") for text in phrases)
    description = (
        f"Layers: {layers}, with {fixed}. The couplings were computed at {count} angles and "
        f"{len(places)} {'Fermi energies' if axis.table is None else 'dopings'}, to "
        f"{100 * rtol:g}% of the largest. Between those they are interpolated, and the ± beside "
        "each number is an estimate of both errors."
    )
    return Tabulated(content, axis, description, bands_summary, quantities)
