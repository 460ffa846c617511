"""Where in the q plane the coupling comes from."""

from dataclasses import dataclass

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array, frozen
from twistviz._control import progress_bar
from twistviz.compute import _engines
from twistviz.compute._quadrature import summation, tiles
from twistviz.compute._quadrature.engine import interlayer_integral, stack_of
from twistviz.compute._quadrature.integral import FLOOR, Integral
from twistviz.compute._request import checked
from twistviz.compute._results import Decomposed
from twistviz.model._bilayer import Bilayer
from twistviz.model._geometry import lengths


@dataclass(frozen=True, eq=False, repr=False)
class Contributions(Decomposed):
    """The coupling per unit area of the q plane, averaged over pixels.

    Attributes
    ----------
    q : (n,)
        The pixel centres along qx and along qy.
    tensor : (n, n, 3, 3)
        Indexed [qy, qx], like an image. `J`, `D` and `P` are its parts.
    outside : (3, 3)
        What comes from beyond the picture.
    error : float
        A bound on the error of `integral`. Single pixels are good to about 1% of their neighbours.
    """

    ef: float
    kT: float
    q: Array
    tensor: Array
    outside: Array
    error: float

    @property
    def integral(self) -> Array:
        """The sum over the pixels, plus `outside`: the tensor C."""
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
    progress: bool | None = None,
) -> Contributions:
    """The q-resolved contribution to the zero-field J, D and P at one εf.

    If the layers share reciprocal vectors, it lies in the shared lattice's first zone.

    Parameters
    ----------
    points : int
        Pixels along each side. The integrand has structure on the scale of kT over the band
        speed, which a coarser pixel averages over.
    q_max : float, optional
        The half-width of the picture. By default it holds all that contributes.
    """
    request = checked(bilayer, ef if ef is None else check.number("ef", ef), kT, rtol)
    instead = "local_stacking_approximation shows where in the plane the coupling comes from"
    _engines.require(_engines.quadrature, bilayer, "contributions", instead)
    stack, level = stack_of(request), request.ef.reshape(1)
    points = check.integer("points", points, 11, 1001)
    q_max = None if q_max is None else check.positive("q_max", q_max)
    integral = interlayer_integral(stack)
    if integral.vanishes or not integral.in_band(level).all():
        q = np.linspace(-1, 1, points) * (q_max or lengths(bilayer.layer1.zone).max())
        return Contributions(
            level[0], stack.kT, q, np.zeros((points, points, 3, 3)), np.zeros((3, 3)), 0.0
        )
    with progress_bar(progress, "contributions"):
        allowed, peak = integral.allowance(level)
        if q_max is None:
            used = integral.patches.shape[integral.plan(level, allowed)[0].tiles.patch]
            corners = np.array([[1, u, v, u * v] for u in (-1, 1) for v in (-1, 1)]) @ used
            q_max = (
                float(lengths(corners).max(initial=stack.gamma.profile.width))
                * (points - 1)
                / (points - 4)
            )
        q = np.linspace(-q_max, q_max, points)
        plan, error = integral.plan(level, allowed, tiles.Picture(1.5 * q_max, (q[1] - q[0]) / 3))
        image, outside = _picture(integral, plan, level, q)
    rounding = 1e-6 * FLOOR * peak
    return Contributions(level[0], stack.kT, q, image, outside, error[0] + rounding)


def _picture(integral: Integral, plan: tiles.Plan, ef: Array, q: Array) -> tuple[Array, Array]:
    from twistviz.compute._quadrature.kernels import pixels

    # Single points lack the symmetry of their sum, so every component is kept.
    problem = integral.problem._replace(basis=np.eye(9).reshape(9, 3, 3))
    operations, spacing = integral.symmetry.operations(), q[1] - q[0]
    image, outside = np.zeros((len(q), len(q), 9)), np.zeros(9)
    for values in summation.resolve(problem, integral.patches, plan, integral.scaled(ef)[0]):
        for turn, action in operations:
            pixels.splat(
                values,
                np.array(turn, order="C"),
                np.array(action.T, order="C"),
                spacing,
                image,
                outside,
            )
    unit = integral.unit / len(operations)
    return unit / spacing**2 * image.reshape(len(q), len(q), 3, 3), unit * outside.reshape(3, 3)
