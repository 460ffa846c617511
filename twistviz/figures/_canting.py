"""The energy against the angle between the two fields."""

from numpy.typing import ArrayLike

from twistviz.compute._canting import Canting, canting_curve
from twistviz.figures import _sampling as sampling
from twistviz.figures import _style as style
from twistviz.figures._style import Spec
from twistviz.figures._units import MODEL_UNITS, Units, units_of
from twistviz.model._bilayer import Bilayer


def canting_spec(curve: Canting, units: Units) -> Spec:
    unit = "V²/ta²" if units == MODEL_UNITS else units.coupling
    shared = {
        "type": "scatter",
        "x": curve.angles_deg,
        "hovertemplate": "%{y:.3e} at %{x}°<extra></extra>",
    }
    data = [
        shared
        | {
            "y": units.factor * curve.energies,
            "mode": "lines+markers",
            "name": f"at the full fields (± {units.factor * curve.error:.0e})",
            "line": {"color": style.INK, "width": 1.8, "shape": "spline"},
            "marker": {"size": 5},
        },
        shared
        | {
            "y": units.factor * curve.bilinear,
            "mode": "lines",
            "name": "from J and D alone",
            "line": {
                "color": style.COMPARISON_COLOURS[0],
                "width": 2,
                "dash": "dash",
                "shape": "spline",
            },
        },
    ]
    shapes, notes = [], []
    if (angle := curve.preferred_deg) is not None:
        line = {"color": style.COMPARISON_COLOURS[0], "width": 1.2, "dash": "dot"}
        shapes.append(
            {
                "type": "line",
                "x0": angle,
                "x1": angle,
                "y0": 0,
                "y1": 1,
                "yref": "paper",
                "line": line,
            }
        )
        text = f"J and D prefer {angle:.2f}°".replace("-", "−")
        place = {
            "xref": "x",
            "xanchor": "right" if angle > 90 else "left",
            "yanchor": "top",
            "bgcolor": "white",
        }
        notes.append(style.caption(text, angle, 1, **place, font={"size": 13, "color": style.INK}))
    layout = style.layout(
        "Energy against the angle between the fields",
        xaxis=style.axis(
            "angle from M<sub>1</sub> to M<sub>2</sub> (degrees)",
            range=[-182, 182],
            dtick=45,
            zeroline=False,
        ),
        yaxis=style.axis(f"E/area − mean ({unit})"),
        showlegend=True,
        shapes=shapes,
        annotations=notes,
        margin={"l": 84, "r": 18, "t": 62, "b": 46},
    )
    return {"data": data, "layout": layout}


def canting(
    bilayer: Bilayer,
    m1: ArrayLike | None = None,
    m2: ArrayLike | None = None,
    ef: float | None = None,
    kT: float = 0.01,
) -> "style.Figure":
    """The energy at finite fields against their angle, with the angle that J and D alone prefer.

    Parameters
    ----------
    bilayer : Bilayer
    m1, m2 : (3,) array_like, optional
        The exchange fields, with g·m an energy: by default 0.05 along x, or a material's own. Only
        the length of `m2` is used. It starts along `m1` and turns about z, or about the direction
        nearest z that is normal to `m1`.
    ef, kT : float
        One Fermi energy and the temperature, both energies, as for `twistviz.couplings`.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> figure = tv.figures.canting(stack, kT=0.1)
    """
    _, level, own = sampling.checked(bilayer, ef, m1, m2)
    first, second = (
        (0.05, 0, 0) if m is None and not any(field) else field
        for m, field in zip((m1, m2), own, strict=True)
    )
    return style.figure(
        canting_spec(canting_curve(bilayer, first, second, level, kT), units_of(bilayer))
    )
