"""A layer's sites and orbital kinds, held against its hoppings.

The bands do not depend on what the functions are said to be. So where they keep a turn or a mirror,
one that takes each atom to another, and turns its orbitals, must leave the Hamiltonian as it is.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry
from twistviz.model._bloch import Bloch
from twistviz.model._orbitals import SHAPES, turned_orbitals

MOST_MISFIT = 0.15  # of an atom's hoppings
_SAME_ATOM, _SAME_PLACE, _SAME_LEVEL = 0.7, 0.2, 0.1  # Å, Å and eV
_KEPT = 0.04  # the bands keep an operation if they change by less than this much of what H does
_TRIAL_POINTS = np.modf(np.outer(np.arange(1, 7), [0.7548777, 0.5698403]))[0] - 0.5
# Each shell's usual orders: Wannier90's, by m, and OpenMX's.
_P_ORDERS = "pz px py", "py pz px", "px py pz"
_D_ORDERS = "dz2 dxz dyz dx2-y2 dxy", "dxy dyz dz2 dxz dx2-y2", "dz2 dx2-y2 dxy dxz dyz"
UPSIDE_DOWN = (
    "the hops between p orbitals have the wrong sign for the sites' heights, so J may be wrong "
    "even in sign. Either the heights are upside down, or px and py have the signs of Quantum "
    "ESPRESSO's atomic projectors, which projections say with x=-1,0,0"
)


class _Operation(NamedTuple):
    """A turn or mirror of the lattice. Bands cannot tell it from its reverse, or from z → −z."""

    name: str
    after: Array
    """H at the turned trial points, and at their reverses."""
    band_change: float
    candidates: list[tuple[int, Array, Array]]
    """Those of the four that take atoms to atoms: which H, the orbitals' turn, and each image."""


def _lattice_operations(cell: Array) -> Iterator[tuple[str, Array]]:
    """One of each pair ±R, other than ±1, as matrices that act on column vectors."""
    basis = geometry.reduced(cell)
    for entries in product((-1, 0, 1), repeat=4):
        turn = (np.linalg.inv(basis) @ np.reshape(entries, (2, 2)) @ basis).T
        if entries > (0, 0, 0, 0) and np.abs(turn @ turn.T - np.eye(2)).max() < 1e-2:
            if np.linalg.det(turn) < 0:
                yield "mirror", turn
            elif abs(turn[0, 1]) > 0.1:
                yield "fourfold turn" if abs(turn[0, 0]) < 0.1 else "threefold turn", turn


class Symmetry:
    def __init__(self, bloch: Bloch, cell: Array, places: Array) -> None:
        self._h0, self._cell, self._places = bloch.orbital_part, cell, places
        near = np.linalg.norm(places[:, None] - places, axis=-1) < _SAME_ATOM
        self._atom = np.unique(near.argmax(axis=1), return_inverse=True)[1]
        self._members = self._atom == np.arange(self._atom.max() + 1)[:, None]
        self._mean = self._members / self._members.sum(axis=1, keepdims=True)
        self._positions = self._mean @ places
        self._k = _TRIAL_POINTS @ geometry.dual(geometry.reduced(cell))
        self._h = self._at(self._k)
        self._levels = self._mean @ self._h0.blocks[~self._h0.steps.any(axis=1)][0].diagonal().real
        self._sizes = self._by_atom(self._h - np.diag(self._levels[self._atom]))
        self._dispersion = float(np.linalg.norm(self._h - self._h.mean(axis=0)))
        self._operations = [self._operation(*pair) for pair in _lattice_operations(cell)]

    def _at(self, k: Array) -> Array:
        """H₀ without its spin, and with each function at its atom."""
        phases = np.exp(1j * k @ (self._positions[self._atom] - self._places)[:, :2].T)
        return self._h0.at(k) * phases[..., None] * phases[:, None].conj()

    def _by_atom(self, h: Array) -> Array:
        return np.sqrt(self._members @ (np.abs(h) ** 2).sum(axis=(0, 2)))

    def _band_change(self, after: Array) -> float:
        return float(np.linalg.norm(np.linalg.eigvalsh(after) - np.linalg.eigvalsh(self._h)))

    def _images(self, turn: Array) -> Iterator[Array]:
        """Where each atom goes, for every shift that makes it a symmetry of the atoms."""
        counts, basis = self._members.sum(axis=1), geometry.reduced(self._cell)
        alike = (counts[:, None] == counts) & (
            np.abs(self._levels[:, None] - self._levels) < _SAME_LEVEL
        )
        turned = self._positions @ turn.T
        for shift in self._positions[alike[0]] - turned[0]:
            misses = turned[:, None] + shift - self._positions
            misses[..., :2] = geometry.wrapped(misses[..., :2], basis)
            matches = alike & (np.linalg.norm(misses, axis=-1) < _SAME_PLACE)
            if (matches.sum(axis=1) == 1).all():
                yield matches.argmax(axis=1)

    def _operation(self, name: str, plane: Array) -> _Operation:
        after = np.array([self._at(sign * self._k @ plane.T) for sign in (1, -1)])
        candidates = []
        for reverse, z in product((0, 1), (1, -1)):
            turn = np.diag([0.0, 0, z]) + (-1) ** reverse * np.pad(plane, (0, 1))
            candidates += [(reverse, turned_orbitals(turn), to) for to in self._images(turn)]
        return _Operation(name, after, min(map(self._band_change, after)), candidates)

    def misfit(self, kinds: tuple[str, ...]) -> tuple[float, str] | None:
        """The worst, as a share of an atom's hoppings, and where; None if nothing tests them."""
        columns = np.array([list(SHAPES).index(kind) for kind in kinds])
        same = (self._atom[:, None] == self._atom) & (columns[:, None] == columns)
        shell = np.tril(same).sum(axis=1)  # a kind that repeats on an atom begins a new shell
        found = []
        for name, after, band_change, candidates in self._operations:
            changes = []
            for reverse, orbitals, images in candidates:
                joined = (self._atom[:, None] == images[self._atom]) & (shell[:, None] == shell)
                turn = orbitals[np.ix_(columns, columns)] * joined
                changes.append(self._by_atom(after[reverse] - turn @ self._h @ turn.T))
            if changes:
                least = min(changes, key=np.linalg.norm)
                share = float((least / (self._sizes + 0.1 * self._sizes.max() + 1e-30)).max())
                if share < MOST_MISFIT or band_change < _KEPT * np.linalg.norm(least):
                    found.append((share, name))
            elif name != "mirror" and band_change < _KEPT * self._dispersion / 4:
                found.append((np.inf, name))
        return max(found, default=None)

    def _other_angle_fits(self) -> bool:
        """Whether the bands have the threefold turn of the cell at 120° for 60°, or the reverse."""
        (a, b), turn = self._cell, geometry.rotation(2 * np.pi / 3)
        other = np.array([a, b - 2 * (a @ b) / (a @ a) * a])
        shear = np.linalg.inv(other) @ self._cell
        after = self._at(self._k @ shear.T @ turn @ np.linalg.inv(shear).T)
        own = [o.band_change for o in self._operations if o.name == "threefold turn"]
        return self._band_change(after) < _KEPT * min(own, default=0) - 1e-9

    def _is_upside_down(self, kinds: tuple[str, ...]) -> bool:
        """No symmetry tells z from −z, but the hops between p orbitals do.

        Along a bond n they are π + (σ − π) n nᵀ, and its parts even and odd in z each give σ − π.
        """
        axes = np.array([SHAPES[kind] if kind[0] == "p" else np.zeros(3) for kind in kinds])
        with_p = self._members @ axes.any(axis=1)
        axes, positions = self._members[with_p, :, None] * axes, self._positions[with_p]
        hops = np.einsum("ami,rmn,bnj->rabij", axes, self._h0.blocks.real, axes, optimize=True)
        n = (
            np.pad(self._h0.vectors, [(0, 0), (0, 1)])[:, None, None]
            + positions[:, None]
            - positions
        )
        n /= np.linalg.norm(n, axis=-1, keepdims=True) + 1e-30
        shape = n[..., None] * n[..., None, :] - np.eye(3) / 3
        odd = np.outer([1, 1, -1], [1, 1, -1]) < 0
        terms = (hops * shape * odd).sum(axis=(3, 4)) * (hops * shape * ~odd).sum(axis=(3, 4))
        return bool(terms.sum() < -0.5 * np.abs(terms).sum() - 1e-4)

    def _reordered(self, kinds: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
        """Each atom's kinds in the usual orders, Wannier90's first."""
        for p, d, reverse in product(_P_ORDERS, _D_ORDERS, (1, -1)):
            order, other = " ".join(["s", p, d][::reverse]).split(), np.array(kinds, object)
            for members in self._members:
                other[members] = sorted(other[members], key=order.index)
            yield tuple(other)

    def fault(self, kinds: tuple[str, ...]) -> str | None:
        """What does not fit, and what would."""
        if self._other_angle_fits():
            return (
                "the cell does not fit the hoppings: the bands have a threefold turn only if the "
                "angle between a₁ and a₂ is 180° less the one given"
            )
        share, name = self.misfit(kinds) or (None, "")
        if share is None or share < MOST_MISFIT:
            return UPSIDE_DOWN if share is not None and self._is_upside_down(kinds) else None
        text = f"the sites and orbital kinds do not fit the hoppings: the bands keep a {name}, "
        if share == np.inf:
            return text + "which the sites do not. Are they in the functions' order, and Cartesian?"
        text += f"which they break by {share:.0%}, so J may be wrong even in sign"
        for other in dict.fromkeys(self._reordered(kinds)):
            if (self.misfit(other) or (1,))[0] < MOST_MISFIT:
                atoms = dict.fromkeys(", ".join(np.array(other)[m]) for m in self._members)
                return f"{text}. They fit with the atoms' kinds in the order {'; '.join(atoms)}"
        return f"{text}. Check their order; localising may also have turned or mixed the functions"
