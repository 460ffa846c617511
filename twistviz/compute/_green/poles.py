"""A few complex energies that stand in for all the Matsubara frequencies.

For functions F with poles only within the bands, kT Σ_n F(εf + iω_n) ≈ Σ w Re F(εf + iω).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array

_MOST_POLES = 60
FINEST = 1e-13  # the accuracy at which rounding takes over


class Poles(NamedTuple):
    """In units of kT."""

    omega: Array
    weights: Array
    misfit: float
    """The error of the sum, as a fraction of the sum of its terms' sizes."""


def _ozaki(span: float) -> tuple[Array, Array]:
    """From the Fermi function's continued fraction (Ozaki, 2007), and good to rounding."""
    from scipy.linalg import eigh_tridiagonal

    count = math.ceil(2.5 * math.sqrt(span)) + 40
    n = np.arange(1, 2 * count)
    roots, vectors = eigh_tridiagonal(np.zeros(2 * count), 0.5 / np.sqrt(4 * n**2 - 1))
    return 1 / roots[count:], (vectors[0, count:] / roots[count:]) ** 2 / 2


def _gauss_rule(x: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The rule with `count` nodes that sums as many polynomials as it can like the one given."""
    basis = np.sqrt(weights / weights.sum())[:, None]
    for _ in range(count - 1):
        basis = np.linalg.qr(np.column_stack([basis, x * basis[:, -1]]))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
    return nodes, weights.sum() * vectors[0] ** 2


def _trial_sums(omega: Array, weights: Array, levels: Array, power: int) -> tuple[Array, ...]:
    """For (G₁G₂)^power with one level in each layer: the sums, and those of the terms' sizes."""
    green = (1j * omega[:, None] - levels) ** -power
    return tuple((part.T * weights @ part).real for part in (green, abs(green)))


@lru_cache(maxsize=32)
def _poles(gap: float, span: float, accuracy: float, power: int) -> Poles:
    """Ozaki's √span poles, thinned to log(span/gap) by a Gauss rule.

    It is made in the variable x in which F is smoothest, which is Zolotarev's elliptic one: roughly
    log ω between the nearest and the farthest band.
    """
    from scipy.special import ellipj, ellipkinc

    omega, weights = _ozaki(span)
    levels = np.outer([-1, 1], np.geomspace(gap + 1, span + 1, 40) - 1).ravel()
    exact, sizes = _trial_sums(omega, weights, levels, power)
    near, far = math.hypot(np.pi, gap), math.hypot(np.pi, span)
    m = 1 - (near / far) ** 2
    period = ellipkinc(np.pi / 2, m) / np.pi
    above_first = np.sqrt(np.maximum(omega**2 - np.pi**2, 0))
    x = np.cos(ellipkinc(np.arctan(above_first / near), m) / period)
    for count in range(2, min(_MOST_POLES, len(omega))):
        # F falls as 1/ω², which is taken into the weights.
        nodes, shares = _gauss_rule(x, weights / (omega**2 + near * far), count)
        sn, cn, _, _ = ellipj(period * np.arccos(np.clip(nodes[::-1], -1, 1)), m)
        few = np.hypot(np.pi, near * sn / cn)
        heavier = shares[::-1] * (few**2 + near * far)
        misfit = float((np.abs(_trial_sums(few, heavier, levels, power)[0] - exact) / sizes).max())
        if misfit <= accuracy:
            return Poles(few, heavier, misfit)
    return Poles(omega, weights, FINEST)


def poles_for(gap: float, span: float, accuracy: float, power: int) -> Poles:
    """For bands that lie from `gap` to `span` kT away from εf. Nearby values share their poles.

    `power` is 2 for derivatives of G, which a field too small to split the bands amounts to.
    """
    span = 2.0 ** (math.ceil(2 * math.log2(max(span, 2 * gap, 8))) / 2)
    gap = 2.0 ** (math.floor(4 * math.log2(gap)) / 4) if gap > 1 else 0.0
    return _poles(gap, span, max(accuracy, FINEST), power)
