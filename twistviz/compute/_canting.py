"""The energy as one exchange field is turned against the other."""

import math
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._couplings import couplings
from twistviz.compute._fits import Energies
from twistviz.compute._quadrature.integral import Stack
from twistviz.model._bilayer import Bilayer


class Canting(NamedTuple):
    angles_deg: Array
    energies: Array
    """At the full fields, less their mean."""
    error: float
    bilinear: Array
    """From J and D alone."""
    preferred_deg: float | None
    """The minimum of `bilinear`, unless J and D are both lost in their error."""


def canting_curve(bilayer: Bilayer, m1: Array, m2: Array, ef: float, kT: float) -> Canting:
    """M₂ starts along M₁ and turns about the direction nearest z that is normal to M₁."""
    size1, size2 = np.linalg.norm(m1), np.linalg.norm(m2)
    if min(size1, size2) < 1e-30:
        raise ValueError("m1 and m2 must not be zero, or there is no angle between them")
    along = m1 / size1
    across = np.cross([0, 0, 1], along) if math.hypot(*along[:2]) > 1e-9 else np.array([1.0, 0, 0])
    across /= np.linalg.norm(across)
    angles = np.linspace(-180, 180, 37)
    cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    seconds = size2 * (cos[:, None] * along + sin[:, None] * across)
    fields = np.stack(np.broadcast_arrays(m1, seconds), axis=1)[:-1]

    c = couplings(bilayer, ef, kT, progress=False)
    j, d = c.J, float(c.D @ np.cross(along, across))
    integral, level = Energies(Stack(bilayer, kT, 1e-5), fields), np.array([ef])
    scale = size1 * size2 * (np.abs(c.tensor).max() + c.error)
    energies, errors = integral.all(level, 1e-3 * scale)
    energies = np.append(energies, energies[0]) - energies.mean()
    preferred = math.degrees(math.atan2(-d, -j)) + 0.0 if math.hypot(j, d) > c.error else None
    return Canting(
        angles, energies, 2 * float(errors[0]), size1 * size2 * (j * cos + d * sin), preferred
    )
