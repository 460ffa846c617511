"""The energy at finite fields: for one pair of them, or for many at once."""

from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np

from twistviz._checks import Array
from twistviz._control import controlled, in_order, most_work
from twistviz.compute._quadrature.integral import ROUNDING_FLOOR, Integral
from twistviz.compute._quadrature.integrand import ENERGY, Integrand
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.symmetry import no_symmetry
from twistviz.compute._request import Estimate, Request

_GROUP = 4  # pairs of fields in one pass; more would overflow the L1 cache


def _in_fields(request: Request, m1: Array, m2: Array) -> Integrand:
    (one, two), bare = request.bilayer.layers, Integrand.of(request.bilayer, ENERGY)
    return Integrand(bare.first.split_by(one.g * m1), bare.second.split_by(two.g * m2), ENERGY)


def energy_integral(request: Request, m1: Array, m2: Array) -> Integral:
    return Integral(request, _in_fields(request, m1, m2))


class Energies(Integral):
    """The energies for many pairs of fields. Fields leave band speeds alone, so one plan serves."""

    advice = "Raise kT or rtol, or ask for fewer values of ef or fewer configurations"

    def __init__(self, request: Request, fields: Array) -> None:
        first, second = request.bilayer.layers
        self._fields, self._zeeman = fields, fields * [[first.g], [second.g]]
        slack = float(np.linalg.norm(self._zeeman, axis=2).max())
        super().__init__(request, Integrand.of(request.bilayer, ENERGY, slack))
        self.symmetry = no_symmetry(self.integrand)

    @cached_property
    def peak(self) -> float:
        """Of the energy over the band, at zero field."""
        return energy_integral(self.request, np.zeros(3), np.zeros(3)).rough_pass()[1]

    @property
    def floor(self) -> float:
        """The least error that may be asked for."""
        return ROUNDING_FLOOR * self.peak

    def work_limit(self) -> AbstractContextManager[None]:
        """A fit may take ten times the work of one integral, over all of its fields."""
        return controlled(most_work=min(10 / len(self._fields), 1) * most_work())

    def _problem_for(self, group: slice) -> Problem:
        if self.problem.two_band():
            zeeman = self._zeeman[group] / self.kT
            return self.problem._replace(zeeman=zeeman, basis=np.ones((len(zeeman), 3, 3)))
        return self.packed(_in_fields(self.request, *self._fields[group.start]))

    def all(self, ef: Array, allowed: float) -> tuple[Array, Array]:
        """Energies of shape (fields, ef), and an estimate of their errors at each εf."""
        count, inside = len(self._fields), self.in_band(ef)
        energies, errors = np.zeros((count, len(ef))), np.zeros(len(ef))
        if self.vanishes or not inside.any():
            return energies, errors
        allowed = max(allowed, self.floor)
        with self.work_limit():
            plan, bounds = self.plan(ef[inside], np.full(inside.sum(), allowed))

        def run(group: slice) -> Estimate:
            return self.evaluate(self._problem_for(group), plan, ef[inside])

        size = _GROUP if self.problem.two_band() else 1
        groups = [slice(i, i + size) for i in range(0, count, size)]
        at_once = max(int(2e5 / len(self.scan) / size), 2)  # each holds moments for all energies
        for group, part in zip(groups, in_order(run, groups, at_once), strict=True):
            energies[group, inside] = part.values.T
            errors[inside] = np.maximum(errors[inside], bounds + part.errors)
        return energies, errors
