"""Both layers' Fermi surfaces, one over the other."""

import numpy as np

from twistviz._checks import Array
from twistviz.figures import _sampling as sampling
from twistviz.figures import _style as style
from twistviz.figures._sampling import Fields
from twistviz.figures._style import LAYER_COLOURS, Spec
from twistviz.figures._units import units_of
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._geometry import lengths
from twistviz.model._profile import profile_of
from twistviz.model._two_centre import TwoCentre

_DASHED = {"dash": "3px,2px"}


def extent_of(bilayer: Bilayer) -> float:
    return 1.25 * sampling.zone_radius(bilayer)


def fermi_traces(
    bilayer: Bilayer,
    lines: tuple[list[sampling.FermiLine], ...],
    width: float,
    colours: tuple[str, str] = LAYER_COLOURS,
) -> list[Spec]:
    """Zone outlines, then each layer's lines. A model's bands come in pairs, lower and upper."""
    paired = interface.conventions(bilayer).has_paired_bands
    traces = [
        style.outline([layer.zone], colour, opacity=0.45)
        for layer, colour in zip(bilayer.layers, LAYER_COLOURS, strict=True)
    ]
    traces[1]["meta"] = "turns"
    for i, colour in enumerate(colours):
        lower, upper = (
            style.joined(f.points for f in lines[i] if (paired and f.band % 2) == rank)
            for rank in (0, 1)
        )
        if len(upper["x"]) == len(lower["x"]) and np.allclose(
            upper["x"], lower["x"], equal_nan=True
        ):
            upper = style.joined([])  # the pair is not split
        line = {"color": colour, "width": width}
        group: Spec = {"legendgroup": f"{i}", "meta": {"layer": i, "upper": False}}
        traces.append(lower | group | {"line": line, "name": f"layer {i + 1}"})
        group["meta"] = {"layer": i, "upper": True}
        traces.append(upper | group | {"line": line | _DASHED, "name": "its upper spin band"})
    return traces


def _hopping_at(bilayer: Bilayer, points: Array) -> Array:
    if (
        len(points)
        and not isinstance(bilayer.hopping, TwoCentre)
        and (profile := profile_of(bilayer)).scale
    ):
        return np.abs(profile.fourier(lengths(points)))
    return np.ones(len(points))


def fermi_spec(
    bilayer: Bilayer, ef: float, fields: Fields, rough: bool = False, legend: bool = False
) -> Spec:
    """Without a legend, which takes room, the title has the key."""
    extent = extent_of(bilayer)
    lines = sampling.fermi_lines(bilayer, ef, extent, fields, 110 if rough else 220)
    few = max(bilayer.layer1.n_bands, bilayer.layer2.n_bands) <= sampling.FEW_BANDS
    points = sampling.crossings(bilayer, lines[0] if few else [], extent, fields)
    weights = _hopping_at(bilayer, points)
    markers = {
        "type": "scatter",
        "mode": "markers",
        "name": "crossings",
        "meta": "crossings",
        "x": points[:, 0],
        "y": points[:, 1],
        "marker": {
            "color": style.INK,
            "line": {"color": "white", "width": 0.5},
            "opacity": 1,
            "size": 3 + 3.5 * np.sqrt(weights / weights.max(initial=1e-300)),
        },
        "hovertemplate": "crossing at q = (%{x:.2f}, %{y:.2f})<extra></extra>",
    }
    box = {"xanchor": "center", "yanchor": "middle", "bgcolor": "white", "name": "empty"}
    empty = style.caption("no band at this ε<sub>f</sub>", 0.5, 0.5, **box, visible=not any(lines))
    key = [f"<b style='color:{c}'>layer {i}</b>" for i, c in enumerate(LAYER_COLOURS, 1)]
    key = [] if legend else [*key, "• crossing"]
    key += ["M along z"] if all(m[2] and not any(m[:2]) for m in fields) else []
    layout = style.layout(
        f"Fermi surfaces {style.aside(', '.join(key))}",
        **style.square_axes(extent, units_of(bilayer).q_labels),
        showlegend=legend,
        meta={"variable": "q", "follows": "fermi", "theta": bilayer.theta_deg},
        annotations=[empty],
        margin={"l": 44, "r": 10, "t": 32, "b": 40},
    )
    layout["legend"] |= {"orientation": "v", "x": 1, "y": 1, "yanchor": "top", "tracegroupgap": 0}
    return {"data": [*fermi_traces(bilayer, lines, 1.3), markers], "layout": layout}


def bands_for_tracing(bilayer: Bilayer, fields: Fields, low: float, high: float) -> Spec | None:
    """Each layer's bands between those energies, from which a browser draws the same lines.

    None if a field lies in the plane, since a twist then changes the bands and not just turns them.
    """
    if any(any(m[:2]) for m in fields):
        return None
    extent = np.sqrt(2) * extent_of(bilayer)
    paired = interface.conventions(bilayer).has_paired_bands
    axis, layers = np.linspace(-extent, extent, 161), []
    for layer, m in dict.fromkeys(zip((bilayer.layer1, bilayer.layer2), fields, strict=True)):
        bottoms, tops = sampling.band_limits(layer, m).T
        few = layer.n_bands <= sampling.FEW_BANDS
        which = np.flatnonzero(few | ((bottoms < high) & (tops > low))).tolist()
        grids = zip(which, sampling.on_grid(layer, axis, m, which), strict=True)
        layers.append([{"grid": grid, "upper": paired and n % 2 == 1} for n, grid in grids])
    has_dots = max(bilayer.layer1.n_bands, bilayer.layer2.n_bands) <= sampling.FEW_BANDS
    radii = np.outer(np.linspace(0, extent, 200), [1, 0])
    return {
        "extent": extent,
        "layers": layers,
        "sizes": _hopping_at(bilayer, radii) if has_dots else None,
        "least": 1e-4 * np.ptp(sampling.energy_range(bilayer)),
    }


def fermi_surfaces(bilayer: Bilayer, ef: float | None = None) -> "style.Figure":
    """Both layers' Fermi surfaces across the zone boundaries: at zero field, or a material's own.

    Of each spin-split pair the upper band is dashed, except in a material. With few bands, dots
    mark the crossings, and are larger where the interlayer hopping is stronger.

    Parameters
    ----------
    bilayer : Bilayer
    ef : float, optional
        The Fermi energy: by default 0.2, or 0 eV for a material.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> figure = tv.figures.fermi_surfaces(stack, ef=0.5)
    """
    return style.figure(fermi_spec(*sampling.checked(bilayer, ef), legend=True))
