"""Colours, labels and layout shared by all figures.

Each figure is first a plain "spec", Plotly's JSON with NumPy arrays in it. The explorer sends specs
as they are, because validating a Figure takes longer than computing what it shows.
"""

import html
import math
import textwrap
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._results import anisotropy, dzyaloshinskii_moriya, heisenberg

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Spec = dict[str, Any]

# Okabe and Ito's colours, which stay apart for colour-blind readers. Blue and vermilion always
# mean the layers; signed quantities run from green to purple.
LAYER_COLOURS = ("#0072B2", "#D55E00")
LAYER_TINTS = (("#F7FBFE", "#8FC3E4"), ("#FFFAF5", "#F3B98A"))
INK, MUTED, GRID = "#1F2933", "#5F6B7A", "#E9EDF2"
POSITIVE, NEGATIVE = "#762A83", "#1B7837"
COMPARISON_COLOURS = ("#009E73", "#CC79A7", "#B8860B", "#56B4E9", "#762A83")
DIVERGING: list[list[Any]] = [
    [0, NEGATIVE], [0.22, "#7FBF7B"], [0.4, "#D9F0D3"], [0.5, "#FFFFFF"],
    [0.6, "#E7D4E8"], [0.78, "#AF8DC3"], [1, POSITIVE],
]  # fmt: skip


def _d(i: int) -> Callable[[Array], Array]:
    return lambda tensor: dzyaloshinskii_moriya(tensor)[..., i]


def _p(i: int, j: int) -> Callable[[Array], Array]:
    return lambda tensor: anisotropy(tensor)[..., i, j]


QUANTITIES: dict[str, Callable[[Array], Array]] = {
    "J": heisenberg,
    "|D|": lambda tensor: np.linalg.norm(dzyaloshinskii_moriya(tensor), axis=-1),
    **{f"D_{a}": _d(i) for i, a in enumerate("xyz")},
    **{f"P_{'xyz'[i]}{'xyz'[j]}": _p(i, j) for i in range(3) for j in range(i, 3)},
}


def symbol(quantity: str) -> str:
    name, _, subscript = quantity.partition("_")
    return f"{name}<sub>{subscript}</sub>" if subscript else name


def plain(text: object) -> str:
    """A user's text, which Plotly must not read as markup or as TeX."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")


def figure(spec: Spec, height: int = 460) -> "Figure":
    from plotly.graph_objects import Figure

    return Figure(spec["data"], spec["layout"] | {"template": "none", "height": height})


def layout(title: str, **settings: Any) -> Spec:
    return {
        "title": {
            "text": title,
            "x": 0,
            "xref": "container",
            "xanchor": "left",
            "y": 1,
            "yanchor": "top",
            "pad": {"l": 10, "t": 11},
            "font": {"size": 13, "weight": 600},
        },
        "font": {
            "family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif",
            "size": 12,
            "color": INK,
        },
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 56, "r": 14, "t": 54, "b": 42},
        "showlegend": False,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "font": {"size": 11},
            "bgcolor": "rgba(0,0,0,0)",
        },
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}},
    } | settings


def aside(text: str) -> str:
    """The quiet part of a title."""
    return f"<span style='font-weight:400;color:{MUTED}'>{text}</span>"


def axis(title: str = "", **settings: Any) -> Spec:
    return {
        "title": {"text": title, "standoff": 4, "font": {"size": 12}},
        "showline": True,
        "linecolor": "#B8C1CC",
        "gridcolor": GRID,
        "zerolinecolor": "#B8C1CC",
        "ticks": "outside",
        "ticklen": 3,
        "tickcolor": "#B8C1CC",
        "tickfont": {"size": 11},
        "exponentformat": "power",
    } | settings


def square_axes(extent: float, labels: tuple[str, str]) -> Spec:
    shared = {
        "range": [-extent, extent],
        "constrain": "domain",
        "showgrid": False,
        "zeroline": False,
        "mirror": True,
        "tickangle": 0,
    }
    return {"xaxis": axis(labels[0], **shared), "yaxis": axis(labels[1], scaleanchor="x", **shared)}


def joined(lines: Iterable[Array]) -> Spec:
    """Many polylines as the x and y of one trace."""
    parts = [part for line in lines for part in (line, np.full((1, 2), np.nan))]
    points = np.concatenate(parts).astype(np.float32) if parts else np.empty((0, 2), np.float32)
    return {
        "type": "scatter",
        "mode": "lines",
        "x": points[:, 0],
        "y": points[:, 1],
        "hoverinfo": "skip",
    }


def arrows(tails: Array, vectors: Array) -> Array:
    """A polyline for each."""
    tips, side = tails + vectors, vectors[:, ::-1] * [-0.2, 0.2]
    return np.stack(
        [tails, tips, tips - 0.35 * vectors + side, tips, tips - 0.35 * vectors - side], axis=1
    )


def level_line(ef: float, end: float) -> Spec:
    line = {"color": MUTED, "width": 1.2, "dash": "dash"}
    labels = {"line": line, "name": "ε<sub>f</sub>", "meta": "level"}
    return joined([np.array([[0, ef], [end, ef]])]) | labels


def notice(title: str, text: str) -> Spec:
    """In place of a figure that does not apply."""
    words = "<br>".join(textwrap.wrap(text, 48))
    note = caption(
        words, 0.5, 0.5, xanchor="center", yanchor="middle", font={"size": 13, "color": MUTED}
    )
    hidden = {"visible": False}
    settings = {"annotations": [note], "xaxis": hidden, "yaxis": hidden, "meta": {"variable": ""}}
    return {"data": [], "layout": layout(title, **settings, margin={"l": 4, "r": 4})}


def outline(polygons: Iterable[Array], colour: str, **settings: Any) -> Spec:
    closed = (np.concatenate([polygon, polygon[:1]]) for polygon in polygons)
    return joined(closed) | {"line": {"color": colour, "width": 1}, "showlegend": False} | settings


def caption(text: str, x: float, y: float, **settings: Any) -> Spec:
    place = {
        "x": x,
        "y": y,
        "xref": "paper",
        "yref": "paper",
        "xanchor": "left",
        "yanchor": "bottom",
    }
    return (
        place | {"text": text, "showarrow": False, "font": {"size": 11, "color": MUTED}} | settings
    )


def ring(x: float, y: float, radius: float = 4, **settings: Any) -> Spec:
    """A marker that is a shape, so that moving it redraws no data."""
    return {
        "type": "circle", "xsizemode": "pixel", "ysizemode": "pixel", "xanchor": x, "yanchor": y,
        "x0": -radius, "x1": radius, "y0": -radius, "y1": radius,
        "line": {"color": INK, "width": 1.5}, "fillcolor": "white",
    } | settings  # fmt: skip


def colourbar(title: str, side: str = "top", **settings: Any) -> Spec:
    text = {"text": title, "side": side, "font": {"size": 12}}
    return {"title": text, "thickness": 12, "outlinewidth": 0, "tickfont": {"size": 11}} | settings


def power_of_ten(exponent: int) -> str:
    return {0: "1", 1: "10"}.get(exponent, f"10<sup>{exponent}</sup>".replace("-", "−"))


def symmetric_log(values: Array, linear_below: float, limit: float, title: str) -> Spec:
    """A heatmap whose colour is linear near zero and logarithmic beyond."""
    first = math.ceil(math.log10(linear_below))
    top = math.asinh(limit / linear_below)
    exponents = list(range(first, math.floor(math.log10(limit)) + 1))[::-1]
    exponents = exponents[:: 1 + len(exponents) // 6]
    ticks = [math.asinh(10.0**e / linear_below) for e in exponents]
    labels = list(map(power_of_ten, exponents))
    return {
        "type": "heatmap",
        "z": np.arcsinh(values / linear_below).astype(np.float32),
        "customdata": values.astype(np.float32),
        "meta": linear_below,
        "zmin": -top,
        "zmax": top,
        "colorscale": DIVERGING,
        "colorbar": colourbar(
            title,
            tickvals=[*ticks, 0, *(-tick for tick in ticks)],
            ticktext=[*labels, "0", *(f"−{label}" for label in labels)],
        ),
    }
