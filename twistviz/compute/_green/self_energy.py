"""What layer 2 does to layer 1, as a mean over the moiré: Σ(k) = Σ_G Γ G₂ Γ† at q = k + G."""

import math
from functools import partial

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.compute._green.eigenstates import Field, green
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.green import Mesh
from twistviz.compute._green.plane import steps_along, zone_axes
from twistviz.compute._green.series import Series
from twistviz.compute._green.zone import lattices_coincide
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._layer import Layer


def mesh_for(layer: Layer, period: float) -> Mesh:
    """One that tells apart the bonds up to half of `period` long."""
    first, second = np.ceil(period / geometry.lengths(geometry.reduced(layer.cell)) - 1e-6)
    return int(first), int(second)


def _sandwich(left: Array, G: Array, right: Array) -> Array:
    """Σ over zones of left G right†. G is [point, zone, row, anything, column]."""
    points, zones, rows, _, columns = G.shape
    product = G.reshape(points, zones, -1, columns) @ right.conj().swapaxes(2, 3)
    left = left.swapaxes(1, 2).reshape(points, -1, zones * rows)
    return (left @ product.reshape(points, zones * rows, -1)).reshape(points, -1)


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

    def _hopping(self, gamma: Array) -> Array:
        if self.gamma.bilayer.hopping.matrix is None:
            return gamma
        matrix = interface.hopping_matrix(self.gamma.bilayer)[np.ix_(*self.gamma.spin_rows)]
        return gamma.repeat(2, axis=-1).repeat(2, axis=-2) * matrix

    def self_energy(self, mesh: Mesh, z: Array, m: Array | None) -> Array:
        """[k, channel, pole, row, row], for spinors with M₁ along m, or else for ↑ and ↓."""
        gamma, layer = self.gamma, self.gamma.bilayer.layer1
        k, period = (
            geometry.zone_mesh(layer.cell, mesh),
            min(mesh * geometry.lengths(gamma.cells[0])),
        )
        own_mesh = mesh_for(self.layer, period)
        turn = geometry.rotation(interface.turning_angles(gamma.bilayer)[0])
        G = self._green(
            k @ turn if self._one_zone else geometry.zone_mesh(self.layer.cell, own_mesh), z, m
        )
        # Spin is an index that Γ leaves alone, unless the hopping has a matrix in it.
        s = 2 if m is not None and gamma.bilayer.hopping.matrix is None else 1
        points, channels, poles, b = *G.shape[:3], G.shape[3] // s
        G = G.reshape(points, -1, b, s, b, s).transpose(0, 1, 3, 5, 2, 4).reshape(points, -1, b, b)
        if self._one_zone:
            hopping = self._hopping(gamma.whole(k))[:, None]
            Sigma = _sandwich(hopping, G.swapaxes(1, 2)[:, None], hopping)
        else:
            # Where G₂(−q) is the transpose of G₂(q), half of the plane gives the other half.
            half = m is None and interface.bloch(self.layer).time_reversible
            half &= not len(gamma.shared)
            Sigma = self._over_the_plane(G.reshape(*own_mesh, 1, -1, b, b), mesh, period, half)
        a = math.isqrt(Sigma.shape[1] // G.shape[1])
        Sigma = Sigma.reshape(len(k), a, -1, s, s, a).transpose(0, 2, 1, 3, 5, 4)
        return Sigma.reshape(len(k), channels, poles, a * s, a * s)

    def _over_the_plane(self, G: Array, mesh: Mesh, period: float, half: bool) -> Array:
        """By way of Σ(R) = 𝒜₁ ∫ d²q/(2π)² Γ G₂ Γ† e^{−iq·R}, on the grid of `plane.py`."""
        from scipy.fft import ifft2

        gamma, (axes, basis) = self.gamma, zone_axes(self.gamma)
        n1, n2 = counts = steps_along(basis, period)
        u, v = basis / np.array(counts)[:, None]
        widest, top = geometry.index_limits(np.array([u, v]), gamma.radius).astype(int)
        series = Series(G, gamma.cells[1], gamma.places[1], axes[1], (2, 0, 1, 3))
        strip = series.strip(np.outer(np.arange(-widest, widest + n1 + 1), u), n2)[:, :, :, 0]
        steps = [np.fft.fftfreq(n, 1 / n) for n in mesh]
        along, across = (np.outer(steps[i], gamma.cells[0][i]) for i in (axes[0], 1 - axes[0]))

        def row(j: int) -> Array:
            """Its part of the integral, for the R along one lattice vector."""
            checkpoint()
            i = np.arange(-widest, widest + 1)
            i = i[geometry.lengths(np.outer(i, u) + j * v) <= gamma.radius]
            first, zones = i.min(initial=widest), 1 + max(len(i) - 1, 0) // n1
            i = first + np.arange(zones * n1).reshape(zones, n1).T
            q = np.outer(i, u) + j * v
            direct = self._hopping(gamma.direct(q))
            whole = self._hopping(gamma.whole(q)) if len(gamma.shared) else direct
            G2 = strip[first + widest :][: zones * n1, j % n2].reshape(zones, n1, *strip.shape[2:])
            by_zone = partial(np.reshape, shape=(n1, zones, *direct.shape[1:]))
            Sigma = _sandwich(by_zone(whole), G2.swapaxes(0, 1), by_zone(direct))
            return np.exp(-1j * along @ q[::zones].T) @ Sigma

        j = np.arange(0 if half else -top, top + 1)
        rows = np.array(list(in_order(row, j.tolist(), 16)))
        rows[0] /= 2 if half else 1
        Sigma = np.tensordot(np.exp(-1j * np.outer(across @ v, j)), rows, 1)
        Sigma *= gamma.bilayer.layer1.area * abs(geometry.cross(u, v)) / (2 * np.pi) ** 2
        # Longer bonds are on this grid only as false images of short ones.
        a = math.isqrt(Sigma.shape[2] // G.shape[3])
        places = gamma.places[0].repeat(a // len(gamma.places[0]), axis=0)
        bonds = (across[:, None] + along)[:, :, None, None, None] + places[:, None, None] - places
        Sigma = Sigma.reshape(*Sigma.shape[:2], a, -1, a) * (geometry.lengths(bonds) < period / 2)
        Sigma = ifft2(Sigma if axes[0] else Sigma.swapaxes(0, 1), axes=(0, 1), norm="forward")
        Sigma = Sigma.reshape(-1, *Sigma.shape[2:])
        Sigma = Sigma + Sigma[geometry.opposites(mesh)].swapaxes(1, 3) if half else Sigma
        return Sigma.reshape(len(Sigma), -1)
