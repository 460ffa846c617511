"""A sweep's dataset as netCDF and CSV files."""

import json
import os
import warnings
from collections.abc import Iterator
from itertools import combinations_with_replacement
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from twistviz._checks import shown
from twistviz.formats._files import as_path, csv_line, csv_preamble, replacing

if TYPE_CHECKING:
    import xarray

FORMAT, VERSION = "twistviz-sweep", 1
PROVENANCE = "provenance"
_TENSOR_AXES = ("component", "row", "column")
_LARGEST_BLOCK = 2**31 - 2**20  # bytes that SciPy writes as one variable, or as one record of all
_AXIS_ORDER, _DUMMY_AXIS = "twistviz_axis_order", "twistviz_one"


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
    """Write a sweep as netCDF (.nc), which `load_sweep` reads back, or as a table (.csv).

    Attributes and variables of your own are saved too, or else refused by name.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `sweep`.
    path : str or path-like
        Its suffix sets the format.
    overwrite : bool
        Whether to replace a file that exists.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> tv.save_sweep(tv.sweep(stack, theta_deg=[9, 18], kT=0.1), "sweep.csv")
    """
    check_format("dataset", dataset)
    check_suffix(target := as_path("path", path))
    write = _write_netcdf if target.suffix.lower() == ".nc" else _write_csv
    with replacing(target, overwrite) as draft:
        write(dataset, draft)


def _pieces(dataset: "xarray.Dataset") -> Iterator[tuple[str, "xarray.Dataset"]]:
    """Each attribute and variable alone, under the words for it. Plain numbers are cut short."""
    import xarray

    for name, value in dataset.attrs.items():
        yield f"the attribute {name!r}", xarray.Dataset(attrs={name: value})
    for name, variable in dataset.variables.items():
        some = variable[(slice(2),) * variable.ndim] if variable.dtype.kind == "f" else variable
        bare = xarray.Variable(some.dims, some.data)
        yield f"the variable {name!r}", xarray.Dataset({name: bare})
        for key, value in variable.attrs.items():
            yield f"the attribute {key!r} of {name!r}", xarray.Dataset(attrs={key: value})


def _check_netcdf_holds(dataset: "xarray.Dataset") -> None:
    import xarray

    for what, piece in _pieces(dataset):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                back = xarray.load_dataset(piece.to_netcdf(engine="scipy"), engine="scipy")
            intact = back.equals(piece) and all(
                np.array_equal(np.ravel(back.attrs[k]), np.ravel(v)) or v != v
                for k, v in piece.attrs.items()
            )
        except Exception:  # xarray and SciPy refuse with errors of every kind
            intact = False
        if not intact:
            raise ValueError(
                f"{what} cannot be saved as netCDF, which holds text, real numbers and flat lists "
                "of them, under ASCII names. Convert it, perhaps with json.dumps, or drop it"
            )


def _write_netcdf(dataset: "xarray.Dataset", path: Path) -> None:
    _check_netcdf_holds(dataset)
    unlimited = []
    if max((v.nbytes for v in dataset.variables.values()), default=0) > _LARGEST_BLOCK:
        # netCDF stores a variable that large in records, along one axis that must come first.
        axes = [str(axis) for axis in max(dataset.variables.values(), key=lambda v: v.nbytes).dims]
        fitting = (a for a in axes if dataset.nbytes / dataset.sizes[a] < _LARGEST_BLOCK / 2)
        unlimited = [next(fitting, max(axes, key=dataset.sizes.__getitem__))]
        if unlimited[0] != axes[0]:
            dataset = dataset.transpose(*unlimited, ...).assign_attrs(
                {_AXIS_ORDER: json.dumps(axes)}
            )
        # SciPy would write a variable that has no axis over the records.
        scalars = {k: v.set_dims([_DUMMY_AXIS]) for k, v in dataset.variables.items() if not v.ndim}
        dataset = dataset.assign(scalars)
    dataset.drop_encoding().to_netcdf(path, engine="scipy", unlimited_dims=unlimited)


def _columns(dataset: "xarray.Dataset") -> dict[str, "xarray.DataArray"]:
    if not {"J", "D", "P", "error"} <= set(dataset.data_vars) or any(
        dataset.sizes.get(axis) != 3 for axis in _TENSOR_AXES
    ):
        raise ValueError("dataset must keep J, D, P and error, with all components, to be a table")
    columns = [(str(k), v) for k, v in dataset.coords.items() if k not in _TENSOR_AXES]
    columns += [("J", dataset.J), *((f"D_{a}", dataset.D.sel(component=a)) for a in "xyz")]
    columns += [
        (f"P_{a}{b}", dataset.P.sel(row=a, column=b))
        for a, b in combinations_with_replacement("xyz", 2)
    ]
    columns += [(str(k), v) for k, v in dataset.data_vars.items() if k not in ("J", "D", "P")]
    for name, column in columns:
        if sum(name == other for other, _ in columns) > 1:
            raise ValueError(f"the variable {name!r} has the name of another column; rename it")
        if extra := set(column.dims) - set(dataset.J.dims):
            raise ValueError(
                f"the variable {name!r} runs along {', '.join(map(str, extra))}, which the table's "
                "rows do not; select from it, drop it, or save as .nc"
            )
    return dict(columns)


def _as_json(what: str, value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, default=lambda item: item.tolist()))
    except (TypeError, ValueError, AttributeError, RecursionError):
        raise ValueError(
            f"{what} cannot be saved, since {shown(value)} is not text, numbers or lists of them"
        ) from None


def _write_csv(dataset: "xarray.Dataset", path: Path) -> None:
    """One row for each point, under comment lines with the model and the units."""
    columns = _columns(dataset)
    fields = {
        str(k): _as_json(f"the attribute {k!r}", v)
        for k, v in dataset.attrs.items()
        if k != PROVENANCE
    }
    if "bilayers" in fields:
        fields["bilayers"] = json.loads(fields["bilayers"])
    described: dict[str, dict[str, Any]] = {"units": {}}
    for name, column in columns.items():
        for key, value in column.attrs.items():
            described.setdefault(str(key), {})[name] = _as_json(
                f"the attribute {key!r} of {name!r}", value
            )
    fields |= {f"{key} of the columns" if key in fields else key: v for key, v in described.items()}
    arrays = [c.variable.set_dims(dict(dataset.J.sizes)).values for c in columns.values()]
    arrays = [array.astype(str) if array.dtype.kind in "MmS" else array for array in arrays]
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(csv_preamble(fields) + csv_line(columns))
        for start in range(0, dataset.J.size, 4096):
            block = [array.flat[start : start + 4096].tolist() for array in arrays]
            stream.writelines(map(csv_line, zip(*block, strict=True)))


def load_sweep(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """Read a sweep from a netCDF file.

    Parameters
    ----------
    path : str or path-like
        A .nc file of `save_sweep`.

    Returns
    -------
    xarray.Dataset
        As from `sweep`.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> tv.save_sweep(tv.sweep(stack, theta_deg=[9, 18], kT=0.1), "sweep.nc")
    >>> tv.load_sweep("sweep.nc").J.dims
    ('theta_deg',)
    """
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
    if _DUMMY_AXIS in dataset.dims:
        dataset = dataset.squeeze(_DUMMY_AXIS)
    if order := dataset.attrs.pop(_AXIS_ORDER, None):
        axes = json.loads(order)
        dataset = dataset.transpose(*(axis for axis in axes if axis not in _TENSOR_AXES), ...)
    return dataset
