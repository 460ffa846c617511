"""Each Hamiltonian's file together with those beside it, checked against each other."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.formats._files import as_path
from twistviz.formats._wannier90.hamiltonian import Hamiltonian, read_hamiltonian, spread_by_wsvec
from twistviz.formats._wannier90.setup import Setup, beside, read_centres, read_setup

File = str | os.PathLike[str] | None


class Run(NamedTuple):
    """What one Hamiltonian's file says, with the files beside it."""

    path: Path
    hamiltonian: Hamiltonian
    setup: Setup
    cell: Array | None
    centres: Array | None
    centres_are_true: bool
    """And not perhaps moved into the home cell."""


def _read_run(path: Path, setup: Setup) -> Run:
    hamiltonian, cell, centres = read_hamiltonian(path)
    if setup.size not in (None, hamiltonian.size):
        raise ValueError(
            f"{path}, line 2: it has {hamiltonian.size} functions, but {setup.path} has "
            f"num_wann = {setup.size}"
        )
    if wsvec := beside(path, "_wsvec.dat"):
        hamiltonian = spread_by_wsvec(hamiltonian, wsvec)
    are_true = centres is not None
    if centres is None and (xyz := beside(path, "_centres.xyz")):
        centres, are_true = read_centres(xyz, hamiltonian.size), not setup.centres_moved_home
    return Run(path, hamiltonian, setup, setup.cell if cell is None else cell, centres, are_true)


def read_runs(up: File, down: File, spinor: File, spin_order: Any) -> list[Run]:
    given = {k: v for k, v in {"up": up, "down": down, "spinor": spinor}.items() if v is not None}
    if list(given) not in (["up", "down"], ["spinor"]):
        raise ValueError(
            "give either up= and down=, or spinor=, the paths of _hr.dat or _tb.dat files"
        )
    if (spinor is None) != (spin_order is None):
        raise ValueError(
            "spin_order goes with spinor=, whose files do not record it: 'interleaved', or "
            "'blocks' for VASP 5, which puts all up spins first"
        )
    paths = [as_path(name, path) for name, path in given.items()]
    for name, path in zip(given, paths, strict=True):
        if not path.is_file():
            raise FileNotFoundError(f"{name}: there is no file {path}")
    wins = [beside(path, ".win") for path in paths]
    runs = [
        _read_run(path, read_setup(win or wins[0] or wins[-1]))
        for path, win in zip(paths, wins, strict=True)
    ]
    first, last = runs[0], runs[-1]
    if first.hamiltonian.size != last.hamiltonian.size:
        raise ValueError(
            f"{last.path}, line 2: it has {last.hamiltonian.size} functions, and {first.path} has "
            f"{first.hamiltonian.size}"
        )
    if (
        first.cell is not None
        and last.cell is not None
        and np.abs(first.cell - last.cell).max() > 1e-3
    ):
        raise ValueError(f"{first.path} and {last.path} belong to different cells")
    if first.setup.spinors not in (None, spinor is not None) or (
        spinor is not None and first.hamiltonian.size % 2
    ):
        kind = (
            "no spinor set: pass it as up= and down="
            if spinor
            else "a spinor set: pass it as spinor="
        )
        raise ValueError(f"{first.path} is {kind}")
    return runs
