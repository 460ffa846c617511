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

    λ is the largest, over q, of ‖Υnm / √(|z − ε₁n| |z − ε₂m|)‖² at z = εf + iπkT. Each further
    order of the grand potential brings up to a factor λ, so second order is good to about λ/2 or
    better, and for λ > 1 the series diverges where the Fermi surfaces cross. The fields default
    to a material's own, and otherwise to zero.

    Returns
    -------
    float, or an array of ef's shape, to about 5%
    """
    request = checked(bilayer, ef, kT, 0.1)._replace(fields_from="m1 or m2")
    fields = field_or_own(bilayer.layer1, "m1", m1), field_or_own(bilayer.layer2, "m2", m2)
    engine = _engines.choose(request._replace(ef=np.zeros(1)), "energy")
    return sealed(np.reshape(engine.strength(request, *fields), request.ef.shape))
