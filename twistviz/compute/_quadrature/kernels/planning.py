"""How many nodes each tile needs, and the error that is left."""

import math
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.arguments import Box, Boxes, Target
from twistviz.compute._quadrature.constants import (
    DIFFERENCE_SIZES,
    LANES,
    MOST_NODES,
    PRECISION_STEP,
    PRECISIONS,
    RULE_STEP,
    WINDOW,
)
from twistviz.compute._quadrature.kernels.aliasing import choose_rule, find_sources
from twistviz.compute._quadrature.kernels.jit import inline, kernel, routine
from twistviz.compute._quadrature.kernels.rules import exponent
from twistviz.compute._quadrature.kernels.sampling import (
    HALF_CELL,
    assume_any_field,
    extremes_along_v,
    limits,
    sample_bands,
    sample_weights,
)
from twistviz.compute._quadrature.kernels.simd import largest, load, smallest
from twistviz.compute._quadrature.patches import Patches
from twistviz.compute._quadrature.problem import PackedLayer, Problem
from twistviz.compute._quadrature.scratch import Column, Samples

# The parts of a tile's allowance for what may add up in step among tiles, and for what adds in
# quadrature. They exceed the whole, since rules come in steps and seldom use either up.
_SYSTEMATIC, _RANDOM = 0.3, 1.2
_FOR_THE_FIRST_AXIS = 0.85  # of the latter; chosen for speed
_BETWEEN_SAMPLES = 1.1  # a margin for |Γ|² where it was not sampled
# Where a tile's requested εf lie farther apart than this, smaller tiles can step around them.
_SPARSE_SPACING, _SPARSE_NODES = 60.0, 64


@inline
def _first_above(ef: Array, energy: float) -> int:
    low, high = 0, len(ef)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ef[middle] < energy else (low, middle)
    return low


@routine
def _distance(ef: Array, bottom: float, top: float, low: float, high: float) -> float:
    """From a band to the nearest εf.

    Beyond the tile's energies, `low` to `high`, the allowance already grows with the distance, so
    an εf there counts as if at their edge.
    """
    i, distance = _first_above(ef, bottom), np.inf
    if i < len(ef) and ef[i] < high + WINDOW:
        distance = max(min(ef[i], high) - top, 0.0)
    if i > 0 and ef[i - 1] > low - WINDOW:
        distance = min(distance, bottom - max(ef[i - 1], low))
    return min(distance, high - low + WINDOW)


@routine
def _sample_layer(
    layer: PackedLayer,
    shape: Array,
    patch: int,
    box: Box,
    samples: Samples,
    first: int,
    slack: float,
) -> Any:
    """The layer's limits along u and v, its lowest and highest energy, and its narrowest band."""
    sample_bands(layer, shape, patch, box, samples, first)
    if slack:
        assume_any_field(layer, shape, patch, box, samples, first)
    along_u = limits(layer, shape, patch, box, np.intp(0))
    along_v = limits(layer, shape, patch, box, np.intp(1))
    margin = HALF_CELL * (along_u.speed + along_v.speed)
    low, high, narrowest = np.inf, -np.inf, np.inf
    for a in range(first, first + len(layer.constant)):
        lowest, highest = extremes_along_v(samples.bands, a)
        bottom = max(smallest(lowest) - margin, layer.bounds[0]) - slack
        top = min(largest(highest) + margin, layer.bounds[1]) + slack
        low, high = min(low, bottom), max(high, top)
        narrowest = min(narrowest, largest(highest) - smallest(lowest) - 2 * slack)
        samples.ranges[a, 0], samples.ranges[a, 1] = bottom, top
    return (along_u, along_v), low, high, narrowest


@kernel
def assess(
    problem: Problem,
    patches: Patches,
    target: Target,
    boxes: Boxes,
    column: Column,
    samples: Samples,
    out: Any,
) -> None:
    n1, n2 = problem.matrix.shape
    shape, slack = patches.shape, problem.slack
    peak, swept = DIFFERENCE_SIZES[1 if problem.spins[0] else 0]
    for t in range(len(boxes.patch)):
        patch = boxes.patch[t]
        box = boxes.box[t, 0], boxes.box[t, 1], boxes.box[t, 2], boxes.box[t, 3]
        one = _sample_layer(problem.layer1, shape, patch, box, samples, np.intp(0), slack)
        two = _sample_layer(problem.layer2, shape, patch, box, samples, n1, slack)
        low, high = min(one[1], two[1]), max(one[2], two[2])
        # The allowance is tabulated at whole energies.
        allowed, share = np.inf, box[1] * box[3] * target.shares[patch]
        for i in range(int(low - target.start), int(high - target.start) + 2):
            allowed = min(allowed, target.allowed[i])

        sample_weights(patches, patch, box, column, samples.weights)
        weight = 0.0
        for j in range(LANES):
            weight = max(
                weight, _BETWEEN_SAMPLES * problem.strength * largest(load(samples.weights, (j,)))
            )
        # The mean size of a divided difference: its peak, or less if the bands sweep past εf. They
        # linger longest where one turns round along a whole line.
        narrowest = max(min(one[3], two[3]), 1.0)
        size = weight * min(peak, max(swept / narrowest, peak / math.sqrt(narrowest)))
        out[t].nodes[0] = out[t].nodes[1] = out[t].random = 0.0
        out[t].most_nodes, out[t].low, out[t].high = MOST_NODES, low, high
        out[t].systematic, out[t].precision = size, 1
        systematic = _SYSTEMATIC * allowed * share
        if size <= systematic:
            continue

        precision = min(math.ceil(math.log(3 * size / systematic) / PRECISION_STEP), PRECISIONS)
        out[t].precision = precision
        out[t].systematic = min(3 * size * math.exp(-PRECISION_STEP * precision), systematic)
        left = _RANDOM * allowed * math.sqrt(share) / problem.strength
        for axis in range(2):
            reach = np.inf
            for a in range(n1 + n2):
                own, others = (one[0], (n1, n1 + n2)) if a < n1 else (two[0], (np.intp(0), n1))
                distance = _distance(
                    target.ef, samples.ranges[a, 0], samples.ranges[a, 1], low, high
                )
                samples.poles[a] = math.hypot(math.pi, distance)
                trust = 0.0 if slack or distance else 1.0, 0.0 if problem.alike else 1.0
                nearest = find_sources(samples, a, others, axis, own[axis], own[1 - axis], trust)
                reach = min(reach, nearest)
            half, across = (box[3], box[1]) if axis else (box[1], box[3])
            fewest = 16 if half > 0.6 else 12 if half > 0.3 else 8  # what Γ's own shape needs
            # For a near pole, the exponent is the rule's own wave number times the distance.
            alias = 1e3 * exponent(int(out[t].nodes[0]), precision, 1e-3) if axis else 1e20
            # The second axis gets all that the first leaves.
            wanted = left if axis else _FOR_THE_FIRST_AXIS * left
            out[t].nodes[axis], error = choose_rule(
                samples, problem.spins, reach, (4 / across, alias), wanted,
                (precision, fewest, RULE_STEP if axis else LANES),
            )  # fmt: skip
            left *= math.sqrt(max(1 - (error / left) ** 2, 0.0))
            out[t].random = math.hypot(out[t].random, problem.strength * error)
        inside = _first_above(target.ef, high) - _first_above(target.ef, low)
        if inside <= 1 or inside * _SPARSE_SPACING < high - low:
            out[t].most_nodes = _SPARSE_NODES
