"""The expansion parameter λ at given q, and a quick look at it that warns of a material."""

import warnings
from functools import lru_cache

import numpy as np

from twistviz._checks import Array
from twistviz._control import one_blas_thread
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._request import Request, SecondOrderWarning
from twistviz.model._bilayer import Bilayer
from twistviz.model._hopping import Hopping
from twistviz.model._layer import Layer, field_or_own

_SAMPLES = 5
_SLIGHT_TWIST = 0.01  # degrees: no reciprocal vectors are shared, and no bands need turning
# In eV. Below it, a metal's λ comes from the few states where Fermi lines cross.
_LEAST_KT = 0.05


def strength_at(upsilon: Array, distance1: Array, distance2: Array, kT: float) -> Array:
    """λ at each q, from Υ and the distances of each layer's bands from εf."""
    w1, w2 = (np.hypot(np.maximum(d, 0), np.pi * kT) ** -0.5 for d in (distance1, distance2))
    return np.linalg.norm(w1[:, :, None] * upsilon * w2[:, None], ord=2, axis=(1, 2)) ** 2


@lru_cache(maxsize=16)
def _rough_strength(
    first: Layer, second: Layer, hopping: Hopping, distance: float, ef: tuple[float, ...], kT: float
) -> float:
    """λ from a few q where Γ is large. It hardly depends on θ or the slide, so one θ serves all."""
    gamma = Gamma(Bilayer(first, second, _SLIGHT_TWIST, (0, 0, distance), hopping), 0.1)
    if gamma.weight < 1e-280:
        return 0.0
    turns = np.arange(_SAMPLES)  # a sunflower's spiral
    q = (0.7 * gamma.radius * np.sqrt(turns / _SAMPLES) * np.exp(2.4j * turns))[:, None].view(float)
    solved = {
        layer: np.linalg.eigh(layer.hamiltonian(q, field_or_own(layer, "m", None)))
        for layer in {first, second}
    }
    (e1, u1), (e2, u2) = solved[first], solved[second]
    upsilon = gamma.between_bands(q, u1, u2)
    return max((strength_at(upsilon, abs(e1 - x), abs(e2 - x), kT).max() for x in ef), default=0.0)


def warn_beyond_second_order(request: Request) -> None:
    """For a material. It takes milliseconds, where `perturbation_strength` takes seconds."""
    bilayer, levels = request.bilayer, np.unique(request.ef)
    with one_blas_thread:
        strength = _rough_strength(
            bilayer.layer1, bilayer.layer2, bilayer.hopping, bilayer.delta[2],
            tuple(levels[:: 1 + len(levels) // 25].tolist()), max(request.kT, _LEAST_KT),
        )  # fmt: skip
    if strength > 1:
        warnings.warn(
            f"second order in the interlayer hopping cannot hold here: λ is about {strength:.1f} "
            f"or more, and must be below 1. Check delta[2] = {bilayer.delta[2]:g}, which is the "
            "distance between the layers' middles, and the size of the hopping. "
            "diagonalised_energy has all orders",
            SecondOrderWarning,
            stacklevel=4,
        )
