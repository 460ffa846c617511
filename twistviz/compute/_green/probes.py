"""What is asked of a layer: its Green's function in given fields, or parts of it.

The energy is linear in each layer's G, so any weighted sum over fields can be taken first.
Each such sum is a row, and the result has an entry for each pair of rows.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from twistviz._checks import Array
from twistviz.model._geometry import rotation_about_z

# Of Lebedev's rules. The rule of order n is exact for polynomials of that degree.
SPHERE_ORDERS = (5, 7, 11, 17, 23, 31, 41, 53, 71, 95, 131)


@lru_cache(maxsize=len(SPHERE_ORDERS))
def sphere(order: int) -> tuple[Array, Array]:
    """Directions, and weights that add up to one."""
    from scipy.integrate import lebedev_rule

    directions, weights = lebedev_rule(order)
    return directions.T, weights / weights.sum()


def harmonics(degree: int, directions: Array) -> Array:
    """The real spherical harmonics, each with a mean square of one. Degree 1 is √3 (x, y, z)."""
    from scipy.special import sph_harm_y

    if degree == 1:
        return math.sqrt(3) * directions.T
    x, y, z = directions.T
    orders = np.arange(degree + 1)[:, None]
    waves = sph_harm_y(degree, orders, np.arccos(np.clip(z, -1, 1)), np.arctan2(y, x))
    parts = [waves[:1].real, math.sqrt(2) * waves[1:].real, math.sqrt(2) * waves[1:].imag]
    return math.sqrt(4 * math.pi) * np.concatenate(parts)


@dataclass(frozen=True)
class InFields:
    """G(M), a row for each M; or with `differences`, G(M) less its mean, and then that mean."""

    fields: tuple[tuple[float, ...], ...]
    differences: bool = False
    odd = False

    @property
    def rows(self) -> int:
        return len(self.fields) + self.differences

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.fields, axis=1).max())

    def samples(self) -> tuple[Array, Array]:
        """The fields, and for each row their weights."""
        each, mean = np.eye(len(self.fields)), np.full(len(self.fields), 1 / len(self.fields))
        return np.array(self.fields), np.vstack([each - mean, mean]) if self.differences else each

    def in_turned_axes(self, angle: float) -> tuple["InFields", Array]:
        """The probe for a layer whose spin axes are turned, and what takes its rows to ours."""
        own = tuple(map(tuple, (self.fields @ rotation_about_z(angle)).tolist()))
        return replace(self, fields=own), np.eye(self.rows)


@dataclass(frozen=True)
class OverSphere:
    """⟨Y(m) G(size·m)⟩ over the directions m, a row for each harmonic Y of these degrees."""

    size: float
    degrees: tuple[int, ...] = (1,)
    order: int = 7

    @property
    def rows(self) -> int:
        return sum(2 * degree + 1 for degree in self.degrees)

    @property
    def odd(self) -> bool:
        """Whether every row changes sign with M."""
        return all(degree % 2 for degree in self.degrees)

    def _rows(self, directions: Array) -> Array:
        return np.concatenate([harmonics(degree, directions) for degree in self.degrees])

    def samples(self) -> tuple[Array, Array]:
        directions, weights = sphere(self.order)
        return self.size * directions, self._rows(directions) * weights

    def in_turned_axes(self, angle: float) -> tuple["OverSphere", Array]:
        directions, weights = sphere(self.order)
        ours = self._rows(directions @ rotation_about_z(angle).T)
        return self, ours * weights @ self._rows(directions).T


@dataclass(frozen=True)
class Derivative:
    """∂G/∂M = −g G Xσ G at zero field, a row for each component of M."""

    size = 0.0
    rows = 3
    odd = True

    def in_turned_axes(self, angle: float) -> tuple["Derivative", Array]:
        return self, rotation_about_z(angle)


Probe = InFields | OverSphere | Derivative
