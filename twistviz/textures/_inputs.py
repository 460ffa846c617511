"""A texture's arguments, checked, and where they stretch the model."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.compute._stacking import LocalStacking
from twistviz.model import _geometry as geometry
from twistviz.model._periodic import waves_of
from twistviz.textures._energy import Magnet

_SMALL = 0.25  # of the moiré's period
_MOST_IN_SHORTEST_WAVES = 0.05  # of the map's variation


class TextureWarning(Warning):
    """The texture is that of the model, but the model is stretched here.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", tv.TextureWarning)
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square(), theta_deg=5)
    >>> tv.texture(tv.local_stacking_approximation(stack, kT=0.1, points=2), 5, 1, 0, starts=1)
    Traceback (most recent call last):
    TextureWarning: the map is too coarse or noisy: ...
    """


def _for_each_layer(name: str, value: Any, shape: tuple[int, ...] = ()) -> Array:
    values = check.array(name, value)
    if values.shape not in (shape, (2, *shape)):
        one = "three numbers" if shape else "a number"
        raise ValueError(f"{name} must be {one}, or that for each layer; got shape {values.shape}")
    return np.broadcast_to(values, (2, *shape))


def checked_magnet(
    stacking: LocalStacking, theta_deg: float, stiffness: Any, anisotropy: Any, dmi: Any, field: Any
) -> Magnet:
    aligned = stacking.aligned_deg
    if not 1e-9 < abs(twist := math.remainder(theta_deg - aligned, 360)) <= 30:
        why = "is no small twist" if abs(twist) > 30 else "is no twist, and so makes no moiré"
        raise ValueError(
            f"theta_deg = {theta_deg:g} {why}; it must be within 30° of {aligned:g}, the θ of "
            f"this map's stackings, and not {aligned:g}. For another θ, map a stack near it"
        )
    stiffnesses = _for_each_layer("stiffness", stiffness)
    check.positive("stiffness", stiffnesses.min())
    # The place r is stacked like the slide (1 − R(−twist)) r.
    to_slides = np.eye(2) - geometry.rotation(-math.radians(twist))
    cell, coupling = stacking._on_shortest_cell()
    return Magnet(
        cell @ np.linalg.inv(to_slides).T, coupling, stiffnesses,
        _for_each_layer("anisotropy", anisotropy), _for_each_layer("dmi", dmi),
        _for_each_layer("field", field, (3,)),
    )  # fmt: skip


def _share_of_shortest_waves(stacking: LocalStacking) -> float:
    """The shortest waves of the map's series, beside all that vary: what aliasing may be like."""
    waves = waves_of(stacking.tensor.shape, stacking.cell)
    reciprocal = geometry.dual(stacking.cell)
    k, aliases = waves.harmonics @ reciprocal, np.array(stacking.error.shape)[:, None] * reciprocal
    # The shortest of all, and the last that the grid holds in each direction.
    sizes, along = geometry.lengths(k), k @ geometry.neighbours(aliases).T
    shortest = (sizes >= 0.8 * sizes.max()) | (along >= 0.9 * along.max(axis=0)).any(axis=1)
    factors = np.fft.fft2(stacking.tensor, axes=(0, 1)).reshape(-1, 9)[waves.places]
    power = waves.shares * (np.abs(factors) ** 2).sum(axis=1)
    return math.sqrt(power[shortest].sum() / (power[1:].sum() + 1e-12 * power[0] + 1e-300))


def doubts_about(stacking: LocalStacking, magnet: Magnet) -> Iterator[str]:
    spacing, period = float(geometry.lengths(geometry.reduced(stacking.cell))[0]), magnet.period
    if (share := _share_of_shortest_waves(stacking)) > _MOST_IN_SHORTEST_WAVES:
        yield (
            f"the map is too coarse or noisy: its shortest waves hold {min(share, 1):.0%} "
            "of its variation; use more slides"
        )
    softest = (np.abs(magnet.anisotropy) / magnet.stiffness).min()
    if softest < (_SMALL * period) ** -2:
        yield "the wall √(A/K) is not small beside the moiré, so there are no sharp domains"
    if magnet.wall_width < spacing / 2:
        yield "the walls are narrower than the lattice's cell, where a continuum is only a sketch"
    if (reach := stacking.reach or spacing) > _SMALL * period:
        yield (
            f"the coupling's range is not small beside the moiré: about {reach:.2g} against "
            f"{period:.2g}, so the stacking is not local"
        )
