"""Fitting T = W₁† t W₂ to the hopping between the layers of a few runs.

t is a two-centre hopping between orbitals on the facing atoms, and W holds each Wannier function's
amplitudes on them. Levenberg and Marquardt's method makes Σ_k ‖A₁ (T − T_run) A₂‖² least, where A
weighs each layer's states by what they add to J.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.formats._wannier90.stacking import Stacking
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._fitted import Tails, lattice_sum
from twistviz.model._layer import Layer
from twistviz.model._orbitals import SHAPES, shapes_of, shells
from twistviz.model._two_centre import amplitudes

# In Å:
_SAME_ATOM = 0.5
_FACING = 0.7  # behind the outermost atom
_TAIL = 4.6  # from a function's own atom
_BOND_REACH = 9.0
_PERIOD = 22.0  # of the k mesh, in real space
_RANGE = 0.8  # of each bond, to start with: ħ/√(2mφ), for a work function φ of 6 eV
# Their usual signs and ratios, to start with.
_BONDS = {
    "ss_sigma": -0.5, "sp_sigma": 0.7, "pp_sigma": 1, "pp_pi": -0.2, "sd_sigma": -0.5,
    "pd_sigma": -0.7, "pd_pi": 0.2, "dd_sigma": -0.7, "dd_pi": 0.3, "dd_delta": -0.05,
}  # fmt: skip
_OMEGA, _LEAST_WEIGHT = 0.3, 0.05  # in eV, and of the largest weight
# Towards the start, in units of the misfit. Runs at one distance say little about the ranges.
_PULL, _PULL_ON_RANGES = 2, 7
_MISFIT_FOR_PULL = 0.001, 0.03
_SETTLED = 3e-3
_MOST_STEPS = 100


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _starting_tails(layer: Layer, outwards: int) -> Tails:
    """1 for a function's own orbital if it is on a facing atom, and 0 for all others in reach."""
    sites, kinds = np.array(layer.sites), np.array(layer.orbitals)
    facing = outwards * sites[:, 2] > (outwards * sites[:, 2]).max() - _FACING
    members = np.unique(np.linalg.norm(sites[facing, None] - sites, axis=2) < _SAME_ATOM, axis=0)
    atoms = members @ sites / members.sum(axis=1, keepdims=True)
    shell = list(SHAPES)[: 9 if any(kind[0] == "d" for kind in kinds[facing]) else 4]
    places, orbitals = atoms.repeat(len(shell), axis=0), np.tile(shell, len(atoms))
    vectors, apart = _bond_vectors(layer.cell, places, sites, _TAIL)
    step, orbital, function = np.nonzero((lengths := np.linalg.norm(apart, axis=3)) < _TAIL)
    own = (lengths[step, orbital, function] < _SAME_ATOM) & (orbitals[orbital] == kinds[function])
    cells = np.rint(vectors[step] @ np.linalg.inv(layer.cell))
    rows = np.column_stack([orbital, function, cells, own])
    return Tails(layer.cell, sites, places, orbitals.tolist(), rows)


def _bond_vectors(cell: Array, ends: Array, starts: Array, reach: float) -> tuple[Array, Array]:
    """Lattice vectors R, and [R, end, start, xyz] for all bonds up to that long in the plane."""
    apart = ends[:, None] - starts
    vectors = geometry.lattice_points(cell, reach + geometry.lengths(apart).max())
    return vectors, apart + np.pad(vectors, [(0, 0), (0, 1)])[:, None, None]


def _weights(layer: Layer, k: Array) -> Array:
    """A = |G↑ − G↓| near the Fermi level, since J is a sum of Tr[(G↑ − G↓)₁ T (G↑ − G↓)₂ T†]."""
    h = interface.bloch(layer).spin_channels(k, float(np.linalg.norm(layer.magnetisation or 0)))
    up, down = np.linalg.inv(1j * _OMEGA * np.eye(h.shape[-1]) - h)
    states, sizes, _ = np.linalg.svd(up - down)
    return states * (sizes / (sizes.max() or 1) + _LEAST_WEIGHT)[:, None] @ _adjoint(states)


class _Bonds:
    """t(k) at one stacking, which is a sum over the kinds of bond."""

    def __init__(self, tails: list[Tails], names: list[str], delta: Array, k: Array) -> None:
        one, two = tails
        apart = _bond_vectors(one.cell, one.places, two.places + delta, _BOND_REACH)[1]
        self.lengths = np.linalg.norm(apart, axis=3)
        self._waves = np.exp(1j * np.einsum("kx,rabx->krab", k, apart[..., :2]))
        self._shapes = np.zeros((len(names), *self.lengths.shape))
        for a, b in product(*(shells(t.places, t.orbitals) for t in tails)):
            kinds = tuple(one.orbitals[i] for i in a), tuple(two.orbitals[i] for i in b)
            first, second = map(shapes_of, kinds)
            for shape, name in zip(self._shapes, names, strict=True):
                if sorted(name[:2]) == sorted(kind[0][0] for kind in kinds):
                    unit = {name[3:]: (1, 0, math.inf)}
                    values = amplitudes(unit, first, second, -apart[:, a[0], b[0]])
                    shape[:, np.array(a)[:, None], b] = values

    def slopes(self, v: Array, d0: float, r0: Array) -> Array:
        """[bond, k, a, b]: of t with each v, and then with each log r₀."""
        decays = (self.lengths - d0) / r0[:, None, None, None]
        each = self._shapes * np.exp(-decays)
        both = np.concatenate([each, v[:, None, None, None] * each * decays])
        return np.einsum("nrab,krab->nkab", both, self._waves)


class Fit:
    """Its parameters are W₁'s amplitudes, W₂'s, each bond's v, and each bond's log r₀."""

    def __init__(self, layers: list[Layer], runs: list[Stacking]) -> None:
        self._tails = [_starting_tails(*pair) for pair in zip(layers, (1, -1), strict=True)]
        one, two = self._tails
        shares = geometry.folded_weights(mesh := geometry.mesh_for(one.cell, _PERIOD))
        self._k = k = geometry.zone_mesh(layers[0].cell, mesh)[shares > 0]
        self._A1 = _weights(layers[0], k) * np.sqrt(shares[shares > 0, None, None])
        self._A2 = _weights(layers[1], k)
        letters = [{kind[0] for kind in tails.orbitals} for tails in self._tails]
        pairs = {"".join(sorted(pair, key="spd".index)) for pair in product(*letters)}
        self._names = [name for name in _BONDS if name[:2] in pairs]
        self._bonds = [_Bonds(self._tails, self._names, run.delta, k) for run in runs]
        self._d0 = float(min(bonds.lengths.min() for bonds in self._bonds))
        v = np.array([_BONDS[name] for name in self._names])
        starts = [one.amplitudes[:, 4], two.amplitudes[:, 4], v, np.full(len(v), math.log(_RANGE))]
        self._start, self._cuts = np.concatenate(starts), np.cumsum(list(map(len, starts[:3])))
        self._pull = np.repeat([_PULL, _PULL_ON_RANGES], [self._cuts[2], len(v)]) ** 2

        own = np.array(
            [lattice_sum(r.between.real, one.cell, one.sites, two.sites + r.delta, k) for r in runs]
        )
        # The layers do not tell the sign of T, which changes with that of all of one's functions.
        W1, t, W2, _ = self._factors(self._start)
        guess = _adjoint(W1) @ t @ W2
        signs = np.where(np.einsum("rkmn,rkmn->r", guess.conj(), own).real < 0, -1, 1)
        self._unit = float(np.linalg.norm(own) / np.linalg.norm(guess))  # of v, in eV
        self._own = self._A1 @ own @ self._A2 * (signs / self._unit)[:, None, None, None]
        self._sizes = np.sqrt((np.abs(self._own) ** 2).sum(axis=(1, 2, 3), keepdims=True))

    def _with(self, parameters: Array) -> list[Tails]:
        return list(map(Tails.with_values, self._tails, np.split(parameters, self._cuts)))

    def _factors(self, parameters: Array) -> tuple[Array, Array, Array, Array]:
        """W₁, t as [run, k, a, b], W₂, and the slopes of t."""
        v, logs = np.split(parameters, self._cuts)[2:]
        slopes = np.stack([bonds.slopes(v, self._d0, np.exp(logs)) for bonds in self._bonds], 1)
        W1, W2 = (tails.at(self._k) for tails in self._with(parameters))
        return W1, np.tensordot(v, slopes[: len(v)], 1), W2, slopes

    def _misses(self, parameters: Array) -> Array:
        """[run, k, m, n]: A₁ (T − T_run) A₂, over the size of A₁ T_run A₂."""
        W1, t, W2, _ = self._factors(parameters)
        return (self._A1 @ _adjoint(W1) @ t @ W2 @ self._A2 - self._own) / self._sizes

    def _misfits(self, parameters: Array) -> Array:
        return np.linalg.norm(self._misses(parameters).reshape(len(self._own), -1), axis=1)

    def _cost(self, parameters: Array, pull: Array) -> float:
        return float(
            (self._misfits(parameters) ** 2).sum() + pull @ (parameters - self._start) ** 2
        )

    def _normal_equations(self, parameters: Array) -> tuple[Array, Array]:
        """SᵀS and Sᵀ misses, for the slopes S of the misses. S itself can take gigabytes.

        With each amplitude, the misses at one k change by a column u times a row w.
        """
        W1, t, W2, slopes = self._factors(parameters)
        left, right, count = self._A1 @ _adjoint(W1), W2 @ self._A2, self._cuts[1]
        (a, m), (b, n) = (tails.amplitudes[:, :2].T.astype(int) for tails in self._tails)
        waves = np.exp(1j * self._k @ np.vstack([-self._tails[0].bonds, self._tails[1].bonds]).T)
        others = np.concatenate([left @ slopes @ right / self._sizes, [self._misses(parameters)]])
        products = np.zeros((len(parameters) + 1,) * 2)
        for run, k in np.ndindex(t.shape[:2]):
            checkpoint()
            u = np.hstack([self._A1[k][:, m], (left[k] @ t[run, k])[:, b]]) * waves[k]
            w = np.vstack([(t[run, k] @ right[k])[a], self._A2[k][n]]) / self._sizes[run].item()
            products[:count, :count] += ((_adjoint(u) @ u) * (w.conj() @ w.T)).real
            products[count:, :count] += np.vecdot(w, _adjoint(u) @ others[:, run, k]).real
        flat = others.reshape(len(others), -1)
        products[count:, count:] = (flat.conj() @ flat.T).real
        products[:count, count:] = products[count:, :count].T
        return products[:-1, :-1], products[-1, :-1]

    def solve(self) -> tuple[dict[str, Any], list[Tails], list[float]]:
        """The bonds, W₁ and W₂, and each run's misfit."""
        parameters, damping = self._start, 0.01
        for _ in range(_MOST_STEPS):
            # The better that the runs can be fitted, the less the start counts.
            pull = self._pull * np.clip(self._misfits(parameters).mean(), *_MISFIT_FOR_PULL) ** 2
            curvature, slope = self._normal_equations(parameters)
            slope, cost = slope + pull * (parameters - self._start), self._cost(parameters, pull)
            while damping < 1e9:
                step = np.linalg.solve(curvature + np.diag(pull + damping), slope)
                if np.abs(step).max() < 1 and (lower := self._cost(parameters - step, pull)) < cost:
                    break
                damping *= 4
            else:  # no step lowers it
                break
            parameters, damping = parameters - step, damping / 5
            if cost - lower < _SETTLED * cost and damping < 1e-3:
                break
        v, logs = np.split(parameters, self._cuts)[2:]
        bonds = {
            name: (self._unit * size, self._d0, math.exp(log))
            for name, size, log in zip(self._names, v.tolist(), logs.tolist(), strict=True)
        }
        return bonds, self._with(parameters), self._misfits(parameters).tolist()
