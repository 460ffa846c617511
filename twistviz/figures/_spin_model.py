"""A layer's exchange against distance, and its magnons."""

import numpy as np

from twistviz import _checks as check
from twistviz.compute._spin_model import SpinModel
from twistviz.figures import _style as style
from twistviz.figures._sampling import symmetry_path
from twistviz.figures._style import Spec
from twistviz.model._layer import Layer

_LEAST_SHOWN = 1e-3  # of the largest coupling


def spin_model_spec(spins: SpinModel) -> Spec:
    factor, energy, length = (1000, "meV", "Å") if spins.unit else (1, "t", "a")
    distances, chiral = spins.distances, np.linalg.norm(spins.D, axis=1)
    sizes = np.maximum(np.abs(spins.J), chiral)
    near = distances <= 1.3 * distances[sizes >= _LEAST_SHOWN * sizes.max()].max()
    series = [("J", spins.J, style.INK, "circle")]
    if (chiral > spins.error).any():
        series.append(("|D|", chiral, style.COMPARISON_COLOURS[0], "diamond-open"))
    data = [
        {
            "type": "scatter", "mode": "markers", "name": name, "x": distances[near],
            "y": factor * values[near], "marker": {"color": colour, "symbol": symbol, "size": 7},
            "hovertemplate": f"{name} = %{{y:.4g}} {energy} at %{{x:.4g}} {length}<extra></extra>",
        }
        for name, values, colour, symbol in series
    ]  # fmt: skip
    title = "Change of the exchange" if spins.is_change else "Exchange"
    settings = {
        "xaxis": style.axis(f"distance ({length})", rangemode="tozero"),
        "yaxis": style.axis(f"coupling ({energy}); J > 0 is antiferromagnetic"),
    }
    if not spins.is_change and np.abs(spins.moments).min() > 1e-3:
        path = symmetry_path(Layer(spins.cell, [[0, 0]], [], snap=False), 200)
        bands = (np.column_stack([path.distance, x]) for x in factor * spins.magnons(path.q).T)
        line = {"line": {"color": style.INK, "width": 1.5}, "hoverinfo": "y", "showlegend": False}
        data.append(style.joined(bands) | line | {"xaxis": "x2", "yaxis": "y2"})
        settings["xaxis"] |= {"domain": [0, 0.45]}
        settings["xaxis2"] = path.axis() | {"domain": [0.55, 1], "anchor": "y2"}
        settings["yaxis2"] = style.axis(f"ħω ({energy})", anchor="x2")
        note = "for M along z" if spins.unstable_at is None else "of an unstable ferromagnet"
        title += f" and magnons {style.aside(note)}"
    return {"data": data, "layout": style.layout(title, **settings, showlegend=len(series) > 1)}


def spin_model(spins: SpinModel) -> "style.Figure":
    """J and ``|D|`` against distance, and beside them the magnon bands.

    Parameters
    ----------
    spins : SpinModel
        From `twistviz.spin_model`; or from `intralayer_change`, which has no magnons.

    Returns
    -------
    plotly.graph_objects.Figure
        In meV and Å for a material.

    Examples
    --------
    >>> spins = tv.spin_model(tv.materials.cri3(spin_orbit=False).layer1, rtol=1e-3)
    >>> figure = tv.figures.spin_model(spins)
    """
    check.instance("spins", spins, SpinModel, "the result of spin_model()")
    return style.figure(spin_model_spec(spins))
