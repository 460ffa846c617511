"""A sweep as an xarray.Dataset."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from twistviz._checks import Array
from twistviz._version import __version__
from twistviz.formats._sweep_files import FORMAT, PROVENANCE, VERSION
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._parameters import SLIDES
from twistviz.sweeps._grid import Grid
from twistviz.sweeps._provenance import provenance

if TYPE_CHECKING:
    import xarray


_REFERENCE = {
    "sign_convention": "E/area = J M1.M2 + D.(M1 x M2) + M1.P.M2 so J > 0 is antiferromagnetic",
    "reference": "arXiv:2509.14122",
}


def labels_for(bilayer: Bilayer) -> dict[str, tuple[str, str]]:
    """Each variable's meaning and unit."""
    energy, length, unit = "t", "a", "g^2 V^2/(t^3 a^2)"
    if interface.is_material(bilayer):
        energy, length, unit = "eV", "angstrom", "eV/angstrom^2"
    return {
        "J": ("Heisenberg exchange", unit),
        "D": ("Dzyaloshinskii-Moriya vector", unit),
        "P": ("anisotropic exchange", unit),
        "error": ("error estimate for each entry of the tensor", unit),
        "ef": ("Fermi energy", energy),
        "kT": ("temperature", energy),
        "gM": ("exchange splitting", energy),
        "theta_deg": ("twist angle", "degree"),
        "delta_x": ("slide along x", length),
        "delta_y": ("slide along y", length),
        "delta_z": ("distance between the layers", length),
    }


def conventions_for(bilayer: Bilayer) -> dict[str, str]:
    note = (
        "ef counts from the material's own Fermi level"
        if interface.is_material(bilayer)
        else "t and a stand for the units of energy and length in which the model is written. "
        "The model's own g and V are already included"
    )
    return _REFERENCE | {"units_note": note}


def to_dataset(grid: Grid, results: Array, request: dict[str, Any]) -> "xarray.Dataset":
    import xarray

    dims = [*grid.dims, "ef"] if grid.ef.ndim else grid.dims
    values = results.reshape(*grid.shape, *grid.ef.shape, 14)
    coords: dict[str, Any] = grid.axes | {"ef": grid.ef}
    coords |= {name: list("xyz") for name in ("component", "row", "column")}
    if grid.slides is not None:
        coords |= {name: ("delta", axis) for name, axis in zip(SLIDES, grid.slides.T, strict=True)}
    if varied := [name for name in grid.dims if name in grid.parameters]:
        indices = np.arange(len(grid.models), dtype=np.int32).reshape(grid.shape[: len(varied)])
        coords["model"] = (varied, indices, {"long_name": "index into the attribute 'bilayers'"})
    dataset = xarray.Dataset(
        {
            "J": (dims, values[..., 0]),
            "D": ([*dims, "component"], values[..., 1:4]),
            "P": ([*dims, "row", "column"], values[..., 4:13].reshape(*values.shape[:-1], 3, 3)),
            "error": (dims, values[..., 13]),
        },
        coords,
        {
            "format": FORMAT,
            "format_version": VERSION,
            "twistviz_version": __version__,
            **conventions_for(grid.models[0]),
            "method": request["method"],
            "rtol": request["rtol"],
            "bilayers": json.dumps(request["bilayer"]),
        },
    )
    for name, (description, unit) in labels_for(grid.models[0]).items():
        if name in dataset.variables and name not in grid.parameters:
            dataset[name].attrs.update(long_name=description, units=unit)
    dataset.attrs[PROVENANCE] = provenance(dataset, request["bilayer"], grid.arguments)
    return dataset


def tensor_of(dataset: "xarray.Dataset") -> Array:
    """C, with the dimensions of J and then two of length three."""
    j, d, p = (dataset[name].transpose(*dataset.J.dims, ...).values for name in "JDP")
    return j[..., None, None] * np.eye(3) + p + np.cross(d[..., None, :], np.eye(3))
