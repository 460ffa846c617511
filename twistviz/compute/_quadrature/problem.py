"""An integrand packed into the arrays that the kernels take, with energies in units of kT."""

from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.gamma import Gamma
from twistviz.compute._quadrature.integrand import ENERGY, INTRALAYER, Integrand
from twistviz.compute._quadrature.terms import Terms, terms_of
from twistviz.model import _interface as interface
from twistviz.model._bloch import Harmonics


def is_two_band(matrix: Array) -> bool:
    """Whether this hopping matrix is that of two bands in each layer, and conserves spin."""
    return matrix.shape == (2, 2) and bool((matrix == matrix[0, 0] * np.eye(2)).all())


class PackedLayer(NamedTuple):
    constant: Array
    cosines: Array
    sines: Array
    vectors: Array
    half_turns: Array
    norms: Array
    bounds: tuple[float, float]


class Sphere(NamedTuple):
    """For the average over the fields' directions."""

    splittings: Array
    """g|M| in each layer."""
    fewest: int
    exponent: float
    """Each q gets the fewest nodes, and enough more to cut the error by about e^−exponent."""
    factor: float
    rules: Array
    """Gauss's, as [count, nodes or weights, node]; empty if there is no average."""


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
    alike: bool
    """Equal layers' bands coincide as the twist vanishes. They are planned as if they did at any
    angle, which keeps the cost the same at all of them."""
    sphere: Sphere = Sphere(np.zeros(2), 0, 0.0, 0.0, np.zeros((0, 2, 0)))

    def two_band(self) -> bool:
        return is_two_band(self.matrix) and self.spins != INTRALAYER

    def cost(self, general: bool = False) -> float:
        """The work for one point, where that of the two-band couplings is one (about 50 ns)."""
        bonds = sum(layer.cosines.size for layer in (self.layer1, self.layer2)) / 150
        if (nodes := len(self.sphere.rules)) and not general:
            return bonds + nodes * (0.3 * len(self.basis) + 0.03 * nodes)
        if self.two_band() and not general:
            return bonds + (
                0.25 * len(self.basis) if self.spins == ENERGY else 0.6 + 0.1 * len(self.basis)
            )
        eigensystems = sum(n**3 for n in self.matrix.shape) / 12
        return bonds + eigensystems + len(self.terms.size) * (1 + len(self.basis)) / 60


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
    matrix, field = interface.hopping_matrix(gamma.bilayer), gamma.field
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
        gamma.bilayer.layer1 == gamma.bilayer.layer2,
    )
