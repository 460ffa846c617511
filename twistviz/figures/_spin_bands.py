"""A magnet's bands near the Fermi energy, told apart by spin."""

import numpy as np

from twistviz._checks import Array
from twistviz.figures import _sampling as sampling
from twistviz.figures import _style as style
from twistviz.figures._style import Spec
from twistviz.figures._units import units_of
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._bloch import zeeman
from twistviz.model._layer import Layer

_SPINS = {"spin along M": style.INK, "against M": style.COMPARISON_COLOURS[1]}


@sampling.kept_for_a_few
def _along_path(layer: Layer, m: sampling.Field) -> tuple[sampling.Path, Array, Array]:
    """The levels as [point, band], and whether each one's spin lies mostly along M, or z."""
    path = sampling.symmetry_path(layer, 90)
    levels, states = np.linalg.eigh(layer.hamiltonian(path.q, m))
    spin = zeeman(np.eye(len(layer.sites)), np.array(m if any(m) else (0, 0, 1)))
    return path, levels, (states.conj() * (spin @ states)).sum(axis=1).real >= 0


def spin_bands_spec(bilayer: Bilayer, ef: float, m: sampling.Field) -> Spec:
    """Layer 1's, along its own symmetry lines."""
    (path, levels, along), units = _along_path(bilayer.layer1, m), units_of(bilayer)
    half = min(np.ptp(levels) / 2, interface.conventions(bilayer).band_window)
    low, high = max(ef - half, min(levels.min(), ef)), min(ef + half, max(levels.max(), ef))
    seen = (levels.max(axis=0) > low) & (levels.min(axis=0) < high)
    data = []
    for (name, colour), ours in zip(_SPINS.items(), (along, ~along), strict=True):
        drawn = ours.copy()
        drawn[1:] |= ours[:-1]  # on to the next point, so that a band has no holes
        lines = (
            np.column_stack([path.distance, band])
            for band in np.where(drawn, levels, np.nan).T[seen]
        )
        line = {"color": colour, "width": 1.3}
        data.append(style.joined(lines) | {"line": line, "name": name, "hoverinfo": "y"})
    data.append(style.level_line(ef, path.stops[-1]) | {"showlegend": False})
    gap = sampling.gap_around(bilayer.layer1, m, ef)
    note = f"gap {gap[1] - gap[0]:.2f} {units.energy}" if gap else ""
    which = "one layer" if bilayer.layer1 == bilayer.layer2 else "layer 1"
    margin = 0.04 * (high - low) or 1
    layout = style.layout(
        f"Bands of {which} {style.aside(note)}",
        xaxis=path.axis(),
        yaxis=style.axis(
            f"ε ({units.energy})", zeroline=False, range=[low - margin, high + margin]
        ),
        showlegend=True,
        annotations=[
            style.caption("ε<sub>f</sub>", 1, ef, yref="y", yanchor="middle", name="level")
        ],
        meta={"variable": "path", "follows": "path"},
        margin={"l": 50, "r": 20, "t": 54, "b": 26},
    )
    return {"data": data, "layout": layout}
