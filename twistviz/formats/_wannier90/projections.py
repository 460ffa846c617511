"""Wannier90's projections: where each function is, and what it is in s, p and d orbitals."""

import re
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array, shown
from twistviz.formats._wannier90.win import BOHR, Atoms, Win
from twistviz.model._orbitals import SHAPES, turned_orbitals

# For l from −5 to 3, its name and its functions in the order of mr.
_SHELLS = {
    name: [f"{name}-{mr}" for mr in range(1, 7 - i)]
    for i, name in enumerate(["sp3d2", "sp3d", "sp3", "sp2", "sp"])
} | {
    "s": ["s"],
    "p": ["pz", "px", "py"],
    "d": ["dz2", "dxz", "dyz", "dx2-y2", "dxy"],
    "f": ["fz3", "fxz2", "fyz2", "fz(x2-y2)", "fxyz", "fx(x2-3y2)", "fy(3x2-y2)"],
}
_NAMES = [name for shell in _SHELLS.values() for name in shell]
_OPTIONS = {"z", "x", "r", "zona"}  # of which the last two shape only the radial part


class Projections(NamedTuple):
    """A row for each function. Those of a spinor set have one for each spin."""

    sites: Array
    names: Array
    shapes: Array
    """Amplitudes on the orbitals of `SHAPES`; zero for hybrids and f orbitals."""
    spins: Array
    """0 for up and 1 for down."""
    spin_axes: Array
    spins_named: Array
    """Whether the file says which spin it has, and does not leave that to a code's habit."""

    def taken(self, rows: Array) -> "Projections":
        return Projections(*(column[rows] for column in self))


def _vector(text: str) -> Array:
    try:
        x, y, z = values = [float(word.replace("d", "e")) for word in text.split(",")]
    except ValueError:
        raise ValueError(f"expected three numbers with commas, and found {shown(text)}") from None
    if not abs(x) + abs(y) + abs(z) < 1e6:
        raise ValueError(f"{shown(text)} is too large")
    return np.array(values)


def _chosen(text: str) -> list[str]:
    """In the order in which Wannier90 takes them, however they were listed."""
    chosen = set[str]()
    for part in filter(None, text.split(";")):
        if found := re.fullmatch(r"l=(-[1-5]|[0-3])(?:,mr=([\d,]+))?", part):
            shell = {str(mr): x for mr, x in enumerate([*_SHELLS.values()][int(found[1]) + 5], 1)}
            chosen |= {shell.get(mr, part) for mr in (found[2].split(",") if found[2] else shell)}
        else:
            chosen |= {name for word in part.split(",") for name in _SHELLS.get(word, [word])}
    if unknown := chosen - set(_NAMES):
        raise ValueError(f"{shown(min(unknown))} is no orbital of Wannier90's")
    return sorted(chosen, key=_NAMES.index)


def _sites(text: str, atoms: Atoms, cell: Array, unit: float) -> list[Array]:
    if text[:2] == "c=":
        return [unit * _vector(text[2:])]
    if text[:2] == "f=":
        if (fractions := _vector(text[2:]))[~cell.any(axis=1)].any():
            raise ValueError(f"{text} needs all three vectors in cell=")
        return [fractions @ cell]
    places = [place for label, place in atoms if label == text]
    if places := places or [p for label, p in atoms if re.sub(r"[\d_].*", "", label) == text]:
        return places
    labels = ", ".join(dict.fromkeys(label.capitalize() for label, _ in atoms))
    have = f"the atoms are {labels}" if atoms else "no file lists atoms, so write c=x,y,z or f=…"
    raise ValueError(f"there is no atom {shown(text.capitalize())}: {have}")


def _shapes(names: list[str], options: dict[str, str]) -> Array:
    """From their own axes into the cell's."""
    z, x = (_vector(options.get(*pair)) for pair in (("z", "0,0,1"), ("x", "1,0,0")))
    if not (z.any() and x.any()):
        raise ValueError("an axis is zero")
    z, x = z / np.linalg.norm(z), x / np.linalg.norm(x)
    if abs(z @ x) > 0.01:
        if not set(names) <= {"s", "pz", "dz2", "fz3"}:
            raise ValueError("the axes z and x are not at right angles")
        x = np.eye(3)[np.abs(z).argmin()]  # these are round about z, so any will do
    y = np.cross(z, x) / np.linalg.norm(np.cross(z, x))
    shapes = np.array(names)[:, None] == list(SHAPES)
    return shapes @ turned_orbitals(np.column_stack([np.cross(y, z), y, z])).T


def parsed(lines: list[tuple[str, str]], atoms: Atoms, cell: Array, spinors: bool) -> Projections:
    """From lines of site:orbitals:options(spins)[axis], each with a name for its faults."""
    rows, unit = [], 1.0
    for where, line in lines:
        line = re.sub(r"\s", "", line.lower())
        if ":" not in line and re.search("ang|bohr|random", line):
            unit = BOHR if "bohr" in line else unit
            continue
        try:
            found = re.fullmatch(r"([^:]+):([^:]+?)(:.*?)?(?:\(([ud,]+)\))?(?:\[(.*)\])?", line)
            if not found or not (chosen := _chosen(found[2])):
                raise ValueError(f"expected a site and its orbitals, and found {shown(line)}")
            if (found[4] or found[5]) and not spinors:
                raise ValueError("it names a spin, and the Hamiltonian is no spinor set")
            options = dict(re.findall(r":(\w+)=([^:]*)", found[3] or ""))
            if len(options) < len(re.findall(":[^:]", found[3] or "")) or options.keys() - _OPTIONS:
                raise ValueError(f"{shown(found[3])} is none of z=, x=, r= and zona=")
            shapes = list(zip(chosen, _shapes(chosen, options), strict=True))
            spins = [s for s in range(1 + spinors) if "ud"[s] in (found[4] or "ud")]
            axis, named = _vector(found[5] or "0,0,1"), spinors and len(spins) == 1
            for site in _sites(found[1], atoms, cell, unit):
                rows += [(site, *shape, s, axis, named) for shape in shapes for s in spins]
        except ValueError as fault:
            raise ValueError(f"{where}: {fault}") from None
    columns = list(zip(*rows, strict=True)) or [()] * 6
    return Projections(*map(np.array, columns))


def typed_lines(text: str) -> list[str]:
    """A semicolon parts orbitals too, but here it also parts lines, where a site follows it."""
    parts = re.split(r"\n|;(?=[^;:\n]*:(?!\s*(?:z|x|r|zona)\s*=))", text, flags=re.IGNORECASE)
    return [part.strip() for part in parts if part.strip()]


def from_win(win: Win, atoms: Atoms, cell: Array, spinors: bool, size: int) -> Projections | str:
    """Or the reason why the functions did not start from projections. A fault is raised."""
    for keyword in ("use_bloch_phases", "auto_projections"):
        if win.flag(keyword):
            return f"{win.path} has {keyword}"
    if not (rows := win.block("projections")):
        return f"{win.path} has no projections" if win.path else "there is no .win"
    found = parsed([(f"{win.path}, line {n}", line) for n, line in rows], atoms, cell, spinors)
    count = len(found.sites)
    if count < size and "random" in rows[0][1]:
        return f"{win.path} has random projections"
    if text := win.text("select_projections"):
        pairs = re.findall(r"(\d+)(?:\s*[-:]\s*(\d+))?", text)
        ranges = [sorted([int(first), int(last or first)]) for first, last in pairs]
        if not ranges or not all(1 <= low <= high <= count for low, high in ranges):
            raise ValueError(f"{win.path}: select_projections must count from 1 to {count}")
        found = found.taken(np.concatenate([np.arange(low - 1, high) for low, high in ranges]))
        found = found._replace(spins_named=np.full(count := len(found.sites), spinors))
    if count != size:
        raise ValueError(
            f"{win.path} has {count} projections, and the Hamiltonian {size} functions"
        )
    return found


def spin_partners(found: Projections) -> Array | None:
    """[orbital, spin] → function, if every function has a partner of the other spin."""
    keys = np.column_stack([found.sites.round(4) + 0, found.shapes.round(4) + 0, found.names])
    ups, downs = (np.flatnonzero(found.spins == spin).tolist() for spin in (0, 1))
    pairs = []
    for up in ups:
        if alike := [down for down in downs if (keys[down] == keys[up]).all()]:
            pairs.append((up, downs.pop(downs.index(alike[0]))))
    return np.array(pairs) if 2 * len(pairs) == len(keys) else None


def plain_orbitals(found: Projections, axes: Array) -> tuple[list[str], Array] | None:
    """Kinds in those axes, and each as a row of amplitudes on the functions.

    Turned orbitals can be turned back if those of a site span a set of plain ones.
    """
    kinds, shapes = list(SHAPES), found.shapes @ (turned_orbitals(axes).T)
    columns, mixed = np.abs(shapes).argmax(axis=1), np.abs(shapes).max(axis=1) < 0.9999
    change = np.diag(np.sign(shapes[np.arange(len(shapes)), columns]))
    for site in np.unique(found.sites[mixed], axis=0):
        rows = np.flatnonzero(mixed & (found.sites == site).all(axis=1))
        used = np.flatnonzero(np.linalg.norm(shapes[rows], axis=0) > 0.05)
        used = np.array(sorted(used, key=lambda column: _NAMES.index(kinds[column])), int)
        left, sizes, right = np.linalg.svd(shapes[np.ix_(rows, used)].T)
        if len(used) != len(rows) or np.abs(sizes - 1).max() > 0.02:
            return None
        columns[rows], change[np.ix_(rows, rows)] = used, left @ right
    return [kinds[column] for column in columns], change
