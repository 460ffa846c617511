"""Whether second order in the interlayer hopping is enough."""

import math
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike

from twistviz._checks import Array
from twistviz._control import checkpoint, one_blas_thread
from twistviz.compute import _engines
from twistviz.compute._green.coupling import Coupling
from twistviz.compute._quadrature.energies import energy_integral
from twistviz.compute._quadrature.integral import Integral
from twistviz.compute._quadrature.patches import positions
from twistviz.compute._request import Request, checked
from twistviz.compute._results import sealed
from twistviz.model._bilayer import Bilayer
from twistviz.model._chebyshev import ORDER
from twistviz.model._geometry import lattice_points, lengths
from twistviz.model._layer import field_or_own

_CANDIDATES = 400
_ZOOMS, _ZOOMED = 5, 30


def perturbation_strength(
    bilayer: Bilayer,
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    m1: ArrayLike | None = None,
    m2: ArrayLike | None = None,
) -> Any:
    """The expansion parameter λ of the series in the interlayer hopping. It grows as V².

    λ is the largest, over q, of ‖Υnm / √(|z − ε₁n| |z − ε₂m|)‖² at z = εf + iπkT. Each further
    order of the grand potential brings up to a factor λ, so second order is good to about λ/2 or
    better, and for λ > 1 the series diverges where the Fermi surfaces cross. The fields default
    to a material's own, and otherwise to zero.

    Returns
    -------
    float, or an array of ef's shape, to about 5%
    """
    request = checked(bilayer, ef, kT, 0.1)
    fields = field_or_own(bilayer.layer1, "m1", m1), field_or_own(bilayer.layer2, "m2", m2)
    if _engines.choose(request._replace(ef=np.zeros(1)), "energy") is _engines.quadrature:
        integral = energy_integral(_engines.quadrature.stack_of(request), *fields)
        values = [0.0 if integral.vanishes else _largest(integral, x) for x in request.ef.flat]
    else:
        with one_blas_thread:
            values = [_largest_by_zooming(request, fields, x) for x in request.ef.flat]
    return sealed(np.reshape(values, request.ef.shape))


def _largest_by_zooming(request: Request, fields: tuple[Array, Array], ef: float) -> float:
    """For any layers: a grid over the hopping's reach in q, then finer ones about the best."""
    coupling, layers = Coupling(request.bilayer, 1e-3), request.bilayer.layers
    if coupling.weight < 1e-280:
        return 0.0
    step = min(min(lengths(layer.zone).max() for layer in layers) / 3, coupling.radius / 6)
    step = max(step, coupling.radius / 40)
    q = lattice_points(step * np.eye(2), coupling.radius)
    best, ninths = 0.0, np.indices((3, 3)).reshape(2, -1).T - 1
    for zoom in range(_ZOOMS):
        found, hoped = [], []
        for part in np.array_split(q, 1 + len(q) // 200):
            checkpoint()
            (e1, u1), (e2, u2) = (
                np.linalg.eigh(layer.hamiltonian(part, m))
                for layer, m in zip(layers, fields, strict=True)
            )
            rows, columns = coupling.spin_rows
            upsilon = (
                u1[:, rows].conj().swapaxes(1, 2)
                @ coupling.with_sites_and_spin(part)
                @ u2[:, columns]
            )
            # A coarse grid would step over a Fermi surface, so it looks at a higher temperature.
            blurred = request.kT * max(1, 3 ** (_ZOOMS - 2 - zoom))
            found.append(_squared_norm(upsilon, abs(e1 - ef), abs(e2 - ef), request.kT))
            hoped.append(_squared_norm(upsilon, abs(e1 - ef), abs(e2 - ef), blurred))
        best, step = max(best, np.concatenate(found).max()), step / 3
        q = (q[np.argsort(-np.concatenate(hoped))[:_ZOOMED], None] + step * ninths).reshape(-1, 2)
    return best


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
