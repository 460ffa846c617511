"""One stack over all θ and εf, with the empty figures that the browser fills from that table."""

import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twistviz._control import controlled, unreported
from twistviz.explorer._axes import Axis
from twistviz.explorer._phrases import settings_of
from twistviz.explorer._plan import Plan
from twistviz.explorer._scales import ef_window
from twistviz.explorer._state import State
from twistviz.explorer._table import special_angles, table_of
from twistviz.explorer._views.curves import ONLY_J, TITLES
from twistviz.explorer._views.magnets import layers_of
from twistviz.explorer._views.overview import SPIN_BANDS
from twistviz.explorer._work.grid import Grid, Points
from twistviz.explorer._work.jobs import MOST_WORK, Computed, Priority
from twistviz.figures._bands import dispersions_spec
from twistviz.figures._curves import MAIN, Curve, curves_spec
from twistviz.figures._fermi import fermi_spec
from twistviz.figures._map import map_heatmap, map_layout
from twistviz.figures._spin_bands import spin_bands_spec
from twistviz.figures._style import QUANTITIES, Spec
from twistviz.model import _interface as interface

MAP_QUANTITIES = ("J", "D_z", "P_zz")
_OFF_CURVE = "Ring: exactly this angle. Line: any generic twist."
_RTOL = 1e-4  # no finer, since interpolating costs more digits than that
_FEWEST_ROWS = 5  # that can be interpolated with an error


class Tabulated(NamedTuple):
    content: dict[str, Any]
    """For the browser."""
    axis: Axis
    description: str
    summaries: dict[str, str]
    """Of the plots that are not the usual ones."""
    map_quantities: Sequence[str]

    def place_of(self, ef: float) -> float:
        return round(float(self.axis.place(ef)), 2) + 0.0 if self.axis.table is not None else ef


def _empty_curves(plan: Plan, points: Points, axis: Axis, remark: str) -> Spec:
    """A panel says "zero within the error" only if that holds all over the table."""
    panels, known = [["J"]] if plan.has_only_j else MAIN, ~np.isnan(points.error)
    tensor, error = points.tensor[known], points.error[known] + 1e-300
    clearest = [np.abs(QUANTITIES[name](tensor) / error).argmax() for (name,) in MAIN]
    curve = Curve(
        "now", np.zeros(3), tensor[clearest], error[clearest], sparse=not plan.every_ef_at_once
    )
    spec = curves_spec(
        [curve],
        panels,
        TITLES[axis.name],
        axis.name,
        plan.units,
        axis.window,
        0,
        tensor[0],
        [remark] if remark else [],
    )
    spec["layout"]["meta"] |= {"step": axis.step, "follows": "curves", "against": axis.name}
    return spec


def _empty_map(plan: Plan, points: Points, axis: Axis, rows: list[float], quantity: str) -> Spec:
    window = axis.window if axis.table is not None else ef_window(plan.bilayer, plan.state.ef, 0.3)
    whole = ~np.isnan(points.error).any(axis=1)
    heatmap = map_heatmap(
        points.theta.round(3),
        np.array(rows),
        points.tensor[whole],
        points.error[whole],
        quantity,
        window,
        plan.units,
        axis.name,
    )
    layout = map_layout(quantity, plan.theta_axis.window, window, plan.units, axis.name, (0, 0))
    return {
        "data": [heatmap | {"z": None, "customdata": None}],
        "layout": layout | {"meta": {"follows": "map"}},
    }


def tabulated(state: State, angles: Sequence[float]) -> Tabulated:
    """The range of θ holds all of `angles`, and each that is commensurate gets its own column."""
    state = state.replace(theta_deg=max(angles, key=abs))
    plan, results = Plan(state), Computed()
    results.update({job: job.compute() for job in plan.axis_jobs})
    axis, whole = plan.ef_axis(results), plan.ef_axis(results, share=0.5)
    assert axis and whole
    rows = (plan.scale.steps(),) if plan.every_ef_at_once else tuple(zip(whole.levels))
    rtol, count = (
        max(plan.effort.along_theta if plan.every_ef_at_once else plan.effort.along_ef, _RTOL),
        plan.effort.angles,
    )
    low, high = plan.theta_axis.window
    steps = np.linspace(
        low, high, 2 * count - 1 if plan.every_ef_at_once and not state.gM else count
    ).tolist()
    on_slider = (
        round(a, 1)
        for a in special_angles(plan.untwisted, (low, high))
        if abs(a - round(a, 1)) < 1e-7
    )
    twisted = (state.bilayer.replace(theta_deg=angle) for angle in sorted({*on_slider, *angles}))
    exact = [bilayer for bilayer in twisted if len(bilayer.shared_vectors)]
    settings = rows, state.kT, state.gM, rtol
    with controlled(most_work=MOST_WORK):
        points = Grid(Priority.PICTURE, plan.untwisted, steps, *settings).compute()
        with unreported():
            own = [
                Grid(Priority.PICTURE, bilayer, [None], *settings).compute() for bilayer in exact
            ]
    if (
        ~np.isnan(np.hstack([part.error for part in (points, *own)])).any(axis=1)
    ).sum() < _FEWEST_ROWS:
        raise ValueError(
            f"at kT = {state.kT:g} nearly every εf of this model is too slow to tabulate; raise kT"
        )
    table = table_of(plan, points, points.ef.tolist(), axis, own)
    places, fields = table["rows"], plan.fields
    quantities = MAP_QUANTITIES[:1] if plan.has_only_j else MAP_QUANTITIES
    figures = {
        "theta": _empty_curves(plan, points, plan.theta_axis, _OFF_CURVE),
        "ef": _empty_curves(plan, points, axis, ONLY_J if plan.has_only_j else ""),
        "fermi": fermi_spec(plan.untwisted, state.ef, fields),
        "dispersions": dispersions_spec(plan.untwisted, state.ef, fields)
        if plan.has_few_bands
        else spin_bands_spec(plan.untwisted, state.ef, fields[0]),
    } | {f"map {name}": _empty_map(plan, points, axis, places, name) for name in quantities}
    about = [
        text
        for text in settings_of(state.replace(view="overview"))
        if not text.startswith(("θ", "ε"))
    ]
    content = {
        "table": table,
        "figures": figures,
        "ranges": {"theta": (low, high, 0.1), "place": (places[0], places[-1], axis.step)},
        "about": about,
        "doubts": " ".join(
            f"Warning: {text}."
            for text in interface.warnings_of(plan.untwisted.replace(theta_deg=1))
        ),
        **layers_of(state),
    }
    layers, *phrases = (html.unescape(x) for x in about if not x.startswith(("Δz", "t↑↓")))
    fixed = ", ".join(text.replace(" ", "\N{NO-BREAK SPACE}") for text in phrases)
    description = (
        f"Layers: {layers}, with {fixed}. The couplings were computed at {len(steps)} angles and "
        f"{len(places)} {'Fermi energies' if axis.table is None else 'dopings'}, to "
        f"{100 * rtol:g}% of the largest. Between those they are interpolated, and the ± beside "
        "each number is an estimate of both errors."
    )
    return Tabulated(
        content,
        axis,
        description,
        {} if plan.has_few_bands else {"dispersions": SPIN_BANDS},
        quantities,
    )
