"""Some orbitals of a layer: those through which it hops to the other one, or one atom's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry
from twistviz.model._fitted import Tails
from twistviz.model._layer import Layer


@dataclass(frozen=True)
class Face:
    """Some of its own `sites`; or for a fitted hopping, the orbitals that W takes them all to."""

    layer: Layer
    sites: tuple[int, ...]
    tails: Tails | None = None

    @cached_property
    def places(self) -> Array:
        """The orbitals' positions, each moved by a lattice vector to lie beside the first."""
        positions = self.tails.places[:, :2] if self.tails else self.layer.sites[self.sites, :2]
        return positions[0] + geometry.shortest_images(positions - positions[0], self.layer.cell)

    def projector(self, k: Array) -> Array:
        """W as [k, orbital, any site], less e^{ik·place}, so that G repeats from zone to zone."""
        W = self.tails.at(k) if self.tails else np.eye(len(self.layer.sites))[list(self.sites)]
        return np.exp(-1j * k @ self.places.T)[:, :, None] * W

    def green(self, k: Array, G: Array) -> Array:
        """W G W†, from G between `sites` as [..., k, channel, site, site]."""
        if self.tails is None:
            phases = np.exp(-1j * k @ self.places.T)[:, None, :, None]
            return G * (phases * phases.conj().swapaxes(2, 3))
        W = self.projector(k)[:, None]
        return W @ G @ W.conj().swapaxes(2, 3)
