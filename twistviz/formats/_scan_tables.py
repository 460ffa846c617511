"""A table of energies against the slide, as scripts and spreadsheets write it."""

import csv
import re
from itertools import product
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
_COMPLETE = [[*kinds, "u", "v"] for kinds in (["antiparallel", "parallel"], ["difference"], ["J"])]
_TITLES = {"antiparallel": r"anti.*|e?(afm?|ap)", "parallel": r"par.*|ferro.*|e?(fm|p)"}


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line.strip("\n").replace("\0", "")
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _is_number(cell: str) -> bool:
    try:
        parse_number("", cell)
    except ValueError:
        return False
    return not cell.endswith(",")


def _separator(line: str) -> str | None:
    """The one that finds most numbers, if this is a row of the table and no title."""
    counts = {x: sum(map(_is_number, _cells(line, x))) for x in ";\t, "}
    cells = _cells(line, best := max(counts, key=counts.__getitem__))
    return best if counts[best] >= max(2, len(cells) / 2) and len(cells) > 2 else None


def _named(header: list[str], rows: list[list[str]]) -> list[str] | None:
    """What the columns are, if the header names both energies, beside two slides."""
    names, others = [], []
    for i, title in enumerate(header):
        words = re.findall("[a-z]+", title.lower())
        found = [k for k, form in _TITLES.items() if any(re.fullmatch(form, w) for w in words)]
        names.append(found[0] if found else "")
        if words and not found and any(_is_number(row[i]) for row in rows):
            others.append((title.lower(), i))
    for (_, i), name in zip(sorted(others), "uv", strict=False):  # as in x, y or a1, a2
        names[i] = name
    return names if sorted(filter(None, names)) in _COMPLETE and len(others) == 2 else None


def _default_columns(above: list[str], separator: str, rows: list[list[str]]) -> list[str] | None:
    for line in reversed(above):
        header = _cells(re.sub(r"(?i)\s*[(\[](m?ev|ry|ha)\b.*?[)\]]", "", line), separator)
        if not any(header[len(rows[0]) :]) and (names := _named(header[: len(rows[0])], rows)):
            return names + [""] * (len(rows[0]) - len(names))
    unused = iter(["u", "v", "parallel", "antiparallel", *["?"] * len(rows[0])])
    names = [
        next(unused) if any(map(_is_number, column)) else "" for column in zip(*rows, strict=True)
    ]
    unclear = re.search(r"(?i)anti|afm|(?<![a-z])(j|ap|af)(?![a-z])", " ".join(above))
    return None if unclear or "?" in names else names


def read_scan(path: Path, unit: Any, columns: Any) -> tuple[Array, Array]:
    """The slides as fractions, and J in eV a cell."""
    factor = _IN_EV[check.choice("unit", unit, list(_IN_EV))]
    rows, above, separator = dict[int, list[str]](), list[str](), None
    with lines_of(path, titled=False, comments=True) as lines:
        for line in lines:
            text = re.split("[#!]|^%", line)[0]
            if not (separator := separator or _separator(text)):
                above.append(line.strip("#!% \n"))
            elif any(cells := _cells(text, separator)):
                rows[lines.number] = cells
        if not separator:
            raise lines.fault("no row holds two fractions of the cell and an energy")
    width = max(i + 1 for row in rows.values() for i, cell in enumerate(row) if cell)
    table = [(row + [""] * width)[:width] for row in rows.values()]
    for number, row in zip(rows, table, strict=True):
        if separator == " " and sum(map(bool, row)) != sum(map(bool, table[0])):
            raise lines.fault("this row and the first differ in length", number)
    words = re.findall("[a-z]+", " ".join(above).lower())
    if (stated := [name for name in _IN_EV if name.lower() in words]) and unit not in stated:
        raise ValueError(f"unit is {unit!r}, and {path} speaks of {stated[0]}")
    if columns is None:
        columns = _default_columns(above, separator, table) or []
    names = [
        check.choice("each of columns", x, list(_SHARES)) for x in check.listed("columns", columns)
    ]
    if len(names) != width or sorted(filter(None, names)) not in _COMPLETE:
        raise ValueError(
            f"{path} has {width} columns: say what each is in columns=, which needs 'u', 'v', and "
            "then 'parallel' and 'antiparallel', or their 'difference' in that order, or 'J', "
            "which is half of that. '' skips one"
        )
    values = np.zeros((len(table), width))
    points = any("." in row[i] for row in table for i in range(width) if names[i])
    for (j, number), (i, name) in product(enumerate(rows), enumerate(names)):
        if name and points and "," in table[j][i]:
            raise lines.fault(f"{table[j][i]!r} has a comma, and decimals here have points", number)
        if name:
            values[j, i] = parse_number(f"{path}, line {number}: column {i + 1}", table[j][i])
    fractions = values[:, [names.index("u"), names.index("v")]]
    return fractions, factor * values @ [_SHARES[name] for name in names]
