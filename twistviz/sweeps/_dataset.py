"""A sweep as an xarray.Dataset."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from twistviz._checks import Array
from twistviz._version import __version__
from twistviz.formats._records import read_bilayer
from twistviz.formats._sweep_files import FORMAT, VERSION, check_format
from twistviz.model._bilayer import Bilayer
from twistviz.model._parameters import SLIDES
from twistviz.sweeps._grid import Grid, placed

if TYPE_CHECKING:
    import xarray

_UNIT = "g^2 V^2/(t^3 a^2)"
LABELS = {
    "J": ("Heisenberg exchange", _UNIT),
    "D": ("Dzyaloshinskii-Moriya vector", _UNIT),
    "P": ("anisotropic exchange", _UNIT),
    "error": ("error bound for each entry of the tensor", _UNIT),
    "ef": ("Fermi energy", "t"),
    "kT": ("temperature", "t"),
    "theta_deg": ("twist angle", "degree"),
    "delta_x": ("slide along x", "a"),
    "delta_y": ("slide along y", "a"),
    "delta_z": ("distance between the layers", "a"),
}
CONVENTIONS = {
    "sign_convention": "E/area = J M1.M2 + D.(M1 x M2) + M1.P.M2 so J > 0 is antiferromagnetic",
    "units_note": "t and a stand for the units of energy and length in which the model is written. "
    "The model's own g and V are already included",
    "reference": "arXiv:2509.14122",
}


def to_dataset(grid: Grid, results: Array, request: dict[str, Any]) -> "xarray.Dataset":
    import xarray

    dims = [*grid.dims, "ef"] if grid.ef.ndim else grid.dims
    values = results.reshape(*grid.shape, *grid.ef.shape, 14)
    coords: dict[str, Any] = grid.axes | {"ef": grid.ef}
    coords |= {name: list("xyz") for name in ("component", "row", "column")}
    if grid.slides is not None:
        coords |= {name: ("delta", axis) for name, axis in zip(SLIDES, grid.slides.T, strict=True)}
    if varied := [name for name in grid.dims if name in grid.parameters]:
        ranks = np.arange(len(grid.models), dtype=np.int32).reshape(grid.shape[: len(varied)])
        coords["model"] = (varied, ranks, {"long_name": "index into the attribute 'bilayers'"})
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
            **CONVENTIONS,
            "method": request["method"],
            "rtol": request["rtol"],
            "bilayers": json.dumps(request["bilayer"]),
        },
    )
    for name, (description, unit) in LABELS.items():
        if name in dataset.variables:
            dataset[name].attrs.update(long_name=description, units=unit)
    return dataset


def tensor_of(dataset: "xarray.Dataset") -> Array:
    """C, with the dimensions of J and then two of length three."""
    j, d, p = (dataset[name].transpose(*dataset.J.dims, ...).values for name in "JDP")
    return j[..., None, None] * np.eye(3) + p + np.cross(d[..., None, :], np.eye(3))


def bilayer_from_sweep(dataset: "xarray.Dataset") -> Bilayer:
    """The bilayer behind a sweep, or behind a selection such as ``dataset.sel(theta_deg=9)``.

    θ and Δ are those selected, or the original bilayer's where they are still axes.
    """
    check_format("dataset", dataset)
    rank = dataset.coords.get("model")
    records = json.loads(dataset.attrs["bilayers"])
    if len(records) > 1 and (rank is None or rank.size > 1):
        axes = "the function's parameters" if rank is None else ", ".join(map(str, rank.dims))
        raise ValueError(f"dataset holds several bilayers; select one value of {axes} first")
    point = {str(name): axis.item() for name, axis in dataset.coords.items() if axis.size == 1}
    return placed(read_bilayer(records[0 if rank is None else rank.item()]), point)
