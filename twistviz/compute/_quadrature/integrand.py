"""What is integrated: a trace over a loop of Green's functions, with spin matrices inserted."""

from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._bloch import Harmonics
from twistviz.model._orbitals import PAULI

# The number of spin matrices in layer 1 and in layer 2.
ENERGY, INTERLAYER, INTRALAYER = (0, 0), (1, 1), (2, 0)


class Integrand(NamedTuple):
    first: Harmonics
    second: Harmonics
    spins: tuple[int, int]
    exchanged: bool = False
    """Whether `first` is the bilayer's layer 2, so that Γ† stands for Γ."""
    slack: float = 0.0
    """The largest g|M| that may be added later."""

    @classmethod
    def of(cls, bilayer: Bilayer, spins: tuple[int, int], slack: float = 0.0) -> "Integrand":
        first, second = map(interface.harmonics, bilayer.layers)
        return cls(first, second, spins, slack=slack)

    def bounds(self) -> tuple[float, float]:
        lows, highs = zip(self.first.bounds, self.second.bounds, strict=True)
        return min(lows) - self.slack, max(highs) + self.slack

    def trace(self, q: Array, gamma: Array, z: Array) -> Array:
        """The trace at real energies z outside the bands, one for each q: shape (n, 1 or 9)."""
        if self.exchanged:
            gamma = gamma.conj().swapaxes(1, 2)
        g1, g2 = (
            np.linalg.inv(z[:, None, None] * np.eye(len(layer.constant)) - layer.at(q))
            for layer in (self.first, self.second)
        )
        back = gamma.conj().swapaxes(1, 2)
        if self.spins == ENERGY:
            return np.einsum("nij,nji->n", g1, gamma @ g2 @ back).real[:, None]
        spin_g1 = _with_spin(g1)
        if self.spins == INTERLAYER:
            other = (gamma @ g2)[:, None] @ _with_spin(g2) @ back[:, None]
            traces = np.einsum("npij,nqji->npq", g1[:, None] @ spin_g1, other).real
        else:
            rest = spin_g1 @ (gamma @ g2 @ back @ g1)[:, None]
            traces = np.einsum("npij,nqji->npq", spin_g1, rest).real
            traces = (traces + traces.swapaxes(1, 2)) / 2
        return traces.reshape(-1, 9)


def _with_spin(green: Array) -> Array:
    """σp G, of shape (n, 3, bands, bands)."""
    n, bands, _ = green.shape
    by_spin = green.reshape(n, bands // 2, 2, bands)
    return np.einsum("pst,nitj->npisj", PAULI, by_spin).reshape(n, 3, bands, bands)
