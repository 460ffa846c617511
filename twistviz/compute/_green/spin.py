"""The trace over spin, which is taken apart from that over the sites wherever it can be.

Each row of a probe is Σ g_c ⊗ s_c, with the channels g_c matrices over the sites; see `green.py`.
"""

import math

import numpy as np

from twistviz._checks import Array
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.green import SIGMA, Green
from twistviz.model import _interface as interface


class Spin:
    """`to_our_axes` takes the rows of layer 2's probe to layer 1's axes.

    With time reversal the integrand at −q is that at q, up to each channel's sign. If `may_halve`,
    that is used: `halved` is then true, and only half of the points q are wanted.
    """

    def __init__(
        self, gamma: Gamma, greens: list[Green], to_our_axes: Array, may_halve: bool
    ) -> None:
        bilayer = gamma.bilayer
        self._parts = greens[0].spins, np.einsum("rs,scm->rcm", to_our_axes, greens[1].spins)
        # Layer 2's G is in its own spin axes, so their turn becomes part of the hopping.
        matrix = np.array(np.eye(2) if bilayer.hopping.matrix is None else bilayer.hopping.matrix)
        phases = np.exp(np.array([-0.5j, 0.5j]) * interface.turning_angles(bilayer)[1])
        matrix = matrix * np.resize(phases, matrix.shape[1])
        self.strength = float(np.abs(matrix).max()) ** 2
        # A hopping that turns spin differently on each site makes spin one more index of the sites.
        self.per_site = 1 if matrix.shape == (2, 2) else 2
        if self.per_site == 1:
            self._rows = list(self._parts)
            self._traces = np.einsum("mab,bc,ncd,ad->mn", SIGMA, matrix, SIGMA, matrix.conj()).real
        else:
            self._rows = [np.eye(len(part))[..., None] for part in self._parts]
            self._traces, self._matrix = np.ones((1, 1)), matrix[np.ix_(*gamma.spin_rows)]
        self.channels = [rows.shape[1] for rows in self._rows]
        one, two = (green.signs_under_reversal for green in greens)
        self.halved, self._both_halves = False, np.ones((1, 1))
        if may_halve and one is not None and two is not None and self.per_site == 1:
            self.halved, self._both_halves = True, 1 + np.outer(one, two)

    def hopping(self, gamma: Array) -> Array:
        """Γ as the trace over sites takes it."""
        if self.per_site == 1:
            return gamma
        return gamma.repeat(2, axis=-1).repeat(2, axis=-2) * self._matrix

    def green(self, side: int, g: Array) -> Array:
        """Likewise one layer's G at one pole, as [k₁, k₂, channel, site, site]."""
        if self.per_site == 1:
            return g
        full = np.einsum("xycab,rcm,mst->xyrasbt", g, self._parts[side], SIGMA, optimize=True)
        return full.reshape(*full.shape[:3], 2 * g.shape[-1], -1)

    def trace(self, by_channel: Array) -> Array:
        """[..., channel 1, channel 2] → [..., row 1, row 2]"""
        second = np.tensordot(by_channel * self._both_halves, self._rows[1], (-1, 1))
        both = np.tensordot(second, self._rows[0] @ self._traces, ((-3, -1), (1, 2)))
        return both.swapaxes(-1, -2)

    def norm(self, side: int, g: Array) -> float:
        """Of the largest row of G, as a root mean square over k."""
        flat = np.moveaxis(g, 2, 0).copy().reshape(g.shape[2], -1).view(float)
        overlaps, rows = flat @ flat.T / math.prod(g.shape[:2]), self._rows[side]
        return math.sqrt(2 * (rows * (overlaps @ rows)).sum(axis=(1, 2)).max())
