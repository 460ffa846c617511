"""A table of energies against the slide, as scripts and spreadsheets write it."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._numbers import parse_number
from twistviz.formats._text import lines_of

_IN_EV = {"meV": 1e-3, "eV": 1.0, "Ry": 13.605693123, "Ha": 27.211386246}
# How much of each kind of column is in J.
_SHARES = {"u": 0, "v": 0, "parallel": 0.5, "antiparallel": -0.5, "difference": 0.5, "J": 1, "": 0}
_TITLES = {"antiparallel": r"anti.*|e?(afm?|ap)", "parallel": r"par.*|ferro.*|e?(fm|p)"}


def _splits(line: str) -> list[list[str]]:
    """By each separator in turn. With any but the last, a comma may be a decimal one."""
    rows = (next(csv.reader([line], delimiter=x, skipinitialspace=True)) for x in ";\t ,")
    return [[cell.strip() for cell in row] for row in rows]


def _numbers(line: str) -> list[float] | None:
    for cells in _splits(line.strip("\n ;,\t")):
        try:
            values = [parse_number("", cell) for cell in cells]
        except ValueError:
            continue
        # 1,234 beside 0.5 is no decimal.
        if len(values) > 2 and not ("." in line and any("," in cell for cell in cells)):
            return values
    return None


def _named(header: list[str]) -> list[str] | None:
    """What the columns are, if the header names both energies and two slides."""
    names = [""] * len(header)
    for i, title in enumerate(header):
        words = re.findall("[a-z]+", title.lower())
        found = (
            k for k, pattern in _TITLES.items() if any(re.fullmatch(pattern, w) for w in words)
        )
        names[i] = next(found, "")
    others = sorted((title.lower(), i) for i, title in enumerate(header) if title and not names[i])
    for (_, i), name in zip(others, "uv", strict=False):
        names[i] = name
    complete = sorted(filter(None, names)) == ["antiparallel", "parallel", "u", "v"]
    return names if complete and len(others) == 2 else None


def read_scan(path: Path, unit: Any, columns: Any) -> tuple[Array, Array]:
    """The slides as fractions, and J in eV a cell."""
    factor = _IN_EV[check.choice("unit", unit, list(_IN_EV))]
    rows, above = list[list[float]](), list[str]()
    with lines_of(path, titled=False, comments=True) as lines:
        for line in lines:
            if not (text := re.split("[#!%]", line)[0]).strip('\n ;,\t"') or (
                (values := _numbers(text)) is None and not rows
            ):
                above += [] if rows else [line.strip("#!% \n")]
            elif values is None or len(values) != len(rows[0] if rows else values):
                found = check.shown(line.strip())
                raise lines.fault(f"expected {len(rows[0])} numbers, and found {found}")
            else:
                rows.append(values)
        if not rows:
            raise lines.fault("no row holds two fractions of the cell and an energy")
    table, words = np.array(rows), set(re.findall("[a-z]+", " ".join(above).lower()))
    if (stated := [name for name in _IN_EV if name.lower() in words]) and unit not in stated:
        raise ValueError(f"unit is {unit!r}, and {path} speaks of {stated[0]}")
    if columns is None:
        bare = (re.sub(r"\s*[(\[](m?ev|ry|ha)\b.*?[)\]]", "", x, flags=re.I) for x in above[::-1])
        headers = (h for line in bare for h in _splits(line) if len(h) == table.shape[1])
        columns = next(filter(None, map(_named, headers)), None)
        if columns is None and table.shape[1] == 4 and not words & {"j", "afm", "antiparallel"}:
            columns = ["u", "v", "parallel", "antiparallel"]
    listed = [] if columns is None else check.listed("columns", columns, "names")
    names = [check.choice("each of columns", name, list(_SHARES)) for name in listed]
    energies = sorted(name for name in names if _SHARES[name])
    if (len(names), names.count("u"), names.count("v")) != (table.shape[1], 1, 1) or (
        energies not in (["antiparallel", "parallel"], ["difference"], ["J"])
    ):
        raise ValueError(
            f"{path} has {table.shape[1]} columns: say what each is in columns=, which needs 'u', "
            "'v', and then 'parallel' and 'antiparallel', or their 'difference' in that order, or "
            "'J', which is half of that. '' skips one"
        )
    fractions = table[:, [names.index("u"), names.index("v")]]
    return fractions, factor * table @ [_SHARES[name] for name in names]
