"""G in many fields at once, by compiled Gauss-Jordan elimination. Importing this imports numba.

A metal with spin-orbit coupling takes millions of small inversions. With the k points side by side
in the CPU's vectors they are several times as quick as by LAPACK, which repays a few seconds of
compiling. z − H has a definite imaginary part, so no pivot vanishes and no rows are exchanged.
"""

from typing import Any

import numba
import numpy as np

from twistviz._checks import Array
from twistviz.model._orbitals import PAULI

# No reference counting, so nothing is allocated. Matrices are [real or imaginary, row, column, k].
_njit: Any = numba.njit  # its stubs lack the options used here
_compiled = _njit(nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False)


@_compiled
def _invert(re: Array, im: Array, kept: int, x: Array, y: Array) -> None:
    """The first `kept` rows and columns become those of the inverse. x + iy is a row's factor."""
    for p in range(len(re) - 1, -1, -1):
        end = max(p, kept)
        for k in range(len(x)):
            square = re[p, p, k] ** 2 + im[p, p, k] ** 2
            x[k], y[k] = re[p, p, k] / square, -im[p, p, k] / square
            re[p, p, k], im[p, p, k] = 1.0, 0.0
        for j in range(end):
            a, b = re[p, j], im[p, j]
            for k in range(len(x)):
                a[k], b[k] = a[k] * x[k] - b[k] * y[k], a[k] * y[k] + b[k] * x[k]
        for i in range(end):
            if i == p:
                continue
            for k in range(len(x)):
                x[k], y[k], re[i, p, k], im[i, p, k] = re[i, p, k], im[i, p, k], 0.0, 0.0
            for j in range(end):
                a, b, c, d = re[i, j], im[i, j], re[p, j], im[p, j]
                for k in range(len(x)):
                    a[k], b[k] = a[k] - x[k] * c[k] + y[k] * d[k], b[k] - x[k] * d[k] - y[k] * c[k]


@_compiled
def _sum(z_less_h0: Array, x: Array, spins: Array, weights: Array, work: Any, out: Array) -> None:
    (a, factors), (_, n, _, points), kept = work, z_less_h0.shape, out.shape[2]
    for field in range(len(spins)):
        for part, i, j in np.ndindex((2, n, n)):
            s = spins[field, i % 2, j % 2] * (1j if part else -1.0)
            for k in range(points):
                zeeman = s.real * x[0, i // 2, j // 2, k] - s.imag * x[1, i // 2, j // 2, k]
                a[part, i, j, k] = z_less_h0[part, i, j, k] + zeeman
        _invert(a[0], a[1], kept, factors[0], factors[1])
        for row, part, i, j in np.ndindex(out.shape[:4]):
            for k in range(points):
                out[row, part, i, j, k] += weights[row, field] * a[part, i, j, k]


def _k_last(matrices: Array, order: Array) -> Array:
    ordered = matrices[:, order[:, None], order].transpose(1, 2, 0)
    return np.ascontiguousarray([ordered.real, ordered.imag])


def weighted_sums(
    h0: Array, x: Array, z: complex, fields: Array, weights: Array, sites: Array
) -> Array:
    """Σ weights[row, field] (z − H₀ − X ⊗ field·σ)⁻¹ between those sites, as [row, k, :, :]."""
    order = np.concatenate([sites, np.setdiff1d(np.arange(x.shape[-1]), sites)])
    z_less_h0 = _k_last(z * np.eye(h0.shape[-1]) - h0, (2 * order[:, None] + [0, 1]).ravel())
    spins, work = np.tensordot(fields, PAULI, 1), (z_less_h0.copy(), np.empty((2, len(h0))))
    out = np.zeros((len(weights), 2, 2 * len(sites), 2 * len(sites), len(h0)))
    _sum(z_less_h0, _k_last(x, order), spins, np.ascontiguousarray(weights), work, out)
    return np.moveaxis(out[:, 0] + 1j * out[:, 1], -1, 1)
