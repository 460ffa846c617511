"""G(q) = Σ_R G(R) e^{iq·R} at any q, from G on a mesh over the layer's zone."""

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry


def as_reals(values: Array) -> Array:
    """With each number's real and imaginary part side by side, in the same memory."""
    return values.view(values.real.dtype)


def _for_cosines_and_sines(terms: Array, axis: int) -> None:
    """The factors of e^{imφ}, m = −M … M, become those of sin(−mφ) for m < 0, and cos mφ."""
    terms = terms.swapaxes(0, axis)
    middle = len(terms) // 2
    below, above = terms[:middle], terms[:middle:-1]
    difference = above - below
    above += below
    np.multiply(difference, 1j, out=below)


def _waves(angles: Array, count: int) -> Array:
    m = np.arange(count) - count // 2
    return np.cos(angles[..., None] * m + np.pi / 2 * (m < 0))


class Series:
    """It has the bonds that the mesh can tell apart, and gives strips across one zone.

    `on_mesh` is [k₁, k₂, pole, channel, site, site], and `order` transposes the last four.
    The strips run along the reciprocal vector `axis`.
    """

    def __init__(
        self, on_mesh: Array, cell: Array, places: Array, axis: int, order: tuple[int, ...]
    ) -> None:
        from scipy.fft import fft2

        mesh = np.array(on_mesh.shape[:2])
        reach = geometry.lengths(geometry.reduced(mesh[:, None] * cell))[0] / 2
        places = places.repeat(on_mesh.shape[-1] // len(places), axis=0)
        offsets = places[:, None] - places
        sides = geometry.lengths(np.linalg.inv(cell).T)
        limits = (reach * sides + np.abs(offsets @ np.linalg.inv(cell)).max(axis=(0, 1))).astype(
            int
        )
        m, n = np.meshgrid(*(np.arange(-k, k + 1) for k in limits), indexing="ij" if axis else "xy")
        bonds = (np.stack([m, n], axis=-1) @ cell)[:, :, None, None, None, None] + offsets
        axes = 0, 1, *(2 + np.array(order))
        terms = fft2(on_mesh.transpose(axes).copy(), axes=(0, 1), norm="forward", overwrite_x=True)
        terms = terms[m % mesh[0], n % mesh[1]]
        terms *= (geometry.lengths(bonds) < reach * (1 - 1e-9)).transpose(axes)
        # With real waves the sums below take half the work.
        _for_cosines_and_sines(terms, 0)
        _for_cosines_and_sines(terms, 1)
        self._terms, self._cell, self._axis = np.ascontiguousarray(terms), cell, axis
        self.shape = terms.shape[2:]

    def strip(self, starts: Array, count: int, out: Array | None = None) -> Array:
        """[start, step, …]: at `count` even steps across one zone, from each of `starts`."""
        along, across = starts @ self._cell[self._axis], starts @ self._cell[1 - self._axis]
        n, m = self._terms.shape[:2]
        terms = as_reals(self._terms.reshape(n, -1))
        summed = _waves(across, n).astype(terms.dtype) @ terms
        waves = _waves(along[:, None] + 2 * np.pi / count * np.arange(count), m).astype(terms.dtype)
        out = np.empty((len(starts), count, *self.shape), self._terms.dtype) if out is None else out
        flat = as_reals(out.reshape(len(starts), count, -1))
        np.matmul(waves, summed.reshape(len(starts), m, -1), out=flat)
        return out

    def at(self, q: Array) -> Array:
        """At any points, and quickest if they lie on a few lines along `axis`."""
        along, across = q @ self._cell[self._axis], q @ self._cell[1 - self._axis]
        _, firsts, line = np.unique(np.exp(1j * across).round(12), True, True)
        n, m = self._terms.shape[:2]
        summed = _waves(across[firsts], n) @ as_reals(self._terms.reshape(n, -1))
        waves, out = _waves(along, m), np.empty((len(q), summed.shape[1] // m))
        for i, terms in enumerate(summed):
            out[line == i] = waves[line == i] @ terms.reshape(m, -1)
        return out.view(complex).reshape(len(q), *self.shape)
