"""P G P† from a layer's eigenstates, where the matrix P(k) picks some of its orbitals."""

import threading
from collections.abc import Callable

import numpy as np
from cachetools import LRUCache, cached

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order
from twistviz.model import _interface as interface
from twistviz.model._layer import Layer

_ENTRIES_AT_ONCE = 2**17

Field = float | tuple[float, ...]
"""M; or its size alone, if the spins along it and against it have a Hamiltonian each."""


@cached(
    LRUCache(80e6, getsizeof=lambda found: found[1].nbytes),
    key=lambda layer, field, k: (layer, field, k.tobytes()),
    lock=threading.Lock(),
)
def eigenstates(layer: Layer, field: Field, k: Array) -> tuple[Array, Array]:
    """[k, channel, band] and [k, channel, orbital, band]. They are kept for the next angle."""
    bloch = interface.bloch(layer)
    if isinstance(field, tuple):
        return np.linalg.eigh(bloch.at(k, np.array(field))[:, None])
    return np.linalg.eigh(bloch.spin_channels(k, field).swapaxes(0, 1))


def green(
    layer: Layer, field: Field, k: Array, z: Array, pick: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """P G P† as [k, channel, pole, row, row], and the mean of ln |det(z − H)| less a constant."""

    def over(part: Array) -> tuple[Array, Array]:
        checkpoint()
        levels, states = eigenstates(layer, field, part)
        picked, apart = pick(part)[:, None] @ states, z[:, None] - levels[:, :, None]
        left = picked[:, :, None] * (1 / apart)[:, :, :, None]
        g = left.reshape(*levels.shape[:2], -1, levels.shape[2]) @ picked.conj().swapaxes(2, 3)
        logs = np.log1p((apart.real / apart.imag) ** 2) / 2  # without ln Im z, which costs digits
        return g.reshape(*left.shape[:4], -1), logs.sum(axis=(0, 1, 3))

    step = 1 + _ENTRIES_AT_ONCE // max(layer.n_bands**2, len(interface.bloch(layer).x.steps), 32)
    parts = [k[i : i + step] for i in range(0, len(k), step)]
    greens, logs = zip(*in_order(over, parts, 16), strict=True)
    return np.concatenate(greens), np.sum(logs, axis=0) / len(k)
