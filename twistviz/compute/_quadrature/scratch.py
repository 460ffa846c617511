"""The buffers that one call of a kernel works in, since kernels allocate nothing.

Unless it is said otherwise, the last axis of each runs over the lanes of a vector.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.constants import BLOCK, LANES, MOMENTS, MOST_NODES
from twistviz.compute._quadrature.patches import Patches
from twistviz.compute._quadrature.problem import Problem
from twistviz.model._chebyshev import ORDER


def aligned_zeros(*shape: int) -> Array:
    """Vectors that straddle cache lines take twice as long to load and store."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES)
    start = -buffer.ctypes.data // 8 % LANES
    return buffer[start : start + size].reshape(shape)


def _vectors(**shapes: tuple[int, ...]) -> dict[str, Array]:
    sizes = [LANES * math.prod(shape) for shape in shapes.values()]
    buffer, ends = aligned_zeros(sum(sizes)), accumulate(sizes)
    return {
        name: buffer[end - size : end].reshape(*shape, LANES)
        for (name, shape), size, end in zip(shapes.items(), sizes, ends, strict=True)
    }


class Column(NamedTuple):
    """For one column of a tile. All but `series` run over its nodes in v."""

    v: Array
    weights: Array
    polynomials: Array
    series: Array


def column_for(patches: Patches) -> Column:
    v, weights = np.empty((2, MOST_NODES))
    series = aligned_zeros(patches.hopping.shape[1], ORDER, LANES)
    return Column(v, weights, np.empty((MOST_NODES, ORDER)), series)


class Work(NamedTuple):
    """For one vector of points."""

    # The eigenbasis.
    matrix: Array
    rotations: Array
    vectors1: Array
    vectors2: Array
    spins1: Array
    spins2: Array
    energies: Array
    fields: Array
    upsilon: Array
    half_way: Array
    # Residues.
    per_gap: Array
    turned: Array
    # Divided differences.
    projected: Array
    weights: Array
    cluster: Array
    aside: Array
    # Two bands.
    tensors: Array
    series: Array
    numerators: Array
    # Two bands at a finite splitting.
    factors: Array
    levels: Array
    # Deposits.
    staged: Array
    exponents: Array
    """0, 1, 2, ... read from memory: LLVM turns masks that it can foresee into slower shuffles."""


def work_for(problem: Problem, patches: Patches) -> Work:
    (n1, n2), k, n_fields = problem.matrix.shape, len(problem.basis), patches.hopping.shape[1]
    n = max(n1, n2)
    vectors = _vectors(
        matrix=(n, n),
        rotations=(n // 2, 3),
        vectors1=(n1, n1, 2),
        vectors2=(n2, n2, 2),
        spins1=(n1, n1, 3, 2),
        spins2=(n2, n2, 3, 2),
        energies=(n1 + n2,),
        fields=(n_fields,),
        upsilon=(n1, n2, 2),
        half_way=(n, n, 2),
        per_gap=(n1 + n2, n1 + n2),
        turned=(n, 3, 2),
        projected=(k, 3, 2),
        weights=(len(problem.terms.size), k),
        cluster=(4,),
        aside=(2, 3 + n_fields),
        tensors=(k, 4),
        series=(MOMENTS + 1,),
        numerators=(k, 5),
        factors=(k, 5),
        levels=(2, 2 * len(problem.sphere.rules), 7),
        staged=(n1 + n2, BLOCK // LANES),
    )
    return Work(**vectors, exponents=np.arange(float(LANES)))


class Samples(NamedTuple):
    """For the samples of one tile."""

    matrix: Array
    rotations: Array
    no_vectors: Array
    bands: Array
    weights: Array
    sources: Array
    ranges: Array
    """For each band, its lowest and highest energy."""
    poles: Array
    """For each band, its distance from the nearest pole of the Fermi function at any εf."""


def samples_for(problem: Problem) -> Samples:
    n, bands = max(problem.matrix.shape), sum(problem.matrix.shape)
    vectors = _vectors(
        matrix=(n, n),
        rotations=(n // 2, 3),
        no_vectors=(0, 0, 2),
        bands=(bands, 6, LANES),
        weights=(LANES,),
        sources=(bands, LANES, 7),
    )
    return Samples(**vectors, ranges=np.empty((bands, 2)), poles=np.empty(bands))
