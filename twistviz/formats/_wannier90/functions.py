"""What and where each function is, from all that the files and the caller say."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.formats._wannier90 import projections, spins
from twistviz.formats._wannier90.hamiltonian import Hamiltonian
from twistviz.formats._wannier90.projections import Projections
from twistviz.formats._wannier90.runs import Run
from twistviz.formats._wannier90.slab import (
    Slab,
    cells_away,
    check_connected,
    corrected_at_branch_cut,
    in_one_plane,
)
from twistviz.formats._wannier90.win import if_readable

# In Å from a function's centre:
_SAME_FUNCTION = 0.5  # to that of its other spin
_ON_AN_ATOM = 0.4
_NEAR_ITS_PROJECTION = 1.0
_IN_THE_VACUUM = 2.0  # to every atom
_FARTHEST = 1000  # cells
_MOST_MISMATCH, _MOST_MIXING = 0.6, 0.2
_BY_ELEMENT = "projections= says what the functions are, as in 'Cr: s, d; I: s, p'"


class Given(NamedTuple):
    projections: Sequence[str] | None
    sites: Array | None
    orbitals: list[Any] | None
    spin_order: str | None
    out_of_plane: str
    """For a monolayer, "refuse" or "drop"; for a stack, "keep"."""


class Notes(NamedTuple):
    """The layer prints them all, and keeps the last two when it is saved."""

    remarks: list[str]
    doubts: list[str]
    """Each is also a warning."""
    losses: list[str]
    """What the caller chose to leave out."""


def _projections(runs: list[Run], slab: Slab, given: Given, notes: Notes) -> Projections | str:
    """Or why there are none."""
    first, spinors, size = runs[0], len(runs) == 1, runs[0].hamiltonian.size
    cell = np.roll(slab.cell @ slab.axes, slab.normal - 2, axis=0)
    cell = cell if first.cell is None else first.cell
    atoms = first.atoms or if_readable(first.win.atoms, cell) or []
    if given.projections is not None:
        lines = [(f"projections: in {line!r}", line) for line in given.projections]
        try:
            typed = projections.parsed(lines, atoms, cell, spinors)
            if (count := len(typed.sites)) != size:
                raise ValueError(
                    f"projections: these are {count} functions, and {first.path} has {size}"
                )
        except ValueError:
            first.win.atoms(cell)  # damaged ones say what is wrong with them
            raise
        return typed
    try:
        found = [projections.from_win(run.win, atoms, cell, spinors, size) for run in runs]
    except ValueError as fault:
        if given.sites is None or given.orbitals is None:
            notes.doubts.append(f"the projections cannot be used: {fault}")
        return str(fault)
    one, two = found[0], found[-1]
    if isinstance(one, str) or isinstance(two, str):
        return one if isinstance(two, str) else two
    apart = slab.shortest((one.sites - two.sites) @ slab.axes.T)
    if np.abs([*apart.flat, *(one.shapes - two.shapes).flat]).max() > 0.01:
        notes.doubts.append(
            f"the two spins' functions do not match: {first.win.path} and {runs[1].win.path} have "
            "different projections"
        )
    return one


def _spin_partners(
    run: Run, found: Projections | str, order: str | None, notes: Notes
) -> tuple[Array, str | None]:
    """[orbital, spin] → function, and the order if it is only the caller's word."""
    if not isinstance(found, str):
        if (np.abs(found.spin_axes[:, :2]).sum(axis=1) >= 1e-3 * found.spin_axes[:, 2]).any():
            notes.doubts.append(
                "the projections quantise spin along another axis than z, and we do not know the "
                "phases that the first-principles code gave those spinors. They are taken as along "
                "z, so M and spin-orbit coupling are turned against the lattice; use the axis z"
            )
        if found.spins_named.any():
            if (index := projections.spin_partners(found)) is None:
                raise ValueError(f"the projections of {run.path} give some orbital only one spin")
            if order and not np.array_equal(np.sort(index), spins.partners(index.size, order)):
                notes.doubts.append(
                    f"spin_order={order!r} was not used: the projections name another order"
                )
            return index, None
    if order is None:
        raise ValueError(
            f"{run.path} does not record the order of its spins: pass spin_order='interleaved', or "
            "spin_order='blocks' for VASP 5, which puts all up spins first"
        )
    return spins.partners(run.hamiltonian.size, order), order


def _for_each_function(values: Array, index: Array, name: str = "sites") -> Array:
    """From a value for each orbital, or for each of a spinor file's functions."""
    if len(values) == index.size:
        return values
    if len(values) != len(index):
        raise ValueError(
            f"{name} must have an entry for each of the {len(index)} orbitals, got {len(values)}"
        )
    spread = np.empty((index.size, *values.shape[1:]), values.dtype)
    spread[index] = values[:, None]
    return spread


def _placed(
    guesses: list[tuple[Run, Array]], slab: Slab, index: Array, out_of_plane: str, notes: Notes
) -> tuple[list[Hamiltonian], Array]:
    """Each run's H in the plane, and the positions [orbital, spin], with both spins in one cell."""
    parts, places = list[Hamiltonian](), list[Array]()
    for run, guess in guesses:
        part, own, dropped = in_one_plane(run, slab, guess, out_of_plane)
        if dropped:
            notes.losses.append(
                f"{run.path.name}: hops along a₃ of up to {dropped:.3g} eV were dropped"
            )
        if out_of_plane != "keep":
            check_connected(run, slab, part, own)
        if not run.cells_are_known:
            shifts = cells_away(part, slab.cell[:2, :2], own)
            own = own + shifts @ slab.cell
            if moved := ", ".join(map(str, np.flatnonzero(shifts.any(axis=1)) + 1)):
                notes.remarks.append(
                    f"in {run.path.name}, the hops put functions {moved} a cell from their sites"
                )
        home = places[0] if places else _for_each_function(own[index[:, 0]], index)
        shifts = slab.steps(home - own)
        parts.append(part.relabelled(shifts * [1, 1, 0]))
        places.append(own + shifts @ slab.cell)
    return parts, np.stack(places, axis=1) if len(places) == 2 else places[0][index]


def _paired(parts: list[Hamiltonian], apart: float, notes: Notes) -> spins.Split:
    split = spins.from_pair(*parts)
    mismatch = spins.hopping_mismatch(split)
    if apart > _SAME_FUNCTION or mismatch.max() > _MOST_MISMATCH:
        notes.doubts.append(
            f"the two spins' functions do not match: their centres lie up to {apart:.2f} Å apart, "
            f"and the hops of function {mismatch.argmax() + 1} differ by {mismatch.max():.0%}. "
            "A rotation of M then means little; use the same projections, and fewer iterations",
        )
    return split


def _from_spinors(
    found: Hamiltonian, index: Array, order: str | None, apart: float, notes: Notes
) -> spins.Split:
    split, rest = spins.from_spinors(found, index)
    other = spins.SPIN_ORDERS[order == spins.SPIN_ORDERS[0]]
    better = spins.from_spinors(found, spins.partners(found.size, other))[1] if order else rest
    if rest > 0.05 and better < rest / 1.5:
        notes.doubts.append(
            f"spin_order={order!r} is likely wrong: it leaves {rest:.0%} of the magnetism "
            f"outside X, and {other!r} only {better:.0%}",
        )
    elif rest > _MOST_MIXING or apart > _SAME_FUNCTION:
        notes.doubts.append(
            f"the spinor basis mixes the spins: beside X there are magnetic terms {rest:.0%} of "
            f"its size, and partners lie up to {apart:.2f} Å apart. "
            "A rotation of M then means little",
        )
    else:
        notes.remarks.append(
            f"magnetic terms that do not turn with M are {rest:.1%} of those that do"
        )
    return split


def _first_guess(
    run: Run, other: Run, slab: Slab, given: Array | None, projected: Array | None, within: float
) -> tuple[Array | None, bool]:
    """Each function's position, and whether that is known to be in its own cell."""
    atoms = _atoms(run, slab)
    centres = other.centres if run.centres is None else run.centres
    if given is None and centres is None:
        one_atom = atoms.repeat(run.hamiltonian.size, axis=0) if len(atoms) == 1 else None
        given = one_atom if projected is None else projected
    if (guess := centres if given is None else given) is None:
        return None, False
    if np.abs(guess).max() > _FARTHEST * np.abs(slab.cell).max():
        raise ValueError(f"the sites for {run.path} lie over {_FARTHEST} cells from the origin")
    if given is not None:
        return given, False
    expected = atoms[None] if projected is None else projected[:, None]
    return corrected_at_branch_cut(run, slab, guess @ slab.axes.T, expected, within)


def _atoms(run: Run, slab: Slab) -> Array:
    return np.reshape([place for _, place in run.atoms], (-1, 3)) @ slab.axes.T


def are_the_atoms(run: Run, slab: Slab, sites: Array) -> bool:
    """Whether every site is on one of the files' atoms, but for a common height."""
    atoms = _atoms(run, slab)
    for rise in np.outer(atoms[:, 2] - sites[0, 2], [0, 0, 1]):
        distances = np.linalg.norm(slab.shortest(sites[:, None] + rise - atoms), axis=2)
        if distances.min(axis=1).max() < _ON_AN_ATOM:
            return True
    return False


def _on_atoms(
    slab: Slab, sites: Array, projected: Array | None, atoms: Array
) -> tuple[Array, Array]:
    """An orbital of a kind sits on its atom: centres stray from it, and would break the symmetry.

    Also the cell that each was in.
    """
    if projected is None:
        distances = np.linalg.norm(slab.shortest(sites[:, None] - atoms), axis=2)
        near = distances.min(axis=1, keepdims=True) < _ON_AN_ATOM
        projected = np.where(near, atoms[distances.argmin(axis=1)], sites)
    steps = slab.steps(sites - projected)
    across = steps[:, 2] - np.sort(steps[:, 2])[len(steps) // 2]
    return projected + np.outer(across, slab.cell[2]), steps * [1, 1, 0]


def functions_of(
    runs: list[Run], slab: Slab, given: Given, notes: Notes
) -> tuple[spins.Split, Array, list[str] | None]:
    """H₀ and X, and each orbital's site and kind."""
    found, size = _projections(runs, slab, given, notes), runs[0].hamiltonian.size
    index, order = np.arange(size)[:, None], None
    if len(runs) == 1:
        index, order = _spin_partners(runs[0], found, given.spin_order, notes)
    projected, plain, names, why = None, None, None, found
    if not isinstance(found, str):
        found = found.taken(np.arange(0, size, 2) if order else index[:, 0])
        projected, plain = found.sites @ slab.axes.T, projections.plain_orbitals(found, slab.axes)
        names = found.names.tolist()
        why = "the projections are hybrids, f orbitals, or turned ones that fill no shell"

    typed = None if given.sites is None else _for_each_function(given.sites @ slab.axes.T, index)
    expected = None if projected is None else _for_each_function(projected, index)
    within, guesses = _ON_AN_ATOM if plain or given.orbitals else _IN_THE_VACUUM, []
    for run, other in zip(runs, runs[::-1], strict=True):
        guess, cells_are_known = _first_guess(run, other, slab, typed, expected, within)
        if guess is None:
            raise ValueError(
                f"nothing places the {len(index)} orbitals of {run.path}: it has no _centres.xyz, "
                f"and {why}. {_BY_ELEMENT}; or pass sites=, their Cartesian positions in Å"
            )
        guesses.append((run._replace(cells_are_known=cells_are_known), guess))
    parts, pairs = _placed(guesses, slab, index, given.out_of_plane, notes)
    apart, sites = np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1).max(), pairs.mean(axis=1)

    if projected is not None:
        misses = np.linalg.norm(slab.shortest(sites - projected), axis=1)
        if misses.max() > _NEAR_ITS_PROJECTION:
            worst, projected, plain = index[misses.argmax(), 0] + 1, None, None
            why = f"function {worst} lies over {_NEAR_ITS_PROJECTION:g} Å from its projection"
            if given.projections is not None:
                raise ValueError(f"projections: {why}; are they in the order of the run?")
            if given.sites is None:
                notes.doubts.append(f"{runs[0].win.path} disagrees with the centres: {why}")
    kinds, change = plain or (None, np.eye(len(index)))
    if given.orbitals is not None:
        listed = _for_each_function(np.array(given.orbitals, object), index, "orbitals")
        if (listed := listed[index[:, 0]].tolist()) not in ((kinds, names) if kinds else ()):
            if kinds and given.projections is None:
                notes.doubts.append(f"orbitals= differs from the projections, which are {names}")
            kinds, change = listed, np.eye(len(index))
    elif kinds is None:
        advice = (
            _BY_ELEMENT if isinstance(found, str) else "project on s, p and d, and localise less"
        )
        notes.remarks.append(f"no orbital kinds, since {why}; {advice}")

    mixes, atoms = np.count_nonzero(change) > len(change), _atoms(runs[0], slab)
    if kinds and (given.sites is None or mixes) and (projected is not None or len(atoms)):
        sites, cells = _on_atoms(slab, sites, projected, atoms)
        parts = [part.relabelled(_for_each_function(-cells, index)) for part in parts]
    if given.sites is None:
        sites[:, 2] -= (sites[:, 2].max() + sites[:, 2].min()) / 2
    if len(runs) == 2:
        split = _paired(parts, apart, notes)
    else:
        split = spins.in_other_axes(_from_spinors(parts[0], index, order, apart, notes), slab.axes)
    return spins.in_other_orbitals(split, change), sites, kinds
