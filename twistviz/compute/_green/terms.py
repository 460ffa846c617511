"""One pole's term of the sum, w ∫ d²q/(2π)² Tr[G₁ Γ G₂ Γ†], on a mesh of a given size."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from twistviz._checks import Array
from twistviz._control import unreported
from twistviz.compute._green.gamma import Gamma, Hops
from twistviz.compute._green.green import SIGMA, Green, Mesh
from twistviz.compute._green.plane import Plane
from twistviz.compute._green.probes import OverSphere, Probe
from twistviz.compute._green.zone import Zone, lattices_coincide
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface

_CHANNELS_AT_ONCE = 24  # enough for efficient products, and few enough to stay in the CPU's cache
_BATCH_BYTES = 20e6
_LARGEST_FORM = 1e6  # entries of the quadratic form that serves many slides


class Terms:
    """`size` is the mesh's number of points along the longer of the layers' shortest vectors.

    `slides` take the place of the bilayer's own. Several need lattices that coincide.
    """

    def __init__(
        self, gamma: Gamma, probes: tuple[Probe, Probe], order: int, slides: Array
    ) -> None:
        bilayer = gamma.bilayer
        self.gamma, self.slides, self.in_zone = gamma, slides, lattices_coincide(bilayer)
        first, second = (
            replace(p, order=order) if isinstance(p, OverSphere) else p for p in probes
        )
        second, to_our_axes = second.in_turned_axes(interface.turning_angles(bilayer)[1])
        if (bilayer.layer1, first) == (bilayer.layer2, second):
            self.greens = [Green(bilayer.layer1, first, tuple(dict.fromkeys(gamma.sites)))] * 2
        else:
            self.greens = [
                Green(bilayer.layer1, first, gamma.sites[:1]),
                Green(bilayer.layer2, second, gamma.sites[1:]),
            ]
        spins = self.greens[0].spins, np.einsum("rs,scm->rcm", to_our_axes, self.greens[1].spins)
        # Layer 2's G is in its own spin axes, so their turn becomes part of the hopping.
        matrix = np.array(np.eye(2) if bilayer.hopping.matrix is None else bilayer.hopping.matrix)
        matrix = matrix * np.resize(
            np.exp(np.array([-0.5j, 0.5j]) * interface.turning_angles(bilayer)[1]), matrix.shape[1]
        )
        self.strength = float(np.abs(matrix).max()) ** 2
        self._explicit: tuple[Array, Array, Array] | None = None
        if matrix.shape == (2, 2):
            self._spins = spins
            self._traces = np.einsum("mab,bc,ncd,ad->mn", SIGMA, matrix, SIGMA, matrix.conj()).real
        else:  # spin cannot be split off, so it joins the sites
            self._explicit = (*spins, matrix[np.ix_(*gamma.spin_rows)])
            self._spins = np.eye(len(spins[0]))[..., None], np.eye(len(spins[1]))[..., None]
            self._traces = np.ones((1, 1))
        # With time reversal the integrand at −q is that at q, up to each channel's sign.
        one, two = (green.signs_under_reversal for green in self.greens)
        self._half, self._factors = False, np.ones((1, 1))
        if (
            one is not None
            and two is not None
            and self._explicit is None
            and (self.in_zone or not len(gamma.shared))
        ):
            self._half, self._factors = True, 1 + np.outer(one, two)

    @cached_property
    def spacing(self) -> float:
        return max(float(geometry.lengths(cell)[0]) for cell in self.gamma.cells)

    def _meshes(self, size: int) -> list[Mesh]:
        if self.in_zone:
            return [(size, size)] * 2
        counts = (
            np.ceil(size * self.spacing / geometry.lengths(c) - 1e-6) for c in self.gamma.cells
        )
        return [(int(along), int(across)) for along, across in counts]

    def _grid(self, size: int) -> Plane | Zone:
        if self.in_zone:
            return Zone(self.gamma, size, self._half, self._with_spin)
        return Plane(self.gamma, size * self.spacing, self._half, self._with_spin)

    def _with_spin(self, gamma: Array) -> Array:
        if self._explicit is None:
            return gamma
        return gamma.repeat(2, axis=-1).repeat(2, axis=-2) * self._explicit[2]

    @cached_property
    def _hops(self) -> Hops:
        return self.gamma.hops(self.gamma.cells[0], self.slides)

    def _green_functions(self, size: int, z: Array) -> list[list[Array]]:
        """For each layer and pole: [k₁, k₂, channel, site, site]."""
        meshes = self._meshes(size)
        first = self.greens[0].on_mesh(meshes[0], z)
        alike = self.greens[0] is self.greens[1] and meshes[0] == meshes[1]
        second = first if alike else self.greens[1].on_mesh(meshes[1], z)
        found = [[groups[0] for groups in first], [groups[-1] for groups in second]]
        if self._explicit is not None:
            for side, spins in zip(found, self._explicit, strict=False):
                for i, g in enumerate(side):
                    full = np.einsum("xycab,rcm,mst->xyrasbt", g, spins, SIGMA, optimize=True)
                    side[i] = full.reshape(*full.shape[:3], 2 * g.shape[-1], -1)
        return found

    def _rows(self, by_channel: Array) -> Array:
        """The trace over spin: [..., channel 1, channel 2] → [..., row 1, row 2]."""
        first, second = self._spins[0] @ self._traces, self._spins[1]
        weighted = by_channel * self._factors
        return np.sum(
            [first[..., m] @ weighted @ second[..., m].T for m in range(first.shape[-1])], axis=0
        )

    def _norm(self, side: int, g: Array) -> float:
        """Of the largest row of G, as a root mean square over k."""
        flat = np.moveaxis(g, 2, 0).copy().reshape(g.shape[2], -1).view(float)
        overlaps, spins = flat @ flat.T / math.prod(g.shape[:2]), self._spins[side]
        return math.sqrt(2 * (spins * (overlaps @ spins)).sum(axis=(1, 2)).max())

    def _batches(self, size: int, poles: int) -> list[slice]:
        channels = max(spins.shape[1] for spins in self._spins)
        step = max(min(_CHANNELS_AT_ONCE // channels, int(_BATCH_BYTES / self.bytes(size))), 1)
        return [slice(i, i + step) for i in range(0, poles, step)]

    def integrals(self, size: int, z: Array) -> tuple[Array, Array]:
        """[pole, slide, row 1, row 2], and for each pole about the size if nothing cancelled."""
        grid = self._grid(size)

        def integral(batch: slice) -> Array:
            g1, g2 = (np.stack(side[batch], axis=2) for side in greens)
            if isinstance(grid, Zone):
                return grid.integral(g1, g2, self._hops)
            return grid.integral(g1, g2)[:, None]

        with unreported():
            greens = self._green_functions(size, z)
            values = np.concatenate(list(map(integral, self._batches(size, len(z)))))
        norms = [self._norm(0, one) * self._norm(1, two) for one, two in zip(*greens, strict=True)]
        return self._rows(values), self.gamma.weight * self.strength * np.array(norms)

    def summed(self, size: int, z: Array, weights: Array) -> Array:
        """Σ weights × `integrals`, by a route that is faster for many slides."""
        channels = [spins.shape[1] for spins in self._spins]
        sites = math.prod(self.gamma.shape) * (1 if self._explicit is None else 4)
        if sites**2 * len(self._spins[0]) * len(self._spins[1]) > _LARGEST_FORM:
            return np.tensordot(weights, self.integrals(size, z)[0], 1)
        rows = self._rows(np.eye(math.prod(channels)).reshape(-1, *channels))
        # Without spin-orbit coupling the nine entries are all multiples of one.
        left, sizes, right = np.linalg.svd(rows.reshape(len(rows), -1), full_matrices=False)
        used = sizes > 1e-14 * sizes[0]
        mixing = (left * sizes).T[used].reshape(-1, 1, *channels) * weights[:, None, None]
        zone = Zone(self.gamma, size, self._half, self._with_spin)
        with unreported():
            g1, g2 = (np.stack(side, axis=2) for side in self._green_functions(size, z))
            return (zone.summed(g1, g2, self._hops, mixing) @ right[used]).reshape(
                -1, *rows.shape[1:]
            )

    def bytes(self, size: int) -> float:
        """Of both layers' G at one pole."""
        sizes = (
            green.bytes(mesh) for green, mesh in zip(self.greens, self._meshes(size), strict=True)
        )
        return max(sizes) * (1 if self._explicit is None else 4)

    def work(self, size: int, poles: int) -> float:
        """In floating-point operations at the speed of a matrix product."""
        pairs = dict(zip(self.greens, self._meshes(size), strict=True))
        layers = sum(green.work(mesh, poles) for green, mesh in pairs.items())
        a, b = (n * (1 if self._explicit is None else 2) for n in self.gamma.shape)
        each = self._spins[1].shape[1] * (8 * a * b * (a + b) + 60 * b * b) + 3000
        if self.in_zone:
            hops = 8 * self._hops.values[0].size
            return layers + size**2 / (1 + self._half) * len(self.slides) * poles * (each + hops)
        hops = self.gamma.terms * (8000 + 200 * a * b)
        return layers + self._grid(size).points * (poles * (each + 3 * size * b * b) + hops)
