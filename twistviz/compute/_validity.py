"""Whether second order in the interlayer hopping is enough."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz._checks import Array
from twistviz._control import TooMuchWork, checkpoint, most_work, one_blas_thread
from twistviz.compute import _engines
from twistviz.compute._request import Request, checked, span_of_bands, too_much
from twistviz.compute._results import sealed
from twistviz.model import _geometry as geometry
from twistviz.model._bilayer import Bilayer
from twistviz.model._layer import field_or_own

_NINTHS = np.indices((3, 3)).reshape(2, -1).T - 1
_CLOSE_ENOUGH = 1.04
_FARTHEST = 30  # zones; within it the bands already meet in nearly every way that they can
_ENTRIES_AT_ONCE = 2**15  # of Hamiltonians


def _largest_strength(
    request: Request, fields: list[Array], gamma: _engines.Gamma | _engines.CutOffGamma, ef: float
) -> float:
    """Branch and bound: the squares of the q plane that might hold more are cut in nine.

    λ peaks where Fermi lines cross, on a scale of kT, which any fixed grid would step over.
    """
    layers = request.bilayer.layers
    if gamma.weight < 1e-280:
        return 0.0
    zone = min(geometry.lengths(layer.zone).max() for layer in layers)
    widest = min(zone, gamma.radius / 2)
    centres = geometry.lattice_points(
        widest * np.eye(2), min(gamma.radius, _FARTHEST * zone) + widest
    )
    for vector in geometry.neighbours(gamma.shared):  # it repeats with those
        length = geometry.lengths(vector)
        centres = centres[centres @ vector / length < length / 2 + widest]
    sides, bounds = np.full(len(centres), widest), np.full(len(centres), np.inf)
    bands, best, work = max(layer.n_bands for layer in layers), 0.0, 0.0
    while len(hopeful := np.flatnonzero(bounds > _CLOSE_ENOUGH * best)):
        checkpoint()
        count = max(_ENTRIES_AT_ONCE // (9 * bands**2), len(hopeful) // 300, 1)
        chosen, waiting = np.split(hopeful[np.argsort(-bounds[hopeful])], [count])
        side = sides[chosen].repeat(9) / 3
        q = centres[chosen].repeat(9, axis=0) + side[:, None] * np.tile(_NINTHS, (len(chosen), 1))
        if (work := work + len(q) * (200 + 10 * bands**2)) > most_work():
            raise too_much(request, TooMuchWork(work), gamma.radius, "Raise kT")
        (e1, u1), (e2, u2) = (
            np.linalg.eigh(layer.hamiltonian(q, m)) for layer, m in zip(layers, fields, strict=True)
        )
        upsilon = gamma.between_bands(q, u1, u2)
        found = _engines.strength_at(upsilon, abs(e1 - ef), abs(e2 - ef), request.kT)
        # Within its square, each band may come nearer to εf. A straight one would need a share of
        # 1/4 of its range, but over a large square it curves.
        share = 1 / 3 + 3 * side[:, None] / zone
        nearest1, nearest2 = (abs(e - ef) - share * _ranges(e) for e in (e1, e2))
        hoped = _engines.strength_at(upsilon, nearest1, nearest2, request.kT)
        bound = hoped * (1 + 6 * side / widest)  # Γ and the states vary too
        # Where the bands' distances hardly matter, λ is smooth, and its own range says more.
        bound = np.where(hoped < 1.5 * found, np.minimum(bound, found + _ranges(found) / 2), bound)
        best = max(best, found.max())
        centres, sides = np.vstack([centres[waiting], q]), np.append(sides[waiting], side)
        bounds = np.append(bounds[waiting], bound)
    return best


def _ranges(values: Array) -> Array:
    """For each square, the range of the values among the nine that were cut with it."""
    return np.ptp(values.reshape(-1, 9, *values.shape[1:]), axis=1).repeat(9, axis=0)


def perturbation_strength(
    bilayer: Bilayer,
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    m1: ArrayLike | None = None,
    m2: ArrayLike | None = None,
) -> Any:
    """The expansion parameter λ of the series in the interlayer hopping. It grows as V².

    λ is the largest, over q, of ``‖Υnm / √(|z − ε₁n| |z − ε₂m|)‖²`` at z = εf + iπkT. Each further
    order of the grand potential brings up to a factor λ, so second order is good to about λ/2 or
    better, and for λ > 1 the series diverges where the Fermi surfaces cross.

    Parameters
    ----------
    bilayer : Bilayer
    ef, kT
        The Fermi energy and the temperature, both energies, as for `couplings`.
    m1, m2 : (3,) array_like, optional
        The exchange fields, with g·m an energy: by default a material's own, and otherwise zero.

    Returns
    -------
    float or ndarray
        λ in the shape of `ef`, to about 5%. It has no unit.

    Examples
    --------
    >>> layer = tv.lattices.square()
    >>> stack = tv.Bilayer(layer, layer, hopping=tv.SlaterKoster(v=0.01))
    >>> print(f"{tv.perturbation_strength(stack, kT=0.1):.0e}")
    6e-04
    """
    request = checked(bilayer, ef, kT, 0.1)._replace(fields_from="m1 or m2")
    fields = [field_or_own(bilayer.layer1, "m1", m1), field_or_own(bilayer.layer2, "m2", m2)]
    span = np.ptp(span_of_bands(request, np.linalg.norm(fields, axis=1))) + request.kT
    # The lower kT is, the weaker a hopping can be at a crossing, and yet outweigh all else.
    accuracy = min((3 * request.kT / span) ** 2, 1e-3)
    with one_blas_thread:
        gamma = _engines.hopping(request, accuracy)
        found = [_largest_strength(request, fields, gamma, level) for level in request.ef.flat]
    return sealed(np.reshape(found, request.ef.shape))
