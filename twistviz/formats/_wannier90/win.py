"""`.win` and `_centres.xyz`, and how to find them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.formats._text import lines_of

BOHR = 0.529177210903  # Å

Rows = list[tuple[int, str]]
Atoms = list[tuple[str, Array]]


def sibling(path: Path, ending: str) -> Path | None:
    """The file of the same run, whose name has `ending` in place of _hr.dat or _tb.dat.

    A `.win` may also be named without the spin.
    """
    seed = re.sub(r"_(hr|tb)(?=[._-])(?!.*_(hr|tb)\.).*$|\.dat(\.gz)?$", "", path.name.lower())
    seeds = [seed, re.sub(r"[._-](up|dn|down|1|2)$", "", seed)] if ending == ".win" else [seed]
    files = {file.name.lower(): file for file in sorted(path.parent.iterdir()) if file.is_file()}
    names = (seed + ending + zipped for seed in seeds for zipped in ("", ".gz"))
    return next((files[name] for name in names if name in files), None)


def if_readable(read: Callable[..., Any], *arguments: Any) -> Any:
    """For what only serves as a check, so that a fault in it stops nothing."""
    try:
        return read(*arguments)
    except ValueError:
        return None


class Win:
    """As in Wannier90, each keyword and block is looked up by name, and the rest is never read.

    What the file does not give is None, or empty.
    """

    def __init__(self, path: Path | None) -> None:
        self.path, self._rows = path, Rows()
        if path is not None:
            with lines_of(path, titled=False) as self._lines:
                self._rows = [(self._lines.number, line.strip().lower()) for line in self._lines]

    def _once(self, name: str, found: list[Rows]) -> Rows:
        """VASP repeats what is already there, which does no harm if it is the same."""
        for rows in found[1:]:
            if [text.split() for _, text in rows] != [text.split() for _, text in found[0]]:
                number = (rows or found[0])[0][0]
                raise self._lines.fault(f"{name} is given twice, and differently", number)
        return found[0] if found else []

    def block(self, name: str) -> Rows:
        """It runs from a line that starts with "begin" and holds its name to one with "end"."""
        edges = [i for i, (_, t) in enumerate(self._rows) if re.match(f"(begin|end).*{name}", t)]
        if [self._rows[i][1][0] for i in edges] != ["b", "e"] * (len(edges) // 2):
            raise self._lines.fault(f"{name} lacks its begin or its end", self._rows[edges[-1]][0])
        pairs = zip(edges[::2], edges[1::2], strict=True)
        return self._once(name, [self._rows[begin + 1 : end] for begin, end in pairs])

    def _keyword(self, name: str) -> Rows:
        found = ((n, re.fullmatch(rf"{name}(?=[\s=:])\s*[=:]?\s*(.*)", t)) for n, t in self._rows)
        return self._once(name, [[(number, match[1])] for number, match in found if match])

    def text(self, name: str) -> str:
        return "".join(text for _, text in self._keyword(name))

    def flag(self, name: str) -> bool | None:
        text = self.text(name)
        return True if "t" in text else False if "f" in text else None

    def _first(self, count: int, what: str, number: int, text: str) -> Array:
        """Fortran takes the numbers that it needs, with 3*0 for 0 0 0, and leaves the rest."""
        words = re.sub(r"\b([1-3])\*([^\s,]+)", lambda m: f"{m[2]} " * int(m[1]), text)
        words = " ".join(words.replace(",", " ").split()[:count])
        if re.search(r"\d,\d", text) and len(text.replace(",", " ").split()) > count:
            raise self._lines.fault(f"write {what} with decimal points, not commas", number)
        return np.array(self._lines.parsed(words, what, count, number))

    def number(self, name: str) -> float | None:
        return next((float(self._first(1, name, *row)[0]) for row in self._keyword(name)), None)

    def mesh(self) -> Array | None:
        return next((self._first(3, "mp_grid", *row) for row in self._keyword("mp_grid")), None)

    def _with_unit(self, name: str) -> tuple[Rows, float]:
        rows = self.block(name)
        if rows and re.fullmatch(r"[^\d]*(ang|bohr)[^\d]*", rows[0][1]):
            return rows[1:], 1.0 if "ang" in rows[0][1] else BOHR
        return rows, 1.0

    def cell(self) -> Array | None:
        rows, unit = self._with_unit("unit_cell_cart")
        vectors = [unit * self._first(3, "a vector of the cell", *row) for row in rows]
        if len(rows) not in (0, 3):
            raise self._lines.fault("unit_cell_cart must have three vectors", rows[-1][0])
        return np.array(vectors) if rows else None

    def atoms(self, cell: Array) -> Atoms:
        (fractions, _), (rows, unit) = map(self._with_unit, ("atoms_frac", "atoms_cart"))
        if fractions and rows:
            raise self._lines.fault("atoms_frac and atoms_cart are both given", rows[0][0])
        atoms = Atoms()
        for number, line in fractions or rows:
            label, *rest = re.split(r"[\s,]+", line, maxsplit=1)
            place = self._first(3, "an atom's position", number, "".join(rest))
            atoms.append((label, place @ cell if fractions else unit * place))
        return atoms

    def moves_centres(self) -> bool:
        """Whether `_centres.xyz` and the Hamiltonian may put a function in different cells."""
        cut = self.flag("bands_plot") and "cut" in self.text("bands_plot_mode")
        return bool(cut or self.flag("transport") or self.flag("translate_home_cell"))


def read_centres(path: Path, size: int) -> tuple[Array, Atoms]:
    """After a count and a title come the centres, which are labelled X, and the atoms."""
    centres, atoms = [], Atoms()
    with lines_of(path, titled=False) as lines:
        for line in lines:
            label, *rest = line.lower().replace(",", " ").split() or [""]
            if label == "x":
                centres.append(lines.parsed(" ".join(rest), "three numbers", 3))
            elif centres and (place := if_readable(lines.parsed, " ".join(rest), "", 3)):
                atoms.append((label, np.array(place)))
        if len(centres) != size:
            raise lines.fault(
                f"it has {len(centres)} centres, and the Hamiltonian {size} functions"
            )
    return np.array(centres), atoms
