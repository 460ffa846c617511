"""H₀ and X from Wannier90's Hamiltonians, and how far they can be trusted."""

from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.formats._wannier90.hamiltonian import Hamiltonian
from twistviz.model._orbitals import PAULI

SPIN_ORDERS = ("interleaved", "blocks")


class Split(NamedTuple):
    """H = h0 − x ⊗ direction·σ, each as [step, m, n] and `h0` with two more axes for spin."""

    steps: Array
    h0: Array
    x: Array
    direction: Array


def _with_reverses(*parts: Hamiltonian) -> Array:
    return np.unique(
        np.concatenate([[[0, 0, 0]], *(sign * p.steps for p in parts for sign in (1, -1))]), axis=0
    )


def _hermitian(part: Hamiltonian, steps: Array) -> Array:
    return (part.on(steps) + part.on(-steps).conj().swapaxes(1, 2)) / 2


def from_pair(up: Hamiltonian, down: Hamiltonian) -> Split:
    steps = _with_reverses(up, down)
    majority, minority = _hermitian(up, steps), _hermitian(down, steps)
    h0 = ((majority + minority) / 2)[..., None, None] * np.eye(2)
    return Split(steps, h0, (minority - majority) / 2, np.array([0.0, 0, 1]))


def hopping_mismatch(split: Split) -> Array:
    """For each function: its hops in X over those in H₀, which is 1 if the spins are unrelated."""
    hops = np.any(split.steps, axis=1)[:, None, None] | ~np.eye(split.x.shape[1], dtype=bool)
    x, h0 = ((np.abs(part) ** 2 * hops).sum(axis=(0, 2)) for part in (split.x, split.h0[..., 0, 0]))
    return np.sqrt(x / np.maximum(h0, 0.01 * h0.max() + 1e-300))


def partners(size: int, order: str) -> Array:
    """[orbital, spin] → the file's function."""
    functions = np.arange(size)
    return functions.reshape(-1, 2) if order == "interleaved" else functions.reshape(2, -1).T


def from_spinors(found: Hamiltonian, index: Array) -> tuple[Split, float]:
    """Also the part of H that time reversal changes and X does not hold, over the part it does.

    In a basis of real orbitals times spin, X is the real part of H's factor of σ along M.
    """
    steps = _with_reverses(found)
    h = _hermitian(found, steps)[:, index[:, None, :, None], index[None, :, None, :]]
    fields = np.einsum("rmnst,pts->prmn", h, PAULI).real / 2
    flat = fields.reshape(3, -1)
    direction = np.linalg.eigh(flat @ flat.T)[1][:, -1]
    x = -np.tensordot(direction, fields, 1)
    if np.trace(x[~steps.any(axis=1)][0]) < 0:
        direction, x = -direction, -x
    odd = (flat**2).sum() + (np.einsum("rmnss->rmn", h).imag ** 2).sum() / 4
    rest = float(np.sqrt(max(odd - (x**2).sum(), 0) / ((x**2).sum() + 1e-300)))
    h0 = h + x[..., None, None] * np.tensordot(direction, PAULI, 1)
    return Split(steps, h0, x + 0j, direction + 0.0), rest


def two_cells(split: Split) -> Split:
    """Of a bulk crystal: one cell's functions, and then those of the next along a₃."""
    along = split.steps[:, 2]
    steps, which = np.unique(split.steps * [1, 1, 0], axis=0, return_inverse=True)

    def doubled(blocks: Array) -> Array:
        parts = np.zeros((3, len(steps), *blocks.shape[1:]), complex)
        near = np.abs(along) <= 1
        parts[along[near], which.ravel()[near]] = blocks[near]
        within, up, down = parts
        return np.concatenate([np.concatenate(row, 2) for row in ((within, up), (down, within))], 1)

    return split._replace(steps=steps, h0=doubled(split.h0), x=doubled(split.x))


def in_other_orbitals(split: Split, change: Array) -> Split:
    """Those that are the rows of `change`."""
    h0 = np.moveaxis(change @ np.moveaxis(split.h0, (1, 2), (3, 4)) @ change.T, (3, 4), (1, 2))
    return split._replace(h0=h0, x=change @ split.x @ change.T)


def in_other_axes(split: Split, axes: Array) -> Split:
    from scipy.spatial.transform import Rotation

    *vector, scalar = Rotation.from_matrix(axes).as_quat()
    turn = scalar * np.eye(2) - 1j * np.tensordot(vector, PAULI, 1)
    return split._replace(h0=turn @ split.h0 @ turn.conj().T, direction=axes @ split.direction)
