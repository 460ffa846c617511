"""Real s, p and d orbitals: a number, a unit vector, and a traceless symmetric tensor of norm 1."""

from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array, frozen
from twistviz.model._geometry import rotation_about_z
from twistviz.model._tables import Table, for_each_site, table_of

PAULI = frozen([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

_X, _Y, _Z = np.eye(3)


def _tensor(a: Array, b: Array) -> Array:
    product = np.outer(a, b) + np.outer(b, a)
    traceless = product - np.trace(product) / 3 * np.eye(3)
    return traceless / np.linalg.norm(traceless)


# The number of axes of each is its angular momentum.
SHAPES: dict[str, Array] = {
    "s": np.array(1.0),
    "px": _X, "py": _Y, "pz": _Z,
    "dxy": _tensor(_X, _Y), "dyz": _tensor(_Y, _Z), "dxz": _tensor(_X, _Z),
    "dx2-y2": _tensor(_X + _Y, _X - _Y), "dz2": _tensor(_Z, _Z),
}  # fmt: skip


def checked_kinds(orbitals: Any, n_sites: int) -> tuple[str, ...] | None:
    if orbitals is None:
        return None
    kinds = check.listed("orbitals", orbitals, "names such as 'px'")
    if len(kinds) != n_sites:
        raise ValueError(
            f"orbitals must name one kind for each of the {n_sites} site(s), got {len(kinds)}"
        )
    return tuple(check.choice(f"orbitals[{i}]", kind, list(SHAPES)) for i, kind in enumerate(kinds))


def shapes_of(kinds: tuple[str, ...], angle: float = 0.0) -> Array:
    """Orbitals of one angular momentum, turned about z."""
    turn, shapes = rotation_about_z(angle), np.array([SHAPES[kind] for kind in kinds])
    return shapes if shapes.ndim == 1 else (shapes if shapes.ndim == 2 else turn @ shapes) @ turn.T


def turned_orbitals(turn: Array) -> Array:
    """⟨a|b turned⟩ for all of `SHAPES`, under a rotation or mirror of column vectors."""
    matrix, tensors = np.eye(9), np.array(list(SHAPES.values())[4:])
    matrix[1:4, 1:4] = turn
    matrix[4:, 4:] = np.einsum("aij,bij->ab", tensors, turn @ tensors @ turn.T)
    return matrix


def shells(places: Array, kinds: tuple[str, ...]) -> list[list[int]]:
    """The sites with one position and angular momentum. A kind that repeats begins a new shell."""
    found: list[list[int]] = []
    for site, kind in enumerate(kinds):
        for shell in found:
            if (
                (places[shell[0]] == places[site]).all()
                and kinds[shell[0]][0] == kind[0]
                and kind not in (kinds[other] for other in shell)
            ):
                shell.append(site)
                break
        else:
            found.append([site])
    return found


def angular_momentum(kinds: tuple[str, ...]) -> Array:
    """⟨a|L|b⟩ within a shell, as [axis, a, b]: i times the rate at which a turn mixes them."""
    shapes = shapes_of(kinds)
    generators = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
    if shapes.ndim == 2:
        return 1j * np.einsum("ai,pij,bj->pab", shapes, generators, shapes)
    return 2j * np.einsum("aik,pij,bjk->pab", shapes, generators, shapes)


def spin_orbit_table(strengths: Any, places: Array, kinds: tuple[str, ...] | None) -> Table:
    """λ L·σ/2 within each p and d shell. Real orbitals have no diagonal element of it."""
    entries = for_each_site("spin_orbit", strengths, len(places), "a number")
    strengths = check.array("spin_orbit", entries, (len(places),))
    if kinds is None:
        raise ValueError("spin_orbit needs orbitals, to know which sites form p and d shells")
    rows, blocks = [], []
    for shell in shells(places, kinds):
        if np.ptp(strengths[shell]):
            raise ValueError(f"spin_orbit must be the same on sites {shell}, which form one shell")
        if len(shell) > 1:
            momentum = angular_momentum(tuple(kinds[site] for site in shell))
            coupling = strengths[shell[0]] / 2 * np.einsum("pab,pst->abst", momentum, PAULI)
            for a, b in zip(*np.tril_indices(len(shell), -1), strict=True):
                if np.abs(coupling[a, b]).max() > 1e-12 * abs(strengths[shell[0]]):
                    rows.append((shell[b], shell[a], 0, 0))
                    blocks.append(coupling[a, b])
    if not rows:
        raise ValueError(
            "spin_orbit acts on nothing: it needs p or d orbitals that L mixes, at exactly the "
            "same position"
        )
    return table_of(rows, blocks, (2, 2))
