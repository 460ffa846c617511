"""What is on the page, as a table and as Python."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from twistviz._version import __version__
from twistviz.explorer._scales import theta_range
from twistviz.explorer._state import State, method_of
from twistviz.explorer._work.curves import WholeCurves, curves_for
from twistviz.figures._curves import Curve
from twistviz.figures._style import QUANTITIES
from twistviz.formats._files import csv_preamble
from twistviz.formats._records import bilayer_record, layer_arguments
from twistviz.model import _interface as interface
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
        "rtol": curves_for(state).curve_rtol,
        **method_of(state.bilayer, state.gM),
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


def _code(value: Any) -> str:
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):  # a table
        rows = (f"        {(*row[:3], np.asarray(row[3]).tolist())!r},\n" for row in value)
        return f"[\n{''.join(rows)}    ]"
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)


def _layer_code(layer: Layer) -> str:
    if (recipe := interface.recipe(layer)) is not None:
        return "tv.materials.{material}(spin_orbit={spin_orbit}).layer1".format(**recipe)
    if interface.preset(layer) is not None:
        return f"tv.{layer!r}"
    arguments = (f"    {name}={_code(value)},\n" for name, value in layer_arguments(layer).items())
    return f"tv.Layer(\n{''.join(arguments)})"


def snippet(state: State) -> str:
    bilayer, source = state.bilayer, curves_for(state)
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
    (low, high), levels = theta_range(bilayer), source.levels()
    energies = (
        f"np.linspace({levels[0]}, {levels[-1]}, {len(levels)})"
        if isinstance(source, WholeCurves)
        else levels.tolist()
    )
    method = "".join(f", {name}={value!r}" for name, value in method_of(bilayer, state.gM).items())
    here, along = (
        f"kT={state.kT}, rtol={rtol}{method}" for rtol in (source.rtol, source.curve_rtol)
    )
    return (
        f"import numpy as np\nimport twistviz as tv\n\n{model}"
        f"c = tv.couplings(bilayer, ef={state.ef}, {here})\nprint(c)\n"
        + "print(1000 * bilayer.layer1.area * c.J, 'meV a cell')\n"
        * interface.is_material(bilayer)
        + f"\nenergies = {energies}\n"
        f"against_ef = tv.couplings(bilayer, energies, {along})\n"
        "# The small offset keeps clear of commensurate angles, as the page's curve does.\n"
        f"angles = np.linspace({low}, {high}, {len(source.jobs('theta_deg'))}) + 1e-4\n"
        f"against_theta = tv.sweep(bilayer, {state.ef}, angles, {along})\n"
    )
