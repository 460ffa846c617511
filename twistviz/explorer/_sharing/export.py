"""What is on the page, as a table and as Python."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from twistviz._version import __version__
from twistviz.explorer._axes import DOPING_RTOL, Axis
from twistviz.explorer._plan import Plan
from twistviz.figures._curves import Curve
from twistviz.figures._style import QUANTITIES
from twistviz.formats._files import csv_preamble
from twistviz.formats._records import bilayer_record, layer_arguments
from twistviz.model import _interface as interface
from twistviz.model._hopping import RadialHopping
from twistviz.model._layer import Layer
from twistviz.sweeps._dataset import conventions_for, labels_for


def curves_csv(plan: Plan, axis: Axis, curves: Mapping[str, Curve]) -> str:
    """`curves` is keyed by the variable, "ef" or "theta_deg"; the other keeps its present value."""
    state = plan.state
    names = [name for name in QUANTITIES if name != "|D|"]
    units = {
        name: labels_for(state.bilayer)[name.partition("_")[0] if name in names else name][1]
        for name in ("theta_deg", "ef", *names, "error")
    }
    if axis.name not in units:
        units[axis.name] = f"1e13 electrons/cm^2 a layer, to rtol {DOPING_RTOL:g}"
    stream = io.StringIO()
    parameters = {
        "bilayer": bilayer_record(state.bilayer),
        "ef": state.ef,
        "kT": state.kT,
        "rtol": max(plan.effort.along_ef, plan.effort.along_theta),
        **plan.method,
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
        columns: dict[str, Any] = {name: QUANTITIES[name](curve.tensor) for name in names}
        columns |= {"theta_deg": state.bilayer.theta_deg, "ef": state.ef, "error": curve.error}
        # A place on the axis came from a rounded εf, and rounds back to it.
        columns[variable] = list(map(axis.ef_at, curve.x)) if variable == "ef" else curve.x
        columns[axis.name] = axis.place(np.array(columns["ef"]))
        table = np.column_stack(np.broadcast_arrays(*(columns[name] for name in units)))
        writer.writerows([f"against_{variable}", *row] for row in table.tolist())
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


def snippet(plan: Plan, levels: Sequence[float]) -> str:
    state, bilayer, effort = plan.state, plan.state.bilayer, plan.effort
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
    low, high = plan.theta_axis.window
    energies = (
        f"np.linspace({levels[0]}, {levels[-1]}, {len(levels)})"
        if plan.every_ef_at_once
        else list(levels)
    )
    method = "".join(f", {name}={value!r}" for name, value in plan.method.items())
    here, along_ef, along_theta = (
        f"kT={state.kT}, rtol={rtol}{method}"
        for rtol in (effort.value[-1], effort.along_ef, effort.along_theta)
    )
    per_cell = "print(1000 * bilayer.layer1.area * c.J, 'meV a cell')\n"
    return (
        f"import numpy as np\nimport twistviz as tv\n\n{model}"
        f"c = tv.couplings(bilayer, ef={state.ef}, {here})\nprint(c)\n"
        f"{per_cell if plan.kind.is_magnetised else ''}"
        f"\nenergies = {energies}\n"
        f"against_ef = tv.couplings(bilayer, energies, {along_ef})\n"
        "# The small offset keeps clear of commensurate angles, as the page's curve does.\n"
        f"angles = np.linspace({low}, {high}, {effort.angles}) + 1e-4\n"
        f"against_theta = tv.sweep(bilayer, {state.ef}, angles, {along_theta})\n"
    )
