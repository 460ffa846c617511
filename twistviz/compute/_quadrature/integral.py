"""One integral over q, converged at every requested εf."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooMuchWork, most_work, stage
from twistviz.compute._compiling.compilers import wait_for
from twistviz.compute._quadrature import summation, tiles
from twistviz.compute._quadrature.arguments import Target
from twistviz.compute._quadrature.constants import DIFFERENCE_SIZES, WINDOW
from twistviz.compute._quadrature.gamma import Gamma
from twistviz.compute._quadrature.integrand import ENERGY, Integrand
from twistviz.compute._quadrature.patches import Patches, cover
from twistviz.compute._quadrature.problem import Problem, pack
from twistviz.compute._quadrature.symmetry import Symmetry, find_symmetry
from twistviz.compute._quadrature.terms import MOST_TERMS, count_terms
from twistviz.compute._request import FLOOR, Estimate, Request, check_span, too_much, warn_of_misses
from twistviz.model._geometry import cross

# No error is asked to be below this fraction of the peak: rounding would swamp it.
ROUNDING_FLOOR = 1e-14
WIDEST_BAND = 5e4  # in kT

# These steer the work, and were chosen for speed, as benchmarks/compute.py measures it. A poor one
# costs time and not accuracy, since each plan's error is summed and checked afterwards.
_ROUGH_ERROR = 0.08  # of the integral's rough size: about the most that still shows its peak
_ROUGH_PASSES = 7  # each is up to 30 times finer, which spans the ten decades that rtol can
_PEAK_OVER_SIZE = 10  # a generous guess at the peak, so that a forecast refuses too little
_SECOND_PASS = 3000  # times the final error: cheap beside the last pass, yet it shows the values
_LONG_TAIL = 150  # the domain's radius over the width of 𝒯, past which that second pass pays
_PATCH_OVER_MEAN = 300  # how far the integrand on one patch may exceed its mean over the band
_OVERBOOKING = 1.3  # not all patches reach any one εf, so more than the whole error is handed out
_SMALLEST_SHARE = 0.02  # of the error, spread evenly, so that no patch is asked to be exact
_FOR_QUADRATURE = 0.8  # of the allowed error; the rest is for rounding
_OVERSHOOT = 1.2  # a plan that missed is tightened by this much more, so that one retry is enough


def allowed_error(rtol: float, size: Array, peak: float) -> Array:
    return np.maximum(rtol * np.maximum(size, FLOOR * peak), ROUNDING_FLOOR * peak)


def warn_if_short(rtol: float, errors: Array, allowed: Array, peak: float) -> None:
    """Below the default rtol, rounding may set the error instead: up to 1e-9 of the peak."""
    warn_of_misses(errors, allowed, 1e-9 * peak if rtol < 1e-5 else 0)


class Integral:
    """Values, errors and energies are in the model's units outside, and in kT inside."""

    advice = "Raise kT or rtol, or ask for fewer values of ef"

    def __init__(
        self,
        request: Request,
        integrand: Integrand,
        factor: float = 1.0,
        gamma: Gamma | None = None,
    ) -> None:
        self.request, self.integrand, self.kT = request, integrand, request.kT
        low, high = integrand.bounds()
        check_span(request, low, high, WIDEST_BAND)
        bands = len(integrand.first.constant), len(integrand.second.constant)
        if count_terms(*bands, integrand.spins) > MOST_TERMS:
            raise ValueError(
                f"bilayer: layers with {bands[0]} and {bands[1]} bands are too large; "
                "the limit is about 24 bands in each"
            )
        self.gamma = gamma or Gamma(request.bilayer, max(request.rtol * FLOOR / 100, 1e-16))
        self._centre = (low + high) / 2
        # Whole energies that reach past the bands far enough for everything to be zero there.
        edge = math.ceil((high - low) / 2 / self.kT) + WINDOW + 1
        self._axis = np.arange(-edge, edge + 1.0)
        self._order = 1 if integrand.spins == ENERGY else 3
        areas = request.bilayer.layer1.area * request.bilayer.layer2.area
        self._unit = factor * self.gamma.profile.scale**2 / areas / (2 * math.pi) ** 2
        self._unit /= self.kT**self._order
        if not math.isfinite(self._unit * 1e20):
            raise ValueError("bilayer and kT: the result overflows; use more moderate units")
        self.vanishes = abs(self._unit) < 1e-280 or self.gamma.strength == 0
        self.width = 1 if integrand.spins == ENERGY else 9

    @cached_property
    def symmetry(self) -> Symmetry:
        return find_symmetry(self.integrand, self.gamma)

    @cached_property
    def problem(self) -> Problem:
        return self.packed(self.integrand)

    def packed(self, integrand: Integrand) -> Problem:
        return pack(integrand, self.gamma, self.symmetry.basis, self._centre, self.kT)

    @cached_property
    def patches(self) -> Patches:
        patches = cover(self.gamma, self.symmetry.start, self.symmetry.span)
        if self.integrand.exchanged:
            conjugate = (-1.0) ** np.arange(patches.hopping.shape[1])
            return patches._replace(hopping=patches.hopping * conjugate[:, None, None])
        return patches

    @property
    def unit(self) -> float:
        """What the sum over the sector is multiplied by."""
        return self._unit * round(2 * math.pi / self.symmetry.span)

    def scaled(self, ef: Array) -> Array:
        x = (ef - self._centre) / self.kT
        return np.minimum(np.maximum(x, self._axis[0]), self._axis[-1])

    def in_band(self, ef: Array) -> Array:
        return np.abs(self.scaled(ef)) < self._axis[-1]

    @cached_property
    def scan(self) -> Array:
        """Values of εf, kT apart, over the whole band."""
        return self._centre + self.kT * self._axis[WINDOW - 4 : 4 - WINDOW]

    @contextmanager
    def refusing(self) -> Iterator[None]:
        try:
            yield
        except TooMuchWork as refusal:
            raise too_much(self.request, refusal, self.gamma.radius, self.advice) from None

    def _target(self, ef: Array, allowed: Array) -> Target:
        wait_for(summation.kernel_for(self.problem))
        from twistviz.compute._quadrature.kernels import energy_axis

        x, table = self.scaled(ef), np.full(len(self._axis), 1e200)
        for rounded in (np.floor(x), np.ceil(x)):
            np.minimum.at(table, (rounded - self._axis[0]).astype(int), allowed / abs(self.unit))
        # Derivatives of the Fermi function stay near their peak for 2 kT before they decay.
        for _ in range(3):
            table[1:-1] = np.minimum(np.minimum(table[:-2], table[2:]), table[1:-1])
        energy_axis.spread_allowance(table)
        return Target(np.sort(x), float(self._axis[0]), table, self._shares(allowed.min()))

    def plan(
        self, ef: Array, allowed: Array, resolution: tiles.Resolution | None = None
    ) -> tuple[tiles.Plan, Array]:
        """Tiles that err by at most `allowed`, and their error at each εf."""
        allowed = _FOR_QUADRATURE * allowed
        target = self._target(ef, allowed)
        while True:
            with self.refusing():
                plan = tiles.plan(self.problem, self.patches, target, resolution)
            errors = self._errors(plan, self.scaled(ef))
            if (excess := (errors / allowed).max()) <= 1:
                return plan, errors + self._hopping_error
            target = target._replace(allowed=target.allowed / (_OVERSHOOT * excess))

    def expected_work(self, ef: Array) -> float:
        """It refuses at once what would be refused after the rough pass, which can take long."""
        if (rough := len(self._axis) ** 2 * self.problem.cost()) < most_work() / 1000:
            return rough
        peak = _PEAK_OVER_SIZE * self._size(len(self.scan))
        allowed = allowed_error(self.request.rtol, np.zeros(len(ef)), peak)
        with self.refusing():
            return tiles.expected_work(self.problem, self.patches, self._target(ef, allowed))

    @cached_property
    def _areas_and_sizes(self) -> tuple[Array, Array]:
        """Of each patch: its area, and generously, what it may add to the integral."""
        shape, hopping, _ = self.patches
        areas = 4 * np.abs(cross(shape[:, 1], shape[:, 2]))
        weights = areas * np.abs(hopping[:, :, :3, :3]).sum(axis=(1, 2, 3)) ** 2
        return areas, _PATCH_OVER_MEAN * weights / self.gamma.weight * self._size(len(self.scan))

    def _shares(self, allowed: float) -> Array:
        """Each patch's part of the error: by area, but no more than it could ever use."""
        areas, sizes = self._areas_and_sizes
        usable = sizes / allowed
        rate = 1 / areas.sum()
        for _ in range(4):
            rate *= _OVERBOOKING / max(np.minimum(rate * areas, usable).sum(), 1e-6)
        return np.minimum(rate * areas, usable + _SMALLEST_SHARE / len(areas))

    def _errors(self, plan: tiles.Plan, x: Array) -> Array:
        from twistviz.compute._quadrature.kernels import energy_axis

        table = np.zeros(len(self._axis))
        energy_axis.spread_errors(
            plan.assessments, self._axis[0], np.zeros((2, 3, len(table))), table
        )
        return abs(self.unit) * np.interp(x, self._axis, table)

    @property
    def _hopping_error(self) -> float:
        """What is lost beyond the domain's radius, and in the series for Γ."""
        gamma = self.gamma
        misfit = self.patches.misfit.sum() * self.unit / self._unit / gamma.weight
        return 4 * gamma.tail_fraction * self._size(0.0) + 2 * misfit * self._size(len(self.scan))

    def _size(self, band_width: float) -> float:
        """A rough size of the integral, if the bands spread its weight over `band_width`."""
        peak, swept = DIFFERENCE_SIZES[self._order // 2]
        weight = abs(self._unit) * self.gamma.weight * self.problem.strength
        return weight * min(peak, swept / max(band_width, 1e-9))

    def evaluate(self, problem: Problem, plan: tiles.Plan, ef: Array) -> Estimate:
        """The problem's own components, and the rounding error that the plan cannot foresee."""
        spectrum, x = summation.integrate(problem, self.patches, plan), self.scaled(ef)
        return Estimate(self.unit * spectrum.at(x), abs(self.unit) * spectrum.rounding(x))

    def run(self, ef: Array, allowed: Array) -> Estimate:
        """One pass."""
        values, errors = np.zeros((len(ef), self.width)), np.zeros(len(ef))
        inside = self.in_band(ef)
        if not self.vanishes and inside.any():
            plan, bounds = self.plan(ef[inside], np.broadcast_to(allowed, inside.shape)[inside])
            components, rounding = self.evaluate(self.problem, plan, ef[inside])
            values[inside] = np.einsum("ek,ki->ei", components, self.symmetry.basis)
            errors[inside] = bounds + rounding
        return Estimate(values, errors)

    def rough_pass(self) -> tuple[Array, float]:
        """A lower bound on the largest entry along `scan`, and on its peak."""
        allowed = _ROUGH_ERROR * self._size(len(self.scan))
        for _ in range(_ROUGH_PASSES):
            values, errors = self.run(self.scan, np.array(allowed))
            sizes = np.abs(values).max(axis=1) - errors
            if sizes.max() > allowed:
                break
            allowed = max(min(sizes.max(), allowed) / 4, allowed / 30)
        # An integral that is zero throughout has no scale but that of its integrand.
        return sizes, max(sizes.max(), allowed)

    def allowance(self, ef: Array) -> tuple[Array, float]:
        """The error that rtol surely allows at each εf, and the peak."""
        self.expected_work(ef)
        sizes, peak = self.rough_pass()
        nearby = np.minimum(sizes, np.minimum(np.roll(sizes, 1), np.roll(sizes, -1)))
        guess = np.interp(ef, self.scan, nearby, 0, 0) / 2
        allowed = allowed_error(self.request.rtol, guess, peak)
        gamma = self.gamma
        if len(gamma.shared) < 2 and gamma.radius > _LONG_TAIL * gamma.profile.width:
            # Under a long-tailed 𝒯 the work goes as a power of the tolerance, so it pays to learn
            # the values' sizes first.
            values, errors = self.run(ef, _SECOND_PASS * allowed)
            guess = np.maximum(guess, (np.abs(values).max(axis=1) - errors) * 0.9)
            allowed = allowed_error(self.request.rtol, guess, peak)
        return allowed, peak

    def converge(self) -> Estimate:
        ef = self.request.ef.ravel()
        if self.vanishes or not self.in_band(ef).any():
            return self.run(ef, np.zeros(1))
        with stage(0, 0.05):
            allowed, peak = self.allowance(ef)
        for _ in range(2):
            with stage(0.05, 1):
                values, errors = estimate = self.run(ef, allowed)
            earned = allowed_error(self.request.rtol, np.abs(values).max(axis=1) - errors, peak)
            # The rough pass saw the curve only every kT, and may have stepped over a dip.
            if not (dips := (errors > earned) & (allowed > earned)).any():
                break
            allowed = np.where(dips, allowed_error(self.request.rtol, 0 * earned, peak), allowed)
        warn_if_short(self.request.rtol, errors, earned, peak)
        return estimate
