"""`.win` and `_centres.xyz`, and how to find them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.formats._wannier90.text import Lines, lines_of

_BOHR = 0.529177210903  # Å
# Wannier90's functions for each l, in the order of its mr.
_FUNCTIONS = {
    0: ["s"],
    1: ["pz", "px", "py"],
    2: ["dz2", "dxz", "dyz", "dx2-y2", "dxy"],
    3: ["fz3", "fxz2", "fyz2", "fz(x2-y2)", "fxyz", "fx(x2-3y2)", "fy(3x2-y2)"],
} | {
    -1 - i: [f"{name}-{mr + 1}" for mr in range(2 + i)]
    for i, name in enumerate(["sp", "sp2", "sp3", "sp3d", "sp3d2"])
}
_SHELLS = dict(
    zip(["s", "p", "d", "f", "sp", "sp2", "sp3", "sp3d", "sp3d2"], _FUNCTIONS, strict=True)
)
_TRUE = ("t", "true")

_Block = list[tuple[int, str]]


class Setup(NamedTuple):
    """What a `.win` says; None where it is silent, or says something that we cannot use."""

    path: Path | None = None
    cell: Array | None = None
    size: int | None = None
    spinors: bool | None = None
    ef: float | None = None
    centres_moved_home: bool = True
    sites: Array | None = None
    kinds: list[str] | None = None
    """Of the projections, as are `sites`."""


def beside(path: Path, ending: str) -> Path | None:
    """The file of the same run, whose name has `ending` in place of _hr.dat or _tb.dat.

    A `.win` may also be named without the spin.
    """
    seed = re.sub(r"_(hr|tb)(?=[._-])(?!.*_(hr|tb)\.).*$|\.dat(\.gz)?$", "", path.name.lower())
    seeds = [seed, re.sub(r"[._-](up|dn|down|1|2)$", "", seed)] if ending == ".win" else [seed]
    files = {file.name.lower(): file for file in sorted(path.parent.iterdir()) if file.is_file()}
    names = (seed + ending + zipped for seed in seeds for zipped in ("", ".gz"))
    return next((files[name] for name in names if name in files), None)


def _split(lines: Lines) -> tuple[dict[str, tuple[int, str]], dict[str, _Block]]:
    keywords: dict[str, tuple[int, str]] = {}
    blocks: dict[str, _Block] = {}
    inside, rows = None, _Block()
    for line in (line.strip().lower() for line in lines):
        if edge := re.fullmatch(r"(begin|end)[\s:=]*(\w+)", line):
            if (edge[1], inside) not in (("begin", None), ("end", edge[2])):
                raise lines.fault(
                    f"{line!r} does not fit: "
                    + (f"{inside} has not ended" if inside else "it never began")
                )
            if inside and [text for _, text in blocks.setdefault(inside, rows)] != [
                text for _, text in rows
            ]:
                raise lines.fault(f"{inside} is given twice, and differently")
            inside, rows = None if inside else edge[2], []
        elif inside:
            rows.append((lines.number, line))
        elif pair := re.fullmatch(r"(\w+)[\s:=]+(.*)", line):
            keywords[pair[1]] = lines.number, pair[2]
    if inside:
        raise lines.fault(f"the file ends within {inside}")
    return keywords, blocks


def _in_angstrom(rows: _Block) -> tuple[_Block, float]:
    if rows and re.fullmatch(r"ang\w*|bohr", rows[0][1]):
        return rows[1:], _BOHR if rows[0][1] == "bohr" else 1.0
    return rows, 1.0


def _vector(lines: Lines, number: int, text: str) -> Array:
    return np.array(lines.parsed(text.replace(",", " "), "three numbers", 3, number))


def _atoms(lines: Lines, blocks: dict[str, _Block], cell: Array) -> Iterator[tuple[str, Array]]:
    for name in ("atoms_frac", "atoms_cart"):
        rows, unit = _in_angstrom(blocks.get(name, []))
        for number, line in rows:
            label, *rest = line.split()
            place = _vector(lines, number, " ".join(rest))
            yield label, place @ cell if name == "atoms_frac" else unit * place


def _functions(text: str) -> list[str] | None:
    """Those of one site, in the order in which Wannier90 takes them, however they were listed."""
    chosen = set()
    for part in filter(None, text.split(";")):
        if found := re.fullmatch(r"l=(-?\d)(?:,mr=([\d,]+))?", part):
            shell = _FUNCTIONS.get(int(found[1]), [])
            picks = (
                [shell[int(mr) - 1 : int(mr)] for mr in found[2].split(",") if mr]
                if found[2]
                else [shell]
            )
        else:
            picks = [
                _FUNCTIONS[_SHELLS[name]] if name in _SHELLS else [name] for name in part.split(",")
            ]
        chosen |= {name for pick in picks for name in pick or ["?"]}
    ordered = [
        name for degree in sorted(_FUNCTIONS) for name in _FUNCTIONS[degree] if name in chosen
    ]
    return ordered if len(ordered) == len(chosen) else None


def _projections(
    lines: Lines, blocks: dict[str, _Block], cell: Array
) -> tuple[Array | None, list[str] | None]:
    (rows, unit), atoms = (
        _in_angstrom(blocks.get("projections", [])),
        list(_atoms(lines, blocks, cell)),
    )
    sites, kinds = [], []
    for number, line in rows:
        # What follows the functions is their axes, their radial part, and for spinors their spin.
        plain = re.sub(r"\(u,d\)|\(u\)|\(d\)|\[.*\]|\s", "", line)
        site, listed, *options = *plain.split(":"), ""
        if not (functions := _functions(listed)):
            return None, None
        if any(
            o[:2] in ("z=", "x=")
            and not np.array_equal(
                np.sign(_vector(lines, number, o[2:])), [o[0] == "x", 0, o[0] == "z"]
            )
            for o in options
        ):
            functions = [name if name == "s" else "turned" for name in functions]
        places = [place for label, place in atoms if label == site]
        if site[:2] in ("c=", "f="):
            place = _vector(lines, number, site[2:])
            places = [unit * place if site[0] == "c" else place @ cell]
        sites += [place for place in places for _ in functions]
        kinds += functions * len(places)
    return (np.array(sites), kinds) if sites else (None, None)


def read_setup(path: Path | None) -> Setup:
    if path is None:
        return Setup()
    with lines_of(path, titled=False) as lines:
        keywords, blocks = _split(lines)
    cell, sites, kinds = None, None, None
    if "unit_cell_cart" in blocks:
        rows, unit = _in_angstrom(blocks["unit_cell_cart"])
        if len(rows) != 3:
            raise lines.fault(
                "unit_cell_cart must have three vectors", rows[-1][0] if rows else None
            )
        cell = unit * np.array([_vector(lines, *row) for row in rows])
        sites, kinds = _projections(lines, blocks, cell)

    def number(name: str) -> float | None:
        line, text = keywords.get(name, (0, ""))
        return lines.parsed(text, f"a number for {name}", 1, line)[0] if line else None

    def is_true(name: str) -> bool:
        return keywords.get(name, (0, ""))[1].strip(". ") in _TRUE

    size, spinors = number("num_wann"), is_true("spinors") if "spinors" in keywords else None
    moved = is_true("translate_home_cell")
    return Setup(
        path,
        cell,
        int(size) if size else None,
        spinors,
        number("fermi_energy"),
        moved,
        sites,
        kinds,
    )


def read_centres(path: Path, size: int) -> Array:
    """The lines that start with X; the others are a count, a title and the atoms."""
    centres = []
    with lines_of(path, titled=False) as lines:
        for line in lines:
            if (words := line.split(None, 1))[0].lower() == "x":
                centres.append(_vector(lines, lines.number, "".join(words[1:])))
        if len(centres) != size:
            raise lines.fault(
                f"it has {len(centres)} centres, and the Hamiltonian {size} functions"
            )
    return np.array(centres)
