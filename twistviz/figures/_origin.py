"""The q-resolved contribution, under the Fermi surfaces."""

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.compute._contributions import Contributions
from twistviz.compute._results import to_known_digits
from twistviz.figures import _sampling as sampling
from twistviz.figures import _style as style
from twistviz.figures._fermi import extent_of, fermi_traces
from twistviz.figures._style import QUANTITIES, Spec
from twistviz.figures._units import units_of
from twistviz.model._bilayer import Bilayer, check_bilayer
from twistviz.model._geometry import lengths
from twistviz.model._layer import Layer
from twistviz.model._orbitals import PAULI

# Without red-green vision, the layers' blue and vermilion are the map's purple and green.
_LINE_COLOURS = "#000000", "#777777"


def _spin_arrows(layer: Layer, lines: list[sampling.FermiLine], extent: float) -> list[Array]:
    """⟨σx⟩ and ⟨σy⟩ at even steps along the lines. A degenerate band has no direction to show."""
    arrows: list[Array] = []
    for band, points in lines:
        travelled = np.append(0, lengths(np.diff(points, axis=0)).cumsum())
        count = max(round(travelled[-1] / (0.2 * extent)), 1)
        q = points[
            np.searchsorted(
                travelled, (np.arange(count) + 0.25 + band % 2 / 2) / count * travelled[-1]
            )
        ]
        energies, states = np.linalg.eigh(layer.hamiltonian(q))
        state = states[:, :, band].reshape(len(q), -1, 2)
        spin = np.einsum("nis,pst,nit->np", state.conj(), PAULI[:2], state).real * 0.075 * extent
        shapes = style.arrows(q, spin)
        arrows += list(
            shapes[
                np.abs(energies[:, band] - energies[:, band ^ 1]) > 1e-9 * np.abs(energies).max()
            ]
        )
    return arrows


def _radius_of_interest(picture: Contributions, step: float) -> float:
    """In coarse steps, and at least three, so that the axes seldom move."""
    sizes = np.abs(picture.tensor).max(axis=(2, 3))
    reach = np.abs(picture.q[np.argwhere(sizes >= sizes.max() / 300)]).max()
    return step * max(float(np.ceil(reach / step + 0.1)), 3)


def origin_spec(
    picture: Contributions, bilayer: Bilayer, quantity: str, spin_texture: bool
) -> Spec:
    values, units = QUANTITIES[quantity](picture.tensor), units_of(bilayer)
    extent, fields = extent_of(bilayer), sampling.checked(bilayer, picture.ef)[2]
    # A real magnet's hopping reaches far beyond its small zone.
    radius = min(picture.q[-1], _radius_of_interest(picture, extent / 5))
    if np.abs(values).max() < 1e-9 * np.abs(picture.tensor).max():
        values = np.zeros_like(values)
    values = units.factor * values
    top = float(np.abs(values).max()) or 1.0
    name = style.symbol(quantity)
    title = f"d{name}/d²q<br>({units.per_q_area})"
    heatmap = style.symmetric_log(values, top / 300, top, title) | {
        "x": picture.q, "y": picture.q, "zsmooth": "fast",
        "hovertemplate": "%{customdata:.3~g} at q = (%{x:.2f}, %{y:.2f})<extra></extra>",
    }  # fmt: skip
    lines = sampling.fermi_lines(bilayer, picture.ef, max(extent, radius), fields)
    casing = style.joined(line.points for layer in lines for line in layer)
    casing |= {"line": {"color": "white", "width": 2.2}, "showlegend": False}
    data = [heatmap, casing, *fermi_traces(bilayer, lines, 1.1, _LINE_COLOURS)]
    if spin_texture:
        for i, layer in enumerate(bilayer.layers):
            line = {"color": _LINE_COLOURS[i], "width": 1.5}
            arrows = style.joined(_spin_arrows(layer, lines[i], extent))
            data.append(arrows | {"line": line, "legendgroup": f"{i}", "showlegend": False})
    total = to_known_digits(
        units.factor * float(QUANTITIES[quantity](picture.integral)), units.factor * picture.error
    ).replace("-", "−")
    layout = style.layout(
        f"Where {name} comes from {style.aside('it adds up to ' + total)}",
        **style.square_axes(
            radius,
            units.q_labels,
        ),
        showlegend=True,
    )
    layout["legend"]["traceorder"] = "normal"  # in one row, though the lines are grouped
    return {"data": data, "layout": layout}


def contribution_map(
    contributions: Contributions, bilayer: Bilayer, quantity: str = "J", spin_texture: bool = False
) -> "style.Figure":
    """The result of `twistviz.contributions`, under the Fermi surfaces of its bilayer.

    Parameters
    ----------
    contributions : Contributions
    bilayer : Bilayer
        The one for which they were computed.
    quantity : str
        "J", or a component such as "D_z" or "P_zz".
    spin_texture : bool
        Draw the in-plane spin along the Fermi surfaces.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> figure = tv.figures.contribution_map(tv.contributions(stack, kT=0.1, points=41), stack)
    """
    check.instance("contributions", contributions, Contributions, "the result of contributions()")
    check_bilayer(bilayer)
    check.choice("quantity", quantity, [name for name in QUANTITIES if name != "|D|"])
    return style.figure(origin_spec(contributions, bilayer, quantity, spin_texture), 600)
