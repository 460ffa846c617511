"""The expansion parameter λ, for any layers."""

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._request import Request, strength_at
from twistviz.model._geometry import lattice_points, lengths

_ZOOMS, _ZOOMED = 5, 30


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
            rows, columns = gamma.spin_rows
            upsilon = (
                u1[:, rows].conj().swapaxes(1, 2) @ gamma.with_sites_and_spin(part) @ u2[:, columns]
            )
            # A coarse grid would step over a Fermi surface, so it looks at a higher temperature.
            blurred = request.kT * max(1, 3 ** (_ZOOMS - 2 - zoom))
            found.append(strength_at(upsilon, abs(e1 - ef), abs(e2 - ef), request.kT))
            hoped.append(strength_at(upsilon, abs(e1 - ef), abs(e2 - ef), blurred))
        best, step = max(best, np.concatenate(found).max()), step / 3
        q = (q[np.argsort(-np.concatenate(hoped))[:_ZOOMED], None] + step * ninths).reshape(-1, 2)
    return best
