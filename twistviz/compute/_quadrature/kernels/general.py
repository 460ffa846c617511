"""The integrand for any number of bands."""

import math
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Sink, Tiles
from twistviz.compute._quadrature.constants import CLUSTER, GRADE_STEP, LANES
from twistviz.compute._quadrature.kernels import walk
from twistviz.compute._quadrature.kernels.differences import add_differences
from twistviz.compute._quadrature.kernels.eigenbasis import solve
from twistviz.compute._quadrature.kernels.jit import kernel, routine
from twistviz.compute._quadrature.kernels.residues import add_residues, smallest_gap
from twistviz.compute._quadrature.kernels.simd import full, lanes_below, load, store
from twistviz.compute._quadrature.patches import Patches
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import Column, Work

# With more clustered lanes than this, it is quicker to take the whole vector by differences.
_MOST_SET_ASIDE = 3


@routine
def flush(problem: Problem, work: Work, sink: Sink) -> None:
    """Add the points that were set aside."""
    aside = work.aside
    for field in range(len(work.fields)):
        store(work.fields, (field,), load(aside, (0, 3 + field)))
    solve(problem, load(aside, (0, 0)), load(aside, (0, 1)), 0.0, work)
    add_differences(problem, load(aside, (0, 2)), work, sink, np.intp(0))
    store(aside, (0, 2), full(0.0))


@routine
def set_aside(
    problem: Problem,
    points: Any,
    column: Column,
    j: int,
    lanes: int,
    work: Work,
    sink: Sink,
    waiting: int,
) -> int:
    """Collect some lanes until they fill a vector, and return how many are left waiting."""
    aside = work.aside
    for i in range(3):
        store(aside, (1, i), points[i])
    for field in range(len(work.fields)):
        store(aside, (1, 3 + field), walk.field_at(column, field, j))
    for lane in range(LANES):
        if lanes >> lane & 1:
            for i in range(aside.shape[1]):
                aside[0, i, waiting] = aside[1, i, lane]
            waiting = (waiting + 1) % LANES
            if waiting == 0:
                flush(problem, work, sink)
    return waiting


@routine
def _count(lanes: int) -> int:
    count = 0
    for lane in range(LANES):
        count += lanes >> lane & 1
    return count


@kernel
def integrate(
    problem: Problem,
    patches: Patches,
    tiles: Tiles,
    rules: Array,
    column: Column,
    work: Work,
    sink: Sink,
) -> None:
    point = waiting = np.intp(0)
    by_residues = problem.spins[1] > 0 and len(sink.values) == 0
    for t in range(len(tiles.patch)):
        # A small part of what the tile's rule errs by in any case.
        tolerance = 0.1 * math.exp(-GRADE_STEP * tiles.grade[t])
        walk.start_tile(tiles, t, rules, column)
        for first in range(0, tiles.nodes[t, 0], LANES):
            u, u_weights = walk.start_column(patches, tiles, t, first, rules, column)
            for j in range(tiles.nodes[t, 1]):
                points = walk.points(patches.shape, tiles.patch[t], u, u_weights, column, j)
                qx, qy, area = points
                for field in range(len(work.fields)):
                    store(work.fields, (field,), walk.field_at(column, field, j))
                solve(problem, qx, qy, tolerance, work)
                gap = smallest_gap(work) if by_residues else full(0.0)
                close = lanes_below(gap, CLUSTER)
                if _count(close) <= _MOST_SET_ASIDE:
                    add_residues(problem, area, gap, work, sink)
                    if close:
                        waiting = set_aside(problem, points, column, j, close, work, sink, waiting)
                else:
                    add_differences(problem, area, work, sink, point)
                if len(sink.values):
                    store(work.cluster, (0,), qx)
                    store(work.cluster, (1,), qy)
                    for lane in range(LANES):
                        sink.values[point + lane, 0] = work.cluster[0, lane]
                        sink.values[point + lane, 1] = work.cluster[1, lane]
                point += LANES
    if waiting:
        flush(problem, work, sink)
