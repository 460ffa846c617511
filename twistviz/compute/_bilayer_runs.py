"""A bilayer from its own first-principles runs, with the checks of its fitted hopping."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._control import one_blas_thread, progress_bar, stage, stages
from twistviz.compute._couplings import couplings_of
from twistviz.compute._hopping_fit import Fit
from twistviz.compute._methods import checked_method
from twistviz.compute._request import checked
from twistviz.formats._wannier90.read import WannierWarning
from twistviz.formats._wannier90.stacking import Stacking, mean_of
from twistviz.formats._wannier90.stackings import read_stackings
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._fitted import FittedHopping, FittedRun, exactly, is_same_stacking
from twistviz.model._layer import Layer

Files = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None
_IN_A_GAP = 0.1  # eV from every band
_KT_IN_A_GAP, _KT_IN_A_METAL = 0.01, 0.05  # eV


def _J(layers: list[Layer], run: Stacking, hopping: FittedHopping, kT: float) -> float:
    """In meV a cell, at the run's stacking."""
    bilayer = Bilayer(layers[0], layers[1], 0, run.delta, hopping)
    method = checked_method(bilayer, None, None, None, None)
    return 1000 * layers[0].area * float(couplings_of(checked(bilayer, 0, kT, 1e-3), method).J)


def _own_J(run: Stacking, kT: float) -> float:
    layers = run.layers()
    hopping = exactly(run.between.real, run.cell, layers[0].sites, layers[1].sites, run.delta)
    return _J(layers, run, hopping, kT)


def _left_out_J(runs: list[Stacking], run: Stacking, kT: float) -> float:
    others = [other for other in runs if other is not run]
    layers = mean_of(others).layers()
    bonds, tails, _ = Fit(layers, others).solve()
    return _J(layers, run, FittedHopping(tails=tails, **bonds), kT)


def _fitted(layers: list[Layer], runs: list[Stacking]) -> FittedHopping:
    low, high = np.vstack([interface.band_limits(layer) for layer in layers]).T
    kT = _KT_IN_A_METAL if ((low < _IN_A_GAP) & (high > -_IN_A_GAP)).any() else _KT_IN_A_GAP
    with stage(0, share := 1 / (len(runs) + 1)):
        bonds, tails, misfits = Fit(layers, runs).solve()
    hopping = FittedHopping(tails=tails, **bonds)

    def checks(i: int) -> FittedRun:
        run = runs[i]
        left_out = _left_out_J(runs, run, kT) if len(runs) > 2 else None
        own, fit = _own_J(run, kT), _J(layers, run, hopping, kT)
        return FittedRun(run.name, tuple(run.delta), misfits[i], own, fit, left_out)

    with stage(share, 1):
        table = list(stages(range(len(runs)), len(runs), checks))
    is_single = all(is_same_stacking(run.delta, runs[0].delta, run.cell) for run in runs)
    own_block = runs[0].between.real if is_single else ()
    return FittedHopping(tails=tails, runs=table, kT=kT, own_block=own_block, **bonds)


def read_wannier90_bilayer(
    *,
    up: Files = None,
    down: Files = None,
    spinor: Files = None,
    spin_order: str | None = None,
    ef: ArrayLike | None = None,
    cell: ArrayLike | None = None,
    projections: str | Sequence[str] | None = None,
    orbitals: Iterable[str] | None = None,
    name: str | None = None,
    progress: bool | None = None,
) -> Bilayer:
    """Two layers and the hopping between them, from Wannier90's runs of the bilayer itself.

    The hopping is fitted so that it holds at any slide, distance and twist. That takes two
    stackings or more, one of them with the facing atoms straight above each other.

    Parameters
    ----------
    up, down : path, or list of paths
        The ``_hr.dat`` or ``_tb.dat`` of each spin, for each stacking. A run may also be of a bulk
        crystal with one layer in its cell.
    spinor : path, or list of paths
        Or those of spinor sets.
    ef : float, or one for each run
        The Fermi energy in eV, unless each ``.win`` has it. One number is that of the first run,
        with whose levels the others' are lined up.
    projections : str, or one for each run
        As for `read_wannier90`.
    spin_order, cell, orbitals, name
        As for `read_wannier90`, with the cell in Å.
    progress : bool, optional
        As for `couplings`.

    Returns
    -------
    Bilayer
        A material at the first run's stacking. `delta` leads from a magnetic atom of layer 1 to
        one of layer 2. Print its `hopping`, to see how far to trust it.

    Warns
    -----
    WannierWarning
        As `read_wannier90` does, and if the fit misses a run. Results warn as well: away from the
        stacking of a single run, and where atoms come much closer than in any run.

    Examples
    --------
    >>> runs = "examples/nibr2/hollow", "examples/nibr2/eclipsed"
    >>> up, down = ([f"{run}/{spin}_hr.dat.gz" for run in runs] for spin in ("up", "down"))
    >>> round(tv.read_wannier90_bilayer(up=up, down=down, ef=1.2).delta[2], 2)
    6.11
    """
    if name is not None:
        check.instance("name", name, str, "text")
    files: dict[str, Any] = {"up": up, "down": down, "spinor": spinor}
    with progress_bar(progress, "fitting"), one_blas_thread:
        runs, remarks, doubts = read_stackings(files, spin_order, ef, cell, projections, orbitals)
        layers = mean_of(runs).layers(name, remarks, doubts)
        stack = Bilayer(layers[0], layers[1], 0, runs[0].delta, _fitted(layers, runs))
    for text in interface.warnings_of(stack):
        warnings.warn(text, WannierWarning, stacklevel=2)
    return stack
