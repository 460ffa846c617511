"""An integrand packed into the arrays that the kernels take, with energies in units of kT."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._constants import LANES, MOST_NODES
from twistviz.compute._gamma import Gamma
from twistviz.compute._integrand import ENERGY, INTRALAYER, Integrand
from twistviz.compute._terms import Terms, terms_of
from twistviz.model._chebyshev import ORDER
from twistviz.model._layer import Harmonics


class PackedLayer(NamedTuple):
    constant: Array
    cosines: Array
    sines: Array
    vectors: Array
    half_turns: Array
    norms: Array
    bounds: tuple[float, float]


class Column(NamedTuple):
    """Scratch space for one column of a tile."""

    v: Array
    weights: Array
    polynomials: Array
    series: Array


class Work(NamedTuple):
    """Scratch space for one vector of points."""

    matrix: Array
    vectors1: Array
    vectors2: Array
    spins1: Array
    spins2: Array
    energies: Array
    fields: Array
    upsilon: Array
    half_way: Array
    projected: Array
    weights: Array
    cluster: Array
    staged: Array
    aside: Array
    extremes: Array
    ranges: Array
    exponents: Array
    """0, 1, 2, ... read from memory: LLVM turns masks that it can foresee into slower shuffles."""


class Problem(NamedTuple):
    layer1: PackedLayer
    layer2: PackedLayer
    matrix: Array
    field: Array
    strength: float
    spins: tuple[int, int]
    basis: Array
    terms: Terms
    zeeman: Array
    """(components, 2, 3): g·M to add in each layer, for the two-band energy kernel."""
    slack: float
    """How far such fields may move a band."""

    def two_band(self) -> bool:
        return (
            self.matrix.shape == (2, 2)
            and self.spins != INTRALAYER
            and self.matrix[0, 1] == self.matrix[1, 0] == 0
            and self.matrix[0, 0] == self.matrix[1, 1]
        )

    def cost(self, general: bool = False) -> float:
        """The work for one point, where that of the two-band couplings is one (about 50 ns)."""
        bonds = sum(layer.cosines.size for layer in (self.layer1, self.layer2)) / 150
        if self.two_band() and not general:
            return bonds + (
                0.25 * len(self.basis) if self.spins == ENERGY else 0.6 + 0.1 * len(self.basis)
            )
        eigensystems = sum(n**3 for n in self.matrix.shape) / 12
        return bonds + eigensystems + len(self.terms.size) * (1 + len(self.basis)) / 60

    def scratch(self, n_fields: int) -> tuple[Column, Work]:
        """Buffers for one thread."""
        (n1, n2), k = self.matrix.shape, len(self.basis)
        n = max(n1, n2)
        series, *vectors = _vectors(
            (n_fields, ORDER),
            (n, n),
            (n1, n1, 2),
            (n2, n2, 2),
            (n1, n1, 3, 2),
            (n2, n2, 3, 2),
            (n1 + n2,),
            (n_fields,),
            (n1, n2, 2),
            (n1, n2, 2),
            (k, 3, 2),
            (len(self.terms.size), k),
            (2,),
            (4, 24),
            (7,),
            (n1 + n2, 2),
        )
        v, weights = np.empty((2, MOST_NODES))
        column = Column(v, weights, np.empty((MOST_NODES, ORDER)), series)
        return column, Work._make([*vectors, np.empty((n1 + n2, 4)), np.arange(float(LANES))])


def aligned_zeros(*shape: int) -> Array:
    """Vectors that straddle cache lines take twice as long to load and store."""
    size = math.prod(shape)
    buffer = np.zeros(size + LANES)
    start = -buffer.ctypes.data // 8 % LANES
    return buffer[start : start + size].reshape(shape)


def _vectors(*shapes: tuple[int, ...]) -> list[Array]:
    sizes = [LANES * math.prod(shape) for shape in shapes]
    buffer, ends = aligned_zeros(sum(sizes)), accumulate(sizes)
    return [
        buffer[end - size : end].reshape(*shape, LANES)
        for shape, size, end in zip(shapes, sizes, ends, strict=True)
    ]


def _packed_layer(layer: Harmonics, centre: float, kT: float) -> PackedLayer:
    n = len(layer.constant)
    upper = np.arange(n)[:, None] <= np.arange(n)
    shifted = layer.constant - centre * np.eye(n)
    constant, cosines, sines = (
        np.ascontiguousarray(np.where(upper, h.real, -h.imag) / kT)
        for h in (shifted, layer.cosines, layer.sines)
    )
    vectors = np.array(layer.vectors, order="C")
    bounds = (layer.bounds[0] - centre) / kT, (layer.bounds[1] - centre) / kT
    return PackedLayer(constant, cosines, sines, vectors, vectors / np.pi, layer.norms / kT, bounds)


def pack(integrand: Integrand, gamma: Gamma, basis: Array, centre: float, kT: float) -> Problem:
    matrix, field = gamma.bilayer._matrix, gamma.field
    first, second = integrand.first, integrand.second
    if integrand.exchanged:
        matrix, field = matrix.conj().T, field.T
    return Problem(
        _packed_layer(first, centre, kT),
        _packed_layer(second, centre, kT),
        np.array(matrix, order="C"),
        np.array(field, order="C"),
        gamma.strength,
        integrand.spins,
        np.ones((1, 3, 3)) if integrand.spins == ENERGY else basis.reshape(-1, 3, 3).copy(),
        terms_of(*matrix.shape, integrand.spins),
        np.zeros((1, 2, 3)),
        integrand.slack / kT,
    )
