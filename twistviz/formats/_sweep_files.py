"""A sweep's dataset as netCDF and CSV files."""

import csv
import json
import os
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from twistviz.formats._files import as_path, csv_cell, csv_preamble, replacing

if TYPE_CHECKING:
    import xarray

FORMAT, VERSION = "twistviz-sweep", 1


def check_format(name: str, dataset: Any) -> None:
    attributes = getattr(dataset, "attrs", {})
    if attributes.get("format") != FORMAT or not hasattr(dataset, "data_vars"):
        raise ValueError(f"{name} is not a twistviz sweep")
    if (version := attributes.get("format_version")) != VERSION:
        raise ValueError(f"{name} has format version {version}; upgrade twistviz to read it")


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".nc", ".csv"):
        raise ValueError(f"the path {path} must end in .nc or .csv")


def save_sweep(
    dataset: "xarray.Dataset", path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a sweep as netCDF (.nc), which `load_sweep` reads back, or as a table (.csv)."""
    check_format("dataset", dataset)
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
    check_format(str(source), dataset)
    return dataset
