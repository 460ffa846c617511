"""The expansion parameter λ, over the patches of an integral."""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from twistviz._control import checkpoint
from twistviz.compute._quadrature.integral import Integral
from twistviz.compute._quadrature.patches import positions
from twistviz.compute._request import strength_at
from twistviz.model._chebyshev import ORDER
from twistviz.model._geometry import lengths

_CANDIDATES = 400


def largest_strength(integral: Integral, ef: float) -> float:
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
            strength_at(upsilon, np.abs(e1 - ef) - s, np.abs(e2 - ef) - s, stack.kT)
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
