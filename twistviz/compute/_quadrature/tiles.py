"""Splitting the patches into tiles, each with just enough nodes."""

from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooMuchWork, in_order, most_work, unreported
from twistviz.compute._quadrature.arguments import ASSESSMENT, Boxes, Target, Tiles
from twistviz.compute._quadrature.constants import LANES
from twistviz.compute._quadrature.patches import Patches, positions
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import column_for, samples_for
from twistviz.model._geometry import lengths

_MOST_TILES = 3_000_000
# Chosen for speed, as benchmarks/compute.py measures it; no error estimate depends on them.
_WIDEST_TILE = 104  # nodes a side: smaller tiles follow the bands better, but each takes planning
_STRIP_WIDTH = 100  # nodes across the strip that one Fermi line needs
_LEFT_AFTER_SPLITTING = 0.6  # of the nodes that the unsplit patches ask for


class Resolution(NamedTuple):
    """Within `radius`, nodes are at most `spacing` apart, however smooth the integrand."""

    radius: float
    spacing: float

    def nodes(self, patches: Patches, boxes: Boxes) -> Array:
        shape, (u, v) = patches.shape[boxes.patch], boxes.box[:, ::2].T
        centres = positions(shape, u, v)
        sides = lengths(shape[:, 1:])
        spans = 2 * boxes.box[:, 1::2] * (sides[:, :2] + sides[:, 2:])
        seen = lengths(centres) - spans.sum(axis=1) / 2 < self.radius
        return LANES * np.ceil(spans / self.spacing / LANES) * seen[:, None]


class Plan(NamedTuple):
    tiles: Tiles
    """The largest first."""
    assessments: Array
    """For every tile, dropped or not."""

    @property
    def points(self) -> int:
        return int(self.tiles.nodes.prod(axis=1).sum())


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


def _assess(problem: Problem, patches: Patches, target: Target, boxes: Boxes) -> Array:
    from twistviz.compute._quadrature.kernels import planning

    out = np.empty(len(boxes.patch), ASSESSMENT)

    def run(part: slice) -> None:
        some = Boxes(boxes.patch[part], boxes.box[part])
        planning.assess(
            problem, patches, target, some, column_for(patches), samples_for(problem), out[part]
        )

    size = max(int(1000 / problem.cost(general=True)), 8)
    with unreported():
        list(in_order(run, [slice(i, i + size) for i in range(0, len(out), size)], 64))
    return out


def _checked_work(problem: Problem, target: Target, out: Array) -> float:
    """From the unsplit patches: all their nodes, or a strip along each Fermi surface."""
    levels = np.searchsorted(target.ef, out["high"]) - np.searchsorted(target.ef, out["low"])
    strips = _STRIP_WIDTH * (levels + 1) * out["nodes"].sum(axis=1)
    points = np.minimum(_LEFT_AFTER_SPLITTING * out["nodes"].prod(axis=1), strips).sum()
    if (work := problem.cost() * float(points)) > most_work():
        raise TooMuchWork(work)
    return work


def expected_work(problem: Problem, patches: Patches, target: Target) -> float:
    return _checked_work(problem, target, _assess(problem, patches, target, _whole(patches)))


def plan(
    problem: Problem, patches: Patches, target: Target, resolution: Resolution | None = None
) -> Plan:
    most_nodes, boxes = max(_WIDEST_TILE / problem.cost() ** 0.2, 16), _whole(patches)
    done: list[tuple[Array, Array, Array]] = []
    while True:
        out = _assess(problem, patches, target, boxes)
        nodes = out["nodes"]
        if not done:
            _checked_work(problem, target, out)
        if len(out) > _MOST_TILES:
            raise TooMuchWork(max(problem.cost() * nodes.prod(axis=1).sum(), 2 * most_work()))
        if resolution is not None:
            nodes[:] = np.where(nodes > 0, np.maximum(nodes, resolution.nodes(patches, boxes)), 0)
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
    return Plan(Tiles(patch[kept], box[kept], nodes, out["precision"][kept]), out)
