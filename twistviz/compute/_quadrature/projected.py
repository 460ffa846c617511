"""The couplings projected onto the fields' directions, at every εf in one pass."""

import math
from functools import cached_property, lru_cache

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooMuchWork, most_work
from twistviz.compute._designs import linear_design
from twistviz.compute._quadrature import fits
from twistviz.compute._quadrature.integral import Integral, allowed_error
from twistviz.compute._quadrature.integrand import ENERGY, INTERLAYER, Integrand
from twistviz.compute._quadrature.problem import Problem, Sphere, is_two_band
from twistviz.compute._quadrature.symmetry import Symmetry, find_symmetry
from twistviz.compute._request import Estimate, Request
from twistviz.model import _interface as interface
from twistviz.model._bloch import Harmonics

# 9⟨⟨m₁p m₂q δE⟩⟩ is at most this times the largest δE, since ⟨|m_p|⟩ = 1/2.
_GAIN = 9 / 4
_MOST_NODES = 400
# Ever finer spheres: each cuts the error by about e to the power of its rise over the last.
_EXPONENTS = (0.4, 1.0, 1.8, 3.0, 4.5, 6.5, 9.0, 12.0, 16.0, 21.0, 27.0, 34.0)
_SAFETY = 3  # on the change from one sphere to the next; see tests/support/honesty_magnets.py
_ROUNDING = 3e-15  # of the energy, of which the couplings at a small splitting are a small part
_LEBEDEV_ORDERS = (3, 5, 7, 11, 17, 23)


@lru_cache(maxsize=8)
def _gauss_rules(most: int) -> Array:
    """[count, nodes or weights, node]"""
    rules = np.zeros((most + 1, 2, most))
    for count in range(3, most + 1):
        rules[count, :, :count] = np.polynomial.legendre.leggauss(count)
    return rules


def _largest_spin_field(layer: Harmonics) -> float:
    """A bound on |d| in H = e + d·σ."""
    parts = layer.constant[None], layer.cosines, layer.sines
    constant, cosines, sines = (np.ptp(np.linalg.eigvalsh(part), axis=1) / 2 for part in parts)
    return float(constant[0] + np.hypot(cosines, sines).sum())


class TwoBandProjection(Integral):
    """It is planned like an energy in any field, and has the symmetry of the couplings."""

    def __init__(self, request: Request, sizes: Array) -> None:
        first, second = request.bilayer.layers
        self._splittings = np.abs([first.g, second.g]) * sizes
        integrand = Integrand.of(request.bilayer, ENERGY, slack=self._splittings.max())
        super().__init__(request, integrand, _GAIN * np.sign(first.g * second.g) / sizes.prod())
        self.width = 9
        spin_orbit = max(map(_largest_spin_field, (integrand.first, integrand.second)))
        self._half_range = min(self._splittings.max(), spin_orbit) / request.kT
        self._first_step = 0

    @cached_property
    def symmetry(self) -> Symmetry:
        return find_symmetry(self.integrand._replace(spins=INTERLAYER, slack=0), self.gamma)

    def allowance(self, ef: Array) -> tuple[Array, float]:
        found = super().allowance(ef)
        # Spheres that are surely too coarse for this rtol would only cost time.
        needed = np.searchsorted(_EXPONENTS, min(-0.38 * math.log(self.request.rtol), 4))
        self._first_step = max(self._first_step, int(needed))
        return found

    def _with_sphere(self, problem: Problem, step: int) -> Problem:
        """Every step adds a node at least, or it could change nothing by accident."""
        fewest, exponent = 3 + step, _EXPONENTS[step]
        nodes = fewest + 1 + exponent / (2 * math.asinh(math.pi / (self._half_range + 1e-9)))
        if nodes > _MOST_NODES:
            raise TooMuchWork(2 * most_work())
        splittings = self._splittings / self.kT
        sphere = Sphere(
            splittings, fewest, exponent, 1 / _GAIN, _gauss_rules(4 * math.ceil(nodes / 4))
        )
        return problem._replace(sphere=sphere, basis=self.symmetry.basis.reshape(-1, 3, 3).copy())

    def packed(self, integrand: Integrand) -> Problem:
        with self.refusing():
            return self._with_sphere(super().packed(integrand), 0)

    def run(self, ef: Array, allowed: Array) -> Estimate:
        """Half of the error goes to the integral over q, and half to the sphere."""
        values, errors = np.zeros((len(ef), 9)), np.zeros(len(ef))
        if self.vanishes or not (inside := self.in_band(ef)).any():
            return Estimate(values, errors)
        floor = _ROUNDING * self._size(0)
        half = np.maximum(np.broadcast_to(allowed, ef.shape)[inside] / 2, floor)
        (plan, bounds), before = self.plan(ef[inside], half), None
        # The change swings with εf, so it is also looked at on either side.
        around = ef[inside] + self.kT * np.array([[0], [-1.5], [1.5]])
        for step in range(self._first_step, len(_EXPONENTS)):
            with self.refusing():
                problem = self._with_sphere(self.problem, step)
                if (work := plan.points * problem.cost()) > most_work():
                    raise TooMuchWork(work)
            components, rounding = self.evaluate(problem, plan, around.ravel())
            nearby = (components @ self.symmetry.basis).reshape(*around.shape, 9)
            values[inside], rounding = nearby[0], rounding[: around.shape[1]]
            if before is not None:
                change = np.abs(nearby - before).max(axis=(0, 2))
                errors[inside] = bounds + _SAFETY * change + rounding + floor
                room = np.maximum(2 * half, 0.9 * self.request.rtol * np.abs(nearby[0]).max(axis=1))
                if ((errors[inside] <= room) | (change <= 3 * (rounding + floor))).all():
                    # A later pass is a finer one, and need not try the coarser spheres again.
                    self._first_step = step - 1
                    break
            before = nearby
        return Estimate(values, errors)


def _by_pairs_of_directions(request: Request, sizes: Array) -> Estimate:
    """Lebedev's rule on both spheres, with an energy for each pair of its directions."""
    from scipy.integrate import lebedev_rule

    before = None
    for order in _LEBEDEV_ORDERS:
        directions, weights = lebedev_rule(order)
        fields = np.stack(np.broadcast_arrays(directions.T[:, None], directions.T), axis=2)
        moments = 3 * (directions * weights / weights.sum()).T
        mixing = np.einsum("ap,bq->abpq", moments, moments) / sizes.prod()
        design = linear_design(fields.reshape(-1, 2, 3) * sizes[:, None], mixing)
        values, errors = fits.fit(request, design, ["c11"]).parts["c11"]
        if before is not None:
            change, largest = np.abs(values - before).max(axis=1), np.abs(values).max(axis=1)
            allowed = allowed_error(request.rtol, largest, largest.max())
            if (change <= np.maximum(allowed - errors, 2 * errors)).all():
                return Estimate(values, errors + change)
        before = values
    raise ValueError(
        f"rtol = {request.rtol:g} needs too many directions of the fields for these layers with a "
        "sharply cut-off hopping; raise rtol or kT"
    )


def projected(request: Request, sizes: Array) -> Estimate:
    if is_two_band(interface.hopping_matrix(request.bilayer)):
        return TwoBandProjection(request, sizes).converge()
    if not interface.conserves_spin(request.bilayer):
        return _by_pairs_of_directions(request, sizes)
    fields = np.array([[1, 1], [1, -1]])[:, :, None] * np.outer(sizes, [0, 0, 1])
    design = linear_design(fields, np.array([np.eye(3), -np.eye(3)]) / 2 / sizes.prod())
    return fits.fit(request, design, ["c11"]).parts["c11"]
