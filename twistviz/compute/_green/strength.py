"""The expansion parameter λ, for any layers."""

import warnings
from functools import lru_cache

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, one_blas_thread
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._request import Request, SecondOrderWarning, strength_at
from twistviz.model._bilayer import Bilayer
from twistviz.model._geometry import lattice_points, lengths
from twistviz.model._hopping import Hopping
from twistviz.model._layer import Layer, field_or_own

_ZOOMS, _ZOOMED = 5, 30
_SAMPLES = 5
_SLIGHT_TWIST = 0.01  # degrees: no reciprocal vectors are shared, and no bands need turning
# In eV. Below it, a metal's λ comes from the few states where Fermi lines cross.
_LEAST_KT = 0.05


def _upsilon(gamma: Gamma, q: Array, u1: Array, u2: Array) -> Array:
    """U₁†ΓU₂"""
    rows, columns = gamma.spin_rows
    return u1[:, rows].conj().swapaxes(1, 2) @ gamma.with_sites_and_spin(q) @ u2[:, columns]


def largest_strength(request: Request, fields: tuple[Array, Array], ef: float) -> float:
    """A grid over the hopping's reach in q, then finer ones about the best."""
    gamma, layers = Gamma(request.bilayer, 1e-3), request.bilayer.layers
    if gamma.weight < 1e-280:
        return 0.0
    step = min(min(lengths(layer.zone).max() for layer in layers) / 3, gamma.radius / 6)
    step = max(step, gamma.radius / 40)
    q = lattice_points(step * np.eye(2), gamma.radius)
    best, ninths = 0.0, np.indices((3, 3)).reshape(2, -1).T - 1
    for zoom in range(_ZOOMS):
        found, hoped = [], []
        for part in np.array_split(q, 1 + len(q) // 200):
            checkpoint()
            (e1, u1), (e2, u2) = (
                np.linalg.eigh(layer.hamiltonian(part, m))
                for layer, m in zip(layers, fields, strict=True)
            )
            upsilon = _upsilon(gamma, part, u1, u2)
            # A coarse grid would step over a Fermi surface, so it looks at a higher temperature.
            blurred = request.kT * max(1, 3 ** (_ZOOMS - 2 - zoom))
            found.append(strength_at(upsilon, abs(e1 - ef), abs(e2 - ef), request.kT))
            hoped.append(strength_at(upsilon, abs(e1 - ef), abs(e2 - ef), blurred))
        best, step = max(best, np.concatenate(found).max()), step / 3
        q = (q[np.argsort(-np.concatenate(hoped))[:_ZOOMED], None] + step * ninths).reshape(-1, 2)
    return best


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
    upsilon = _upsilon(gamma, q, u1, u2)
    return max((strength_at(upsilon, abs(e1 - x), abs(e2 - x), kT).max() for x in ef), default=0.0)


def warn_beyond_second_order(request: Request) -> None:
    """For a material. It takes milliseconds, where `largest_strength` takes a second."""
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
