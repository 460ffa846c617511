"""Functions on a grid over one cell of a lattice, as trigonometric series."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry


class Waves(NamedTuple):
    """A grid cannot tell a wave from its aliases. It stands for the longest, or for those that tie.

    So the series does not depend on which cell was chosen, and keeps the lattice's symmetry.
    """

    places: Array
    """In the flattened discrete Fourier transform."""
    harmonics: Array
    """Along the two reciprocal vectors."""
    shares: Array


@lru_cache(maxsize=8)
def _waves(shape: tuple[int, int], cell: tuple[float, ...]) -> Waves:
    reciprocal = geometry.dual(np.reshape(cell, (2, 2)))
    aliases = geometry.reduced(np.array(shape)[:, None] * reciprocal)
    k = geometry.wrapped(np.indices(shape).reshape(2, -1).T @ reciprocal, aliases)
    shifts = (np.indices((3, 3)).reshape(2, -1).T - 1) @ aliases
    sizes = np.column_stack([geometry.lengths(k + shift) for shift in shifts])
    index, which = np.nonzero(shortest := sizes <= sizes.min(axis=1, keepdims=True) * (1 + 1e-7))
    harmonics = np.rint((k[index] + shifts[which]) @ np.linalg.inv(reciprocal)).astype(int)
    return Waves(index, harmonics, 1 / shortest.sum(axis=1)[index])


def waves_of(shape: tuple[int, ...], cell: Array) -> Waves:
    # Only the cell's shape matters, so all moiré cells of one lattice share an answer.
    one, two = (complex(*vector) for vector in cell)
    return _waves(
        (shape[0], shape[1]), (1, 0, round((two / one).real, 11), round((two / one).imag, 11))
    )


def resampled(
    values: Array, cell: Array, shape: tuple[int, ...], steps: Array | None = None, start: Any = 0
) -> Array:
    """The series at the fractions ((i + start)/n, (j + start)/m) of the cell `steps` @ `cell`."""
    waves, rest = waves_of(values.shape, cell), values.shape[2:]
    factors = np.fft.fft2(values, axes=(0, 1), norm="forward").reshape(-1, *rest or [1])
    harmonics = waves.harmonics if steps is None else waves.harmonics @ steps.T
    weights = waves.shares * np.exp(2j * np.pi * (start * harmonics / shape).sum(axis=1))
    target = np.zeros((*shape, *factors.shape[1:]), complex)
    np.add.at(target, tuple((harmonics % shape).T), (weights * factors[waves.places].T).T)
    return np.fft.ifft2(target, axes=(0, 1), norm="forward").real.reshape(*shape, *rest)
