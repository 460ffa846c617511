"""The formula that this engine evaluates, and its two matrix products."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from twistviz._checks import Array
from twistviz.compute._green.series import as_reals
from twistviz.compute._green.spin import Spin


def energy_terms(weights: Array, G1: Array, G2: Array, grid: "Grid", spin: Spin) -> Array:
    """E/area = kT Σ_z ∫ d²q/(2π)² Tr[G₁(q, z) Γ(q) G₂(q, z) Γ†(q)], as one term for each z.

    A few poles z stand in for all the Matsubara frequencies. Their `weights` take the place of kT,
    and E is the real part of the sum of their terms. E is linear in each G, so with ⟨m_p G⟩ over
    the directions m of its field in place of G, the same sum is the coupling C.
    """

    def integrand(G1: Array, Gamma: list[Hopping], G2: list[Array]) -> Array:
        Sigma = self_energy(Gamma, G2)  # Γ G₂ Γ†
        trace = spin.trace(trace_over_sites(G1, Sigma))  # Tr[G₁ Γ G₂ Γ†]
        return weights[:, None, None, None] * trace

    return grid.integral(integrand, G1, G2)


class Hopping(NamedTuple):
    """Γ and Γ† as real matrices, since BLAS is far faster with those when they are small."""

    there: Array
    back: Array

    @classmethod
    def of(cls, there: Array, back: Array) -> "Hopping":
        """From Γ, and the Γ whose adjoint closes the loop, each as [point, zone, site, site]."""
        points, zones, a, b = there.shape
        pairs = np.empty((points, zones, b, 2, a), there.dtype)
        pairs[..., 0, :] = there.swapaxes(2, 3)
        np.multiply(pairs[..., 0, :], 1j, out=pairs[..., 1, :])
        parts = as_reals(back).reshape(points, zones, a, b, 2).transpose(0, 4, 2, 1, 3)
        return cls(
            as_reals(pairs).reshape(points, zones, 2 * b, 2 * a), parts.reshape(points, 2 * a, -1)
        )


Integrand = Callable[[Array, list[Hopping], list[Array]], Array]


class Grid(Protocol):
    """The points q. `Plane`, `Zone` and `Cell` differ in how they find G and Γ there."""

    def integral(self, integrand: Integrand, G1: Array, G2: Array) -> Array:
        """From G on each layer's own mesh, as [k₁, k₂, pole, channel, site, site]."""


def self_energy(Gamma: list[Hopping], G2: list[Array]) -> Array:
    """Γ G₂ Γ† at rows of points. It is summed over layer 1's zones, in which G₁ is the same.

    Each G₂ is [point, zone, column, pole, channel, row] in layer 2's sites, and the result is
    [point, column, pole, channel, row] in layer 1's.
    """
    (points, _, b, poles, channels, _), a = G2[0].shape, Gamma[0].back.shape[1] // 2
    parts = np.empty((len(G2), points, 2, a * poles * channels * a), G2[0].dtype)
    for out, (there, back), green in zip(parts, Gamma, G2, strict=True):
        product = as_reals(green).reshape(points, -1, b * poles * channels, 2 * b) @ there
        stacked = product.reshape(points, -1, poles * channels * 2 * a)
        np.matmul(back, stacked, out=as_reals(out).reshape(points, 2 * a, -1))
    return (parts[:, :, 0] - 1j * parts[:, :, 1]).reshape(-1, a, poles, channels, a)


def trace_over_sites(G1: Array, Sigma: Array) -> Array:
    """Tr[G₁ Σ] summed over each group of points: [pole, group, channel of G₁, channel of G₂].

    G₁ is [group, point, row, pole, channel, column]. If it has one group, that serves all of Σ's.
    """
    _, points, a, poles, _, _ = G1.shape
    first, second = (
        x.reshape(-1, points * a, *x.shape[-3:])
        .transpose(2, 0, 3, 1, 4)
        .reshape(poles, -1, x.shape[-2], points * a * a)
        for x in (G1, Sigma)
    )
    return first @ second.swapaxes(2, 3)
