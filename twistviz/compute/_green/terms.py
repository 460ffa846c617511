"""The poles' terms on a mesh of a given size: their G, their grid, and what they cost."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from twistviz._checks import Array
from twistviz._control import unreported
from twistviz.compute._green.formula import Grid, energy_terms
from twistviz.compute._green.gamma import Gamma, Hops
from twistviz.compute._green.green import Green
from twistviz.compute._green.plane import Plane
from twistviz.compute._green.probes import OverSphere, Probe
from twistviz.compute._green.spin import Spin
from twistviz.compute._green.zone import Zone, lattices_coincide
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._geometry import Mesh, mesh_for

_CHANNELS_AT_ONCE = 24  # enough for efficient products, and few enough to stay in the CPU's cache
_BATCH_BYTES = 20e6
_LARGEST_FORM = 1e6  # entries of the quadratic form that serves many slides


class Terms:
    """`size` is the mesh's number of points along the longer of the layers' shortest vectors.

    `order` is that of the rule on the sphere. `slides` take the place of the bilayer's own, and
    several need lattices that coincide. With none, the terms are for a picture of every q.
    """

    def __init__(
        self, gamma: Gamma, probes: tuple[Probe, Probe], order: int, slides: Array
    ) -> None:
        bilayer = gamma.bilayer
        self.gamma, self.slides, self.in_zone = gamma, slides, lattices_coincide(bilayer)
        self.spacing = max(float(geometry.lengths(cell)[0]) for cell in gamma.cells)
        first, second = (
            replace(p, order=order) if isinstance(p, OverSphere) else p for p in probes
        )
        second, to_our_axes = second.in_turned_axes(interface.turning_angles(bilayer)[1])
        if (bilayer.layer1, first) == (bilayer.layer2, second):
            self.greens = [Green(bilayer.layer1, first, tuple(dict.fromkeys(gamma.faces)))] * 2
        else:
            self.greens = [
                Green(bilayer.layer1, first, gamma.faces[:1]),
                Green(bilayer.layer2, second, gamma.faces[1:]),
            ]
        may_halve = len(slides) > 0 and (self.in_zone or not len(gamma.shared))
        self.spin = Spin(gamma, self.greens, to_our_axes, may_halve)

    def _meshes(self, size: int) -> list[Mesh]:
        if self.in_zone:
            return [(size, size)] * 2
        return [mesh_for(green.layer.cell, size * self.spacing) for green in self.greens]

    @cached_property
    def _hops(self) -> Hops:
        return self.gamma.hops(self.gamma.cells[0], self.slides)

    def _grid(self, size: int) -> Plane | Zone:
        if self.in_zone:
            return Zone(self.gamma, self.spin, size, self._hops)
        return Plane(self.gamma, size * self.spacing, self.spin.halved, self.spin.hopping)

    def green_functions(self, size: int, z: Array) -> list[list[Array]]:
        """For each layer and pole: [k₁, k₂, channel, site, site]."""
        meshes = self._meshes(size)
        first = self.greens[0].on_mesh(meshes[0], z)
        alike = self.greens[0] is self.greens[1] and meshes[0] == meshes[1]
        second = first if alike else self.greens[1].on_mesh(meshes[1], z)
        return [
            [self.spin.green(0, faces[0]) for faces in first],
            [self.spin.green(1, faces[-1]) for faces in second],
        ]

    def on_grid(
        self, grid: Grid, size: int, greens: list[list[Array]], weights: Array
    ) -> Iterator[Array]:
        """A few poles at a time."""
        step = min(_CHANNELS_AT_ONCE // max(self.spin.channels), _BATCH_BYTES / self.bytes(size))
        step = max(int(step), 1)
        for i in range(0, len(weights), step):
            G1, G2 = (np.stack(side[i : i + step], axis=2) for side in greens)
            yield energy_terms(weights[i : i + step], G1, G2, grid, self.spin)

    def integrals(self, size: int, z: Array, weights: Array) -> tuple[Array, Array]:
        """[pole, slide, row 1, row 2], and for each pole about the size if nothing cancelled."""
        with unreported():
            greens = self.green_functions(size, z)
            values = np.concatenate(list(self.on_grid(self._grid(size), size, greens, weights)))
        one, two = (np.array([self.spin.norm(i, g) for g in greens[i]]) for i in (0, 1))
        return values, weights * self.gamma.weight * self.spin.strength * one * two

    def summed(self, size: int, z: Array, weights: Array) -> Array:
        """The sum of `integrals` over the poles, by a route that is faster for many slides."""
        channels, sites = self.spin.channels, math.prod(self.gamma.shape) * self.spin.per_site**2
        if sites**2 * math.prod(green.probe.rows for green in self.greens) > _LARGEST_FORM:
            return self.integrals(size, z, weights)[0].sum(axis=0)
        rows = self.spin.trace(np.eye(math.prod(channels)).reshape(-1, *channels))
        # Without spin-orbit coupling the nine entries are all multiples of one.
        left, sizes, right = np.linalg.svd(rows.reshape(len(rows), -1), full_matrices=False)
        used = sizes > 1e-14 * sizes[0]
        mixing = (left * sizes).T[used].reshape(-1, 1, *channels) * weights[:, None, None]
        with unreported():
            G1, G2 = (np.stack(side, axis=2) for side in self.green_functions(size, z))
            entries = Zone(self.gamma, self.spin, size, self._hops).summed(G1, G2, mixing)
        return (entries @ right[used]).reshape(-1, *rows.shape[1:])

    def bytes(self, size: int) -> float:
        """Of both layers' G at one pole."""
        pairs = zip(self.greens, self._meshes(size), strict=True)
        return max(green.bytes(mesh) for green, mesh in pairs) * self.spin.per_site**2

    def work(self, size: int, poles: int) -> float:
        """In floating-point operations at the speed of a matrix product."""
        pairs = dict(zip(self.greens, self._meshes(size), strict=True))
        layers = sum(green.work(mesh, poles) for green, mesh in pairs.items())
        a, b = (n * self.spin.per_site for n in self.gamma.shape)
        each = self.spin.channels[1] * (8 * a * b * (a + b) + 60 * b * b) + 3000
        if self.in_zone:
            points = size**2 / (1 + self.spin.halved) * len(self.slides)
            return layers + points * poles * (each + 8 * self._hops.values[0].size)
        hops = self.gamma.terms * (8000 + 200 * a * b)
        return layers + self._grid(size).points * (poles * (each + 3 * size * b * b) + hops)
