"""What J, D and P leave out of the energy's dependence on the fields' directions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz._control import progress_bar
from twistviz.compute import _engines
from twistviz.compute._methods import field_sizes
from twistviz.compute._request import checked
from twistviz.compute._results import Sealed, sealed, to_known_digits
from twistviz.model._bilayer import Bilayer

_DEGREES = (0, 1, 2, 3, 4)


@dataclass(frozen=True, eq=False, repr=False)
class HigherHarmonics(Sealed):
    """The energy per area against the unit vectors m₁ and m₂, in spherical harmonics.

    Attributes
    ----------
    ef
        As requested.
    biquadratic : ef's shape
        B in E/area = … + B (m₁·m₂)², at the given splitting. B > 0 favours fields at right angles.
    left_out : ef's shape
        The root mean square, over all directions, of what m₁ᵀC m₂ and a constant leave of the
        energy; as a fraction of that of the energy less its mean.
    biquadratic_error, left_out_error : ef's shape
        Estimates of their errors.
    sizes : ef's shape + (5, 5)
        The root mean square of the part with degree ℓ₁ in m₁ and ℓ₂ in m₂, an energy per area.
        [1, 1] is J, D and P, and [2, 0] the anisotropy that layer 2 lends to layer 1. The constant,
        [0, 0], is zero.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> tv.higher_harmonics(stack, kT=0.3, rtol=0.01, gM=0.3).sizes.shape
    (5, 5)
    """

    ef: Any
    biquadratic: Any
    biquadratic_error: Any
    left_out: Any
    left_out_error: Any
    sizes: Any

    def __repr__(self) -> str:
        if np.ndim(self.ef):
            return f"<HigherHarmonics for ef of shape {np.shape(self.ef)}>"
        return (
            f"<HigherHarmonics at ef = {self.ef:g}: "
            f"B = {to_known_digits(self.biquadratic, self.biquadratic_error)} "
            f"± {self.biquadratic_error:.0e}; J, D and P leave out {self.left_out:.1%} "
            f"± {self.left_out_error:.1%}>"
        )


def higher_harmonics(
    bilayer: Bilayer,
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    rtol: float = 1e-4,
    *,
    gM: Any = None,
    progress: bool | None = None,
) -> HigherHarmonics:
    """The biquadratic exchange, and all else that ``couplings(method="projected")`` leaves out.

    Without spin-orbit coupling there is nothing. It takes some tens of times as long as that call.

    Parameters
    ----------
    bilayer : Bilayer
        With no `FlatHopping`, and with all reciprocal vectors.
    ef, kT
        The Fermi energy and the temperature, both energies, as for `couplings`.
    rtol : float
        The error allowed, relative to the largest harmonic.
    gM : float or pair, optional
        The exchange splitting of both layers or of each, an energy. By default it is that at
        ``|M| = 1``, or a material's own.
    progress : bool, optional
        As for `couplings`.

    Returns
    -------
    HigherHarmonics
        With the `biquadratic` exchange, and the share `left_out` of J, D and P.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> tv.higher_harmonics(stack, kT=0.3, rtol=0.01, gM=1).left_out < 0.02
    True
    """
    request = checked(bilayer, ef, kT, rtol)
    _engines.require("higher_harmonics", bilayer)
    with progress_bar(progress, "harmonics"):
        _engines.begin(request, "projected", 20)
        factors, errors = _engines.harmonics(request, field_sizes(bilayer, gM), _DEGREES)
    degrees = np.repeat(_DEGREES, 2 * np.array(_DEGREES) + 1)
    groups = np.equal.outer(_DEGREES, degrees)
    powers = groups @ factors**2 @ groups.T
    whole = np.sqrt(powers.sum(axis=(1, 2))) + 1e-300
    rest = np.sqrt((powers * (np.arange(25).reshape(5, 5) != 6)).sum(axis=(1, 2)))
    # The degrees beyond the last are taken to hold no more than the last two do.
    tail = np.sqrt(powers[:, 3:].sum(axis=(1, 2)) + powers[:, :3, 3:].sum(axis=(1, 2)))
    doubt = np.minimum((np.hypot(rest, tail) - rest + len(degrees) * errors) / whole, 1)
    # P₂(m₁·m₂) is a fifth of Σ Y(m₁) Y(m₂) over degree 2, and B = (15/2) ⟨⟨P₂ E⟩⟩.
    biquadratic = 1.5 * factors[:, degrees == 2, degrees == 2].sum(axis=1)
    columns = biquadratic, 7.5 * errors, rest / whole, doubt, np.sqrt(powers)
    shape = request.ef.shape
    return HigherHarmonics(request.ef, *(sealed(c.reshape(shape + c.shape[1:])) for c in columns))
