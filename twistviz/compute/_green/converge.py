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
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooMuchWork, checkpoint, most_work
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.gap import distances
from twistviz.compute._green.plane import SINGLE_PRECISION_FROM
from twistviz.compute._green.poles import FINEST, poles_for
from twistviz.compute._green.probes import SPHERE_ORDERS, OverSphere, Probe
from twistviz.compute._green.terms import Terms
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer

# Each mesh has nearly twice the points of the one before.
_SIZES = (2, 3, 4, *(round(6 * 1.35**n) for n in range(22)))
FLOOR = 1e-3  # where the poles' terms cancel, rtol refers to this much of the sum of their sizes
_SAFETY = (
    2  # on differences between meshes and between spheres; see tests/support/honesty_magnets.py
)
_WIDE_GAP = 1 / 40  # from εf to the nearest band, over the distance to the farthest
_ROUNDING, _SINGLE_ROUNDING = 2e-15, 3e-8  # of the size if nothing cancelled
_MOST_BYTES = 600e6  # of G at one pole
_OPERATIONS_IN_A_POINT = 1000  # the unit of `most_work`, which takes about 50 ns
_TRIAL_SLIDES = 9


class Question(NamedTuple):
    bilayer: Bilayer
    probes: tuple[Probe, Probe]
    kT: float
    rtol: float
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
    terms: dict[tuple[int, int], Array] = field(default_factory=dict)
    """By mesh and sphere."""
    gross: float = 0.0

    def needs(self, first_sphere: int) -> list[tuple[int, int]]:
        steps = [(self.mesh - back, self.sphere) for back in (0, 1, 2)]
        steps += [(self.mesh - 2, self.sphere - 1)] * (self.sphere > first_sphere)
        return [step for step in steps if step not in self.terms]

    @property
    def term(self) -> Array:
        return self.terms[self.mesh, self.sphere]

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


class _Summation:
    """With the poles, and the hopping's reach, good to `accuracy`."""

    def __init__(self, question: Question, ef: float, accuracy: float, slides: Array) -> None:
        self.question, self.gamma = question, Gamma(question.bilayer, accuracy)
        self.terms = cache(
            lambda sphere: Terms(self.gamma, question.probes, SPHERE_ORDERS[sphere], slides)
        )
        weak = any(probe.odd and probe.size < 10 * question.kT for probe in question.probes)
        layers = question.bilayer.layer1, question.bilayer.layer2
        gaps, spans = zip(*map(distances, layers, question.probes, (ef, ef)), strict=True)
        gap, span = min(gaps), max(*spans, question.kT)
        self._insulating = gap > _WIDE_GAP * span
        rule = poles_for(gap / question.kT, span / question.kT, accuracy, 1 + weak)
        self._left_out = (
            rule.misfit + accuracy + _SINGLE_ROUNDING * (accuracy >= SINGLE_PRECISION_FROM)
        )
        sizes = [probe.size for probe in question.probes if probe.size]
        # A part that is odd in M is a difference of Green's functions, and so loses digits.
        self._rounding = _ROUNDING * (10 + span / min(sizes, default=span))
        averaged = [
            (max(probe.degrees), interface.bloch(layer).spin_free)
            for probe, layer in zip(question.probes, layers, strict=True)
            if isinstance(probe, OverSphere)
        ]
        degree = max((degree for degree, _ in averaged), default=0)
        self._first_sphere = int(np.searchsorted(SPHERE_ORDERS, 2 * degree))
        sphere = self._first_sphere + (not all(exact for _, exact in averaged))
        # No mesh that is too coarse for the hopping's own range can tell anything.
        first = np.searchsorted(_SIZES, 2 * self.gamma.reach(0.01) / self.terms(sphere).spacing)
        self.poles = [
            _Pole(complex(ef, omega), weight, min(int(first) + 2, len(_SIZES) - 1), sphere)
            for omega, weight in zip(
                question.kT * rule.omega, question.kT * rule.weights, strict=True
            )
        ]
        self._work = 0.0

    def _compute(self) -> None:
        groups: dict[tuple[int, int], list[_Pole]] = {}
        for pole in self.poles:
            for step in pole.needs(self._first_sphere):
                groups.setdefault(step, []).append(pole)
        for (mesh, sphere), poles in groups.items():
            if mesh == len(_SIZES) or sphere == len(SPHERE_ORDERS):
                raise TooMuchWork(2 * most_work())
            self._work += self.terms(sphere).work(_SIZES[mesh], len(poles)) / _OPERATIONS_IN_A_POINT
            if self._work > most_work() or self.terms(sphere).bytes(_SIZES[mesh]) > _MOST_BYTES:
                raise TooMuchWork(self._work)
        for (mesh, sphere), poles in sorted(groups.items()):
            terms, size = self.terms(sphere), _SIZES[mesh]
            most = max(int(_MOST_BYTES / 4 / terms.bytes(size)), 1)
            for some in (poles[i : i + most] for i in range(0, len(poles), most)):
                values, sizes = terms.integrals(size, np.array([pole.z for pole in some]))
                for pole, value, gross in zip(some, values, sizes, strict=True):
                    pole.terms[mesh, sphere] = pole.weight * value * self.question.wanted
                    pole.gross = pole.weight * gross

    def run(self) -> Sum | float:
        """The sum, or else the finer accuracy that it needs."""
        atol = self.question.atol
        rtol = self.question.rtol if atol is None else 0
        first_error = None
        while True:
            self._compute()
            terms = np.array([pole.term.real for pole in self.poles])
            total, gross = terms.sum(axis=0), sum(pole.gross for pole in self.poles)
            errors = np.array(
                [(pole.mesh_error(self._insulating), pole.sphere_error) for pole in self.poles]
            )
            fixed, rounding = self._left_out * gross, self._rounding * gross
            error = errors.sum() + fixed + rounding
            size = max(np.abs(total).max() - error, FLOOR * np.abs(terms).sum(axis=0).max())
            allowed = rtol * size if atol is None else atol
            if error <= (goal := max(allowed, 10 * rounding, 10 * FINEST * gross)):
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

    def at_slides(self, slides: Array) -> Array:
        """On the meshes that `run` arrived at."""
        groups: dict[tuple[int, int], list[_Pole]] = {}
        for pole in self.poles:
            groups.setdefault((pole.mesh, pole.sphere), []).append(pole)
        spheres = {sphere for _, sphere in groups}
        terms = {
            s: Terms(self.gamma, self.question.probes, SPHERE_ORDERS[s], slides) for s in spheres
        }
        total = np.zeros(1)
        for (mesh, sphere), poles in groups.items():
            z, weights = (
                np.array([pole.z for pole in poles]),
                np.array([pole.weight for pole in poles]),
            )
            total = total + terms[sphere].summed(_SIZES[mesh], z, weights).real
        return total


def _converged(question: Question, ef: float, slides: Array) -> tuple[_Summation, Sum]:
    result: Sum | float = 1e-3 * question.rtol if question.atol is None else 1e-6
    while not isinstance(result, Sum):
        # In whole decades, so that neighbouring questions have the same poles and share their G.
        accuracy = max(10.0 ** math.floor(math.log10(result) + 1e-9), FINEST)
        summation = _Summation(question, ef, accuracy, slides)
        result = summation.run()
    return summation, result


def green_sum(question: Question, ef: float, slides: Array | None = None) -> Sum:
    """At the bilayer's own slide, or at each of `slides` if its lattices coincide."""
    own = np.array([question.bilayer.delta[:2]])
    if slides is None or len(slides) <= _TRIAL_SLIDES:
        return _converged(question, ef, own if slides is None else slides)[1]
    # The errors vary as smoothly with the slide as the values do, so a few slides set the meshes.
    steps = np.arange(_TRIAL_SLIDES)[:, None] * [1, 4] / _TRIAL_SLIDES % 1
    trials = steps @ Gamma(question.bilayer, 1).cells[0]
    summation, found = _converged(question._replace(rtol=question.rtol / 2), ef, trials)
    return Sum(summation.at_slides(slides), 2 * found.error, 2 * found.allowed)
