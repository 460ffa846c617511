"""What is on the page, as a table and as Python."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from twistviz._version import __version__
from twistviz.explorer._scales import energy_scale, theta_range
from twistviz.explorer._state import State
from twistviz.figures._curves import Curve
from twistviz.figures._style import QUANTITIES
from twistviz.formats._files import csv_preamble
from twistviz.formats._records import bilayer_record
from twistviz.model._hopping import RadialHopping
from twistviz.model._layer import Layer
from twistviz.sweeps._dataset import conventions_for, labels_for


def curves_csv(state: State, curves: Mapping[str, Curve]) -> str:
    """`curves` is keyed by the variable, "ef" or "theta_deg"; the other keeps its present value."""
    names = [name for name in QUANTITIES if name != "|D|"]
    units = {
        name: labels_for(state.bilayer)[name.partition("_")[0] if name in names else name][1]
        for name in ("theta_deg", "ef", *names, "error")
    }
    stream = io.StringIO()
    parameters = {
        "bilayer": bilayer_record(state.bilayer),
        "ef": state.ef,
        "kT": state.kT,
        "rtol": 1e-5,
    }
    stream.write(
        csv_preamble(
            {"twistviz_version": __version__}
            | conventions_for(state.bilayer)
            | parameters
            | {"units": units}
        )
    )
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["curve", *units])
    for variable, curve in curves.items():
        place = {"theta_deg": state.bilayer.theta_deg, "ef": state.ef, variable: curve.x}
        columns: list[Any] = [
            *place.values(),
            *(QUANTITIES[name](curve.tensor) for name in names),
            curve.error,
        ]
        writer.writerows(
            [f"against_{variable}", *row]
            for row in np.column_stack(np.broadcast_arrays(*columns)).tolist()
        )
    return stream.getvalue()


def _layer_code(layer: Layer) -> str:
    if layer._preset is not None:
        return f"tv.{layer!r}"
    hops = "".join(f"        {(*hop[:3], hop.block.tolist())!r},\n" for hop in layer.hoppings)
    return (
        f"tv.Layer(\n    cell={layer.cell.tolist()},\n    sites={layer.sites.tolist()},\n"
        f"    hoppings=[\n{hops}    ],\n    onsite={layer.onsite.tolist()},\n"
        f"    g={layer.g},\n    name={layer.name!r},\n)"
    )


def snippet(state: State) -> str:
    bilayer, scale = state.bilayer, energy_scale(state.bilayer)
    if isinstance(bilayer.hopping, RadialHopping):
        model = (
            "# A tabulated hopping has no formula: save the state beside this script.\n"
            'explorer = tv.Explorer()\nexplorer.load("twistviz-state.json")\n'
            "bilayer = explorer.bilayer\n"
        )
    else:
        model = (
            f"layer1 = {_layer_code(bilayer.layer1)}\nlayer2 = {_layer_code(bilayer.layer2)}\n"
            "bilayer = tv.Bilayer(\n"
            f"    layer1, layer2, theta_deg={bilayer.theta_deg}, delta={bilayer.delta},\n"
            f"    hopping=tv.{bilayer.hopping!r},\n"
            f"    spin_frame={bilayer.spin_frame!r}, "
            f"reciprocal_vectors={bilayer.reciprocal_vectors!r},\n)\n"
        )
    low, high = theta_range(bilayer)
    return (
        f"import numpy as np\nimport twistviz as tv\n\n{model}"
        f"c = tv.couplings(bilayer, ef={state.ef}, kT={state.kT})\nprint(c)\n\n"
        f"energies = np.linspace({scale.low}, {scale.high}, {len(scale.grid())})\n"
        f"against_ef = tv.couplings(bilayer, energies, kT={state.kT})\n"
        "# The small offset keeps clear of commensurate angles, as the page's curve does.\n"
        f"angles = np.linspace({low}, {high}, 91) + 1e-4\n"
        f"against_theta = tv.sweep(bilayer, {state.ef}, angles, kT={state.kT})\n"
    )
