"""The sum over the poles, refined until it meets rtol.

Four things are finite, and each adds to the error:

| what | how its error is found |
| --- | --- |
| the mesh, and with it the reach of G | For each pole, from the last three meshes |
| the rule on the sphere | For each pole, against the rule before |
| the number of poles | The rule's misfit, times the size of the sum if nothing cancelled |
| the reach of the hopping | The weight left out, times that same size |
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooMuchWork, checkpoint, most_work, unreported
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.gap import decay_length, distances
from twistviz.compute._green.picture import Cell, cell_sides, pixels
from twistviz.compute._green.plane import left_out, steps_along
from twistviz.compute._green.poles import FINEST, poles_for
from twistviz.compute._green.probes import SPHERE_ORDERS, OverSphere, Probe
from twistviz.compute._green.terms import Terms
from twistviz.compute._request import Request, too_much
from twistviz.model import _interface as interface

# Each mesh has nearly twice the points of the one before.
_SIZES = (2, 3, 4, *(round(6 * 1.35**n) for n in range(22)))
FLOOR = 1e-3  # where the poles' terms cancel, rtol refers to this much of the sum of their sizes
_SAFETY = 2  # on the changes of mesh and of sphere; see tests/support/honesty_magnets.py
_WIDE_GAP = 1 / 40  # from εf to the nearest band, over the distance to the farthest
_ROUNDING = 2e-15  # of the size if nothing cancelled
_MOST_BYTES = 600e6  # of G at one pole
_OPERATIONS_IN_A_POINT = 1000  # the unit of `most_work`, which takes about 50 ns
_TRIAL_SLIDES = 9
_FAR = 10  # cells, for a hopping
# Fitted to the work that CrI₃ and CrTe₂ take; only the forecast depends on them.
_DECAYS_AT_ONE, _ALL_MESHES, _INSULATOR = 10, 4, 500
_FOR_PIXELS = 3e-3  # of the largest term: the accuracy of an integral that makes pixels good to 1%

Step = tuple[int, int]  # indices into _SIZES and SPHERE_ORDERS


class Summand(NamedTuple):
    request: Request
    probes: tuple[Probe, Probe]
    atol: float | None = None
    """If given, it takes the place of `rtol`."""
    wanted: Any = 1.0
    """A mask over the pairs of rows; the others are set to zero, and need no accuracy."""


class Sum(NamedTuple):
    values: Array
    """[slide, row of layer 1's probe, row of layer 2's]"""
    error: float
    allowed: float


@dataclass
class _Pole:
    z: complex
    weight: float
    mesh: int
    """The finest so far, as an index into _SIZES."""
    sphere: int
    terms: dict[Step, Array] = field(default_factory=dict)
    magnitude: float = 0.0
    """About the size of its term if nothing cancelled."""

    def needs(self, first_sphere: int) -> list[Step]:
        steps = [(self.mesh - back, self.sphere) for back in (0, 1, 2)]
        if self.sphere > first_sphere:
            steps.append((self.mesh - 2, self.sphere - 1))
        return [step for step in steps if step not in self.terms]

    @property
    def term(self) -> Array:
        return self.terms[self.mesh, self.sphere]

    def coarsest_mesh(self, tolerance: float) -> int:
        """From which on its term was within `tolerance` of what it is now."""
        latest = {mesh: term for (mesh, _), term in sorted(self.terms.items())}
        off = [mesh for mesh, term in latest.items() if np.abs(term - self.term).max() > tolerance]
        return max(off, default=min(latest) - 1) + 1

    def mesh_error(self, insulating: bool) -> float:
        """The last change is about the error of the mesh before. It can be small by accident."""
        terms = np.array([self.terms[self.mesh - back, self.sphere] for back in (0, 1, 2)])
        last, before = np.abs(np.diff(terms, axis=0)).reshape(2, -1).max(axis=1)
        if not insulating:  # G may have a weak tail that falls far more slowly than the rest
            return max(_SAFETY * last, before / 8)
        # In a wide gap errors fall steadily, so the next change can be foreseen.
        return max(_SAFETY * last * min(1.5 * last / (before or 1), 1), before / 100)

    @property
    def sphere_error(self) -> float:
        if (coarser := self.terms.get((self.mesh - 2, self.sphere - 1))) is None:
            return 0.0
        return _SAFETY * float(np.abs(self.terms[self.mesh - 2, self.sphere] - coarser).max())


class PoleSum:
    """With the poles, and the hopping's reach, good to `accuracy`."""

    def __init__(self, summand: Summand, ef: float, accuracy: float, slides: Array | None) -> None:
        request, probes = summand.request, summand.probes
        self.summand, self._ef = summand, ef
        self.gamma = Gamma(request.bilayer, accuracy, every_slide=slides is not None)
        slides = np.array([request.bilayer.delta[:2]]) if slides is None else slides
        self.terms = self._terms_at(slides)
        weak = any(probe.odd and probe.size < 10 * request.kT for probe in probes)
        layers = request.bilayer.layer1, request.bilayer.layer2
        gap, span = distances(layers, probes, ef)
        span = max(span, request.kT)
        self._insulating = gap > _WIDE_GAP * span
        rule = poles_for(gap / request.kT, span / request.kT, accuracy, 1 + weak)
        self._left_out = rule.misfit + left_out(self.gamma)
        sizes = [probe.size for probe in probes if probe.size]
        # A part that is odd in M is a difference of Green's functions, and so loses digits.
        self._rounding = _ROUNDING * (10 + span / min(sizes, default=span))
        averaged = [
            (max(probe.degrees), interface.bloch(layer).spin_free)
            for probe, layer in zip(probes, layers, strict=True)
            if isinstance(probe, OverSphere)
        ]
        degree = max((degree for degree, _ in averaged), default=0)
        self._first_sphere = int(np.searchsorted(SPHERE_ORDERS, 2 * degree))
        sphere = self._first_sphere + (not all(exact for _, exact in averaged))
        # No mesh that is too coarse for the hopping's own range can tell anything.
        self._spacing = self.terms(sphere).spacing
        first = np.searchsorted(_SIZES, 2 * self.gamma.span / self._spacing)
        self.poles = [
            _Pole(complex(ef, omega), weight, min(int(first) + 2, len(_SIZES) - 1), sphere)
            for omega, weight in zip(
                request.kT * rule.omega, request.kT * rule.weights, strict=True
            )
        ]
        self._work = 0.0

    def _batches(
        self, steps: list[tuple[_Pole, Step]], effort: float = 1
    ) -> Iterator[tuple[Step, list[_Pole], Array, Array]]:
        """The poles that take the same step and fit in memory together, with their z and weights.

        `effort` is the work that the caller has with each, relative to that of its term.
        """
        groups: dict[Step, list[_Pole]] = {}
        for pole, step in steps:
            groups.setdefault(step, []).append(pole)
        for (mesh, sphere), poles in groups.items():
            if mesh == len(_SIZES) or sphere == len(SPHERE_ORDERS):
                raise self._refusal(TooMuchWork(2 * most_work()))
            terms, size = self.terms(sphere), _SIZES[mesh]
            self._work += effort * terms.work(size, len(poles)) / _OPERATIONS_IN_A_POINT
            if self._work > most_work() or terms.bytes(size) > _MOST_BYTES:
                raise self._refusal(TooMuchWork(self._work))
        for (mesh, sphere), poles in sorted(groups.items()):
            most = max(int(_MOST_BYTES / 4 / self.terms(sphere).bytes(_SIZES[mesh])), 1)
            for some in (poles[i : i + most] for i in range(0, len(poles), most)):
                z, weights = np.array([p.z for p in some]), np.array([p.weight for p in some])
                yield (mesh, sphere), some, z, weights

    def _refusal(self, refusal: TooMuchWork) -> ValueError:
        cells = self.gamma.reach(0.01) / self._spacing
        if cells > _FAR and not self.poles[0].terms:  # kT has had no say in the meshes yet
            return refusal.blaming(
                f"hopping: it reaches over {cells:.0f} cells, which is too far",
                "Check that Δz and its range are in the cell's unit, and shorten them",
            )
        advice = "Raise rtol" if self._insulating else f"Raise kT or rtol; ef is {self._ef:g}"
        return too_much(self.summand.request, refusal, self.gamma.radius, advice)

    def expected_work(self) -> float:
        """G decays over the band speed divided by |z − ε|, and a mesh spans a few such lengths."""
        request, probes, work = self.summand.request, self.summand.probes, 0.0
        layers = request.bilayer.layer1, request.bilayer.layer2
        for pole in self.poles:
            cells = decay_length(layers, probes, pole.z)
            size = max(round(cells * math.log(_DECAYS_AT_ONE / request.rtol)), _SIZES[pole.mesh])
            sphere = pole.sphere + (pole.sphere > self._first_sphere)
            work += _ALL_MESHES * self.terms(sphere).work(min(size, _SIZES[-1]), 1)
        return work / _OPERATIONS_IN_A_POINT

    def _compute(self) -> None:
        steps = [(pole, step) for pole in self.poles for step in pole.needs(self._first_sphere)]
        for (mesh, sphere), poles, z, weights in self._batches(steps):
            values, magnitudes = self.terms(sphere).integrals(_SIZES[mesh], z, weights)
            for pole, value, magnitude in zip(poles, values, magnitudes, strict=True):
                pole.terms[mesh, sphere], pole.magnitude = value * self.summand.wanted, magnitude

    def run(self) -> Sum | float:
        """The sum, or else the finer accuracy that it needs."""
        atol = self.summand.atol
        rtol = self.summand.request.rtol if atol is None else 0
        first_error = None
        while True:
            self._compute()
            terms = np.array([pole.term.real for pole in self.poles])
            total, magnitude = terms.sum(axis=0), sum(pole.magnitude for pole in self.poles)
            errors = np.array(
                [(pole.mesh_error(self._insulating), pole.sphere_error) for pole in self.poles]
            )
            fixed, rounding = self._left_out * magnitude, self._rounding * magnitude
            error = errors.sum() + fixed + rounding
            size = max(np.abs(total).max() - error, FLOOR * np.abs(terms).sum(axis=0).max())
            allowed = rtol * size if atol is None else atol
            if error <= (goal := max(allowed, 10 * rounding, 10 * FINEST * magnitude)):
                return Sum(total, float(error), float(allowed))
            hoped = max(goal, rtol * np.abs(total).max())
            if fixed > 0.4 * max(hoped, rtol * errors.sum()) or errors.sum() < fixed / 10:
                return self.gamma.accuracy * min(0.1 * hoped / fixed, 0.1)
            first_error = first_error or error
            checkpoint(
                max(math.log(first_error / error) / max(math.log(first_error / goal), 1), 0) ** 2
            )
            self._refine(errors, max(0.9 * hoped - fixed - rounding, 0))

    def _refine(self, errors: Array, room: float) -> None:
        """The largest errors, until those that are left take up no more than most of the room."""
        order = np.argsort(errors, axis=None)
        left = min(np.searchsorted(errors.flat[order].cumsum(), 0.8 * room), len(order) - 1)
        for index, kind in zip(*np.unravel_index(order[left:], errors.shape), strict=True):
            pole = self.poles[index]
            # On a mesh that is far too coarse, the sphere's error is overstated.
            if kind == 0:
                pole.mesh += 1
            elif errors[index, 1] > errors[index, 0] / 3:
                pole.sphere += 1

    def _terms_at(self, slides: Array) -> Callable[[int], Terms]:
        """By the index of the sphere."""
        gamma, probes = self.gamma, self.summand.probes
        return cache(lambda sphere: Terms(gamma, probes, SPHERE_ORDERS[sphere], slides))

    def at_slides(self, slides: Array) -> Array:
        """On the meshes that `run` arrived at."""
        terms, steps = self._terms_at(slides), [(p, (p.mesh, p.sphere)) for p in self.poles]
        total = np.zeros(1)
        for (mesh, sphere), _, z, weights in self._batches(steps, effort=0):
            total = total + terms(sphere).summed(_SIZES[mesh], z, weights).real
        return total

    def picture(self, q: Array) -> tuple[Array, Array]:
        """After `run`: the share of each pixel, and the whole integral from the same points.

        The integral needs G₁ and G₂ out to half of a mesh's period. A picture has bonds as long as
        its pixels can show, and needs them that much further; but at most out to the whole period.
        """
        terms, spacing = self._terms_at(np.empty((0, 2))), self._spacing
        longest_bond, sides = 2 * np.pi / (q[1] - q[0]), cell_sides(self.gamma)
        tolerance = _FOR_PIXELS * max(np.abs(pole.term).max() for pole in self.poles)
        steps = []
        for pole in self.poles:
            size = _SIZES[pole.coarsest_mesh(tolerance)]
            mesh = bisect_left(_SIZES, size + min(size, longest_bond / spacing))
            steps.append((pole, (max(mesh, pole.mesh), pole.sphere)))
        # Two points to a pixel, and no finer detail than they can hold.
        counts = np.array(steps_along(sides, 2 * longest_bond))
        finest = _SIZES[min(max(mesh for _, (mesh, _) in steps), len(_SIZES) - 1)]
        most = (np.minimum(counts, steps_along(sides, finest * spacing)) - 1) // 2
        series = np.zeros(1)
        for (mesh, sphere), _, z, weights in self._batches(steps, effort=4):
            one, size = terms(sphere), _SIZES[mesh]
            with unreported():
                cell = Cell(self.gamma, one.spin, size * spacing, most)
                series = sum(one.on_grid(cell, size, one.green_functions(size, z), weights), series)
        return pixels(self.gamma, series, counts, q), series[most[0], 0].real.reshape(3, 3)


def expected_work(summand: Summand, ef: float) -> float:
    """In the unit of `most_work`."""
    layers = summand.request.bilayer.layer1, summand.request.bilayer.layer2
    gap, span = distances(layers, summand.probes, ef)
    if gap > _WIDE_GAP * span:  # so quick that a closer look would slow it
        return sum(
            _INSULATOR * (1 if interface.bloch(x).spin_free else 15) * (400 + x.n_bands**2)
            for x in layers
        )
    return PoleSum(summand, ef, 1e-3 * summand.request.rtol, None).expected_work()


def converged(summand: Summand, ef: float, slides: Array | None = None) -> tuple[PoleSum, Sum]:
    result: Sum | float = 1e-3 * summand.request.rtol if summand.atol is None else 1e-6
    while not isinstance(result, Sum):
        # In whole decades, so that neighbouring requests have the same poles and share their G.
        accuracy = max(10.0 ** math.floor(math.log10(result) + 1e-9), FINEST)
        poles = PoleSum(summand, ef, accuracy, slides)
        result = poles.run()
    return poles, result


def green_sum(summand: Summand, ef: float, slides: Array | None = None) -> Sum:
    """At the bilayer's own slide, or at each of `slides` if its lattices coincide."""
    if slides is None or len(slides) <= _TRIAL_SLIDES:
        return converged(summand, ef, slides)[1]
    # The errors vary as smoothly with the slide as the values do, so a few slides set the meshes.
    steps = np.arange(_TRIAL_SLIDES)[:, None] * [1, 4] / _TRIAL_SLIDES % 1
    trials = steps @ Gamma(summand.request.bilayer, 1).cells[0]
    tighter = summand.request._replace(rtol=summand.request.rtol / 2)
    poles, found = converged(summand._replace(request=tighter), ef, trials)
    return Sum(poles.at_slides(slides), 2 * found.error, 2 * found.allowed)
