"""The energy per area of two layers of unit vectors on a grid, and its gradient.

    mean of Σ_layers [A |∇m|² − K m_z² + D (m_z ∇·m − m·∇m_z) − b·m] + m₁ᵀ C m₂

The fields are held as [layer, component, i, j], and their derivatives are taken by FFT.
"""

import math
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry
from twistviz.model._periodic import resampled, waves_of


class Magnet(NamedTuple):
    """All that the energy depends on. The last four have a first axis for the layers."""

    cell: Array
    """Of the moiré."""
    coupling: Array
    """C on any grid over that cell."""
    stiffness: Array
    anisotropy: Array
    dmi: Array
    field: Array

    @property
    def period(self) -> float:
        return float(geometry.lengths(geometry.reduced(self.cell))[0])

    @property
    def intralayer_scale(self) -> float:
        field = np.linalg.norm(self.field, axis=1)
        return float((np.abs(self.anisotropy) + field + self.dmi**2 / self.stiffness).max())

    @property
    def scale(self) -> float:
        """Of the energies that do not grow with a wave number."""
        return self.intralayer_scale + float(np.abs(self.coupling).max())

    @property
    def wall_width(self) -> float:
        """About the shortest length over which m turns by a radian.

        Walls lie where J is small, so it is J's slope that narrows them, and not its size.
        """
        j = np.trace(self.coupling, axis1=2, axis2=3) / 3
        anisotropic = self.coupling - j[..., None, None] * np.eye(3)
        anisotropy = self.intralayer_scale + np.abs(anisotropic).max()
        steps = geometry.lengths(self.cell) / j.shape
        slope = max(np.abs(j - np.roll(j, 1, axis)).max() / steps[axis] for axis in (0, 1))
        stiffness = self.stiffness.min()
        by_anisotropy = math.sqrt(anisotropy / stiffness)
        by_slope = (2 * slope / stiffness) ** (1 / 3)
        return 1 / max(by_anisotropy, by_slope, 1 / self.period)


def dot(a: Array, b: Array) -> Array:
    """At each point of each layer."""
    return np.einsum("lpij,lpij->lij", a, b)[:, None]


def unit(vectors: Array) -> Array:
    return vectors / np.sqrt(dot(vectors, vectors))


class Energy:
    def __init__(self, magnet: Magnet, n: int) -> None:
        self.magnet, self.n = magnet, n
        off_diagonal = magnet.coupling - magnet.coupling[..., :1, :1] * np.eye(3)
        self._isotropic = np.abs(off_diagonal).max() <= 1e-13 * np.abs(magnet.coupling).max()
        needed = magnet.coupling[..., :1, :1] if self._isotropic else magnet.coupling
        self._c = np.moveaxis(resampled(needed, magnet.cell, (n, n)), (2, 3), (0, 1)).copy()
        waves = waves_of((n, n), magnet.cell)
        k = waves.harmonics @ geometry.dual(magnet.cell)
        columns = (np.bincount(waves.places, waves.shares * x) for x in (*k.T, (k * k).sum(axis=1)))
        self._kx, self._ky, squares = (x.reshape(n, n)[:, : n // 2 + 1] for x in columns)
        self._exchange = 2 * magnet.stiffness[:, None, None, None] * squares
        floor = magnet.scale / 2 + 0.1 * self._exchange[:, :, :1, 1:2]
        self._preconditioner = 1 / (self._exchange + floor)

    def preconditioned(self, gradient: Array) -> Array:
        """Roughly the inverse of the energy's curvature, which is what makes descent quick."""
        from scipy.fft import irfft2, rfft2

        return irfft2(rfft2(gradient) * self._preconditioner, (self.n, self.n))

    def __call__(self, m: Array) -> tuple[float, Array]:
        """The energy, and its gradient along the sphere times the number of points."""
        from scipy.fft import irfft2, rfft2

        magnet, waves = self.magnet, rfft2(m)
        gradient_k = self._exchange * waves
        if magnet.dmi.any():
            d = 2j * magnet.dmi[:, None, None]
            gradient_k[:, 2] += d * (self._kx * waves[:, 0] + self._ky * waves[:, 1])
            gradient_k[:, 0] -= d * self._kx * waves[:, 2]
            gradient_k[:, 1] -= d * self._ky * waves[:, 2]
        gradient = irfft2(gradient_k, (self.n, self.n))
        gradient[:, 2] -= 2 * magnet.anisotropy[:, None, None] * m[:, 2]
        if self._isotropic:
            gradient += self._c[0, 0] * m[::-1]
        else:
            gradient[0] += np.einsum("pqij,qij->pij", self._c, m[1])
            gradient[1] += np.einsum("pqij,pij->qij", self._c, m[0])
        # All of that is quadratic in m, and the field's part is linear.
        energy = np.vdot(gradient, m) / 2 - (magnet.field * m.sum(axis=(2, 3))).sum()
        gradient -= magnet.field[:, :, None, None]
        return float(energy) / self.n**2, gradient - m * dot(m, gradient)
