"""The two lattices in real space, and the coupling across their moiré pattern."""

import math

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.compute._stacking import LocalStacking
from twistviz.figures import _sampling as sampling
from twistviz.figures import _style as style
from twistviz.figures._style import QUANTITIES, Spec
from twistviz.figures._units import units_of
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer, check_bilayer
from twistviz.model._layer import Layer
from twistviz.model._periodic import resampled

_MARGIN = {"l": 52, "r": 16, "t": 56, "b": 96}
_BELOW = {
    "orientation": "h",
    "x": 0.5,
    "xanchor": "center",
    "y": 0.005,
    "yanchor": "bottom",
    "yref": "container",
}


def _atoms(layer: Layer) -> Array:
    """The distinct positions in the plane. With an exchange table, those of the magnetic atoms."""
    sites = layer.sites[:, :2]
    if (x := interface.exchange_table(layer)) is not None:
        own, splittings = x[x.on_site], np.zeros(len(sites))
        splittings[own.source] = np.abs(own.values)
        sites = sites[splittings >= splittings.max() / 3]
    # The centres of one atom's Wannier functions lie near each other, but not at one point.
    near = geometry.lengths(sites[:, None] - sites) <= 0.03 * math.sqrt(layer.area)
    return sites[near.argmax(axis=1) == np.arange(len(sites))]


def atom_spacing(bilayer: Bilayer) -> float:
    """The mean distance between the atoms of the denser layer."""
    return min(
        math.sqrt(layer.area / len(_atoms(layer))) for layer in (bilayer.layer1, bilayer.layer2)
    )


def atoms_within(layer: Layer, extent: float) -> Array:
    """Those in the square of that half-width."""
    cell = geometry.reduced(layer.cell)
    home = geometry.wrapped(_atoms(layer), cell)
    cells = geometry.lattice_points(cell, 1.5 * extent + geometry.lengths(cell).sum())
    points = (cells[:, None] + home).reshape(-1, 2)
    return points[np.abs(points).max(axis=1) <= extent]


def _place_labels(bilayer: Bilayer) -> tuple[str, str]:
    return f"x ({units_of(bilayer).length})", f"y ({units_of(bilayer).length})"


def _half_width(bilayer: Bilayer) -> int:
    """In spacings. A small twist has a larger pattern."""
    return 20 if 0 < abs(bilayer.theta_deg - interface.aligned_deg(bilayer)) < 4 else 12


def moire_spec(bilayer: Bilayer) -> Spec:
    extent, data = _half_width(bilayer) * atom_spacing(bilayer), []
    for i, layer in enumerate(bilayer.layers):
        x, y = atoms_within(layer, 1.02 * extent).astype(np.float32).T
        data.append(
            {
                "type": "scatter",
                "mode": "markers",
                "x": x,
                "y": y,
                "name": f"layer {i + 1}",
                "hoverinfo": "skip",
                "marker": {
                    "color": style.LAYER_COLOURS[i],
                    "size": 105 / _half_width(bilayer),
                    "opacity": 0.8,
                },
            }
        )
    some = interface.exchange_table(bilayer.layer1) is not None
    title = "The two lattices" if len(bilayer.shared_vectors) == 2 else "The moiré pattern"
    layout = style.layout(
        f"{title} {style.aside('of the magnetic atoms')}" if some else title,
        **style.square_axes(extent, _place_labels(bilayer)),
        showlegend=True,
        margin=_MARGIN,
        meta={"dots_for": 450},  # the explorer shrinks them in a square of fewer pixels
    )
    layout["legend"] |= _BELOW
    return {"data": data, "layout": layout}


def moire(bilayer: Bilayer) -> "style.Figure":
    """The sites of both layers, seen from above.

    Parameters
    ----------
    bilayer : Bilayer
        Of a layer with an exchange table, only the magnetic atoms are drawn.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> figure = tv.figures.moire(tv.materials.cri3().replace(theta_deg=5))
    """
    check_bilayer(bilayer)
    return style.figure(moire_spec(bilayer), 560)


def stacking_spec(
    local: LocalStacking, bilayer: Bilayer, quantity: str, by_slide: bool = False
) -> Spec:
    """Over the moiré pattern; or against the slide, as it always is if there is no twist."""
    twist, units = math.remainder(bilayer.theta_deg - local.aligned_deg, 360), units_of(bilayer)
    twisted, untwisted = abs(twist) > 1e-7 and not by_slide, f"at θ = {local.aligned_deg:g}°"
    extent = (
        _half_width(bilayer) * atom_spacing(bilayer) if twisted else math.sqrt(bilayer.layer1.area)
    )
    axis = np.linspace(-extent, extent, 161)
    slides = np.stack(np.meshgrid(axis, axis), axis=-1)
    if twisted:
        slides = slides - (slides - bilayer.delta[:2]) @ geometry.rotation(math.radians(twist))
    # The coupling is periodic and smooth in the slide, so its Fourier series interpolates it.
    (n, m), cell = local.error.shape, local.cell if local.error.size > 1 else bilayer.layer1.cell
    fine = resampled(units.factor * QUANTITIES[quantity](local.tensor), cell, (8 * n, 8 * m))
    values = sampling.periodic_at(fine, cell, slides)
    # One sign takes its half of the diverging scale, so that the colours keep their meaning.
    low, high, name = values.min(), values.max(), style.symbol(quantity)
    scale: Spec = {"colorscale": style.DIVERGING, "zmid": 0}
    if low * high > 0:
        ends = [style.NEGATIVE, "#EEF8EB"] if high < 0 else ["#F4ECF5", style.POSITIVE]
        scale = {"colorscale": [[0, ends[0]], [1, ends[1]]]}
    heatmap = scale | {
        "type": "heatmap",
        "x": axis,
        "y": axis,
        "z": values.astype(np.float32),
        "zsmooth": "fast",
        "colorbar": style.colourbar(
            f"{name} ({units.coupling})",
            "right",
            **_BELOW,
            len=0.8,
            nticks=4,
            exponentformat="power",
        ),
        "hovertemplate": name + " ≈ %{z:.3~g}<extra></extra>",
    }
    note = f"interpolated from {n}×{m} slides {untwisted}" + (
        "; it holds for a small twist" if twisted else ""
    )
    layout = style.layout(
        f"{name} in the local-stacking approximation" if twisted else f"{name} against the slide",
        **style.square_axes(
            extent,
            _place_labels(bilayer) if twisted else (units.label("delta_x"), units.label("delta_y")),
        ),
        annotations=[style.caption(note, 0, 1, xref="x domain", yref="y domain")],
        shapes=[] if abs(twist) > 1e-7 else [style.ring(bilayer.delta[0], bilayer.delta[1], 6)],
        margin=_MARGIN,
        meta={"variable": "place" if twisted else "slide"},
    )
    if by_slide:  # for a narrow panel
        layout["title"]["text"] += " " + style.aside(f"{untwisted}; purple is antiferromagnetic")
        layout |= {"annotations": [], "margin": _MARGIN | {"t": 36}}
    return {"data": [heatmap], "layout": layout}


def stacking_map(local: LocalStacking, bilayer: Bilayer, quantity: str = "J") -> "style.Figure":
    """The result of `local_stacking_approximation`, over the same area as `moire`.

    For an untwisted bilayer it is drawn against the slide.

    Parameters
    ----------
    local : LocalStacking
    bilayer : Bilayer
        The one for which it was computed.
    quantity : str
        "J", ``"|D|"``, or a component such as "D_z" or "P_zz".

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square(), theta_deg=5)
    >>> local = tv.local_stacking_approximation(stack, kT=0.1, points=3)
    >>> figure = tv.figures.stacking_map(local, stack)
    """
    check.instance("local", local, LocalStacking, "the result of local_stacking_approximation()")
    check_bilayer(bilayer)
    return style.figure(
        stacking_spec(local, bilayer, check.choice("quantity", quantity, list(QUANTITIES))), 560
    )
