"""A spin model as the input of an atomistic spin code."""

import os
from pathlib import Path

import numpy as np

from twistviz import _checks as check
from twistviz.compute._spin_model import SpinModel
from twistviz.formats import _spirit, _tb2j, _vampire
from twistviz.formats._files import as_path, check_writable, replacing
from twistviz.formats._spin_lattice import SpinLattice

FORMATS = {"tb2j": _tb2j.texts, "spirit": _spirit.texts, "vampire": _vampire.texts}


def paths_for(path: Path, format: str) -> list[Path]:
    if format != "vampire" or path.is_dir():
        return [path]
    stem = path.stem if path.suffix.lower() in (".ucf", ".mat") else path.name
    cell = path if path.suffix.lower() == ".ucf" else path.with_name(f"{stem}.ucf")
    return [cell, path.with_name(f"{stem}.mat")]


def save_spin_model(
    spins: SpinModel,
    path: str | os.PathLike[str],
    format: str = "tb2j",
    *,
    cutoff: float | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write a spin model in another program's format, with that program's signs and units.

    Parameters
    ----------
    spins : SpinModel
        Its energies are taken as eV and its lengths as Å, also if the layer is no material.
    path : str or path-like
    format : {"tb2j", "spirit", "vampire"}
        TB2J's ``exchange.out``, which has no place for K; an input file for Spirit; or VAMPIRE's
        ``.ucf`` and ``.mat``, on a rectangular cell.
    cutoff : float, optional
        Leave out the pairs that are farther apart, in Å.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> spins = tv.spin_model(tv.materials.cri3(spin_orbit=False).layer1, rtol=1e-3)
    >>> [path.name for path in tv.save_spin_model(spins, "cri3", "vampire", cutoff=9)]
    ['cri3.ucf', 'cri3.mat']
    """
    check.instance("spins", spins, SpinModel, "the result of spin_model()")
    format = check.choice("format", format, list(FORMATS), loose=True)
    paths = paths_for(as_path("path", path), format)
    for one in paths:
        check_writable(one, overwrite)
    near = spins.distances <= (np.inf if cutoff is None else check.positive("cutoff", cutoff))
    if not near.any():
        raise ValueError(f"cutoff leaves no pair: the nearest is {spins.distances[0]:.4g} apart")
    lattice = SpinLattice(
        spins.cell, spins.positions, np.abs(spins.moments), spins.pairs[near], spins.cells[near],
        spins.J[near], spins.D[near], spins.anisotropy * spins.area / len(spins.atoms),
        f"{'The change of a' if spins.is_change else 'A'} spin model from twistviz, at "
        f"ef = {spins.ef:g} and kT = {spins.kT:g}",
    )  # fmt: skip
    for one, text in zip(paths, FORMATS[format](lattice), strict=True):
        with replacing(one, overwrite) as draft:
            draft.write_text(text, encoding="ascii", newline="\n")
    return paths
