"""Several runs of one bilayer, read and brought to the same functions and zero of energy."""

from dataclasses import replace
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.formats._wannier90.functions import Notes
from twistviz.formats._wannier90.read import checked_given, layer_of_runs
from twistviz.formats._wannier90.runs import Run, read_runs
from twistviz.formats._wannier90.slab import vacuum_axis, vacuum_doubts
from twistviz.formats._wannier90.stacking import (
    SAME_ATOM,
    Stacking,
    at_origins,
    cells_to,
    partners,
    stacking_of,
)
from twistviz.model import _geometry as geometry
from twistviz.model._layer import Layer

_LEAST_HOP = 1e-4  # eV; Wannier90 writes six decimals
_MOST_IMAGINARY = 0.1  # of the hopping between the layers
_SAME_CELL = 0.01  # Å
_MOST_MISMATCH = 0.25  # of a function's hops within its layer, from one run to another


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


def _hops_within(first: Stacking, second: Stacking) -> Array:
    """[stacking, cell, function, function], of H₀ without its spin and its diagonal."""
    hops = [run.h0[~run.h0.on_site] for run in (first, second)]
    cells = np.unique(np.vstack([sign * t.cell for t in hops for sign in (1, -1)]) @ [1, 1j])
    blocks = np.zeros((2, len(cells), len(first.sites), len(first.sites)))
    for own, table in zip(blocks, hops, strict=True):
        for t in (table, table.reversed()):
            place = np.searchsorted(cells, t.cell @ [1, 1j]), t.source, t.target
            own[place] = t.values.trace(0, 1, 2).real / 2
    return blocks * (first.upper[:, None] == first.upper)


def _signs(overlaps: Array) -> Array:
    """For each function in turn, always the one that hops most to those that have theirs."""
    signs = np.zeros(len(overlaps))
    for _ in overlaps:
        sums = overlaps @ signs
        m = np.where(signs, -1, np.abs(sums)).argmax()
        signs[m] = -1 if sums[m] < -1e-3 * np.abs(overlaps[m]).sum() else 1
    return signs


def _matched(other: Stacking, first: Stacking) -> Stacking:
    """With the first's functions: their order, home cells, and signs within each layer."""
    fault = f"the functions of {other.name} do not correspond to those of {first.name}"
    basis = np.rint(other.cell @ np.linalg.inv(first.cell)).astype(int)
    miss = np.abs(other.cell - basis @ first.cell).max()
    if abs(geometry.cross(*basis)) != 1 or miss > _SAME_CELL:
        both = (stacking.cell.round(3).tolist() for stacking in (other, first))
        raise ValueError("{}: their cells are {} and {}. Use one for all".format(fault, *both))
    h0, x = (replace(table, cell=table.cell @ basis) for table in (other.h0, other.x))
    other = other._replace(cell=first.cell, h0=h0, x=x)
    origins, order = np.zeros((2, 3)), []
    for side in (0, 1):
        ours, theirs = first.upper == side, other.upper == side
        kinds = np.array(first.kinds)[ours], np.array(other.kinds)[theirs]
        if sorted(kinds[0]) != sorted(kinds[1]):
            raise ValueError(
                f"{fault}: layer {side + 1} has {theirs.sum()} and {ours.sum()} functions, whose "
                "kinds differ. Use the same projections for all"
            )
        found = partners(first.sites[ours], kinds[0], other.sites[theirs], kinds[1], first.cell)
        if found is None:
            raise ValueError(
                f"{fault}: no slide puts layer {side + 1}'s atoms within {SAME_ATOM} Å of each "
                "other. From run to run a layer may slide and rise, but not turn or change places"
            )
        origins[side, :2] = found[0][:2]
        order += np.flatnonzero(theirs)[found[1]].tolist()
    other = at_origins(other, origins)
    cells = cells_to(first.sites, other.sites[order], first.cell)[0].diagonal().T
    other = other.relabelled(np.array(order), cells)
    other = other.with_signs(_signs(_hops_within(first, other).prod(axis=0).sum(axis=0)))
    one, two = _hops_within(first, other)
    misses, sizes = (np.sqrt((hops**2).sum(axis=(0, 2))) for hops in (one - two, one))
    if (shares := misses / (sizes + 0.1 * sizes.max() + 1e-9)).max() > _MOST_MISMATCH:
        m = shares.argmax()
        raise ValueError(
            f"{fault}: within layer {first.upper[m] + 1}, the hops of a {first.kinds[m]} function "
            f"differ by {shares[m]:.0%}. Use the same projections and windows, and num_iter = 0"
        )
    return other


def read_stackings(
    files: dict[str, Any], spin_order: Any, ef: Any, cell: Any, projections: Any, orbitals: Any
) -> tuple[list[Stacking], list[str], list[str]]:
    """Counted from their Fermi levels. Also the remarks and the doubts from reading them."""
    paths, found = _paths(files), list[Stacking]()
    levels = _for_each_run("ef", ef, len(paths))
    texts = _for_each_run("projections", projections, len(paths))
    notes, misfits = Notes([], [], []), []
    for (up, down, spinor), level, text in zip(paths, levels, texts, strict=True):
        checkpoint()
        given = checked_given(spinor, spin_order, text, None, orbitals, "keep")
        runs = read_runs(up, down, spinor, notes.doubts)
        if faults := vacuum_doubts(runs[0]):
            raise ValueError(f"{faults[0]}. Leave more vacuum, or take three k points across them")
        whole = layer_of_runs(runs, level, cell, given, notes)
        found.append(_stacking(runs, whole, notes))
        misfits.append(whole._misfit)
    # A function's sign is arbitrary, so that of one run without a fault serves all.
    model = found[misfits.index(None) if None in misfits else 0]
    found = [run if run is model else _matched(run, model) for run in found]
    if ef is not None and not check.is_collection(ef):
        found = [run.with_energy_shift(found[0].mean_level - run.mean_level) for run in found]
    doubts = [text for text in notes.doubts if None not in misfits or text not in misfits]
    return found, list(dict.fromkeys(notes.remarks)), list(dict.fromkeys(doubts))
