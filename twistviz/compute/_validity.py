"""Whether second order in the interlayer hopping is enough."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz.compute import _engines
from twistviz.compute._request import checked
from twistviz.compute._results import sealed
from twistviz.model._bilayer import Bilayer
from twistviz.model._layer import field_or_own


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
    fields = field_or_own(bilayer.layer1, "m1", m1), field_or_own(bilayer.layer2, "m2", m2)
    engine = _engines.choose(request._replace(ef=np.zeros(1)), "energy")
    return sealed(np.reshape(engine.strength(request, *fields), request.ef.shape))
