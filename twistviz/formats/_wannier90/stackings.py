"""Several runs of one bilayer, read and brought to the same functions and zero of energy."""

from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._control import checkpoint
from twistviz.formats._wannier90.functions import Notes
from twistviz.formats._wannier90.matching import matched
from twistviz.formats._wannier90.read import checked_given, fermi_level, layer_of_runs
from twistviz.formats._wannier90.runs import Run, read_runs
from twistviz.formats._wannier90.slab import crowding, vacuum_axis
from twistviz.formats._wannier90.stacking import Stacking, stacking_of
from twistviz.model._layer import Layer

_LEAST_HOP = 1e-4  # eV; Wannier90 writes six decimals
_MOST_IMAGINARY = 0.1  # of the hopping between the layers


def _for_each_run(name: str, value: Any, count: int) -> list[Any]:
    values = check.listed(name, value) if check.is_collection(value) else [value] * count
    if len(values) != count:
        raise ValueError(
            f"{name} must have an entry for each of the {count} runs, got {len(values)}"
        )
    return values


def _paths(files: dict[str, Any]) -> list[tuple[Any, ...]]:
    """Each run's up, down and spinor."""
    lists = {
        name: check.listed(name, paths) if check.is_collection(paths) else [paths]
        for name, paths in files.items()
        if paths is not None
    }
    count = max(map(len, lists.values()), default=1)
    if not count or any(len(paths) != count for paths in lists.values()):
        found = " and ".join(f"{len(paths)} in {name}" for name, paths in lists.items())
        raise ValueError(f"each run needs a file for each spin, got {found}")
    return list(zip(*(lists.get(name, [None] * count) for name in files), strict=True))


def _stacking(runs: list[Run], whole: Layer, notes: Notes) -> Stacking:
    path, is_bulk = runs[0].path, vacuum_axis(runs[0]) is None
    if whole.orbitals is None:
        why = next(text for text in notes.remarks if text.startswith("no orbital kinds"))
        raise ValueError(f"the fit starts from what the functions are, and {path} has {why}")
    found = stacking_of(whole, f"{path.resolve().parent.name}/{path.name}", is_bulk)
    hops = found.between[:, 4]
    if np.abs(hops).max(initial=0) < _LEAST_HOP:
        raise ValueError(f"{path} has no hop between its layers of {_LEAST_HOP:g} eV or more")
    if (share := np.linalg.norm(hops.imag) / np.linalg.norm(hops)) > _MOST_IMAGINARY:
        raise ValueError(
            f"the functions of {path} are not real: {share:.0%} of the hopping between the layers "
            "is imaginary. Project on real orbitals, with num_iter = 0"
        )
    return found


def read_stackings(
    files: dict[str, Any], spin_order: Any, ef: Any, cell: Any, projections: Any, orbitals: Any
) -> tuple[list[Stacking], list[str], list[str]]:
    """Counted from their Fermi levels. Also the remarks and the doubts from reading them."""
    paths, found = _paths(files), list[Stacking]()
    levels, texts = (
        _for_each_run(*pair, len(paths)) for pair in (("ef", ef), ("projections", projections))
    )
    notes, misfits = Notes([], [], []), []
    for (up, down, spinor), level, text in zip(paths, levels, texts, strict=True):
        checkpoint()
        given = checked_given(spinor, spin_order, text, None, orbitals, "keep")
        runs = read_runs(up, down, spinor, notes.doubts)
        if crowded := crowding(runs[0]):
            raise ValueError(f"{crowded[0]}. Leave more vacuum, or take three k points across them")
        whole = layer_of_runs(runs, fermi_level(runs, level), cell, given, notes)
        found.append(_stacking(runs, whole, notes))
        misfits.append(whole._misfit)
    # A function's sign is the run's own affair, so that of one run without a fault serves all.
    model = found[misfits.index(None) if None in misfits else 0]
    found = [run if run is model else matched(run, model) for run in found]
    if ef is not None and not check.is_collection(ef):
        found = [run.raised(found[0].mean_level - run.mean_level) for run in found]
    doubts = [text for text in notes.doubts if None not in misfits or text not in misfits]
    return found, list(dict.fromkeys(notes.remarks)), list(dict.fromkeys(doubts))
