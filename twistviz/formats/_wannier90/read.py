"""A layer from Wannier90's files."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice, permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.formats._wannier90 import spins
from twistviz.formats._wannier90.functions import Given, Notes, are_the_atoms, functions_of
from twistviz.formats._wannier90.projections import typed_lines
from twistviz.formats._wannier90.runs import SAME_LENGTH, File, Run, read_runs
from twistviz.formats._wannier90.slab import (
    Slab,
    in_basis,
    layered_basis,
    slab_of,
    vacuum_axis,
    vacuum_doubts,
)
from twistviz.model._layer import Layer, checked_cell
from twistviz.model._snapping import SnappedCellWarning
from twistviz.model._symmetry import UPSIDE_DOWN
from twistviz.model._tables import table_of


class WannierWarning(Warning):
    """The layer has the file's bands, but what is computed from it may mean little.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", tv.WannierWarning)
    >>> up, down = "notebooks/data/kagome_up_hr.dat", "notebooks/data/kagome_down_hr.dat"
    >>> tv.read_wannier90(up=up, down=down, ef=-3.75, cell=5.3 * np.eye(2))
    Traceback (most recent call last):
    WannierWarning: cell= is not the cell of the files, ...
    """


def _fermi_level(runs: list[Run], ef: Any) -> float:
    if ef is not None:
        return check.number("ef", ef)
    levels = [x for run in runs if (x := run.win.number("fermi_energy")) is not None]
    if not levels:
        raise ValueError(f"no .win beside {runs[0].path} has fermi_energy: pass ef=, in eV")
    if np.ptp(levels) > 1e-3:
        raise ValueError(
            f"{runs[0].win.path} and {runs[1].win.path} have different fermi_energy: pass ef="
        )
    return check.number("ef", levels[0])


def _slab(
    runs: list[Run], cell: ArrayLike | None, given: Given, doubts: list[str]
) -> tuple[Slab, list[Run]]:
    """And the runs, with their steps along its vectors. A bulk model is cut across a₃."""
    normal = 2 if (vacuum := vacuum_axis(runs[0])) is None else vacuum
    own = next((run.cell for run in runs if run.cell is not None), None)
    if cell is None and own is None:
        runs[0].win.cell()  # a damaged one says what is wrong with it
        raise ValueError(f"no .win beside {runs[0].path} has the cell: pass cell=, in Å")
    vectors = check.array("cell", own if cell is None else cell)
    if vectors.shape not in ((2, 2), (2, 3), (3, 3)):
        raise ValueError(f"cell must hold two or three vectors as rows, got shape {vectors.shape}")
    if len(vectors) == 2:  # those in the plane, and the files may have the third
        third = np.zeros(3) if own is None else own[normal]
        vectors = np.insert(np.pad(vectors, [(0, 0), (0, 3 - len(vectors.T))]), normal, third, 0)
    rows, size = np.roll(vectors, 2 - normal, axis=0), np.abs(vectors).max()
    if np.linalg.norm(across := np.cross(*rows[:2])) <= 1e-9 * size**2 or (
        rows[2].any() and abs(across @ rows[2]) <= 1e-9 * size**3
    ):
        raise ValueError(f"cell is degenerate: {vectors.tolist()}")
    if own is not None:  # a caller who gives the sites too may use other axes
        own_sites = given.sites is not None
        misses = (vectors @ vectors.T - own @ own.T) / (2 * size) if own_sites else vectors - own
        if np.abs(misses).max() > SAME_LENGTH:
            doubts.append(f"cell= is not the cell of the files, {own.round(4).tolist()} in Å")
    if vacuum is None and given.out_of_plane == "keep":  # a stack is cut between its layers
        if not rows[2].any():
            raise ValueError(f"{runs[0].path} is a bulk model: give all three vectors in cell=")
        basis = layered_basis(runs[0], vectors)
        vectors, runs = basis @ vectors, [in_basis(run, basis) for run in runs]
    return slab_of(vectors, normal), runs


def _checked_sites(sites: ArrayLike) -> Array:
    places = check.array("sites", sites, (None, None))
    if places.shape[1] not in (2, 3):
        raise ValueError(f"sites must have shape (n, 2) or (n, 3), got shape {places.shape}")
    return np.pad(places, [(0, 0), (0, 3 - places.shape[1])])


def read_wannier90(
    *,
    up: File = None,
    down: File = None,
    spinor: File = None,
    spin_order: str | None = None,
    ef: float | None = None,
    cell: ArrayLike | None = None,
    projections: str | None = None,
    sites: ArrayLike | None = None,
    orbitals: Iterable[str] | None = None,
    out_of_plane: str = "refuse",
    name: str | None = None,
    snap: bool = True,
) -> Layer:
    """A magnetic monolayer from Wannier90's output, as a material. Print it, to check it.

    Its bands at k are the files' at −k, less `ef`. The ``.win``, ``_centres.xyz`` and
    ``_wsvec.dat`` of the same name are read too, and what is passed here takes their place.

    Parameters
    ----------
    up, down : path
        The ``_hr.dat`` or ``_tb.dat`` of each spin, perhaps gzipped.
    spinor : path
        Or that of a spinor set.
    spin_order : {"interleaved", "blocks"}
        Of a spinor set, unless its projections name the spins. VASP 5 puts all up spins first;
        other codes interleave them.
    ef : float
        The Fermi energy in eV, unless the ``.win`` has it.
    cell : (2, 2) or (3, 3) array_like
        Its vectors as rows, in Å.
    projections : str
        What the functions are, in Wannier90's words and order, such as "Cr: s, d; I: s, p".
    sites, orbitals
        Or each orbital's Cartesian position in Å, and its kind, as for `Layer`.
    out_of_plane : {"refuse", "drop"}
        What to do with a bulk model, whose hops along a₃ exceed 1 meV.
    name, snap
        As for `Layer`.

    Returns
    -------
    Layer
        In eV and Å.

    Warns
    -----
    WannierWarning
        If the files disagree, the sites and kinds do not fit the hoppings, the spins' functions do
        not match, the spin order is likely wrong, or spins are mixed. The layer keeps the warning.

    Examples
    --------
    >>> up, down = "notebooks/data/kagome_up_hr.dat", "notebooks/data/kagome_down_hr.dat"
    >>> tv.read_wannier90(up=up, down=down, ef=-3.75).n_bands
    6
    """
    out_of_plane = check.choice("out_of_plane", out_of_plane, ("refuse", "drop"))
    given = checked_given(spinor, spin_order, projections, sites, orbitals, out_of_plane)
    notes = Notes([], [], [])
    runs = read_runs(up, down, spinor, notes.doubts)
    notes.doubts.extend(vacuum_doubts(runs[0]))
    layer = layer_of_runs(runs, ef, cell, given, notes, name, snap)
    remarks, doubts, losses = (tuple(dict.fromkeys(texts)) for texts in notes)
    for text in doubts:
        warnings.warn(text, WannierWarning, stacklevel=2)
    return layer._with(_remarks=layer._remarks + remarks, _warnings=doubts + losses)


def checked_given(
    spinor: Any, spin_order: Any, projections: Any, sites: Any, orbitals: Any, out_of_plane: str
) -> Given:
    if spin_order is not None:
        check.choice("spin_order", spin_order, spins.SPIN_ORDERS)
        if spinor is None:
            raise ValueError("spin_order= goes with spinor=, and not with up= and down=")
    if projections is not None:
        check.instance("projections", projections, str, "text, such as 'Cr: s, d; I: s, p'")
    if isinstance(orbitals, str) and ":" in orbitals:
        raise ValueError(f"orbitals lists a kind for each site: pass projections={orbitals!r}")
    return Given(
        None if projections is None else typed_lines(projections),
        None if sites is None else _checked_sites(sites),
        None if orbitals is None else check.listed("orbitals", orbitals),
        spin_order,
        out_of_plane,
    )


def layer_of_runs(
    runs: list[Run],
    ef: Any,
    cell: ArrayLike | None,
    given: Given,
    notes: Notes,
    name: str | None = None,
    snap: bool = True,
) -> Layer:
    """All the functions as one layer. A bulk crystal whose hops are kept gives two cells."""
    level = _fermi_level(runs, ef)
    slab, runs = _slab(runs, cell, given, notes.doubts)
    if not np.array_equal(slab.axes, np.eye(3)):
        first = ("a₂", "a₃", "a₁")[slab.normal]
        notes.remarks.append(f"turned into the plane, with the files' {first} along x")
        if given.orbitals is not None:
            notes.remarks[-1] += "; orbitals= is in those axes, and projections= in the files'"
    plane, title = checked_cell(slab.cell[:2, :2]), runs[0].path.name if name is None else name

    def built(given: Given, notes: Notes) -> Layer:
        split, places, kinds = functions_of(runs, slab, given, notes)
        if split.steps[:, 2].any():
            split, kinds = spins.two_cells(split), kinds and 2 * kinds
            places = np.vstack([places, places + slab.cell[2]])
        layer = _layer_of(split, level, plane, places, title, kinds, snap)
        if kinds and layer._misfit == UPSIDE_DOWN and are_the_atoms(runs[0], slab, places):
            notes.remarks.append(
                "the hops show that px, py, dxz and dyz have the signs of Quantum ESPRESSO's "
                "atomic projectors; they were given Wannier90's"
            )
            signs = np.diag([-1 if kind in ("px", "py", "dxz", "dyz") else 1 for kind in kinds])
            split = spins.in_other_orbitals(split, signs)
            return _layer_of(split, level, plane, places, title, kinds, snap)
        return layer

    if (layer := built(given, notes))._misfit:
        notes.doubts.append(layer._misfit)
        for lines in islice(permutations(given.projections or ()), 1, 6):
            with suppress(ValueError):
                other = built(given._replace(projections=lines), trial := Notes([], [], []))
                if not (other._misfit or trial.doubts):
                    notes.doubts.append(f"projections={'; '.join(lines)!r} would fit the hoppings")
                    break
    return layer


def _layer_of(
    split: spins.Split, ef: float, cell: Array, sites: Array, name: str, kinds: Any, snap: bool
) -> Layer:
    """⟨m, 0|H|n, R⟩ is the hop from n to the m of the cell −R."""

    def table(blocks: Array) -> Any:
        i, m, n = np.nonzero(blocks.reshape(*blocks.shape[:3], -1).any(axis=3))
        places = np.column_stack([n, m, -split.steps[i, :2]])
        rows = table_of(places, blocks[i, m, n], blocks.shape[3:])
        return rows[rows.forward]

    h0, onsite = table(split.h0), np.tile(-ef * np.eye(2, dtype=complex), (len(sites), 1, 1))
    onsite[h0.source[h0.on_site]] += h0.values[h0.on_site]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SnappedCellWarning)  # most files need it; the layer says so
        return Layer(
            cell, sites, h0[~h0.on_site], onsite, name=name,
            orbitals=kinds, exchange=table(split.x), magnetisation=split.direction, snap=snap,
        )  # fmt: skip
