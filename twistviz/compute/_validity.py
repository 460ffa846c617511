"""Whether second order in the interlayer hopping is enough."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.compute._fits import energy_integral
from twistviz.compute._quadrature.integral import Integral, Stack
from twistviz.compute._quadrature.patches import positions
from twistviz.compute._results import sealed
from twistviz.model._bilayer import Bilayer
from twistviz.model._chebyshev import ORDER
from twistviz.model._geometry import lengths

_CANDIDATES = 400


def perturbation_strength(
    bilayer: Bilayer,
    ef: ArrayLike = 0.2,
    kT: float = 0.01,
    m1: ArrayLike = (0, 0, 0),
    m2: ArrayLike = (0, 0, 0),
) -> Any:
    """The expansion parameter λ of the series in the interlayer hopping. It grows as V².

    λ is the largest, over q, of ‖Υnm / √(|z − ε₁n| |z − ε₂m|)‖² at z = εf + iπkT. Each further
    order of the grand potential brings up to a factor λ, so second order is good to about λ/2 or
    better, and for λ > 1 the series diverges where the Fermi surfaces cross.

    Returns
    -------
    float, or an array of ef's shape, to about 5%
    """
    stack, levels = Stack(bilayer, kT, 0.1), check.array("ef", ef)
    integral = energy_integral(stack, check.array("m1", m1, (3,)), check.array("m2", m2, (3,)))
    values = [0.0 if integral.vanishes else _largest(integral, level) for level in levels.flat]
    return sealed(np.reshape(values, levels.shape))


def _largest(integral: Integral, ef: float) -> float:
    """Branch and bound: refine the cells in which a band might come closer to εf."""
    stack, (shape, hopping, _) = integral.stack, integral.patches
    layers = integral.integrand.first, integral.integrand.second
    speed = max((layer.norms * lengths(layer.vectors)).sum() for layer in layers)
    sizes = lengths(shape[:, 1:]).sum(axis=1)
    scale = stack.gamma.profile.scale / math.sqrt(
        stack.bilayer.layer1.area * stack.bilayer.layer2.area
    )
    thirds = np.moveaxis(np.indices((3, 3)), 0, -1).reshape(-1, 2) - 1
    patch, centres, half, best = np.arange(len(shape)), np.zeros((len(shape), 2)), 1.0, 0.0
    while len(patch):
        checkpoint()
        half /= 3
        patch, centres = patch.repeat(9), (centres[:, None] + 2 * half * thirds).reshape(-1, 2)
        u, v = centres.T
        q = positions(shape[patch], u, v)
        fields = np.empty((hopping.shape[1], len(q)))
        for p in np.unique(patch):
            in_u, in_v = (chebvander(x[patch == p], ORDER - 1) for x in (u, v))
            fields[:, patch == p] = ((in_v @ hopping[p]) * in_u).sum(axis=2)
        (e1, u1), (e2, u2) = (np.linalg.eigh(layer.at(q)) for layer in layers)
        upsilon = scale * u1.conj().swapaxes(1, 2) @ stack.gamma.matrices(fields) @ u2
        slack = speed * half * sizes[patch, None]
        found, bound = (
            _squared_norm(upsilon, np.abs(e1 - ef) - s, np.abs(e2 - ef) - s, stack.kT)
            for s in (0, slack)
        )
        best = max(best, found.max())
        # Γ varies across a cell too.
        bound *= 1 + 3 * half * sizes[patch] / stack.gamma.profile.width
        kept = np.argsort(-bound)[
            : min(_CANDIDATES * (1 + 9 * (half > 0.03)), (bound > 1.03 * best).sum())
        ]
        patch, centres = patch[kept], centres[kept]
    return best


def _squared_norm(upsilon: Array, distance1: Array, distance2: Array, kT: float) -> Array:
    w1, w2 = (np.hypot(np.maximum(d, 0), np.pi * kT) ** -0.5 for d in (distance1, distance2))
    return np.linalg.norm(w1[:, :, None] * upsilon * w2[:, None], ord=2, axis=(1, 2)) ** 2
