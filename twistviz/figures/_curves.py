"""The couplings against one variable."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.compute._results import Couplings
from twistviz.figures import _style as style
from twistviz.figures._style import QUANTITIES, Spec
from twistviz.figures._units import Units, units_of_result
from twistviz.sweeps._dataset import tensor_of

MAIN = [["J"], ["|D|"], ["P_zz"]]
NINE = [["J", "P_xx", "P_yy"], ["D_x", "D_y", "D_z"], ["P_xy", "P_xz", "P_yz"]]
_LONE_POINT = {"size": 8, "color": "white", "line": {"color": style.INK, "width": 1.5}}


class Curve(NamedTuple):
    label: str
    x: Array
    tensor: Array
    error: Array
    provisional: bool = False
    sparse: bool = False
    """Whether its points are so few that they should be marked."""


def _values(curve: Curve, quantity: str) -> Array:
    """What is lost in the error is drawn as zero, and not as structure."""
    values = QUANTITIES[quantity](curve.tensor)
    return values if (np.abs(values) > curve.error).any() else np.zeros_like(values)


def _fitted_range(traces: list[Spec], window: Sequence[float]) -> list[float]:
    """The y range for what is in the window. The explorer's plot.js does the same on zooming."""
    seen = np.concatenate(
        [[0], *(t["y"][(t["x"] >= window[0]) & (t["x"] <= window[1])] for t in traces)]
    )
    margin = 0.1 * np.ptp(seen) or 1.0
    return [float(seen.min() - margin), float(seen.max() + margin)]


def _trace(curve: Curve, rank: int, quantity: str, in_legend: bool) -> Spec:
    colours = (style.INK, *style.COMPARISON_COLOURS)
    dash = "dot" if curve.provisional else ("solid", "solid", "dash", "dashdot")[rank % 4]
    return {
        "type": "scatter",
        "mode": "lines+markers" if curve.sparse or len(curve.x) == 1 else "lines",
        "marker": {"size": 4} if len(curve.x) > 1 else _LONE_POINT,
        "cliponaxis": len(curve.x) > 1,
        "x": curve.x,
        "y": _values(curve, quantity),
        "customdata": curve.error,
        "name": style.plain(curve.label),
        "meta": None if rank else quantity,
        "legendgroup": str(rank),
        "showlegend": in_legend and bool(curve.label),
        "line": {
            "color": colours[rank % len(colours)],
            "width": 1.5 if rank else 1.8,
            "dash": dash,
            "simplify": False,
        },
        "hovertemplate": style.symbol(quantity)
        + " = %{y:.5~g} ± %{customdata:.0e} at %{x:.4~g}<extra></extra>",
    }


def _captions(quantity: str, axes: str, zero: bool, beside: bool) -> list[Spec]:
    """The panel's name, beside it or above it, and a remark within it."""
    panel: Spec = {"xref": f"x{axes} domain", "yref": f"y{axes} domain"}
    name, font = f"<b>{style.symbol(quantity)}</b>", {"size": 13, "color": style.INK}
    place: Spec = {"y": 0.5, "yanchor": "middle", "xshift": -84} if beside else {"y": 1}
    captions = [style.caption(name, 0, **place, **panel, font=font)]
    if zero or (beside and quantity == "J"):
        remark = "zero within the error" if zero else "above 0: antiferromagnetic"
        captions.append(
            style.caption(remark, 1, 1, **panel, xanchor="right", yanchor="top", yshift=8)
        )
    return captions


def _cursor(quantity: str, axes: str, x: float, tensor: Array | None) -> list[Spec]:
    line = {
        "type": "line", "x0": x, "x1": x, "xref": f"x{axes}", "y0": 0, "y1": 1,
        "yref": f"y{axes} domain", "line": {"color": style.MUTED, "width": 1, "dash": "dot"},
    }  # fmt: skip
    if tensor is None:
        return [line]
    value = float(QUANTITIES[quantity](tensor))
    return [line, style.ring(x, value, xref=f"x{axes}", yref=f"y{axes}")]


def curves_spec(
    curves: Sequence[Curve],
    panels: list[list[str]],
    title: str,
    variable: str,
    units: Units,
    window: Sequence[float],
    cursor: float | None = None,
    at_cursor: Array | None = None,
    remarks: Sequence[str] = (),
) -> Spec:
    """A grid of panels with one x axis. `at_cursor` is a tensor to mark there."""
    rows, columns = len(panels), len(panels[0])
    x_label = units.label(variable)
    curves = [
        c._replace(tensor=units.factor * c.tensor, error=units.factor * c.error) for c in curves
    ]
    at_cursor = None if at_cursor is None else units.factor * at_cursor
    gap_x, gap_y = 0.085, 0.21 / max(rows, 3)
    width, height = (1 - gap_x * (columns - 1)) / columns, (1 - gap_y * (rows - 1)) / rows
    data, shapes, notes, axes = [], [], [], {}
    for n, (row, column) in enumerate(np.ndindex(rows, columns)):
        quantity, name = panels[row][column], str(n + 1) if n else ""
        traces = [_trace(curve, rank, quantity, n == 0) for rank, curve in enumerate(curves)]
        data += [trace | {"xaxis": f"x{name}", "yaxis": f"y{name}"} for trace in traces]
        left, top, last = column * (width + gap_x), 1 - row * (height + gap_y), row == rows - 1
        axes[f"xaxis{name}"] = style.axis(
            x_label if last else "",
            domain=[left, min(left + width, 1)],
            anchor=f"y{name}",
            range=list(window),
            showticklabels=last,
            zeroline=False,
            **({"matches": "x"} if n else {}),
        )
        drawn = any(len(trace["y"]) for trace in traces)
        zero = drawn and not any(trace["y"].any() for trace in traces)
        axes[f"yaxis{name}"] = style.axis(
            domain=[max(top - height, 0), top],
            anchor=f"x{name}",
            range=_fitted_range(traces, window),
            nticks=5,
            minexponent=2,
            showticklabels=drawn and not zero,
        )
        notes += _captions(quantity, name, zero, beside=columns == 1)
        if cursor is not None:
            shapes += _cursor(quantity, name, cursor, at_cursor)
    legend = len(curves) > 1 and any(curve.label for curve in curves[1:])
    top_margin = (36 if columns == 1 else 54) + 26 * legend + 15 * len(remarks)
    if remarks:
        place = {"xshift": -84 if columns == 1 else -54, "yshift": top_margin - 27}
        text = "<br>".join(remarks)
        notes.append(
            style.caption(text, 0, 1, **place, yanchor="top", align="left", name="remarks")
        )
    layout = style.layout(
        f"{title} {style.aside('in ' + units.coupling)}",
        **axes,
        shapes=shapes,
        annotations=notes,
        showlegend=legend,
        meta={"fit_y": True, "variable": x_label},
        margin={"l": 92 if columns == 1 else 62, "r": 16, "t": top_margin, "b": 42},
    )
    layout["legend"] |= {"y": 1 if columns == 1 else 1.04, "yanchor": "bottom"}
    return {"data": data, "layout": layout}


def _as_curve(label: str, data: Any) -> tuple[str, Curve]:
    if isinstance(data, Couplings) and np.ndim(data.ef) == 1:
        variable, x, tensor, error = "ef", data.ef, data.tensor, data.error
    elif hasattr(data, "data_vars") and "J" in data and data.J.squeeze().ndim == 1:
        data = data.squeeze([name for name in data.J.dims if data.sizes[name] == 1])
        variable = data.J.dims[0]
        x, tensor, error = (
            check.array(variable, data[variable].values),
            tensor_of(data),
            data.error.values,
        )
    else:
        raise ValueError(
            "data must be Couplings for a list of ef, a sweep with one axis, or a dict of those"
        )
    order = np.argsort(x)
    return variable, Curve(label, x[order], tensor[order], error[order])


def _figure(
    data: Any, panels: list[list[str]], title: str, window: Any, cursor: Any, height: int
) -> "style.Figure":
    labelled = data if isinstance(data, Mapping) and not hasattr(data, "data_vars") else {"": data}
    parsed = [_as_curve(label, item) for label, item in labelled.items()]
    variables, curves = {variable for variable, _ in parsed}, [curve for _, curve in parsed]
    if len(variables) != 1 or not all(len(curve.x) for curve in curves):
        raise ValueError("data must hold one or more curves, all against the same variable")
    if len(units := set(map(units_of_result, labelled.values()))) > 1:
        raise ValueError("data must be all of materials or of none, since their units differ")
    if window is None:
        window = min(curve.x[0] for curve in curves), max(curve.x[-1] for curve in curves)
    (variable,) = variables
    spec = curves_spec(
        curves, panels, title, variable, units.pop(),
        check.array("window", window, (2,)).tolist(),
        None if cursor is None else check.number("cursor", cursor),
    )  # fmt: skip
    return style.figure(spec, height)


def coupling_curves(data: Any, window: Any = None, cursor: float | None = None) -> "style.Figure":
    """J, ``|D|`` and P_zz against one variable.

    Parameters
    ----------
    data : Couplings, xarray.Dataset, or a dict from labels to those
        The result of `couplings` for a list of εf, or of `sweep` with one axis.
    window : (low, high), optional
        The range to open on, in the variable's unit. The vertical scales fit what is in it.
    cursor : float, optional
        Where to draw a vertical line.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> figure = tv.figures.coupling_curves(tv.couplings(stack, np.linspace(-2, 2, 81), kT=0.1))
    """
    return _figure(data, MAIN, "Couplings", window, cursor, 520)


def components(data: Any, window: Any = None, cursor: float | None = None) -> "style.Figure":
    """All nine independent components against one variable.

    Parameters
    ----------
    data, window, cursor
        As for `coupling_curves`.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> figure = tv.figures.components(tv.sweep(stack, theta_deg=[9, 18, 27], kT=0.1))
    """
    return _figure(data, NINE, "All nine components", window, cursor, 620)
