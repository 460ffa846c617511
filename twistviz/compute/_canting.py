"""The energy as one exchange field is turned against the other."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute import _engines
from twistviz.compute._couplings import couplings_of
from twistviz.compute._request import Method, checked
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer

_MARGIN = 3  # what an error in each of nine entries can do to a singular value


class Canting(NamedTuple):
    angles_deg: Array
    energies: Array
    """At the full fields, less their mean."""
    error: float
    bilinear: Array
    """From J and D alone."""
    preferred_deg: float | None
    """The minimum of `bilinear`, unless J and D are both lost in their error."""


def canting_curve(
    bilayer: Bilayer, m1: Sequence[float], m2: Sequence[float], ef: float, kT: float,
    method: str | None = None, rtol: float = 1e-5,
) -> Canting:  # fmt: skip
    """M₂ starts along M₁ and turns about the direction nearest z that is normal to M₁."""
    request = checked(bilayer, ef, kT, rtol)._replace(fields_from="m1 or m2")
    method = method or interface.conventions(bilayer).method
    engine = _engines.choose(request, "energy")
    size1, size2 = np.linalg.norm(m1), np.linalg.norm(m2)
    if min(size1, size2) < 1e-30:
        raise ValueError("m1 and m2 must not be zero, or there is no angle between them")
    along = np.divide(m1, size1)
    across = np.cross([0, 0, 1], along) if math.hypot(*along[:2]) > 1e-9 else np.array([1.0, 0, 0])
    across /= np.linalg.norm(across)
    angles = np.linspace(-180, 180, 37 if _engines.cost(request, "exact").every_ef_at_once else 13)
    cos, sin = np.cos(np.radians(angles)), np.sin(np.radians(angles))
    seconds = size2 * (cos[:, None] * along + sin[:, None] * across)
    fields = np.stack(np.broadcast_arrays(m1, seconds), axis=1)[:-1]

    c = couplings_of(
        request, Method(method, None if method == "exact" else np.array([size1, size2]))
    )
    j, d = c.J, float(c.D @ np.cross(along, across))
    scale = size1 * size2 * (np.abs(c.tensor).max() + c.error)
    energies, errors = engine.energies(request, fields, max(1e-3, rtol) * scale)
    energies = np.append(energies, energies[0, 0]) - energies.mean()
    preferred = math.degrees(math.atan2(-d, -j)) + 0.0 if math.hypot(j, d) > c.error else None
    return Canting(
        angles, energies, 2 * float(errors[0]), size1 * size2 * (j * cos + d * sin), preferred
    )


def first_direction(tensor: Array, error: Array | float, held: Any = None) -> Array:
    """m₁ of `preferred_directions`, for any number of tensors."""
    if held is None:
        axes, strengths, _ = np.linalg.svd(tensor)
        margin = 2 * _MARGIN * np.asarray(error)[..., None]
        best = axes * (strengths >= strengths[..., :1] * (1 - 1e-9) - margin)[..., None, :]
        shadows = best @ best.swapaxes(-1, -2)  # of x, y and z on the best directions
        chosen = ((shadows**2).sum(axis=-1) > 0.3).argmax(axis=-1)
        held = np.take_along_axis(shadows, chosen[..., None, None], axis=-2)[..., 0, :]
    held = np.broadcast_to(held, tensor.shape[:-1])
    return held / np.linalg.norm(held, axis=-1, keepdims=True)


def preferred_directions(
    tensor: Array, error: float, held: Any = None
) -> tuple[Array, Array] | None:
    """The unit vectors that minimise m₁ᵀC m₂, or None if C is lost in its error.

    m₁ is along `held` if that is given. Among equally good ones it is the nearest to x, y or z.
    """
    first = first_direction(tensor, error, held)
    pull = -first @ tensor
    return (first, pull / size) if (size := np.linalg.norm(pull)) > _MARGIN * error else None
