"""Each Hamiltonian's file together with those beside it, checked against each other."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.formats._files import as_path
from twistviz.formats._wannier90.hamiltonian import Hamiltonian, read_hamiltonian, spread_by_wsvec
from twistviz.formats._wannier90.win import Atoms, Win, if_readable, read_centres, sibling

File = str | os.PathLike[str] | None
SAME_LENGTH = 0.01  # Å


class Run(NamedTuple):
    """What one Hamiltonian's file says, with the files beside it."""

    path: Path
    hamiltonian: Hamiltonian
    win: Win
    cell: Array | None
    atoms: Atoms
    centres: Array | None
    cells_are_known: bool
    """Each centre is in its function's cell, and not perhaps moved into the home cell."""
    one_k_point: Array
    """Along each vector. If so, the hops' steps along it are only Wannier90's interpolation."""


def _read_run(path: Path, win: Win, doubts: list[str]) -> Run:
    listed, cell, centres, k_points = read_hamiltonian(path)
    if (size := if_readable(win.number, "num_wann")) not in (None, listed.size):
        raise ValueError(
            f"{path}, line 2: it has {listed.size} functions, but {win.path} has "
            f"num_wann = {size:g}"
        )
    found, wanted = listed, if_readable(win.flag, "use_ws_distance")
    if wsvec := sibling(path, "_wsvec.dat"):
        found = spread_by_wsvec(listed, wsvec)
    elif wanted:
        doubts.append(
            f"{win.path} has use_ws_distance, and no _wsvec.dat lies beside {path.name}: between "
            "the k points the bands are not Wannier90's"
        )
    stated, atoms, cells_are_known = if_readable(win.cell), Atoms(), centres is not None
    if centres is None and (xyz := sibling(path, "_centres.xyz")):
        centres, atoms = read_centres(xyz, found.size)
        cells_are_known = win.path is not None and if_readable(win.moves_centres) is False
    cell = stated if cell is None else cell
    own_atoms = [] if cell is None else if_readable(win.atoms, cell) or []

    mesh, images = if_readable(win.mesh), np.abs(found.blocks.diagonal(0, 1, 2)).max(axis=1)
    one = np.abs(listed.steps).max(axis=0) == 0
    if mesh is not None:  # with one k point, no function can hop to its own image
        one |= (mesh == 1) & ~found.steps[images > 0.01].any(axis=0)
    for what, differs in {
        "cell": stated is not None and np.abs(stated - cell).max() > SAME_LENGTH,
        "atoms": cell is not None
        and 0 < len(own_atoms) == len(atoms)
        and _differ(own_atoms, atoms, cell),
        "use_ws_distance": wanted is False
        and np.abs(found.on(listed.steps) - listed.blocks).max() > 1e-6,
        "mp_grid": mesh is not None
        and (k_points not in (None, mesh.prod()) or any((mesh == 1) & ~one)),
    }.items():
        if differs:
            doubts.append(
                f"{win.path} disagrees with the output beside it about the {what}; is it from "
                "another run?"
            )
    return Run(path, found, win, cell, own_atoms or atoms, centres, cells_are_known, one)


def _differ(one: Atoms, two: Atoms, cell: Array) -> bool:
    apart = np.array([[a - b for _, a in one] for _, b in two])
    apart -= np.rint(apart @ np.linalg.pinv(cell)) @ cell
    return len(one) != len(two) or np.linalg.norm(apart, axis=2).min(axis=1).max() > SAME_LENGTH


def _spin_doubts(runs: list[Run]) -> Iterator[str]:
    if runs[0].path.samefile(runs[1].path):
        yield f"{runs[0].path} was given for both spins, so the layer is no magnet"
    for run, given, other in zip(runs, ("up", "down"), ("down", "up"), strict=True):
        stated = if_readable(run.win.text, "spin") or ""
        if runs[0].win.path != runs[1].win.path and other in stated:
            yield f"{run.path} was given as spin {given}, and {run.win.path} has spin = {other}"


def read_runs(up: File, down: File, spinor: File, doubts: list[str]) -> list[Run]:
    given = {k: v for k, v in {"up": up, "down": down, "spinor": spinor}.items() if v is not None}
    if list(given) not in (["up", "down"], ["spinor"]):
        raise ValueError(
            "give either up= and down=, or spinor=, the paths of _hr.dat or _tb.dat files"
        )
    paths = [as_path(name, path) for name, path in given.items()]
    for name, path in zip(given, paths, strict=True):
        if not path.is_file():
            raise FileNotFoundError(f"{name}: there is no file {path}")
    wins = [sibling(path, ".win") for path in paths]
    runs = [
        _read_run(path, Win(win or wins[0] or wins[-1]), doubts)
        for path, win in zip(paths, wins, strict=True)
    ]
    first, last = runs[0], runs[-1]
    if first.hamiltonian.size != last.hamiltonian.size:
        raise ValueError(
            f"{last.path}, line 2: it has {last.hamiltonian.size} functions, and {first.path} has "
            f"{first.hamiltonian.size}"
        )
    if first.cell is not None and last.cell is not None:
        if np.abs(first.cell - last.cell).max() > 1e-3:
            raise ValueError(f"{first.path} and {last.path} belong to different cells")
        if first.atoms and last.atoms and _differ(first.atoms, last.atoms, first.cell):
            doubts.append(f"the runs of {first.path} and {last.path} have different atoms")
    stated = [if_readable(run.win.flag, "spinors") for run in runs]
    if spinor is None:
        if True in stated:
            raise ValueError(f"{first.path} is a spinor set: pass it as spinor=")
        doubts.extend(_spin_doubts(runs))
    elif False in stated or first.hamiltonian.size % 2:
        raise ValueError(f"{first.path} is no spinor set: pass it as up= and down=")
    return runs
