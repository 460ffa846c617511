"""A layer from Wannier90's files."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.formats._wannier90 import geometry, spins
from twistviz.formats._wannier90.hamiltonian import Hamiltonian
from twistviz.formats._wannier90.runs import File, Run, read_runs
from twistviz.formats._wannier90.setup import Setup
from twistviz.model._layer import Layer, checked_cell
from twistviz.model._orbitals import SHAPES
from twistviz.model._snapping import SnappedCellWarning
from twistviz.model._tables import table_of

_SAME_FUNCTION = 0.5  # Å between the centres of a function's two spins
_SAME_ATOM = 1.0  # Å from a function's centre to its projection
_FARTHEST = 1000  # cells
_MOST_MISMATCH, _MOST_MIXING = 0.6, 0.2


class WannierWarning(Warning):
    """The layer has the file's bands, but what is computed from it may mean little."""


def _cell_of(runs: list[Run], cell: ArrayLike | None) -> Array:
    """Three vectors. If the caller gave two, the third is zero."""
    own = [run.cell for run in runs if run.cell is not None]
    if cell is None and not own:
        raise ValueError(f"no .win beside {runs[0].path} has the cell: pass cell=, in Å")
    vectors = check.array("cell", own[0] if cell is None else cell)
    if vectors.shape not in ((2, 2), (2, 3), (3, 3)):
        raise ValueError(f"cell must hold two or three vectors as rows, got shape {vectors.shape}")
    vectors = np.pad(vectors, [(0, 3 - n) for n in vectors.shape])
    normal = np.cross(vectors[0], vectors[1])
    if np.linalg.norm(normal) <= 1e-9 * np.abs(vectors).max() ** 2 or (
        vectors[2].any() and abs(normal @ vectors[2]) <= 1e-9 * np.abs(vectors).max() ** 3
    ):
        raise ValueError(f"cell is degenerate: {vectors.tolist()}")
    return vectors


def _for_each_function(name: str, values: Array, index: Array) -> Array:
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


def _in_one_plane(
    run: Run, sites: Array, cell: Array, drop: bool, remarks: list[str]
) -> tuple[Hamiltonian, Array]:
    found, shifts = run.hamiltonian, geometry.into_one_slab(run.hamiltonian)
    slab = found.relabelled(shifts)
    before, after = geometry.hops_along_a3(found), geometry.hops_along_a3(slab)
    if after.max(initial=0) <= geometry.ACROSS_VACUUM:
        sites = geometry.across_the_vacuum(sites, cell[2]) if cell[2].any() else sites
        return geometry.flattened(slab, keep_all=not drop), sites
    if (after**2).sum() < (before**2).sum() / 10:  # a layered crystal, cut within a layer
        found, sites, before = slab, sites + shifts @ cell * run.centres_are_true, after
        sites = geometry.across_the_vacuum(sites, cell[2]) if cell[2].any() else sites
    if not drop:
        raise ValueError(
            f"{run.path} is a bulk model: its hops along a₃ reach {before.max():.3g} eV. "
            "Pass out_of_plane='drop' to keep only those in the plane of a₁ and a₂"
        )
    remarks.append(f"hops along a₃ of up to {before.max():.3g} eV were dropped")
    return geometry.flattened(found, keep_all=False), sites


def _steps_between(one: Array, two: Array, cell: Array) -> Array:
    """The lattice vector nearest each of one − two, as whole numbers."""
    return np.rint((one - two) @ np.linalg.pinv(cell)).astype(int)


def _kinds_from(
    setup: Setup, sites: Array, cell: Array, axes: Array, remarks: list[str]
) -> list[str] | None:
    if setup.kinds is None or setup.sites is None or len(setup.kinds) != len(sites):
        return None
    projections = setup.sites @ axes.T
    misses = sites - projections - _steps_between(sites, projections, cell) @ cell
    if not set(setup.kinds) <= set(SHAPES):
        reason = "the projections are hybrids, f orbitals or turned"
    elif not np.array_equal(axes, np.eye(3)) and set(setup.kinds) != {"s"}:
        reason = "the axes were turned"
    elif np.linalg.norm(misses, axis=1).max() > _SAME_ATOM:
        reason = "the functions have moved away from their projections"
    else:
        return setup.kinds
    remarks.append(f"no orbital kinds, since {reason}; orbitals= gives them")
    return None


def _doubt(remarks: list[str], text: str) -> None:
    remarks.append(text)
    warnings.warn(text, WannierWarning, stacklevel=4)


def _paired(parts: list[Hamiltonian], apart: float, remarks: list[str]) -> spins.Split:
    split = spins.from_pair(*parts)
    mismatch = spins.hopping_mismatch(split)
    if apart > _SAME_FUNCTION or mismatch.max() > _MOST_MISMATCH:
        _doubt(
            remarks,
            f"the two spins' functions do not match: their centres lie up to {apart:.2f} Å apart, "
            f"and the hops of function {mismatch.argmax() + 1} differ by {mismatch.max():.0%}. "
            "A rotation of M then means little; use the same projections, and fewer iterations",
        )
    return split


def _from_spinors(found: Hamiltonian, order: str, apart: float, remarks: list[str]) -> spins.Split:
    split, rest = spins.from_spinors(found, order)
    (other,) = set(spins.SPIN_ORDERS) - {order}
    if rest > 0.05 and (better := spins.from_spinors(found, other)[1]) < rest / 1.5:
        _doubt(
            remarks,
            f"spin_order={order!r} is likely wrong: it leaves {rest:.0%} of the magnetism "
            f"outside X, and {other!r} only {better:.0%}",
        )
    elif rest > _MOST_MIXING or apart > _SAME_FUNCTION:
        _doubt(
            remarks,
            f"the spinor basis mixes the spins: beside X there are magnetic terms {rest:.0%} of "
            f"its size, and partners lie up to {apart:.2f} Å apart. "
            "A rotation of M then means little",
        )
    else:
        remarks.append(f"magnetic terms that do not turn with M are {rest:.1%} of those that do")
    return split


def read_wannier90(
    *,
    up: File = None,
    down: File = None,
    spinor: File = None,
    spin_order: str | None = None,
    ef: float | None = None,
    cell: ArrayLike | None = None,
    sites: ArrayLike | None = None,
    orbitals: Iterable[str] | None = None,
    out_of_plane: str = "refuse",
    name: str | None = None,
    snap: bool = True,
) -> Layer:
    """A magnetic monolayer from Wannier90's output, as a material. Print it, to check it.

    Its bands at k are the files' at −k, less `ef`. The `.win`, `_centres.xyz` and `_wsvec.dat` of
    the same name are read too, and what is passed here takes their place.

    Parameters
    ----------
    up, down : path
        The `_hr.dat` or `_tb.dat` of each spin, perhaps gzipped.
    spinor : path
        Or that of a spinor set.
    spin_order : {"interleaved", "blocks"}
        Of a spinor set. VASP 5 puts all up spins first; other codes interleave them.
    ef : float
        The Fermi energy in eV, unless the `.win` has it.
    cell : (2, 2) or (3, 3) array_like
        Its vectors as rows, in Å.
    sites, orbitals
        Each orbital's Cartesian position in Å, and its kind, as for `Layer`.
    out_of_plane : {"refuse", "drop"}
        What to do if there are hops along a₃ above 1 meV.
    name, snap
        As for `Layer`.

    Warns
    -----
    WannierWarning
        If the spins' functions do not match, the spin order is likely wrong, or spins are mixed.
    """
    order = (
        None if spin_order is None else check.choice("spin_order", spin_order, spins.SPIN_ORDERS)
    )
    drop = check.choice("out_of_plane", out_of_plane, ("refuse", "drop")) == "drop"
    runs, remarks = read_runs(up, down, spinor, order), list[str]()
    setup, size = runs[0].setup, runs[0].hamiltonian.size
    index = spins.partners(size, order) if order else np.arange(size)[:, None]
    if ef is None and (ef := setup.ef) is None:
        raise ValueError(f"no .win beside {runs[0].path} has fermi_energy: pass ef=, in eV")
    level, vectors = check.number("ef", ef), _cell_of(runs, cell)
    if (axes := geometry.into_the_plane(vectors)) is None:
        axes = np.eye(3)
    else:
        remarks.append("turned so that a₁ lies along x, and a₂ in the plane")
    vectors = vectors @ axes.T
    plane = checked_cell(vectors[:2, :2])

    if sites is not None:
        guess = check.array("sites", sites, (None, None))
        if guess.shape[1] not in (2, 3):
            raise ValueError(f"sites must have shape (n, 2) or (n, 3), got shape {guess.shape}")
        guess = np.pad(guess, [(0, 0), (0, 3 - guess.shape[1])])
        runs = [run._replace(centres=None, centres_are_true=False) for run in runs]
    elif known := [run.centres for run in runs if run.centres is not None]:
        guess = known[0]
    elif setup.sites is not None and len(setup.sites) == len(index):
        guess = setup.sites
    else:
        raise ValueError(
            f"no _centres.xyz or projections beside {runs[0].path} place its {len(index)} "
            "orbitals: pass sites=, their Cartesian positions in Å"
        )
    parts, places = list[Hamiltonian](), list[Array]()
    for run in runs:
        own = _for_each_function("sites", guess, index) if run.centres is None else run.centres
        if np.abs(own @ np.linalg.pinv(vectors @ axes)).max() > _FARTHEST:
            raise ValueError(f"the sites for {run.path} lie over {_FARTHEST} cells from the origin")
        part, own = _in_one_plane(run, own @ axes.T, vectors, drop, remarks)
        if not run.centres_are_true and (shifts := geometry.cells_away(part, plane, own)).any():
            own = own + shifts @ vectors
            moved = ", ".join(map(str, np.flatnonzero(shifts.any(axis=1)) + 1))
            remarks.append(
                f"in {run.path.name}, the hops put functions {moved} a cell from their sites"
            )
        # Both spins of an orbital must be those of one cell.
        home = places[0] if places else _for_each_function("sites", own[index[:, 0]], index)
        shifts = _steps_between(home, own, vectors)
        parts.append(part.relabelled(shifts * [1, 1, 0]))
        places.append(own + shifts @ vectors)
    pairs = places[0][index] if order else np.stack(places, axis=1)
    apart, positions = (
        float(np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1).max()),
        pairs.mean(axis=1),
    )

    split = (
        _from_spinors(parts[0], order, apart, remarks) if order else _paired(parts, apart, remarks)
    )
    split = spins.in_other_axes(split, axes) if order else split
    if orbitals is None:
        kinds = _kinds_from(setup, positions, vectors, axes, remarks)
    else:
        kinds = _for_each_function(
            "orbitals", np.array(check.listed("orbitals", orbitals), object), index
        )[index[:, 0]].tolist()
    if sites is None:
        positions[:, 2] -= (positions[:, 2].max() + positions[:, 2].min()) / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SnappedCellWarning)  # most files need it; the layer says so
        layer = _layer_of(
            split, level, plane, positions, runs[0].path.name if name is None else name, kinds, snap
        )
    return layer._with(_remarks=tuple(dict.fromkeys([*layer._remarks, *remarks])))


def _layer_of(
    split: spins.Split, ef: float, cell: Array, sites: Array, name: str, kinds: Any, snap: bool
) -> Layer:
    """⟨m, 0|H|n, R⟩ is the hop from n to the m of the cell −R."""

    def table(blocks: Array) -> Any:
        i, m, n = np.nonzero(blocks.reshape(*blocks.shape[:3], -1).any(axis=3))
        rows = table_of(
            np.column_stack([n, m, -split.steps[i, :2]]), blocks[i, m, n], blocks.shape[3:]
        )
        return rows[rows.forward]

    h0, onsite = table(split.h0), np.tile(-ef * np.eye(2, dtype=complex), (len(sites), 1, 1))
    onsite[h0.source[h0.on_site]] += h0.values[h0.on_site]
    return Layer(
        cell, sites, h0[~h0.on_site], onsite, name=name,
        orbitals=kinds, exchange=table(split.x), magnetisation=split.direction, snap=snap,
    )  # fmt: skip
