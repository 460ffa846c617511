"""The layers' dispersions: as maps, as surfaces, and along a path."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from twistviz._checks import Array
from twistviz.figures import _sampling as sampling
from twistviz.figures import _style as style
from twistviz.figures._sampling import Fields
from twistviz.figures._spin_bands import spin_bands_spec
from twistviz.figures._style import LAYER_COLOURS, LAYER_TINTS, Spec
from twistviz.figures._units import units_of
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._layer import Layer


def _pair_nearest(layer: Layer, ef: float) -> int:
    """The first band of the spin-split pair that is nearest εf."""
    pairs = interface.band_limits(layer).reshape(-1, 4)
    return 2 * int(np.maximum(pairs.min(axis=1) - ef, ef - pairs.max(axis=1)).argmin())


@lru_cache(maxsize=4)
def _panel(
    layer: Layer, i: int, first: int, m: tuple[float, ...], extent: float, points: int
) -> list[Spec]:
    axis = np.linspace(-extent, extent, points) * np.sqrt(2)  # it fills the panel at any angle
    pair = sampling.on_grid(layer, axis, m, (first, first + 1))
    mean, name = pair.mean(axis=0), "" if i == 0 else "2"
    traces: list[Spec] = [
        {
            "type": "heatmap",
            "x": axis,
            "y": axis,
            "z": mean.astype(np.float32),
            "zsmooth": "fast",
            "colorscale": [[0, LAYER_TINTS[i][0]], [1, LAYER_TINTS[i][1]]],
            "showscale": False,
            "hovertemplate": "mean ε = %{z:.2f}<extra></extra>",
        }
    ]
    levels = mean.min() + np.ptp(mean) * np.array([0.2, 0.65, 0.88])
    for band, dash in zip(pair, ("solid", "3px,2px"), strict=True):
        lines = (line for level in levels for line in sampling.contours(axis, band, level))
        traces.append(
            style.joined(lines) | {"line": {"color": LAYER_COLOURS[i], "width": 1, "dash": dash}}
        )
    traces.append(style.outline([layer.zone], style.INK))
    return [trace | {"xaxis": f"x{name}", "yaxis": f"y{name}"} for trace in traces]


def dispersions_spec(
    bilayer: Bilayer, ef: float, fields: Fields = (sampling.NO_FIELD,) * 2, rough: bool = False
) -> Spec:
    extent = 1.05 * sampling.zone_radius(bilayer)
    data, notes, units = [], [], units_of(bilayer)
    for i, (layer, own) in enumerate(
        zip(bilayer.layers, (bilayer.layer1, bilayer.layer2), strict=True)
    ):
        first, name = _pair_nearest(own, ef), "" if i == 0 else "2"
        data += _panel(layer, i, first, fields[i], extent, 60 if rough else 100)
        low, high = interface.band_limits(own)[[first, first + 1], [0, 1]]
        low, high = (end if abs(end) > 1e-9 * (high - low) else 0 for end in (low, high))
        text = f"<b>layer {i + 1}</b>: {low:.2g} to {high:.2g} {units.energy}".replace("-", "−")
        font = {"size": 11, "color": LAYER_COLOURS[i]}
        # Outwards from the middle, so that they cannot meet on a small screen.
        place = {"xref": f"x{name} domain", "yref": f"y{name} domain", "font": font}
        notes.append(style.caption(text, 1 - i, 1, xanchor="left" if i else "right", **place))
    tick = float(f"{0.8 * extent:.1g}")  # three ticks fit the smallest panel
    axes = style.square_axes(extent, units.q_labels)
    axes = {name: axis | {"tickvals": [-tick, 0, tick]} for name, axis in axes.items()}
    layout = style.layout(
        f"Spin-split dispersions {style.aside('and zones')}",
        xaxis=axes["xaxis"] | {"domain": [0, 0.485], "constraintoward": "right"},
        yaxis=axes["yaxis"],
        xaxis2=axes["xaxis"] | {"domain": [0.515, 1], "anchor": "y2", "constraintoward": "left"},
        yaxis2=axes["yaxis"]
        | {"anchor": "x2", "scaleanchor": "x2", "title": {"text": ""}, "showticklabels": False},
        annotations=notes,
        meta={"follows": "dispersions", "theta": bilayer.theta_deg},
        margin={"l": 44, "r": 10, "t": 48, "b": 40},
    )
    return {"data": data, "layout": layout}


def dispersions(
    bilayer: Bilayer,
    ef: float | None = None,
    m1: ArrayLike | None = None,
    m2: ArrayLike | None = None,
) -> "style.Figure":
    """Each layer's dispersion over the same q plane, with its first zone.

    The shade grows with the mean of the spin-split pair of bands nearest `ef`. The lines are the
    same three energies in the lower band (solid) and the upper one (dotted).

    Parameters
    ----------
    bilayer : Bilayer
    ef : float, optional
        The Fermi energy: by default 0.2, or 0 eV for a material.
    m1, m2 : (3,) array_like, optional
        The exchange fields, with g·m an energy: by default a material's own, and otherwise zero.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> figure = tv.figures.dispersions(stack, m1=[0.2, 0, 0])
    """
    return style.figure(dispersions_spec(*sampling.checked(bilayer, ef, m1, m2)))


def _over_zone(layer: Layer) -> Array:
    """A grid of rays from Γ to the zone's edge."""
    corners = np.concatenate([layer.zone, layer.zone[:1]])
    along = np.linspace(0, len(layer.zone), 20 * len(layer.zone) + 1)
    rim = np.column_stack([np.interp(along, np.arange(len(corners)), c) for c in corners.T])
    return np.linspace(0, 1, 22)[:, None, None] * rim


def surfaces_spec(bilayer: Bilayer, ef: float, fields: Fields) -> Spec:
    extent, data, units = sampling.zone_radius(bilayer), [], units_of(bilayer)
    title = "Bands over the first zones"
    for i, layer in enumerate(bilayer.layers):
        q = _over_zone(layer).astype(np.float32)
        which = list(range(layer.n_bands))
        if layer.n_bands > sampling.FEW_BANDS:
            own = (bilayer.layer1, bilayer.layer2)[i]
            which = sampling.nearest_bands(own, own.magnetisation or sampling.NO_FIELD, ef, 4)
            title = "The four bands nearest ε<sub>f</sub>"
        for n, band in enumerate(sampling.some_bands(layer, q, fields[i], which)):
            data.append({
                "type": "surface", "x": q[..., 0], "y": q[..., 1], "z": band.astype(np.float32),
                "colorscale": [[0, LAYER_TINTS[i][1]], [1, LAYER_COLOURS[i]]], "showscale": False,
                "name": f"layer {i + 1}", "legendgroup": f"{i}", "showlegend": n == 0,
                "hovertemplate": f"ε = %{{z:.3f}} {units.energy}<extra></extra>",
            })  # fmt: skip
    data.append(
        {
            "type": "surface",
            "x": [-extent, extent],
            "y": [-extent, extent],
            "z": [[ef, ef], [ef, ef]],
            "colorscale": [[0, style.MUTED], [1, style.MUTED]],
            "opacity": 0.35,
            "showscale": False,
            "name": "ε<sub>f</sub>",
            "showlegend": True,
            "hoverinfo": "skip",
        }
    )
    walls = {"gridcolor": "#D5DBE3", "tickfont": {"size": 10}, "showspikes": False}
    scene = {
        "xaxis": walls | {"title": {"text": f"qx (1/{units.length})"}, "range": [-extent, extent]},
        "yaxis": walls | {"title": {"text": f"qy (1/{units.length})"}, "range": [-extent, extent]},
        "zaxis": walls | {"title": {"text": f"ε ({units.energy})"}},
        "aspectmode": "manual",
        "aspectratio": {"x": 1, "y": 1, "z": 0.8},
        "camera": {"eye": {"x": 1.75, "y": -1.65, "z": 1.0}},
    }
    margin = {"l": 4, "r": 4, "t": 54, "b": 4}
    layout = style.layout(title, scene=scene, showlegend=True, margin=margin)
    return {"data": data, "layout": layout}


def band_surfaces(
    bilayer: Bilayer,
    ef: float | None = None,
    m1: ArrayLike | None = None,
    m2: ArrayLike | None = None,
) -> "style.Figure":
    """Both layers' bands in three dimensions, with the Fermi plane.

    Parameters
    ----------
    bilayer : Bilayer
    ef : float, optional
        The Fermi energy: by default 0.2, or 0 eV for a material.
    m1, m2 : (3,) array_like, optional
        The exchange fields, with g·m an energy: by default a material's own, and otherwise zero.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> figure = tv.figures.band_surfaces(stack, ef=0.5)
    """
    return style.figure(surfaces_spec(*sampling.checked(bilayer, ef, m1, m2)), 560)


def path_spec(bilayer: Bilayer, ef: float, fields: Fields) -> Spec:
    few = max(bilayer.layer1.n_bands, bilayer.layer2.n_bands) <= sampling.FEW_BANDS
    path = sampling.symmetry_path(bilayer.layer1, 300 if few else 100)
    q, distance = path.q, path.distance
    data = [
        style.joined(np.column_stack([distance, band]) for band in layer.bands(q, fields[i]).T)
        | {
            "line": {"color": LAYER_COLOURS[i], "width": 2.2 - 0.7 * i},
            "name": f"layer {i + 1}",
            "hoverinfo": "y",
        }
        for i, layer in enumerate(bilayer.layers)
    ]
    data.append(style.level_line(ef, path.stops[-1]))
    layout = style.layout(
        "Bands along layer 1's symmetry lines",
        xaxis=path.axis("q"),
        yaxis=style.axis(f"ε ({units_of(bilayer).energy})", zeroline=False),
        showlegend=True,
    )
    return {"data": data, "layout": layout}


def band_path(
    bilayer: Bilayer,
    ef: float | None = None,
    m1: ArrayLike | None = None,
    m2: ArrayLike | None = None,
) -> "style.Figure":
    """Both layers' bands along the same path: from Γ to an edge and a corner of layer 1's zone.

    Parameters
    ----------
    bilayer : Bilayer
    ef : float, optional
        The Fermi energy: by default 0.2, or 0 eV for a material.
    m1, m2 : (3,) array_like, optional
        The exchange fields, with g·m an energy: by default a material's own, and otherwise zero.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> figure = tv.figures.band_path(stack, m1=[0, 0, 0.2], m2=[0, 0, -0.2])
    """
    return style.figure(path_spec(*sampling.checked(bilayer, ef, m1, m2)))


def spin_bands(
    bilayer: Bilayer, ef: float | None = None, m: ArrayLike | None = None
) -> "style.Figure":
    """Layer 1's bands near `ef`, coloured by their spin along the exchange field.

    Parameters
    ----------
    bilayer : Bilayer
    ef : float, optional
        The Fermi energy: by default 0.2, or 0 eV for a material.
    m : (3,) array_like, optional
        The exchange field, with g·m an energy: by default a material's own, and otherwise zero.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> figure = tv.figures.spin_bands(tv.materials.nibr2())
    """
    _, level, (field, _) = sampling.checked(bilayer, ef, m)
    return style.figure(spin_bands_spec(bilayer, level, field))
