"""How many nodes each tile needs, and the error that is left.

The integrand is analytic until a band reaches a pole of the Fermi function, at εf ± iπ. The band
speeds on a tile say how far from the real q plane that is, which fixes the rule's exponential
rate of convergence. The prefactor is that of the worst case, where all four energies coincide.
"""

import math
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._constants import DIFFERENCE_SIZES, LANES, MOST_NODES, RULE_STEP
from twistviz.compute._kernels import walk
from twistviz.compute._kernels.bands import derivative, diagonalise, hamiltonian
from twistviz.compute._kernels.jit import inline, kernel, routine
from twistviz.compute._kernels.simd import (
    absolute,
    full,
    largest,
    load,
    maximum,
    minimum,
    smallest,
    store,
)

# What the upper half of the moments adds, relative to the size of what is summed, for first and
# third differences.
_UPPER_MOMENTS = 2e-8, 2e-5
# Straight Fermi lines along a tile's edge, the worst case in the tests, keep under half of this.
_IN_STEP = 0.25
_SIDE = 5
_SAMPLES = np.resize(np.linspace(-1, 1, _SIDE), LANES)
# Where a tile's requested εf lie farther apart than this, smaller tiles can step around them.
_SPARSE_SPACING, _SPARSE_NODES = 60.0, 64


@inline
def _stretch(n: int) -> float:
    """α in the map x = asin(αξ)/asin(α) (Kosloff and Tal-Ezer), which evens out Gauss nodes.

    The map's own singularity costs e⁻³⁶.
    """
    return 1 / math.cosh(18 / n)


@kernel
def fill_rules(rules: Array) -> None:
    """rules[n / RULE_STEP] = nodes and weights on [−1, 1]."""
    for n in range(RULE_STEP, MOST_NODES + 1, RULE_STEP):
        alpha = _stretch(n)
        for i in range(n // 2):
            xi, slope = math.cos(math.pi * (i + 0.75) / (n + 0.5)), 1.0
            for _ in range(5):
                before, legendre = 1.0, xi
                for k in range(2, n + 1):
                    before, legendre = (
                        legendre,
                        ((2 * k - 1) * xi * legendre - (k - 1) * before) / k,
                    )
                slope = n * (before - xi * legendre) / ((1 - xi) * (1 + xi))
                xi -= legendre / slope
            weight = 2 / ((1 - xi) * (1 + xi) * slope**2)
            weight *= alpha / math.sqrt(1 - (alpha * xi) ** 2) / math.asin(alpha)
            node = math.asin(alpha * xi) / math.asin(alpha)
            rule = n // RULE_STEP
            rules[rule, 0, i], rules[rule, 0, n - 1 - i] = -node, node
            rules[rule, 1, i] = rules[rule, 1, n - 1 - i] = weight


@routine
def _harmonic_bounds(layer: Any, shape: Array, patch: int, box: Any, axis: int) -> Any:
    """Along one axis of the tile: bounds on |H'| and |H''|, on what sampling can miss of the
    first, and the fastest phase."""
    speed = curvature = missed = fastest = 0.0
    for b in range(len(layer.vectors)):
        along_u = along_v = 0.0
        for side in (-1.0, 1.0):
            u, v = box[0] + side * box[1], box[2] + side * box[3]
            _, _, ux, uy, vx, vy = walk.position(shape, patch, u, v)
            x, y = layer.vectors[b, 0], layer.vectors[b, 1]
            along_u = max(along_u, box[1] * abs(x * ux + y * uy))
            along_v = max(along_v, box[3] * abs(x * vx + y * vy))
        rate = along_v if axis else along_u
        speed += layer.norms[b] * rate
        curvature += layer.norms[b] * rate**2
        missed += layer.norms[b] * rate * (along_u**2 + along_v**2) / (2 * (_SIDE - 1) ** 2)
        fastest = max(fastest, rate)
    return speed, curvature, missed, fastest


@routine
def _survey(
    layer: Any, shape: Array, patch: int, box: Any, work: Any, ranges: Array, first: int
) -> Any:
    """Sample one layer, and return its top speeds along u and v.

    Into `ranges` go each band's lowest and highest energy, and the least that it varies along any
    line in u and any line in v.
    """
    n, h = len(layer.constant), work.matrix
    speed_u = speed_v = 0.0
    u = box[0] + box[1] * load(_SAMPLES, (0,))
    for a in range(n):
        ranges[first + a, 0], ranges[first + a, 1], ranges[first + a, 2] = np.inf, -np.inf, np.inf
    for j in range(_SIDE):
        qx, qy, ux, uy, vx, vy = walk.position(shape, patch, u, box[2] + box[3] * _SAMPLES[j])
        for axis in range(2):
            dx, dy = (box[3] * vx, box[3] * vy) if axis else (full(box[1] * ux), full(box[1] * uy))
            derivative(layer, qx, qy, dx, dy, h)
            diagonalise(h, n, work.vectors1, np.intp(0))
            for a in range(n):
                speed = largest(absolute(load(h, (a, a))))
                speed_u, speed_v = max(speed_u, speed * (1 - axis)), max(speed_v, speed * axis)
        hamiltonian(layer, qx, qy, h)
        diagonalise(h, n, work.vectors1, np.intp(0))
        for a in range(n):
            for b in range(a + 1, n):
                one, other = load(h, (a, a)), load(h, (b, b))
                store(h, (a, a), minimum(one, other))
                store(h, (b, b), maximum(one, other))
            band, lowest = first + a, load(h, (a, a))
            highest = lowest
            ranges[band, 0] = min(ranges[band, 0], smallest(lowest))
            ranges[band, 1] = max(ranges[band, 1], largest(highest))
            ranges[band, 2] = min(ranges[band, 2], largest(highest) - smallest(lowest))
            if j > 0:
                lowest = minimum(lowest, load(work.extremes, (band, 0)))
                highest = maximum(highest, load(work.extremes, (band, 1)))
            store(work.extremes, (band, 0), lowest)
            store(work.extremes, (band, 1), highest)
            ranges[band, 3] = smallest(highest - lowest)
    top, _, missed, _ = _harmonic_bounds(layer, shape, patch, box, np.intp(0))
    speed_u = min(top, speed_u + missed)
    top, _, missed, _ = _harmonic_bounds(layer, shape, patch, box, np.intp(1))
    return speed_u, min(top, speed_v + missed)


@routine
def _weight(patches: Any, patch: int, box: Any, column: Any) -> Any:
    """The tile's area, and a bound on the sum of the squared fields."""
    u = box[0] + box[1] * load(_SAMPLES, (0,))
    walk.series_along_v(patches.hopping, patch, u, column.series)
    square = 0.0
    for j in range(_SIDE):
        walk.tabulate_polynomials(box[2] + box[3] * _SAMPLES[j], column.polynomials, j)
        square = max(square, largest(walk.squared_fields(column, j)))
    _, _, ux, uy, vx, vy = walk.position(patches.shape, patch, box[0], box[2])
    return 4 * box[1] * box[3] * abs(ux * vy - uy * vx), 1.2 * square


@inline
def _in_step(shape: Array, patch: int, ranges: Array, axis: int) -> float:
    """The share of the error of the lines of nodes along `axis` that survives their sum.

    They err in step only if a Fermi line meets them all at the same place in the grid. On a patch
    that tapers, that takes a band which is constant across them; otherwise only the lines near a
    stationary phase add up.
    """
    taper = math.hypot(shape[patch, 3, 0], shape[patch, 3, 1])
    if taper < 0.05 * math.hypot(shape[patch, 2, 0], shape[patch, 2, 1]):
        return _IN_STEP
    least = np.inf
    for band in range(len(ranges)):
        least = min(least, ranges[band, 3 - axis])
    return _IN_STEP * max(1 / math.sqrt(1 + least / 4), 0.1)


@inline
def _aliasing(order: int, exponent: float, span: float) -> float:
    """The mean error of a rule on the Fermi function's `order`-th divided difference."""
    exponent = max(exponent, order)
    size = 4 * exponent * math.exp(-exponent) / span
    return size if order == 1 else size * (exponent / math.pi) ** 2 / 6


@routine
def _nodes(order: int, reach: float, span: float, target: float, fewest: int, step: int) -> Any:
    """The smallest rule whose error is below `target`, for poles `reach` half-widths away.

    Beyond MOST_NODES the count is only an estimate.
    """
    low, high = (fewest + step - 1) // step, MOST_NODES // step + 1
    error = np.inf
    while low < high:
        n = (low + high) // 2 * step
        alpha = _stretch(n)
        exponent = (2 * n + 1) * math.asinh(math.sinh(min(reach * math.asin(alpha), 20.0)) / alpha)
        if exponent >= order and _aliasing(order, exponent, span) <= target:
            high, error = n // step, _aliasing(order, exponent, span)
        else:
            low = n // step + 1
    if high * step <= MOST_NODES:
        return float(high * step), error
    needed = max(math.log(_aliasing(order, order, span) / target), order)
    return max(MOST_NODES + 1.0, needed / (math.pi * reach)), error


@inline
def _first_above(ef: Array, energy: float) -> int:
    low, high = 0, len(ef)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ef[middle] < energy else (low, middle)
    return low


@inline
def _distance(ef: Array, low: float, high: float) -> float:
    i = _first_above(ef, low)
    above = max(ef[i] - high, 0.0) if i < len(ef) else np.inf
    return min(above, low - ef[i - 1]) if i > 0 else above


@kernel
def assess(
    problem: Any, patches: Any, goal: Any, boxes: Any, column: Any, work: Any, out: Array
) -> None:
    """For each tile: nodes along u and v (0 to drop it), the most that it should have unsplit, its
    lowest and highest energy, its error, and whether it needs all the moments."""
    n1, n2 = problem.matrix.shape
    order = 3 if problem.spins[0] else 1
    ranges, shape = work.ranges, patches.shape
    for t in range(len(boxes.patch)):
        patch = boxes.patch[t]
        box = boxes.box[t, 0], boxes.box[t, 1], boxes.box[t, 2], boxes.box[t, 3]
        one = _survey(problem.layer1, shape, patch, box, work, ranges, np.intp(0))
        two = _survey(problem.layer2, shape, patch, box, work, ranges, n1)
        low, high, narrowest, distance = np.inf, -np.inf, np.inf, np.inf
        for a in range(n1 + n2):
            layer, speeds = (problem.layer1, one) if a < n1 else (problem.layer2, two)
            margin = (speeds[0] + speeds[1]) / (_SIDE - 1) + problem.slack
            bottom = max(ranges[a, 0] - margin, layer.bounds[0] - problem.slack)
            top = min(ranges[a, 1] + margin, layer.bounds[1] + problem.slack)
            low, high = min(low, bottom), max(high, top)
            narrowest = min(narrowest, ranges[a, 1] - ranges[a, 0] - 2 * problem.slack)
            distance = min(distance, _distance(goal.ef, bottom, top))
        # The allowance is tabulated at whole energies.
        allowed = np.inf
        for i in range(int(low - goal.start), int(high - goal.start) + 2):
            allowed = min(allowed, goal.allowed[i])
        allowed *= box[1] * box[3] * goal.shares[patch]

        area, square = _weight(patches, patch, box, column)
        weight = area * square * problem.strength
        # The mean size of a divided difference: its peak, or less if the bands sweep past εf.
        peak, swept = DIFFERENCE_SIZES[order // 2]
        size = min(peak, swept / max(narrowest, 1e-9))
        out[t, 0] = out[t, 1] = 0.0
        out[t, 2], out[t, 3], out[t, 4] = MOST_NODES, low, high
        out[t, 5], out[t, 6] = weight * size, 0.0
        if weight * size <= allowed:
            continue

        pole = math.hypot(math.pi, distance)
        error = weight * size * _UPPER_MOMENTS[order // 2]
        if error > 0.2 * allowed:
            error, out[t, 6] = 0.0, 1.0
        for axis in range(2):
            speed = max(one[1], two[1]) if axis else max(one[0], two[0])
            _, curved1, _, fast1 = _harmonic_bounds(problem.layer1, shape, patch, box, axis)
            _, curved2, _, fast2 = _harmonic_bounds(problem.layer2, shape, patch, box, axis)
            curvature, fastest = max(curved1, curved2), max(fast1, fast2, 1e-9)
            reach = 2 * pole / (speed + math.sqrt(speed**2 + 2.2 * curvature * pole) + 1e-9)
            span = max(2 * speed / (1 + 2 * fastest / math.pi), 4.0)
            half = box[3] if axis else box[1]
            fewest = 16 if half > 0.6 else 12 if half > 0.3 else 8  # what Γ's own shape needs
            surviving = weight * _in_step(shape, patch, ranges, axis)
            out[t, axis], left = _nodes(
                order, min(reach, 1 / fastest), span, 0.5 * allowed / surviving, fewest,
                RULE_STEP if axis else LANES,
            )  # fmt: skip
            error += surviving * left
        out[t, 5] = error
        inside = _first_above(goal.ef, high) - _first_above(goal.ef, low)
        if inside <= 1 or inside * _SPARSE_SPACING < high - low:
            out[t, 2] = _SPARSE_NODES
