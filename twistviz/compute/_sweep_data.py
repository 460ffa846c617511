"""A sweep as an xarray.Dataset, and as netCDF and CSV files."""

import csv
import json
import os
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from twistviz._checks import Array
from twistviz._files import as_path, csv_cell, csv_preamble, replacing
from twistviz._version import __version__
from twistviz.compute._sweep_grid import Grid, placed
from twistviz.model._bilayer import Bilayer
from twistviz.model._parameters import SLIDES
from twistviz.model._records import read_bilayer

if TYPE_CHECKING:
    import xarray

_FORMAT, _VERSION = "twistviz-sweep", 1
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
            "format": _FORMAT,
            "format_version": _VERSION,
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


def _check_format(name: str, dataset: Any) -> None:
    attributes = getattr(dataset, "attrs", {})
    if attributes.get("format") != _FORMAT or not hasattr(dataset, "data_vars"):
        raise ValueError(f"{name} is not a twistviz sweep")
    if (version := attributes.get("format_version")) != _VERSION:
        raise ValueError(f"{name} has format version {version}; upgrade twistviz to read it")


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".nc", ".csv"):
        raise ValueError(f"the path {path} must end in .nc or .csv")


def save_sweep(
    dataset: "xarray.Dataset", path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a sweep as netCDF (.nc), which `load_sweep` reads back, or as a table (.csv)."""
    _check_format("dataset", dataset)
    check_suffix(target := as_path("path", path))
    with replacing(target, overwrite) as draft:
        if target.suffix.lower() == ".nc":
            dataset.to_netcdf(draft, engine="scipy")
        else:
            with draft.open("w", encoding="utf-8", newline="") as stream:
                write_csv(dataset, stream)


def write_csv(dataset: "xarray.Dataset", stream: Any) -> None:
    """One row for each point, under comment lines with the model and the units."""
    if not {"J", "D", "P", "error"} <= set(dataset.data_vars) or dataset.P.shape[-2:] != (3, 3):
        raise ValueError("dataset must keep J, D, P and error, with all components, to be a table")
    columns = {
        str(k): v for k, v in dataset.coords.items() if k not in ("component", "row", "column")
    }
    columns["J"] = dataset.J
    columns |= {f"D_{a}": dataset.D.sel(component=a) for a in "xyz"}
    for a, b in combinations_with_replacement("xyz", 2):
        columns[f"P_{a}{b}"] = dataset.P.sel(row=a, column=b)
    columns["error"] = dataset.error
    units = {
        name: column.attrs["units"] for name, column in columns.items() if "units" in column.attrs
    }
    attributes = {k: v.item() if isinstance(v, np.generic) else v for k, v in dataset.attrs.items()}
    attributes["bilayers"] = json.loads(attributes["bilayers"])
    stream.write(csv_preamble(attributes | {"units": units}))
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    arrays = [c.variable.set_dims(dict(dataset.J.sizes)).values for c in columns.values()]
    for start in range(0, dataset.J.size, 4096):
        block = [array.flat[start : start + 4096].tolist() for array in arrays]
        writer.writerows(map(csv_cell, row) for row in zip(*block, strict=True))


def load_sweep(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """Read a sweep from a netCDF file."""
    import xarray

    source = as_path("path", path)
    with source.open("rb") as stream:
        signature = stream.read(4)
    if not signature.startswith((b"CDF", b"\x89HDF")):
        raise ValueError(f"{source} is not a netCDF file")
    try:
        dataset = xarray.load_dataset(source, engine="scipy" if signature[:3] == b"CDF" else None)
    except (ValueError, TypeError, IndexError, KeyError, OSError) as fault:
        raise ValueError(f"{source} cannot be read as netCDF: {fault}") from None
    _check_format(str(source), dataset)
    return dataset


def bilayer_from_sweep(dataset: "xarray.Dataset") -> Bilayer:
    """The bilayer behind a sweep, or behind a selection such as ``dataset.sel(theta_deg=9)``.

    θ and Δ are those selected, or the original bilayer's where they are still axes.
    """
    _check_format("dataset", dataset)
    rank = dataset.coords.get("model")
    records = json.loads(dataset.attrs["bilayers"])
    if len(records) > 1 and (rank is None or rank.size > 1):
        axes = "the function's parameters" if rank is None else ", ".join(map(str, rank.dims))
        raise ValueError(f"dataset holds several bilayers; select one value of {axes} first")
    point = {str(name): axis.item() for name, axis in dataset.coords.items() if axis.size == 1}
    return placed(read_bilayer(records[0 if rank is None else rank.item()]), point)
