"""What is on the page, as tables, as OVF files and as Python."""

import csv
import io
import tempfile
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twistviz._version import __version__
from twistviz.explorer._axes import DOPING_RTOL, Axis
from twistviz.explorer._plan import Plan
from twistviz.explorer._state import FIELD_COMPONENTS, OF_THE_TEXTURE
from twistviz.explorer._views.texture import constants_in_words, texture_code
from twistviz.figures._curves import Curve
from twistviz.figures._style import QUANTITIES
from twistviz.figures._texture import in_shown_unit
from twistviz.formats._files import csv_preamble
from twistviz.formats._records import bilayer_record, layer_arguments
from twistviz.model import _interface as interface
from twistviz.model._fitted import FittedHopping
from twistviz.model._hopping import RadialHopping
from twistviz.model._layer import Layer
from twistviz.sweeps._dataset import conventions_for, labels_for
from twistviz.textures._ovf import save_ovf
from twistviz.textures._result import Texture


def _csv(
    plan: Plan, settings: dict[str, Any], header: list[str], rows: Sequence[Sequence[Any]]
) -> str:
    state, stream = plan.state, io.StringIO()
    model = {"bilayer": bilayer_record(state.bilayer), "ef": state.ef, "kT": state.kT}
    about = {"twistviz_version": __version__} | conventions_for(state.bilayer) | model
    stream.write(csv_preamble(about | plan.method | settings))
    csv.writer(stream, lineterminator="\n").writerows([header, *rows])
    return stream.getvalue()


def _coupling_unit(plan: Plan) -> str:
    """The page's own, in ASCII."""
    return (
        plan.units.coupling if plan.units.coupling.isascii() else labels_for(plan.bilayer)["J"][1]
    )


def curves_csv(plan: Plan, axis: Axis, curves: Mapping[str, Curve]) -> str:
    """`curves` is keyed by the variable, "ef" or "theta_deg"; the other keeps its present value."""
    state, factor = plan.state, plan.units.factor
    names = [name for name in QUANTITIES if name != "|D|"]
    units = {name: labels_for(state.bilayer)[name][1] for name in ("theta_deg", "ef")}
    units |= dict.fromkeys([*names, "error"], _coupling_unit(plan))
    if axis.name not in units:
        units[axis.name] = f"1e13 electrons/cm^2 a layer, to rtol {DOPING_RTOL:g}"
    rows = []
    for variable, curve in curves.items():
        columns: dict[str, Any] = {name: factor * QUANTITIES[name](curve.tensor) for name in names}
        columns |= {"theta_deg": state.bilayer.theta_deg, "ef": state.ef}
        columns["error"] = factor * curve.error
        # A place on the axis came from a rounded εf, and rounds back to it.
        columns[variable] = list(map(axis.ef_at, curve.x)) if variable == "ef" else curve.x
        columns[axis.name] = axis.place(np.array(columns["ef"]))
        table = np.column_stack(np.broadcast_arrays(*(columns[name] for name in units)))
        rows += [[f"against_{variable}", *row] for row in table.tolist()]
    return _csv(plan, {"rtol": plan.effort.along_both, "units": units}, ["curve", *units], rows)


def texture_csv(plan: Plan, found: Texture) -> str:
    """One row for each point of one moiré cell."""
    factor, length = in_shown_unit(plan.units.length)
    j = plan.units.factor * QUANTITIES["J"](found.coupling)
    table = np.dstack([factor * found.positions, found.m1, found.m2, j]).reshape(-1, 9)
    units = {"x": length, "y": length} | dict.fromkeys(FIELD_COMPONENTS, "1")
    units["J"] = _coupling_unit(plan)
    settings = {"field_z": plan.state.field_z, "constants": constants_in_words(plan, found)}
    if not plan.state.from_electrons:
        settings |= {name: plan.state.get(name) for name in OF_THE_TEXTURE}
    settings |= {"cell": (factor * found.cell).tolist(), "units": units}
    return _csv(plan, settings, list(units), table.astype(np.float32).astype(str).tolist())


def texture_ovf(plan: Plan, found: Texture) -> bytes:
    """A zip archive of the files of `save_ovf`, with the layers' distance as their thickness."""
    stream = io.BytesIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for path in save_ovf(found, Path(folder, "texture"), plan.bilayer.delta[2]):
            archive.write(path, path.name)
    return stream.getvalue()


def _code(value: Any) -> str:
    if isinstance(value, tuple) and value and isinstance(value[0], tuple):  # a table
        rows = (f"        {(*row[:3], np.asarray(row[3]).tolist())!r},\n" for row in value)
        return f"[\n{''.join(rows)}    ]"
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)


def _layer_code(layer: Layer) -> str:
    if (recipe := interface.recipe(layer)) is not None:
        made = "tv.materials.{material}(spin_orbit={spin_orbit})".format(**recipe)
        return f"{made}.layer{recipe.get('layer', 1)}"
    if interface.preset(layer) is not None:
        return f"tv.{layer!r}"
    arguments = (f"    {name}={_code(value)},\n" for name, value in layer_arguments(layer).items())
    return f"tv.Layer(\n{''.join(arguments)})"


def snippet(plan: Plan, levels: Sequence[float]) -> str:
    state, bilayer, effort = plan.state, plan.state.bilayer, plan.effort
    hopping, preset = bilayer.hopping, getattr(bilayer.hopping, "material", None)
    if isinstance(hopping, RadialHopping | FittedHopping) and not preset:
        model = (
            "# A tabulated or fitted hopping has no formula: save the state beside this script.\n"
            'explorer = tv.Explorer()\nexplorer.load("twistviz-state.json")\n'
            "bilayer = explorer.bilayer\n"
        )
    else:
        code = f"materials.{preset}().hopping" if preset else repr(hopping)
        model = (
            f"layer1 = {_layer_code(bilayer.layer1)}\nlayer2 = {_layer_code(bilayer.layer2)}\n"
            "bilayer = tv.Bilayer(\n"
            f"    layer1, layer2, theta_deg={bilayer.theta_deg}, delta={bilayer.delta},\n"
            f"    hopping=tv.{code},\n"
            f"    spin_frame={bilayer.spin_frame!r}, "
            f"reciprocal_vectors={bilayer.reciprocal_vectors!r},\n)\n"
        )
    method = "".join(f", {name}={value!r}" for name, value in plan.method.items())
    if state.view == "texture" and (code := texture_code(plan, method)):
        return f"import twistviz as tv\n\n{model}{code}"
    low, high = plan.theta_axis.window
    energies = (
        f"np.linspace({levels[0]}, {levels[-1]}, {len(levels)})"
        if plan.every_ef_at_once
        else list(levels)
    )
    here, along_ef, along_theta = (
        f"kT={state.kT}, rtol={rtol}{method}"
        for rtol in (effort.value[-1], effort.along_ef, effort.along_theta)
    )
    return (
        f"import numpy as np\nimport twistviz as tv\n\n{model}"
        f"c = tv.couplings(bilayer, ef={state.ef}, {here})\nprint(c)\n"
        f"{plan.kind.in_the_pages_unit}"
        f"\nenergies = {energies}\n"
        f"against_ef = tv.couplings(bilayer, energies, {along_ef})\n"
        "# The small offset keeps clear of commensurate angles, as the page's curve does.\n"
        f"angles = np.linspace({low}, {high}, {effort.angles[0]}) + 1e-4\n"
        f"against_theta = tv.sweep(bilayer, {state.ef}, angles, {along_theta})\n"
    )
