"""What a careful user checks first in a material: electrons, moment, gap and symmetry."""

import math

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry
from twistviz.model._bloch import Bloch, zeeman

_SMEARING = 0.02  # eV, which makes a metal's count steadier on the mesh
_TURNS = {2: "twofold", 3: "threefold", 4: "fourfold"}
_TRIAL_POINTS = np.modf(np.outer(np.arange(1, 61), [0.7548777, 0.5698403]))[0]


def _levels_and_spins(bloch: Bloch, k: Array, m: Array) -> tuple[Array, Array]:
    """Each state's energy in ascending order, and its spin along M."""
    size = float(np.linalg.norm(m))
    if bloch.spin_free:
        levels = np.hstack([*np.linalg.eigvalsh(bloch.spin_channels(k, size))])
        return np.sort(levels), np.where(np.argsort(levels) < levels.shape[1] / 2, 1, -1)
    levels, states = np.linalg.eigh(bloch.at(k, m))
    spin = zeeman(np.eye(levels.shape[1] // 2), m / size)
    return levels, (states.conj() * (spin @ states)).sum(axis=1).real


def _symmetry(bloch: Bloch, cell: Array, size: float) -> list[str]:
    """With M along z, under the turn that a magnet on this lattice is expected to keep."""
    a, b = geometry.reduced(cell)
    cosine = abs(a @ b) / (a @ a) if math.isclose(a @ a, b @ b, rel_tol=1e-3) else 1
    order = 3 if abs(cosine - 0.5) < 1e-3 else 4 if cosine < 1e-3 else 2
    k = _TRIAL_POINTS @ geometry.dual(cell)
    one, two = (
        _levels_and_spins(bloch, q, np.array([0, 0, size]))[0]
        for q in (k, k @ geometry.rotation(2 * math.pi / order))
    )
    misses = 1000 * np.abs(one - two)
    near, overall = (round(x.max(initial=0), 2) for x in (misses[one < 0], misses))
    return [
        f"its bands keep a {_TURNS[order]} turn to {near:.4g} meV where they are filled, "
        f"and to {overall:.4g} meV overall"
    ]


def summary(bloch: Bloch, cell: Array, m: Array) -> list[str]:
    n = 24 if len(bloch.x.positions) <= 50 else 6
    rows = np.split(geometry.zone_mesh(cell, (n, n)), n)
    levels, spins = map(
        np.concatenate, zip(*(_levels_and_spins(bloch, k, m) for k in rows), strict=True)
    )
    below, filled = (levels < 0).sum(axis=1), (1 - np.tanh(levels / (2 * _SMEARING))) / 2
    state, about = "a metal", "about "
    if not np.ptp(below):
        filled, about, state = levels < 0, "", "its Fermi level lies outside all of its bands"
        if 0 < below[0] < levels.shape[1]:
            top, bottom = levels[:, below[0] - 1].max(), levels[:, below[0]].min()
            state = f"a gap of {bottom - top:.3f} eV, from {top:.3f} to {bottom:.3f}"
    electrons, moment = filled.sum() / len(levels), (filled * spins).sum() / len(levels)
    counts = (
        f"{about}{electrons:.2f} electrons and a spin moment of {moment:.2f} μB a cell; {state}"
    )
    return [counts, *_symmetry(bloch, cell, float(np.linalg.norm(m)))]
