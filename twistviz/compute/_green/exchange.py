"""The exchange between the atoms of one layer, by the magnetic force theorem, on one mesh.

With ↑ and ↓ along M, and T↑_ij = Σ_z w_z Tr[X_i G↑↑_ij X_j G↓↓_ji],

    J_ij = Re (T↑ + T↓),    D_ij·M/|M| = Im (T↑ − T↓)

With spin-orbit coupling M takes three directions: J is their mean, and each gives a part of D.
Layer 2 changes G by δG = G Σ G, which takes the place of each G in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._green.atoms import Atoms, Pairs
from twistviz.compute._green.eigenstates import Field, green
from twistviz.compute._green.self_energy import SecondLayer
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._geometry import Mesh, mesh_for
from twistviz.model._orbitals import PAULI


class Terms(NamedTuple):
    """The first axis runs over the poles, whose weights are not yet in them."""

    J: Array
    D: Array
    grand_potential: Array
    """Of one cell, less a constant."""
    moments: Array
    magnitude: Array
    """The sum of all |J| if nothing cancelled."""


class Exchange:
    """In a field of that size. With `second`, what that layer adds."""

    def __init__(self, atoms: Atoms, size: float, second: SecondLayer | None = None) -> None:
        self.atoms, self.size, self.second = atoms, size, second
        self.layers = [atoms.layer, *([second.layer] if second else [])]
        blochs = [interface.bloch(layer) for layer in self.layers]
        plain = second is None or second.gamma.bilayer.hopping.matrix is None
        self.spinors = not (plain and all(bloch.spin_free for bloch in blochs))
        self.directions = np.eye(3) if self.spinors else np.eye(3)[2:]
        if self.spinors and not (plain and all(bloch.time_reversible for bloch in blochs)):
            # Terms that are odd in M have no place in J and D.
            self.directions = np.vstack([np.eye(3), -np.eye(3)])

    def _greens(self, mesh: Mesh, z: Array, m: Array) -> tuple[Array, Array, Array]:
        """G and δG as [k, ↑ or ↓, pole, site, site], and Ω. Alone, G and Ω stand for δG and δΩ."""
        atoms, second, layer = self.atoms, self.second, self.atoms.layer
        field: Field = tuple(self.size * m) if self.spinors else self.size
        along_m = np.linalg.eigh(np.tensordot(-m, PAULI, 1))[1].conj().T
        own, other = (along_m, np.eye(2)) if self.spinors else (np.eye(1), np.eye(1))

        def pick(k: Array) -> Array:
            rows = [np.kron(np.hstack([face.projector(k) for face in atoms.faces]), own)]
            rows += [np.kron(second.gamma.faces[0].projector(k), other)] if second else []
            return np.concatenate(rows, axis=1)

        def by_spin(g: Array) -> Array:
            return np.hstack([g[..., ::2, ::2], g[..., 1::2, 1::2]]) if self.spinors else g

        G, log_det = green(layer, field, geometry.zone_mesh(layer.cell, mesh), z, pick)
        if second is None:
            G = by_spin(G)
            return G, G, -log_det
        n = len(atoms.sites) * len(own)
        Sigma = second.self_energy(mesh, z, m if self.spinors else None)
        change = G[..., :n, n:] @ Sigma @ G[..., n:, :n]
        energy = np.einsum("kczab,kczba->z", G[..., n:, n:], Sigma).real / len(G)
        return by_spin(G[..., :n, :n]), by_spin(change), energy / 2  # the rest is layer 2's

    def _terms(self, mesh: Mesh, z: Array, m: Array, pairs: Pairs) -> Terms:
        from scipy.fft import fft2

        atoms, (G, change, energy) = self.atoms, self._greens(mesh, z, m)
        there, back = (-pairs.steps % mesh).T, (pairs.steps % mesh).T

        def in_real_space(g: Array) -> Array:
            """X G from the home cell to each other one."""
            g = (self.size * atoms.x @ g).reshape(*mesh, *g.shape[1:])
            return fft2(g, axes=(0, 1), norm="forward", overwrite_x=True)

        def trace(G_ij: Array, G_ji: Array) -> Array:
            """[pair, spin of the first, pole]"""
            products = G_ij[*there] * G_ji[*back, ::-1].swapaxes(-1, -2)
            sums = np.add.reduceat(np.add.reduceat(products, atoms.starts, -1), atoms.starts, -2)
            return sums[range(len(sums)), :, :, pairs.i, pairs.j]

        XG = in_real_space(G)
        XdG = in_real_space(change) if self.second else XG
        T = trace(XdG, XG) + trace(XG, XdG) if self.second else trace(XG, XG)
        up, down = T.transpose(1, 2, 0)
        spin = np.einsum("kczaa,c->za", G, [1, -1]).real / len(G)
        squares = [np.vecdot(g, g).real.sum(axis=(0, 1, 2, 4)) for g in (XG, XdG)]
        return Terms(
            (up + down).real, (up - down).imag[..., None] * m * self.spinors, energy,
            np.add.reduceat(spin, atoms.starts, 1) * atoms.signs, np.sqrt(math.prod(squares)),
        )  # fmt: skip

    def terms(self, period: float, z: Array) -> Array:
        """For each pole: magnitude, A, micromagnetic D, K, the moments, and each pair's J and D."""
        mesh, area = mesh_for(self.atoms.layer.cell, period), self.atoms.layer.area
        pairs = self.atoms.pairs(mesh)
        each = [self._terms(mesh, z, m, pairs) for m in self.directions]
        J, D, _, moments, magnitude = (np.mean(parts, axis=0) for parts in zip(*each, strict=True))
        D, (x, y, _) = 3 * D, pairs.vectors.T  # each direction had one part of it
        stiffness = -J @ (x**2 + y**2) / (4 * area)
        dmi = (D[..., 1] @ x - D[..., 0] @ y) / (2 * area)
        # The mean in the plane, less that along z.
        shares = (1 - 3 * self.directions[:, 2] ** 2) * 1.5 / len(each) * self.spinors
        anisotropy = shares @ [one.grand_potential for one in each] / area
        both = np.dstack([J, D]).reshape(len(z), -1)
        return np.column_stack([magnitude, stiffness, dmi, anisotropy, moments, both])
