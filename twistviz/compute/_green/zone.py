"""∫ d²q/(2π)² Tr[G₁ Γ G₂ Γ†] over one zone, for layers whose lattices coincide.

Both Green's functions are then known at the same points, and a slide changes only Γ.
"""

import math

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.compute._green.formula import Hopping, Integrand
from twistviz.compute._green.gamma import Gamma, Hops
from twistviz.compute._green.spin import Spin
from twistviz.model import _geometry as geometry
from twistviz.model._bilayer import Bilayer

_ENTRIES_AT_ONCE = 2**18


def lattices_coincide(bilayer: Bilayer) -> bool:
    shared = bilayer.shared_vectors
    return len(shared) == 2 and all(
        math.isclose(abs(geometry.cross(*shared)) * layer.area, (2 * math.pi) ** 2, rel_tol=1e-6)
        for layer in (bilayer.layer1, bilayer.layer2)
    )


class Zone:
    """An n × n mesh, and an integral for each of the slides that `hops` holds."""

    def __init__(self, gamma: Gamma, spin: Spin, n: int, hops: Hops) -> None:
        self._spin, self._hops, steps = spin, hops, np.indices((n, n)).reshape(2, -1)
        shares = geometry.folded_weights((n, n)) / 2 if spin.halved else np.ones(n * n)
        used = np.flatnonzero(shares)
        in_second = np.rint(gamma.cells[1] @ np.linalg.inv(gamma.cells[0])).astype(int)
        self._steps = steps[:, used], in_second @ steps[:, used] % n
        self._k = geometry.zone_mesh(gamma.bilayer.layer1.cell, (n, n))[used]
        self._weights = shares[used] / (n * n * gamma.bilayer.layer1.area)
        self.points = len(used)

    def _parts(self, entries_each: int) -> list[Array]:
        count = min(1 + self.points * entries_each // _ENTRIES_AT_ONCE, self.points)
        return np.array_split(np.arange(self.points), count)

    def _at(self, points: Array, G1: Array, G2: Array) -> list[Array]:
        checkpoint()
        first, second = (
            g[*steps[:, points]] for g, steps in zip((G1, G2), self._steps, strict=True)
        )
        first *= self._weights[points, None, None, None, None]
        return [first, second, self._spin.hopping(self._hops.at(self._k[points]))]

    def integral(self, integrand: Integrand, G1: Array, G2: Array) -> Array:
        def over(points: Array) -> Array:
            first, second, gammas = self._at(points, G1, G2)
            first, second = first.transpose(0, 3, 1, 2, 4), second.transpose(0, 4, 1, 2, 3).copy()
            hoppings = [Hopping.of(gamma, gamma) for gamma in gammas[:, :, None]]
            return integrand(first[None], hoppings, [second[:, None]] * len(gammas))

        entries = max(G1[0, 0].size, G2[0, 0].size) * len(self._hops.values)
        return sum(in_order(over, self._parts(entries), 16), np.array(0j))

    def summed(self, G1: Array, G2: Array, mixing: Array) -> Array:
        """Σ mixing[entry, pole, channel 1, channel 2] × ∫ Tr[…], as [slide, entry].

        For many slides: G₁ ⊗ G₂ is summed first, which leaves a quadratic form in Γ.
        """
        a, b = G1.shape[-1], G2.shape[-1]

        def over(points: Array) -> Array:
            first, second, gammas = self._at(points, G1, G2)
            total = np.zeros((len(gammas), len(mixing)), complex)
            for one, two, gamma in zip(first, second, gammas.swapaxes(0, 1), strict=True):
                checkpoint()
                mixed = (mixing @ two.reshape(*two.shape[:2], -1)).reshape(len(mixing), -1, b * b)
                form = (one.reshape(-1, a * a).T @ mixed).reshape(-1, a, a, b, b)
                form = form.transpose(2, 3, 0, 1, 4).reshape(a * b, -1)
                flat = gamma.reshape(-1, a * b)
                total += np.vecdot(flat[:, None], (flat @ form).reshape(len(flat), -1, a * b))
            return total

        return sum(in_order(over, self._parts(len(self._hops.values) * a * b), 16), np.array(0j))
