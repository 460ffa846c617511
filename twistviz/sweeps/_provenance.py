"""Which bilayer a point of a sweep belongs to, whatever has been done to the dataset since.

Joining datasets keeps only the first one's attributes, and labels can be dropped or changed. So an
attribute holds each model's parameters, and a checksum of each point's model, θ, Δ and J.
"""

import base64
import json
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._couplings import couplings
from twistviz.formats._records import read_bilayer
from twistviz.formats._sweep_files import PROVENANCE, check_format
from twistviz.model._bilayer import Bilayer
from twistviz.model._parameters import SLIDES
from twistviz.sweeps._grid import with_geometry

if TYPE_CHECKING:
    import xarray

_GEOMETRY = ("theta_deg", *SLIDES)
_MOST_CHECKSUMS = 100_000  # a larger sweep is checked by computing a few of its points again
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def _broadcast(dataset: "xarray.Dataset", name: str) -> Array:
    return dataset[name].variable.set_dims(dict(dataset.J.sizes)).values


def _checksums(dataset: "xarray.Dataset", records: list[Any], models: Any) -> Array:
    """In the shape of J, where `models` gives each point's index into `records`."""
    own = np.array([[record["theta_deg"], *record["delta"]] for record in records])
    codes = np.array(
        [zlib.crc32(json.dumps(r, sort_keys=True).encode()) for r in records], np.uint64
    )
    columns = [
        _broadcast(dataset, n) if n in dataset.coords else own[models, i]
        for i, n in enumerate(_GEOMETRY)
    ]
    hashes = np.full(dataset.J.shape, codes[models])
    for column in (*columns, dataset.J.values):
        hashes ^= np.asarray(column + 0.0, float).view(np.uint64)
        hashes *= _HASH_MULTIPLIER
        hashes ^= hashes >> np.uint64(32)
    return (hashes >> np.uint64(33)).astype(np.int32)


def provenance(
    dataset: "xarray.Dataset", records: list[Any], parameters: list[dict[str, Any]]
) -> str:
    """The attribute, for a sweep that has just been computed."""
    packed = None
    if dataset.J.size <= _MOST_CHECKSUMS:
        models = _broadcast(dataset, "model") if "model" in dataset.coords else 0
        sums = np.unique(_checksums(dataset, records, models)).astype("<i4")
        packed = base64.b64encode(sums.tobytes()).decode()
    return json.dumps({"parameters": parameters, "checksums": packed})


def _comes_from(dataset: "xarray.Dataset", record: Any, index: int) -> bool:
    kept = json.loads(dataset.attrs.get(PROVENANCE, "{}"))
    for name, value in kept["parameters"][index].items() if kept else ():
        if name in dataset.coords and (dataset[name].values != value).any():
            return False
    if not kept.get("checksums"):
        return _reproduces(dataset, read_bilayer(record))
    filled = np.isfinite(dataset.J.values)  # a join may leave points empty
    known = np.frombuffer(base64.b64decode(kept["checksums"]), "<i4")
    return bool(filled.any() and np.isin(_checksums(dataset, [record], 0)[filled], known).all())


def _reproduces(dataset: "xarray.Dataset", model: Bilayer) -> bool:
    """For a dataset without checksums: whether its first, last and largest J come out again."""
    if not ({"ef", "kT"} <= set(dataset.coords) and "error" in dataset):
        return False
    sizes = np.nan_to_num(np.abs(dataset.J.values), nan=-1)
    filled = np.flatnonzero(sizes >= 0)
    for index in {*filled[:1], *filled[-1:], sizes.argmax()}:
        indices = np.unravel_index(index, sizes.shape)
        point = dataset.isel(dict(zip(dataset.J.dims, indices, strict=True)))
        labels = _labels(point)
        method, ef, kT = dataset.attrs["method"], labels["ef"], labels["kT"]
        gM = labels.get("gM") if method == "projected" else None
        c = couplings(with_geometry(model, labels), ef, kT, dataset.attrs["rtol"], method, gM=gM)
        if not abs(c.J - point.J.item()) <= c.error + point.error.item():
            return False
    return True


def _labels(dataset: "xarray.Dataset") -> dict[str, Any]:
    return {str(name): axis.item() for name, axis in dataset.coords.items() if axis.size == 1}


def bilayer_from_sweep(dataset: "xarray.Dataset") -> Bilayer:
    """The bilayer behind a sweep, or behind a selection such as ``dataset.sel(theta_deg=9)``.

    θ and Δ are those selected, or the original bilayer's where they are still axes. It refuses if
    the numbers are not that bilayer's, as after joining sweeps of different models.

    Parameters
    ----------
    dataset : xarray.Dataset
        From `sweep` or `load_sweep`, with one value selected of each of a function's parameters.

    Returns
    -------
    Bilayer

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> data = tv.sweep(stack, theta_deg=[9, 18], kT=0.1)
    >>> tv.bilayer_from_sweep(data.sel(theta_deg=9)) == stack.replace(theta_deg=9)
    True
    """
    check_format("dataset", dataset)
    if "J" not in dataset or "bilayers" not in dataset.attrs or not dataset.J.size:
        raise ValueError(
            "dataset must keep some J, and its attribute 'bilayers', to name its model"
        )
    label, records = dataset.coords.get("model"), json.loads(dataset.attrs["bilayers"])
    models = [0] if label is None else np.unique(label).tolist()
    if len(records) > 1 and (label is None or len(models) > 1):
        axes = "the function's parameters" if label is None else ", ".join(map(str, label.dims))
        raise ValueError(f"dataset holds several bilayers; select one value of {axes} first")
    i = int(models[0]) if len(models) == 1 and models[0] in range(len(records)) else None
    if i is None or not _comes_from(dataset, records[i], i):
        raise ValueError(
            "dataset: its numbers are not those of one bilayer that it records. That happens after "
            "joining sweeps, dropping or changing labels, or arithmetic; "
            "select from the original sweep"
        )
    return with_geometry(read_bilayer(records[i]), _labels(dataset))
