"""The integrand itself, averaged over pixels of the q plane."""

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature import summation, tiles
from twistviz.compute._quadrature.integral import Integral
from twistviz.compute._request import FLOOR, Picture, pixel_centres
from twistviz.model._geometry import lengths


def picture(integral: Integral, points: int, q_max: float | None) -> Picture:
    ef = integral.request.ef.ravel()
    if integral.vanishes or not integral.in_band(ef).all():
        return Picture.empty(integral.request.bilayer, points, q_max)
    allowed, peak = integral.allowance(ef)
    used = integral.patches.shape[integral.plan(ef, allowed)[0].tiles.patch]
    corners = np.array([[1, u, v, u * v] for u in (-1, 1) for v in (-1, 1)]) @ used
    q = pixel_centres(
        points, q_max, float(lengths(corners).max(initial=integral.gamma.profile.width))
    )
    plan, error = integral.plan(ef, allowed, tiles.Resolution(1.5 * q[-1], (q[1] - q[0]) / 3))
    rounding = 1e-6 * FLOOR * peak
    return Picture(q, *_pixels(integral, plan, ef, q), error[0] + rounding)


def _pixels(integral: Integral, plan: tiles.Plan, ef: Array, q: Array) -> tuple[Array, Array]:
    from twistviz.compute._quadrature.kernels import pixels

    # Single points lack the symmetry of their sum, so every component is kept.
    problem = integral.problem._replace(basis=np.eye(9).reshape(9, 3, 3))
    operations = [(turn.copy(), action.T.copy()) for turn, action in integral.symmetry.operations()]
    spacing = q[1] - q[0]
    image, outside = np.zeros((len(q), len(q), 9)), np.zeros(9)
    for values in summation.resolve(problem, integral.patches, plan, integral.scaled(ef)[0]):
        for turn, action in operations:
            pixels.splat(values, turn, action, spacing, image, outside)
    unit = integral.unit / len(operations)
    return unit / spacing**2 * image.reshape(len(q), len(q), 3, 3), unit * outside.reshape(3, 3)
