"""A large table of hoppings as compressed binary within JSON, for files that a page can load."""

import base64
import zlib
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz.model._tables import Table, table_of

MOST_PLAIN_ROWS = 2000
_MOST_ROWS = 20_000_000


def packed(table: Table) -> dict[str, Any]:
    """Column by column: source, target, n1 and n2 as int32, then the values as complex doubles."""
    values = table.values.reshape(len(table), -1)
    data = table.places.T.astype("<i4").tobytes() + values.T.astype("<c16").tobytes()
    return {"rows": len(table), "zlib": base64.b64encode(zlib.compress(data)).decode()}


def unpacked(name: str, record: dict[str, Any], n_sites: int, shape: tuple[int, ...]) -> Table:
    check.instance(f"{name}: zlib", text := record["zlib"], str, "text")
    rows = check.integer(f"{name}: rows", record["rows"], 1, min(_MOST_ROWS, len(text)))
    size = rows * (16 + 16 * int(np.prod(shape)))
    try:
        stream = zlib.decompressobj()
        data = stream.decompress(base64.b64decode(text), size + 1)
    except (ValueError, zlib.error):
        data = b""
    if len(data) != size or not stream.eof:
        raise ValueError(f"{name} is damaged or cut short")
    places = np.frombuffer(data, "<i4", 4 * rows).reshape(4, rows).T
    values = np.frombuffer(data, "<c16", offset=16 * rows).reshape(-1, rows).T
    table = table_of(places, check.array(name, values, real=False), shape)
    if (
        places[:, :2].min() < 0
        or places[:, :2].max() >= n_sites
        or np.abs(table.cell).max() > 10**6
    ):
        raise ValueError(f"{name} names a site or a cell that does not exist")
    forward = np.where(table.forward[:, None], table.places, table.reversed().places)
    if len(np.unique(forward, axis=0)) < rows or (
        not shape and table.values[table.on_site].imag.any()
    ):
        raise ValueError(f"{name} lists a bond twice, or is not Hermitian")
    return table
