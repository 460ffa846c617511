"""What layer 2 does to layer 1, as a mean over the moiré: Σ(k) = Σ_G Γ G₂ Γ† at q = k + G."""

import math

import numpy as np

from twistviz._checks import Array
from twistviz.compute._green.eigenstates import Field, green
from twistviz.compute._green.formula import Hopping, self_energy
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.plane import Plane
from twistviz.compute._green.zone import lattices_coincide
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._geometry import Mesh, mesh_for


class SecondLayer:
    """In a field of that size, along layer 1's or, if it is negative, against it."""

    def __init__(self, gamma: Gamma, size: float) -> None:
        self.gamma, self.size, self.layer = gamma, size, gamma.bilayer.layer2
        self._one_zone = len(gamma.shared) == 2 and lattices_coincide(gamma.bilayer)
        self.zones = 1 if self._one_zone else 1 + gamma.radius**2 * self.layer.area / (4 * np.pi)

    def _green(self, k: Array, z: Array, m: Array | None) -> Array:
        """In layer 1's spin axes."""
        field: Field = self.size
        spin, angle = np.eye(1), interface.turning_angles(self.gamma.bilayer)[1]
        if m is not None:
            field = tuple(self.size * np.append(m[:2] @ geometry.rotation(angle), m[2]))
            spin = np.diag(np.exp(np.array([-0.5j, 0.5j]) * angle))
        face = self.gamma.faces[1]
        return green(self.layer, field, k, z, lambda k: np.kron(face.projector(k), spin))[0]

    def self_energy(self, mesh: Mesh, z: Array, m: Array | None) -> Array:
        """[k, channel, pole, row, row], for spinors with M₁ along m, or else for ↑ and ↓."""
        gamma, layer = self.gamma, self.gamma.bilayer.layer1
        k = geometry.zone_mesh(layer.cell, mesh)
        period = min(mesh * geometry.lengths(gamma.cells[0]))
        own_mesh = mesh_for(self.layer.cell, period)
        turn = geometry.rotation(interface.turning_angles(gamma.bilayer)[0])
        G = self._green(
            k @ turn if self._one_zone else geometry.zone_mesh(self.layer.cell, own_mesh), z, m
        )
        # Spin is an index that Γ leaves alone, unless the hopping has a matrix in it.
        s = 2 if m is not None and gamma.bilayer.hopping.matrix is None else 1
        points, channels, poles, b = *G.shape[:3], G.shape[3] // s
        G = G.reshape(points, -1, b, s, b, s).transpose(0, 1, 3, 5, 2, 4).reshape(points, -1, b, b)
        if self._one_zone:
            whole = gamma.with_spin(gamma.whole(k))[:, None]
            G2 = G.transpose(0, 3, 1, 2)[:, None, :, None].copy()
            Sigma = self_energy([Hopping.of(whole, whole)], [G2])[:, :, 0]
        else:
            # Where G₂(−q) is the transpose of G₂(q), half of the plane gives the other half.
            half = m is None and interface.bloch(self.layer).time_reversible
            half &= not len(gamma.shared)
            Sigma = self._over_the_plane(G.reshape(*own_mesh, 1, -1, b, b), mesh, period, half)
        a = Sigma.shape[1]
        Sigma = Sigma.reshape(len(k), a, -1, s, s, a).transpose(0, 2, 5, 3, 1, 4)
        return Sigma.reshape(len(k), channels, poles, a * s, a * s)

    def _over_the_plane(self, G: Array, mesh: Mesh, period: float, half: bool) -> Array:
        """[k, column, anything, row], by way of Σ(R) = 𝒜₁ ∫ d²q/(2π)² Γ G₂ Γ† e^{−iq·R}."""
        from scipy.fft import ifft2

        gamma, axis = self.gamma, self.gamma.zone_axes[0][0]
        plane = Plane(gamma, period, half, gamma.with_spin)
        steps = [np.fft.fftfreq(n, 1 / n) for n in mesh]
        along, across = (np.outer(steps[i], gamma.cells[0][i]) for i in (axis, 1 - axis))

        def on_rows(q: Array, Gamma: list[Hopping], G2: list[Array]) -> Array:
            """Each row's part of the integral, for the R along one lattice vector."""
            Sigma = self_energy(Gamma, G2).reshape(len(q), len(plane.steps), -1)
            waves = np.exp(-1j * along @ (q[:, None] + plane.steps).swapaxes(1, 2))
            return waves.astype(Sigma.dtype) @ Sigma

        q, rows = map(np.concatenate, zip(*plane.by_rows(on_rows, G), strict=True))
        Sigma = gamma.bilayer.layer1.area * np.tensordot(np.exp(-1j * across @ q.T), rows, 1)
        # Longer bonds are on this grid only as false images of short ones.
        a = math.isqrt(Sigma.shape[2] // G.shape[3])
        places = gamma.places[0].repeat(a // len(gamma.places[0]), axis=0)
        bonds = (across[:, None] + along)[:, :, None, None, None] + places - places[:, None, None]
        Sigma = Sigma.reshape(*Sigma.shape[:2], a, -1, a) * (geometry.lengths(bonds) < period / 2)
        Sigma = ifft2(Sigma if axis else Sigma.swapaxes(0, 1), axes=(0, 1), norm="forward")
        Sigma = Sigma.reshape(-1, *Sigma.shape[2:])
        return Sigma + Sigma[geometry.opposites(mesh)].swapaxes(1, 3) if half else Sigma
