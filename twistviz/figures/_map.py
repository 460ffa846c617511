"""One quantity over θ and εf."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.figures import _style as style
from twistviz.figures._style import QUANTITIES, Spec
from twistviz.figures._units import Units, units_of_result
from twistviz.sweeps._dataset import tensor_of

RATIO = "|D|/|J|"
_AXES = {"ef": ("ε<sub>f</sub>", "Fermi energy"), "doping": ("doping", "doping")}
_MEANINGS = {"J": "purple is antiferromagnetic", RATIO: "purple is where |D| exceeds |J|"}


def _ratio_heatmap(tensor: Array, error: Array) -> Spec:
    d, j = QUANTITIES["|D|"](tensor), np.abs(QUANTITIES["J"](tensor))
    ratio = np.where(d > error, d, 0) / np.maximum(np.maximum(j, error), 1e-300)
    exponents = list(range(-4, 2))
    return {
        "type": "heatmap",
        "z": np.log10(np.maximum(ratio, 1e-9)).astype(np.float32),
        "customdata": ratio.astype(np.float32),
        "zmin": -4.5,
        "zmax": 1.5,
        # White stays at a ratio of one.
        "colorscale": [[1.5 * at if at <= 0.5 else 0.5 + at / 2, c] for at, c in style.DIVERGING],
        "colorbar": style.colourbar(
            RATIO, tickvals=exponents, ticktext=list(map(style.power_of_ten, exponents))
        ),
    }


def map_heatmap(
    theta: Array,
    ef: Array,
    tensor: Array,
    error: Array,
    quantity: str,
    window: Sequence[float],
    units: Units,
    variable: str = "ef",
) -> Spec:
    """`tensor` and `error` are indexed [εf, θ], and NaN where blank. Colours fit the window."""
    if quantity == RATIO:
        heatmap = _ratio_heatmap(tensor, error)
    else:
        values = QUANTITIES[quantity](tensor)
        values = units.factor * np.where(np.abs(values) <= error, 0, values)
        sizes = np.nan_to_num(np.abs(values[(ef >= window[0]) & (ef <= window[1])]))
        small, large = np.percentile(sizes[sizes > 0], [8, 92]) if sizes.any() else (1, 10)
        title = f"{style.symbol(quantity)}<br>({units.coupling})"
        heatmap = style.symmetric_log(values, max(small / 4, large / 1e4), 3 * large, title)
    even = all(
        len(axis) > 2 and np.allclose(np.diff(axis), axis[1] - axis[0]) for axis in (theta, ef)
    )
    hover = (
        f"θ = %{{x:.4~g}}°, {_AXES[variable][0]} = %{{y:.4~g}}<br>"
        f"{style.symbol(quantity)} = %{{customdata:.4~g}}"
    )
    return heatmap | {
        "x": theta,
        "y": ef,
        "zsmooth": even and "fast",
        "hovertemplate": hover + "<extra></extra>",
    }


def map_layout(
    quantity: str,
    angles: Sequence[float],
    window: Sequence[float],
    units: Units,
    variable: str = "ef",
    cursor: Any = None,
) -> Spec:
    meaning = _MEANINGS.get(quantity, "purple is positive")
    return style.layout(
        f"{style.symbol(quantity)} over twist and {_AXES[variable][1]} {style.aside(meaning)}",
        xaxis=style.axis(
            units.label("theta_deg"), range=list(angles), showgrid=False, zeroline=False
        ),
        yaxis=style.axis(units.label(variable), range=list(window), showgrid=False, zeroline=False),
        plot_bgcolor="#bbb",  # where there is no value, since white is zero
        shapes=[] if cursor is None else [style.ring(cursor[0], cursor[1], 6)],
        margin={"l": 56, "r": 90, "t": 40, "b": 44},
    )


def coupling_map(data: Any, quantity: str = "J", window: Any = None) -> "style.Figure":
    """A sweep over `theta_deg` and `ef`, on a diverging symmetric-logarithmic scale.

    Parameters
    ----------
    data : xarray.Dataset
        From `twistviz.sweep`, with those two axes and no others.
    quantity : str
        "J", ``"|D|/|J|"``, ``"|D|"``, or a component such as "D_z" or "P_zz".
    window : (low, high), optional
        The range of εf to open on, and to scale the colours to.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> data = tv.sweep(stack, ef=np.linspace(-2, 2, 41), theta_deg=[9, 18, 27], kT=0.1)
    >>> figure = tv.figures.coupling_map(data, "D_z")
    """
    check.choice("quantity", quantity, [*QUANTITIES, RATIO])
    if not hasattr(data, "data_vars") or "J" not in data or set(data.J.dims) != {"ef", "theta_deg"}:
        raise ValueError("data must be a sweep whose axes are ef and theta_deg")
    data = data.sortby(["ef", "theta_deg"]).transpose("ef", "theta_deg", ...)
    theta, ef = data.theta_deg.values, data.ef.values
    window = check.array("window", ef[[0, -1]] if window is None else window, (2,)).tolist()
    units = units_of_result(data)
    heatmap = map_heatmap(theta, ef, tensor_of(data), data.error.values, quantity, window, units)
    return style.figure(
        {"data": [heatmap], "layout": map_layout(quantity, theta[[0, -1]].tolist(), window, units)},
        520,
    )
