"""∫ d²q/(2π)² Tr[G₁ Γ G₂ Γ†] over one zone, for layers whose lattices coincide.

Both Green's functions are then known at the same points, and a slide changes only Γ.
"""

import math
from collections.abc import Callable

import numpy as np

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.compute._green.gamma import Gamma, Hops
from twistviz.compute._green.green import opposites
from twistviz.compute._request import mesh_points
from twistviz.model._bilayer import Bilayer
from twistviz.model._geometry import cross

_ENTRIES_AT_ONCE = 2**18


def lattices_coincide(bilayer: Bilayer) -> bool:
    shared = bilayer.shared_vectors
    return len(shared) == 2 and all(
        math.isclose(abs(cross(*shared)) * layer.area, (2 * math.pi) ** 2, rel_tol=1e-6)
        for layer in (bilayer.layer1, bilayer.layer2)
    )


class Zone:
    """An n × n mesh. G is [k₁, k₂, pole, channel, site, site], each on its own layer's mesh."""

    def __init__(
        self, gamma: Gamma, n: int, half: bool, with_spin: Callable[[Array], Array]
    ) -> None:
        steps = np.indices((n, n)).reshape(2, -1)
        opposite = opposites((n, n))
        used = np.flatnonzero((np.arange(n * n) <= opposite) | (not half))
        in_second = np.rint(gamma.cells[1] @ np.linalg.inv(gamma.cells[0])).astype(int)
        self._steps = steps[:, used], in_second @ steps[:, used] % n
        self._k, self._with_spin = mesh_points(gamma.bilayer.layer1, (n, n))[used], with_spin
        shares = np.where(half & (opposite[used] == used), 0.5, 1)
        self._weights = shares / (n * n * gamma.bilayer.layer1.area)
        self.points = len(used)

    def _parts(self, entries_each: int) -> list[Array]:
        count = min(1 + self.points * entries_each // _ENTRIES_AT_ONCE, self.points)
        return np.array_split(np.arange(self.points), count)

    def _at(self, points: Array, g1: Array, g2: Array, hops: Hops) -> list[Array]:
        checkpoint()
        first, second = (
            g[*steps[:, points]] for g, steps in zip((g1, g2), self._steps, strict=True)
        )
        first *= self._weights[points, None, None, None, None]
        return [first, second, self._with_spin(hops.at(self._k[points]))]

    def integral(self, g1: Array, g2: Array, hops: Hops) -> Array:
        """[pole, slide, channel of layer 1, channel of layer 2]"""

        def over(points: Array) -> Array:
            first, second, gammas = self._at(points, g1, g2, hops)
            (n, poles, c1, a, _), (c2, b) = first.shape, second.shape[2:4]
            left = first.reshape(n, -1, a)
            traces = []
            for gamma in gammas:
                one = (left @ gamma).reshape(n, poles, c1, a, b).transpose(1, 2, 0, 3, 4)
                two = (second.reshape(n, -1, b) @ gamma.conj().swapaxes(1, 2)).reshape(
                    n, poles, c2, b, a
                )
                two = two.transpose(1, 0, 4, 3, 2).reshape(poles, -1, c2)
                traces.append(one.reshape(poles, c1, -1) @ two)
            return np.stack(traces, axis=1)

        return sum(in_order(over, self._parts(max(g1[0, 0].size, g2[0, 0].size)), 16), np.array(0j))

    def summed(self, g1: Array, g2: Array, hops: Hops, mixing: Array) -> Array:
        """Σ mixing[entry, pole, channel 1, channel 2] × `integral`, as [slide, entry].

        For many slides: G₁ ⊗ G₂ is summed first, which leaves a quadratic form in Γ.
        """
        a, b = g1.shape[-1], g2.shape[-1]

        def over(points: Array) -> Array:
            first, second, gammas = self._at(points, g1, g2, hops)
            total = np.zeros((len(gammas), len(mixing)), complex)
            for one, two, gamma in zip(first, second, gammas.swapaxes(0, 1), strict=True):
                checkpoint()
                mixed = (mixing @ two.reshape(*two.shape[:2], -1)).reshape(len(mixing), -1, b * b)
                form = (one.reshape(-1, a * a).T @ mixed).reshape(-1, a, a, b, b)
                form = form.transpose(2, 3, 0, 1, 4).reshape(a * b, -1)
                flat = gamma.reshape(-1, a * b)
                total += ((flat @ form).reshape(len(flat), -1, a * b) @ flat.conj()[..., None])[
                    ..., 0
                ]
            return total

        return sum(in_order(over, self._parts(len(hops.values) * a * b), 16), np.array(0j))
