"""Where in the q plane the coupling comes from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array, frozen
from twistviz._control import progress_bar
from twistviz.compute import _engines
from twistviz.compute._methods import checked_method
from twistviz.compute._request import checked
from twistviz.compute._results import Decomposed
from twistviz.model._bilayer import Bilayer


@dataclass(frozen=True, eq=False, repr=False)
class Contributions(Decomposed):
    """The coupling per unit area of the q plane, averaged over pixels.

    Attributes
    ----------
    ef, kT, method
        As requested.
    q : (n,)
        The pixel centres along qx and along qy, in inverse units of length.
    tensor : (n, n, 3, 3)
        C per area of the q plane, which is an energy. It is indexed [qy, qx], like an image. `J`,
        `D` and `P` are its parts.
    outside : (3, 3)
        The part of C that comes from beyond the picture, an energy per area.
    error : float
        An estimate of the error of `integral`. Single pixels are good to about 1% of their
        neighbours.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> tv.contributions(stack, kT=0.1, points=21).J.shape
    (21, 21)
    """

    ef: float
    kT: float
    q: Array
    tensor: Array
    outside: Array
    error: float
    method: str = "exact"

    @property
    def integral(self) -> Array:
        """The tensor C, as the sum over the pixels plus `outside`."""
        return frozen(self.tensor.sum(axis=(0, 1)) * (self.q[1] - self.q[0]) ** 2 + self.outside)

    def __repr__(self) -> str:
        return (
            f"<Contributions at ef = {self.ef:g}: {len(self.q)}×{len(self.q)} pixels out to "
            f"q = {self.q[-1]:.3g}, adding up to J = {np.trace(self.integral) / 3:.5g}>"
        )


def contributions(
    bilayer: Bilayer,
    ef: float | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    *,
    points: int = 201,
    q_max: float | None = None,
    method: str | None = None,
    gM: Any = None,
    progress: bool | None = None,
) -> Contributions:
    """Where in q the J, D and P of `couplings` come from, at one εf.

    If the layers share reciprocal vectors, it lies in the shared lattice's first zone.

    Parameters
    ----------
    bilayer : Bilayer
    ef, kT : float
        One Fermi energy and the temperature, both energies, as for `couplings`.
    points : int
        Pixels along each side, from 11 to 1001. The integrand has structure on the scale of kT over
        the band speed, which a coarser pixel averages over.
    q_max : float, optional
        The half-width of the picture, an inverse length. By default it holds all that contributes.
    method : {"exact", "projected"}
        As for `couplings`: "exact" by default, and "projected" for a material.
    rtol, gM, progress
        As for `couplings`.

    Returns
    -------
    Contributions

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> tv.contributions(stack, kT=0.1, points=21).integral.diagonal().round(3)
    array([-0.016, -0.016, -0.015])
    """
    request = checked(bilayer, ef if ef is None else check.number("ef", ef), kT, rtol)
    if method is not None:
        check.choice("method", method, ("exact", "projected"))
    elif gM is None and _engines.has_sharp_cut_off(bilayer):
        method = "exact"  # the only picture that there is then
    name, sizes, _ = checked_method(bilayer, method, gM)
    engine = _engines.choose(request, "projected picture" if name == "projected" else name)
    points = check.integer("points", points, 11, 1001)
    q_max = None if q_max is None else check.positive("q_max", q_max)
    with progress_bar(progress, "contributions"):
        _engines.begin(request, name, 4)
        picture = engine.contributions(request, sizes, points, q_max)
    return Contributions(float(request.ef), request.kT, *picture, name)
