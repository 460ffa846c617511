"""Splitting the patches into tiles, each with just enough nodes, and summing over them."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute import _fermi
from twistviz.compute._constants import (
    BIN,
    GRADES,
    LANES,
    MOMENTS,
    MOST_NODES,
    NARROW_BINS,
    RULE_STEP,
)
from twistviz.compute._control import in_order, most_work, unreported
from twistviz.compute._fermi import Spectrum
from twistviz.compute._integrand import ENERGY
from twistviz.compute._patches import Patches, positions
from twistviz.compute._problem import Problem
from twistviz.compute._scratch import aligned_zeros, column_for, survey_for, work_for
from twistviz.model._geometry import lengths

# Work is counted in two-band points. The largest batch sets how soon a cancellation is noticed.
_SMALLEST_BATCH, _LARGEST_BATCH = 5e4, 6e5
_MOST_TILES = 3_000_000
_SCRATCH_BYTES = 400e6

_VERDICT = np.dtype(
    [
        ("nodes", float, 2),  # along u and v, or 0 to drop the tile
        ("most_nodes", float),  # that it should have without being split
        ("grade", np.int64),
        ("low", float),  # its lowest and highest energy
        ("high", float),
        ("systematic", float),  # the error that adds up among tiles
        ("random", float),  # and the error that adds in quadrature
    ]
)


class TooMuchWork(Exception):
    def __init__(self, work: float) -> None:
        self.work = work


class Goal(NamedTuple):
    ef: Array
    """Ascending."""
    start: float
    allowed: Array
    """The error allowed at the energies start, start + 1, ..."""
    shares: Array
    """Each patch's part of that."""


class Picture(NamedTuple):
    """Within `radius`, nodes are at most `spacing` apart, however smooth the integrand."""

    radius: float
    spacing: float

    def nodes(self, patches: Patches, boxes: "Boxes") -> Array:
        shape, (u, v) = patches.shape[boxes.patch], boxes.box[:, ::2].T
        centres = positions(shape, u, v)
        sides = lengths(shape[:, 1:])
        spans = 2 * boxes.box[:, 1::2] * (sides[:, :2] + sides[:, 2:])
        seen = lengths(centres) - spans.sum(axis=1) / 2 < self.radius
        return LANES * np.ceil(spans / self.spacing / LANES) * seen[:, None]


class Boxes(NamedTuple):
    patch: Array
    box: Array
    """The middle and half-width in u, then in v."""


class Tiles(NamedTuple):
    patch: Array
    box: Array
    nodes: Array
    grade: Array


class Plan(NamedTuple):
    tiles: Tiles
    """The largest first."""
    verdicts: Array
    """For every tile, dropped or not."""

    @property
    def points(self) -> int:
        return int(self.tiles.nodes.prod(axis=1).sum())


class Sink(NamedTuple):
    moments: Array
    narrow: Array
    first_bin: int
    values: Array


@cache
def _rules() -> Array:
    from twistviz.compute._kernels import rules as compiled

    rules = aligned_zeros(GRADES + 1, MOST_NODES // RULE_STEP + 1, 2, MOST_NODES)
    compiled.fill_rules(rules)
    return rules


def _halved(boxes: Boxes, axis: int, which: Array) -> tuple[Boxes, Array]:
    """The boxes with some cut in two along `axis`, and where each one came from."""
    parents = np.concatenate([np.arange(len(which)), np.flatnonzero(which)])
    box = boxes.box[parents]
    sides = np.concatenate([-1.0 * which, np.ones(which.sum())])
    box[sides != 0, 2 * axis + 1] /= 2
    box[:, 2 * axis] += sides * box[:, 2 * axis + 1]
    return Boxes(boxes.patch[parents], box), parents


def _whole(patches: Patches) -> Boxes:
    return Boxes(np.arange(len(patches.shape)), np.tile([0.0, 1, 0, 1], (len(patches.shape), 1)))


def _assess(problem: Problem, patches: Patches, goal: Goal, boxes: Boxes) -> Array:
    from twistviz.compute._kernels import planning

    out = np.empty(len(boxes.patch), _VERDICT)

    def run(part: slice) -> None:
        some = Boxes(boxes.patch[part], boxes.box[part])
        planning.assess(
            problem, patches, goal, some, column_for(patches), survey_for(problem), out[part]
        )

    size = max(int(1000 / problem.cost(general=True)), 8)
    with unreported():
        list(in_order(run, [slice(i, i + size) for i in range(0, len(out), size)], 64))
    return out


def _refuse_if_too_much(problem: Problem, goal: Goal, out: Array) -> None:
    """From the unsplit patches: all their nodes, or a strip along each Fermi surface."""
    levels = np.searchsorted(goal.ef, out["high"]) - np.searchsorted(goal.ef, out["low"])
    strips = 100 * (levels + 1) * out["nodes"].sum(axis=1)
    if (
        work := problem.cost() * np.minimum(0.6 * out["nodes"].prod(axis=1), strips).sum()
    ) > most_work():
        raise TooMuchWork(work)


def forecast(problem: Problem, patches: Patches, goal: Goal) -> None:
    _refuse_if_too_much(problem, goal, _assess(problem, patches, goal, _whole(patches)))


def plan(problem: Problem, patches: Patches, goal: Goal, picture: Picture | None = None) -> Plan:
    # Smaller tiles follow the bands' speeds more closely, but each takes planning.
    most_nodes, boxes = max(104 / problem.cost() ** 0.2, 16), _whole(patches)
    done: list[tuple[Array, Array, Array]] = []
    while True:
        out = _assess(problem, patches, goal, boxes)
        nodes = out["nodes"]
        if not done:
            _refuse_if_too_much(problem, goal, out)
        if len(out) > _MOST_TILES:
            raise TooMuchWork(max(problem.cost() * nodes.prod(axis=1).sum(), 2 * most_work()))
        if picture is not None:
            nodes[:] = np.where(nodes > 0, np.maximum(nodes, picture.nodes(patches, boxes)), 0)
        cut = nodes > np.minimum(out["most_nodes"][:, None], most_nodes)
        whole = ~cut.any(axis=1)
        done.append((boxes.patch[whole], boxes.box[whole], out[whole]))
        if whole.all():
            break
        cut = cut[~whole]
        boxes, parents = _halved(Boxes(boxes.patch[~whole], boxes.box[~whole]), 0, cut[:, 0])
        boxes, _ = _halved(boxes, 1, cut[parents, 1])
    patch, box, out = (np.concatenate(part) for part in zip(*done, strict=True))
    points = out["nodes"].prod(axis=1)
    kept = np.argsort(-points, kind="stable")[: np.count_nonzero(points)]
    nodes = out["nodes"][kept].astype(np.int64, order="C")
    return Plan(Tiles(patch[kept], box[kept], nodes, out["grade"][kept]), out)


def _batches(tiles: Tiles, cost: float, smallest: float, largest: float) -> list[Tiles]:
    """The tiles, dealt out so that each batch has about the same work."""
    if len(tiles.patch) == 0:
        return []
    work = cost * tiles.nodes.prod(axis=1).sum()
    # A power of two, which shares out evenly among the usual numbers of cores.
    count = 2 ** min(max(math.floor(math.log2(work / smallest)), 0), 3)
    count = min(count * math.ceil(work / count / largest), len(tiles.patch))
    # To and fro, since the largest come first.
    turn = np.arange(len(tiles.patch)) % (2 * count)
    hand = np.minimum(turn, 2 * count - 1 - turn)
    hands = np.split(np.argsort(hand, kind="stable"), np.bincount(hand).cumsum()[:-1])
    return [Tiles(*(column[chosen] for column in tiles)) for chosen in hands]


def _bins(plan: Plan) -> tuple[int, int]:
    first = math.floor(plan.verdicts["low"].min() / BIN) - 1
    return first, math.ceil(plan.verdicts["high"].max() / BIN) + 2 - first


def integrate(problem: Problem, patches: Patches, plan: Plan) -> Spectrum:
    from twistviz.compute._kernels import general, staging, two_band_couplings, two_band_energy

    kernel, rules = general.integrate, _rules()
    if problem.two_band():
        kernel = (two_band_energy if problem.spins == ENERGY else two_band_couplings).integrate
    first_bin, bins = _bins(plan)
    shape = bins, len(problem.basis), MOMENTS

    def run(batch: Tiles) -> Array:
        narrow = aligned_zeros(bins * NARROW_BINS, shape[1], LANES)
        sink = Sink(aligned_zeros(*shape), narrow, first_bin, np.empty((0, 0)))
        kernel(
            problem, patches, batch, rules, column_for(patches), work_for(problem, patches), sink
        )
        staging.fold(narrow, _fermi.widening(), sink.moments)
        return sink.moments

    moments = aligned_zeros(*shape)
    # Each batch has moments of its own to clear and add, which must stay the smaller cost.
    batches = _batches(
        plan.tiles,
        problem.cost(),
        max(_SMALLEST_BATCH, moments.size / 4),
        min(max(_LARGEST_BATCH, moments.size / 4), 2 * _LARGEST_BATCH),
    )
    each = 3 * moments.nbytes + 64 * len(problem.terms.size) * len(problem.basis)
    for part in in_order(run, batches, max(int(_SCRATCH_BYTES / each), 2)):
        moments += part
    return Spectrum(moments, first_bin)


def resolve(problem: Problem, patches: Patches, plan: Plan, ef: float) -> Iterator[Array]:
    """Rows of qx, qy and that point's share of each component at `ef`, a batch at a time."""
    from twistviz.compute._kernels import general

    first_bin, bins = _bins(plan)
    fermi, rules = _fermi.polynomials(first_bin, bins, ef)[:, None].copy(), _rules()

    def run(batch: Tiles) -> Array:
        values = np.zeros((batch.nodes.prod(axis=1).sum(), 2 + len(problem.basis)))
        scratch = column_for(patches), work_for(problem, patches)
        sink = Sink(fermi, np.empty((0, 0, 0)), first_bin, values)
        general.integrate(problem, patches, batch, rules, *scratch, sink)
        return values

    batches = _batches(plan.tiles, problem.cost(general=True), _SMALLEST_BATCH, _LARGEST_BATCH / 2)
    return in_order(run, batches, 8)
