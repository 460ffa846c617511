"""Both layers' magnetisations over the moiré, and how they are aligned."""

import re

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.figures import _sampling as sampling
from twistviz.figures import _style as style
from twistviz.figures._style import Spec
from twistviz.model._geometry import lengths
from twistviz.textures._result import Texture

_OUT_OF_PLANE = [[0, "#5AB4AC"], [0.5, "#FFFFFF"], [1, "#D8B365"]]  # light, so that arrows show
_THIN = {"color": style.INK, "width": 1}
_PIXELS, _ARROWS = 180, 21


def _over_square(values: Array, cell: Array, axis: Array) -> Array:
    """[y, x], from a grid over one cell."""
    return sampling.periodic_at(values, cell, np.stack(np.meshgrid(axis, axis), axis=-1))


def _arrows(m: Array, cell: Array, extent: float) -> Spec:
    axis = extent * np.linspace(-1, 1, 2 * _ARROWS + 1)[1::2]
    places = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    vectors = np.column_stack([_over_square(m[..., i], cell, axis).ravel() for i in (0, 1)])
    seen = lengths(vectors) > 0.15
    vectors = 1.7 * extent / _ARROWS * vectors[seen]
    return style.joined(style.arrows(places[seen] - vectors / 2, vectors)) | {"line": _THIN}


def _remarks(found: Texture, period: str, j: Array) -> list[str]:
    """Each is short enough for a phone."""
    origin = "The lowest found" if found.starts else "Continued"
    opposed, moment = found.antiferromagnetic_fraction, round(found.moment[2], 2) + 0.0
    return [
        f"{origin}: {opposed:.0%} opposed, mean m<sub>z</sub> {moment:+.2f}".replace("-", "−"),
        f"The period is {period}. Arrows: m in the plane.",
        "Dotted: where the local J changes sign."
        if j.min() < 0 < j.max()
        else "No stacking reverses J here, so none favours domains.",
        *(f"Beware: {re.split('[:,]', doubt)[0]}." for doubt in found.doubts),
    ]


def in_shown_unit(length: str) -> tuple[float, str]:
    """A moiré is too large for ångströms: the factor to the unit that is shown, and its name."""
    return (0.1, "nm") if length == "Å" else (1.0, length)


def texture_spec(found: Texture, length: str, periods: float = 1.3, stacked: bool = False) -> Spec:
    """The maps are that many moiré periods wide, and side by side unless `stacked`."""
    factor, length = in_shown_unit(length)
    period = float(lengths(cell := factor * found.cell).min())
    extent = float(f"{periods * period / 2:.2g}")
    axis = np.linspace(-extent, extent, _PIXELS)
    j = _over_square(np.trace(found.coupling, axis1=2, axis2=3), cell, axis)
    outline = style.joined(sampling.contours(axis, j, 0)) | {"line": _THIN | {"dash": "dot"}}
    aligned = [[1 - at, colour] for at, colour in reversed(style.DIVERGING)]
    alignment = (found.m1 * found.m2).sum(axis=-1)
    panels = [
        ("layer 1", found.m1[..., 2], _OUT_OF_PLANE, [_arrows(found.m1, cell, extent)]),
        ("layer 2", found.m2[..., 2], _OUT_OF_PLANE, [_arrows(found.m2, cell, extent)]),
        ("alignment", alignment, aligned, []),
    ]
    data, axes, notes = [], {}, []
    for i, (title, values, colours, arrows) in enumerate(panels):
        name = "m<sub>1</sub>·m<sub>2</sub>" if i == 2 else "m<sub>z</sub>"
        suffix, left = str(i + 1) if i else "", 0.34 * i
        x, y = f"x{suffix}", f"y{suffix}"
        bar = style.colourbar(
            "", orientation="h", x=left + (0.33 if i == 0 else 0.16), len=0.24,
            y=0.005, yref="container", yanchor="bottom", tickvals=[-1, 1], tickangle=0,
            ticktext=["opposed", "aligned"] if i == 2 else [f"{name} = −1", "+1"],
        )  # fmt: skip
        across, up = style.square_axes(extent, (f"x ({length})", f"y ({length})")).values()
        if stacked:  # the alignment first, since a phone shows one at a time
            up["domain"] = [bottom := (0.355, 0, 0.71)[i], bottom + 0.29]
            bar = style.colourbar("", y=bottom + 0.145, len=0.2, thickness=8, tickvals=[-1, 1])
        else:
            across["domain"] = [left, left + 0.32]
            up |= {"showticklabels": False, "title": {"text": ""}} if i else {}
        heatmap = {
            "type": "heatmap", "x": axis, "y": axis, "zsmooth": "fast", "zmin": -1, "zmax": 1,
            "z": _over_square(values, cell, axis).clip(-1, 1).astype(np.float32),
            "colorscale": colours, "showscale": stacked or i != 1, "colorbar": bar,
            "hovertemplate": name + " = %{z:.2f}<extra></extra>",
        }  # fmt: skip
        data += [trace | {"xaxis": x, "yaxis": y} for trace in (heatmap, outline, *arrows)]
        axes[f"xaxis{suffix}"] = across | {"anchor": y}
        axes[f"yaxis{suffix}"] = up | {"anchor": x, "scaleanchor": x}
        font = {"size": 12, "color": (*style.LAYER_COLOURS, style.INK)[i]}
        place = {"xref": f"{x} domain", "yref": f"{y} domain"}
        notes.append(style.caption(f"<b>{title}</b>, {name}", 0, 1, font=font, **place))
    remarks = _remarks(found, f"{float(f'{period:.3g}'):g} {length}", j)
    room = 15 * len(remarks) + 22
    place = {"align": "left", "yanchor": "top"}
    layout = style.layout(
        f"{found.state.capitalize()} at {found.theta_deg:.3g}°",
        **axes,
        annotations=[
            *notes,
            style.caption("<br>".join(remarks), 0, 1, xshift=-46, yshift=room, **place),
        ],
        meta={"variable": "x, stacked" if stacked else "x"},
        margin={"l": 56, "r": 14, "t": 26 + room, "b": 44 if stacked else 90},
    )
    return {"data": data, "layout": layout}


def texture(texture: Texture, length: str = "Å") -> "style.Figure":
    """Both layers' magnetisations over the moiré, and their alignment.

    Parameters
    ----------
    texture : Texture
        From `twistviz.texture`.
    length : str
        The name of its unit of length. Å are shown as nm.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> u, v = np.indices((6, 6)).reshape(2, -1) / 6
    >>> scan = tv.LocalStacking.from_slides(np.eye(2), np.c_[u, v], 0.3 * np.cos(2 * np.pi * u))
    >>> found = tv.texture(scan, 2, stiffness=1, anisotropy=0.2, rtol=1e-3, starts=2)
    >>> figure = tv.figures.texture(found, length="a")
    """
    check.instance("texture", texture, Texture, "the result of texture()")
    return style.figure(texture_spec(texture, style.plain(length)), 500)
