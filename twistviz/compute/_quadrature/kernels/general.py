"""The integral for any number of bands. Points where bands cluster are set aside."""

import math

import numpy as np

from twistviz.compute._quadrature.arguments import Grid, Sums
from twistviz.compute._quadrature.constants import LANES, PRECISION_STEP
from twistviz.compute._quadrature.kernels import walk
from twistviz.compute._quadrature.kernels.formula import add_integrand
from twistviz.compute._quadrature.kernels.jit import kernel, routine
from twistviz.compute._quadrature.kernels.simd import Lanes, full, load, store
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import Column, Work


@routine
def flush(problem: Problem, work: Work, sums: Sums) -> None:
    """Add the points that were set aside."""
    aside = work.aside
    for field in range(len(work.fields)):
        store(work.fields, (field,), load(aside, (0, 3 + field)))
    qx, qy, area, zero = load(aside, (0, 0)), load(aside, (0, 1)), load(aside, (0, 2)), np.intp(0)
    points = walk.Points(qx, qy, area, zero, zero, zero)
    add_integrand(problem, points, 0.0, None, work, sums)
    store(aside, (0, 2), full(0.0))


@routine
def set_aside(
    problem: Problem, points: walk.Points, column: Column, lanes: int, work: Work, sums: Sums,
    waiting: int,
) -> int:  # fmt: skip
    """Collect some lanes until they fill a vector, and return how many are left waiting."""
    aside = work.aside
    for i, value in enumerate((points.qx, points.qy, points.area)):
        store(aside, (1, i), value)
    for field in range(len(work.fields)):
        store(aside, (1, 3 + field), walk.field_at(column, field, points.row))
    for lane in range(LANES):
        if lanes >> lane & 1:
            for i in range(aside.shape[1]):
                aside[0, i, waiting] = aside[1, i, lane]
            waiting = (waiting + 1) % LANES
            if waiting == 0:
                flush(problem, work, sums)
    return waiting


@walk.over_tiles
def _add_tiles(
    problem: Problem, points: walk.Points, column: Column, work: Work, sums: Sums,
    exponents: Lanes, waiting: int,
) -> int:  # fmt: skip
    for field in range(len(work.fields)):
        store(work.fields, (field,), walk.field_at(column, field, points.row))
    # A small part of what the tile's rule errs by in any case.
    tolerance = 0.1 * math.exp(-PRECISION_STEP * points.precision)
    if len(sums.values):
        store(work.cluster, (0,), points.qx)
        store(work.cluster, (1,), points.qy)
        for lane in range(LANES):
            sums.values[points.before + lane, 0] = work.cluster[0, lane]
            sums.values[points.before + lane, 1] = work.cluster[1, lane]
    left_out = add_integrand(problem, points, tolerance, len(sums.values) == 0, work, sums)
    if left_out:
        return set_aside(problem, points, column, left_out, work, sums, waiting)
    return waiting


@kernel
def integrate(problem: Problem, grid: Grid, column: Column, work: Work, sums: Sums) -> None:
    if _add_tiles(problem, grid, column, work, sums):
        flush(problem, work, sums)
