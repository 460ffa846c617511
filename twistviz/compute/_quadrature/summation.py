"""Summing over a plan's tiles, in batches that the threads share."""

import importlib
import math
from collections.abc import Iterator

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.compute._compiling.compilers import wait_for
from twistviz.compute._quadrature import fermi
from twistviz.compute._quadrature.arguments import Sums, Tiles
from twistviz.compute._quadrature.constants import (
    BIN,
    LANES,
    MOMENTS,
    NARROW_BINS,
)
from twistviz.compute._quadrature.fermi import Spectrum
from twistviz.compute._quadrature.integrand import ENERGY
from twistviz.compute._quadrature.patches import Patches
from twistviz.compute._quadrature.problem import Problem
from twistviz.compute._quadrature.scratch import aligned_zeros, column_for, work_for
from twistviz.compute._quadrature.tiles import Plan

# Work is counted in two-band points. The largest batch sets how soon a cancellation is noticed.
_SMALLEST_BATCH, _LARGEST_BATCH = 5e4, 6e5
_SCRATCH_BYTES = 400e6


def _batches(tiles: Tiles, cost: float, smallest: float, largest: float) -> list[Tiles]:
    """The tiles, shared out so that each batch has about the same work."""
    if len(tiles.patch) == 0:
        return []
    work = cost * tiles.nodes.prod(axis=1).sum()
    # A power of two, which shares out evenly among the usual numbers of cores.
    count = 2 ** min(max(math.floor(math.log2(work / smallest)), 0), 3)
    count = min(count * math.ceil(work / count / largest), len(tiles.patch))
    if count == 1:
        return [tiles]
    # To and fro, since the largest come first.
    turn = np.arange(len(tiles.patch)) % (2 * count)
    batch = np.minimum(turn, 2 * count - 1 - turn)
    members = np.split(np.argsort(batch, kind="stable"), np.bincount(batch).cumsum()[:-1])
    return [Tiles(*(column[chosen] for column in tiles)) for chosen in members]


def _bins(plan: Plan) -> tuple[int, int]:
    first = math.floor(plan.assessments["low"].min() / BIN) - 1
    return first, math.ceil(plan.assessments["high"].max() / BIN) + 2 - first


def kernel_for(problem: Problem) -> str:
    """The module in `kernels/` whose `integrate` suits it."""
    if len(problem.sphere.rules):
        return "two_band_projected"
    if problem.two_band():
        return "two_band_energy" if problem.spins == ENERGY else "two_band_couplings"
    return "general"


def integrate(problem: Problem, patches: Patches, plan: Plan) -> Spectrum:
    wait_for(name := kernel_for(problem))
    from twistviz.compute._quadrature.kernels import energy_axis
    from twistviz.compute._quadrature.kernels.rules import mapped_rules

    kernel = importlib.import_module(f"{__package__}.kernels.{name}").integrate
    rules = mapped_rules()
    first_bin, bins = _bins(plan)
    shape = bins, len(problem.basis), MOMENTS
    size = math.prod(shape)

    def run(batch: Tiles) -> Array:
        narrow = aligned_zeros(bins * NARROW_BINS, shape[1], LANES)
        sums = Sums(aligned_zeros(*shape), narrow, first_bin, np.empty((0, 0)))
        scratch = column_for(patches), work_for(problem, patches)
        for piece in _batches(batch, problem.cost(), _LARGEST_BATCH, _LARGEST_BATCH):
            checkpoint()
            kernel(problem, (patches, piece, rules), *scratch, sums)
        energy_axis.fold(narrow, fermi.widening(), sums.moments)
        return sums.moments

    # Each batch has moments of its own to clear and add, which must stay the smaller cost.
    smallest, largest = max(_SMALLEST_BATCH, size / 4), max(_LARGEST_BATCH, 2 * size)
    batches = _batches(plan.tiles, problem.cost(), smallest, largest)
    each = 24 * size + 64 * len(problem.terms.size) * len(problem.basis)
    parts = in_order(run, batches, max(int(_SCRATCH_BYTES / each), 2))
    moments = next(parts) if batches else aligned_zeros(*shape)
    for part in parts:
        moments += part
    return Spectrum(moments, first_bin)


def resolve(problem: Problem, patches: Patches, plan: Plan, ef: float) -> Iterator[Array]:
    """Rows of qx, qy and that point's share of each component at `ef`, a batch at a time."""
    wait_for("general")
    from twistviz.compute._quadrature.kernels import general
    from twistviz.compute._quadrature.kernels.rules import mapped_rules

    first_bin, bins = _bins(plan)
    series, rules = fermi.polynomials(first_bin, bins, ef)[:, None].copy(), mapped_rules()

    def run(batch: Tiles) -> Array:
        values = np.zeros((batch.nodes.prod(axis=1).sum(), 2 + len(problem.basis)))
        scratch = column_for(patches), work_for(problem, patches)
        sums = Sums(series, np.empty((0, 0, 0)), first_bin, values)
        general.integrate(problem, (patches, batch, rules), *scratch, sums)
        return values

    batches = _batches(plan.tiles, problem.cost(general=True), _SMALLEST_BATCH, _LARGEST_BATCH / 2)
    return in_order(run, batches, 8)
