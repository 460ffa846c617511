"""Both layers' magnetisations over the moiré, and how they are aligned."""

import re
from typing import TYPE_CHECKING

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.figures import _sampling as sampling
from twistviz.figures import _style as style
from twistviz.figures._style import Spec
from twistviz.model._geometry import lengths
from twistviz.textures._result import Texture

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_OUT_OF_PLANE = [[0, "#5AB4AC"], [0.5, "#FFFFFF"], [1, "#D8B365"]]  # light, so that arrows show
_THIN = {"color": style.INK, "width": 1}
_PIXELS, _ARROWS = 150, 21
_EXTENT = 0.65  # in moiré periods, so that the picture stays put while θ moves


def _over_square(values: Array, cell: Array, axis: Array) -> Array:
    """[y, x], from a grid over one cell."""
    return sampling.periodic_at(values, cell, np.stack(np.meshgrid(axis, axis), axis=-1))


def _arrows(m: Array, cell: Array) -> Spec:
    axis = _EXTENT * np.linspace(-1, 1, 2 * _ARROWS + 1)[1::2]
    places = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    vectors = np.column_stack([_over_square(m[..., i], cell, axis).ravel() for i in (0, 1)])
    seen = lengths(vectors) > 0.15
    vectors = 1.7 * _EXTENT / _ARROWS * vectors[seen]
    return style.joined(style.arrows(places[seen] - vectors / 2, vectors)) | {"line": _THIN}


def _remarks(found: Texture, period: str) -> list[str]:
    """Each is short enough for a phone."""
    origin = "The lowest found" if found.starts else "Continued"
    opposed, moment = found.antiferromagnetic_fraction, round(found.moment[2], 2) + 0.0
    return [
        f"{origin}: {opposed:.0%} opposed, mean m<sub>z</sub> {moment:+.2f}".replace("-", "−"),
        f"L = {period}. Arrows: m in the plane. Dotted: J = 0.",
        *(f"Beware: {re.split('[:,]', doubt)[0]}." for doubt in found.doubts),
    ]


def texture_spec(found: Texture, length: str) -> Spec:
    period = float(lengths(found.cell).min())
    cell, axis = found.cell / period, np.linspace(-_EXTENT, _EXTENT, _PIXELS)
    j = _over_square(np.trace(found.coupling, axis1=2, axis2=3), cell, axis)
    outline = style.joined(sampling.contours(axis, j, 0)) | {"line": _THIN | {"dash": "dot"}}
    aligned = [[1 - at, colour] for at, colour in reversed(style.DIVERGING)]
    alignment = (found.m1 * found.m2).sum(axis=-1)
    panels = [
        ("layer 1", "m<sub>z</sub>", found.m1[..., 2], _OUT_OF_PLANE, [_arrows(found.m1, cell)]),
        ("layer 2", "m<sub>z</sub>", found.m2[..., 2], _OUT_OF_PLANE, [_arrows(found.m2, cell)]),
        ("alignment", "m<sub>1</sub>·m<sub>2</sub>", alignment, aligned, []),
    ]
    data, axes, notes = [], {}, []
    for i, (title, name, values, colours, arrows) in enumerate(panels):
        suffix, left = str(i + 1) if i else "", 0.34 * i
        x, y = f"x{suffix}", f"y{suffix}"
        bar = style.colourbar(
            "", orientation="h", x=left + (0.33 if i == 0 else 0.16), len=0.24,
            y=0.005, yref="container", yanchor="bottom", tickvals=[-1, 1], tickangle=0,
            ticktext=["opposed", "aligned"] if i == 2 else [f"{name} = −1", "+1"],
        )  # fmt: skip
        heatmap = {
            "type": "heatmap", "x": axis, "y": axis, "zsmooth": "fast", "zmin": -1, "zmax": 1,
            "z": _over_square(values, cell, axis).clip(-1, 1).astype(np.float32),
            "colorscale": colours, "showscale": i != 1, "colorbar": bar,
            "hovertemplate": name + " = %{z:.2f}<extra></extra>",
        }  # fmt: skip
        data += [trace | {"xaxis": x, "yaxis": y} for trace in (heatmap, outline, *arrows)]
        across, up = style.square_axes(_EXTENT, ("x/L", "" if i else "y/L")).values()
        axes[f"xaxis{suffix}"] = across | {"domain": [left, left + 0.32], "anchor": y}
        axes[f"yaxis{suffix}"] = up | {"anchor": x, "scaleanchor": x, "showticklabels": not i}
        font = {"size": 12, "color": (*style.LAYER_COLOURS, style.INK)[i]}
        place = {"xref": f"{x} domain", "yref": f"{y} domain"}
        notes.append(style.caption(f"<b>{title}</b>", 0, 1, font=font, **place))
    remarks = _remarks(found, f"{float(f'{period:.3g}'):g} {length}")
    room = 15 * len(remarks) + 22
    place = {"align": "left", "yanchor": "top"}
    layout = style.layout(
        f"{found.state.capitalize()} at {found.theta_deg:.3g}°",
        **axes,
        annotations=[
            *notes,
            style.caption("<br>".join(remarks), 0, 1, xshift=-46, yshift=room, **place),
        ],
        margin={"l": 56, "r": 14, "t": 26 + room, "b": 90},
    )
    return {"data": data, "layout": layout}


def texture(texture: Texture, length: str = "Å") -> "Figure":
    """The result of `twistviz.texture`, with `length` as the name of its unit."""
    check.instance("texture", texture, Texture, "the result of texture()")
    return style.figure(texture_spec(texture, style.plain(length)), 500)
