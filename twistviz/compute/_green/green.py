"""One layer's G = (z − H)⁻¹ between the sites that hop, on a mesh over its own zone.

It depends on neither θ nor Δ, and so is kept. Its spin is split off: each row of the probe is
Σ g_c ⊗ s_c, with the channels g_c matrices over the sites, and s_c fixed 2×2 matrices.
"""

import math
import threading
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cachetools import LRUCache

from twistviz._checks import Array
from twistviz._control import checkpoint, in_order, worth_keeping
from twistviz.compute._green.face import Face
from twistviz.compute._green.probes import Derivative, Probe
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bloch import zeeman
from twistviz.model._geometry import Mesh
from twistviz.model._layer import Layer
from twistviz.model._orbitals import PAULI

SIGMA = np.concatenate([np.eye(2)[None], PAULI])
_KEPT_BYTES = 120e6
# Nearly every pole needs the coarse meshes, so there one diagonalisation serves them all.
_DIAGONALISE_UP_TO = 150  # points
# Beyond this many points, and this many entries in all their Hamiltonians, compiling pays.
_COMPILE_FROM = 700, 5e6
_COMPILED_POINTS = 32  # in one batch
_ENTRIES_AT_ONCE = 2**17  # of Hamiltonians in one batch


kept: LRUCache[Hashable, list[Array]] = LRUCache(
    _KEPT_BYTES, getsizeof=lambda arrays: sum(array.nbytes for array in arrays)
)
_kept_lock = threading.Lock()


def _resolvents(h: Array, z: Array, rows: Array, diagonalise: bool) -> Array:
    """(z − H)⁻¹ between those rows, with z on a new first axis."""
    if diagonalise:
        levels, states = np.linalg.eigh(h)
        states = states[..., rows, :]
        back = states.conj().swapaxes(-1, -2)
        return np.array([states / (pole - levels)[..., None, :] @ back for pole in z])
    one = np.eye(h.shape[-1])
    return np.array([np.linalg.solve(pole * one - h, one[:, rows])[..., rows, :] for pole in z])


def _pauli_parts(green: Array) -> Array:
    """(..., 2n, 2n) → (..., 4, n, n), the factors of 1, σx, σy and σz."""
    (uu, ud), (du, dd) = ([green[..., s::2, t::2] for t in (0, 1)] for s in (0, 1))
    return np.stack([uu + dd, ud + du, 1j * (ud - du), uu - dd], axis=-3) / 2


@dataclass(frozen=True)
class Green:
    """For several faces at once, since equal layers hop with different ones."""

    layer: Layer
    probe: Probe
    faces: tuple[Face, ...]

    @cached_property
    def _sites(self) -> Array:
        return np.unique(np.concatenate([face.sites for face in self.faces]))

    @cached_property
    def _sizes(self) -> Array:
        """The distinct lengths among the probe's fields."""
        if isinstance(self.probe, Derivative):
            return np.zeros(1)
        sizes = np.sort(np.linalg.norm(self.probe.samples()[0], axis=1))
        return sizes[np.diff(sizes, prepend=-1) > 1e-14 * sizes[-1]]

    @cached_property
    def spins(self) -> Array:
        """[row, channel, μ]: s_c as factors of 1, σx, σy and σz."""
        probe = self.probe
        if not interface.bloch(self.layer).spin_free:
            return np.eye(4 * probe.rows).reshape(-1, probe.rows, 4).swapaxes(0, 1)
        if isinstance(probe, Derivative):
            return np.eye(4)[1:, None]
        # G = (G↑ + G↓)/2 + (G↑ − G↓)/2 m·σ, with two channels for each length of M.
        fields, weights = probe.samples()
        lengths = np.linalg.norm(fields, axis=1)
        parts = np.zeros((len(fields), len(self._sizes), 2, 4))
        place = range(len(fields)), np.abs(lengths[:, None] - self._sizes).argmin(axis=1)
        parts[*place, 0, 0], parts[*place, 1, 1:] = 1, fields / np.maximum(lengths, 1e-300)[:, None]
        used = parts[:, :, int(probe.odd) :].reshape(len(fields), -1, 4)
        return np.einsum("rf,fcm->rcm", weights, used)

    def _spin_free_channels(self, k: Array, z: Array, diagonalise: bool) -> Array:
        bloch, rows = interface.bloch(self.layer), self._sites
        if isinstance(self.probe, Derivative):
            h = bloch.spin_channels(k, 0)[0]
            green = _resolvents(h, z, np.arange(h.shape[-1]), diagonalise)
            return -bloch.g * (green[..., rows, :] @ bloch.x.at(k) @ green[..., rows])[:, :, None]
        channels = []
        for size in self._sizes:
            both = _resolvents(bloch.spin_channels(k, size), z, rows, diagonalise)
            up, down = both[:, 0], both[:, 1]
            channels += [(up + down) / 2, (up - down) / 2][int(self.probe.odd) :]
        return np.stack(channels, axis=2)

    def _channels(self, k: Array, z: Array, mesh: Mesh) -> Array:
        """[z, k, channel, site, site]"""
        diagonalise = math.prod(mesh) <= _DIAGONALISE_UP_TO
        bloch, rows = interface.bloch(self.layer), (2 * self._sites[:, None] + [0, 1]).ravel()
        if bloch.spin_free:
            return self._spin_free_channels(k, z, diagonalise)
        h0, x = bloch.h0.at(k), -bloch.g * bloch.x.at(k)
        if isinstance(self.probe, Derivative):
            green = _resolvents(h0, z, np.arange(h0.shape[-1]), diagonalise)
            sums = np.array(
                [green[..., rows, :] @ zeeman(x, m) @ green[..., rows] for m in np.eye(3)]
            )
        elif self._is_compiled(mesh):
            from twistviz.compute._green.elimination import weighted_sums

            samples = *self.probe.samples(), self._sites
            sums = np.stack([weighted_sums(h0, x, pole, *samples) for pole in z], axis=1)
        else:
            fields, weights = self.probe.samples()
            hamiltonians = np.array([h0 + zeeman(x, m) for m in fields])
            greens = _resolvents(hamiltonians, z, rows, diagonalise)
            # A pole at a time, so that its digits do not depend on which others are wanted.
            sums = np.stack([np.tensordot(weights, one, 1) for one in greens], axis=1)
        parts = _pauli_parts(np.moveaxis(sums, 0, 2))
        return parts.reshape(len(z), len(k), -1, *parts.shape[-2:])

    @cached_property
    def signs_under_reversal(self) -> Array | None:
        """With time reversal, each channel at −k is its transpose at k times one of these."""
        bloch, channels = interface.bloch(self.layer), self.spins.shape[1]
        if bloch.time_reversible and bloch.spin_free:
            return np.ones(channels)
        return (
            np.resize([-1, 1, 1, 1], channels) if bloch.time_reversible and self.probe.odd else None
        )

    @cached_property
    def _matrices(self) -> tuple[int, int]:
        """How many Hamiltonians a point has, and their size."""
        if interface.bloch(self.layer).spin_free:
            return 2 * len(self._sizes), len(self.layer.sites)
        count = 4 if isinstance(self.probe, Derivative) else len(self.probe.samples()[0])
        return count, self.layer.n_bands

    def _is_compiled(self, mesh: Mesh) -> bool:
        (count, size), points = self._matrices, math.prod(mesh)
        in_fields = not (
            interface.bloch(self.layer).spin_free or isinstance(self.probe, Derivative)
        )
        return (
            in_fields and points > _COMPILE_FROM[0] and points * count * size**2 > _COMPILE_FROM[1]
        )

    def work(self, mesh: Mesh, poles: int) -> float:
        """To compute it afresh, in floating-point operations at the speed of a matrix product."""
        (count, size), points = self._matrices, math.prod(mesh)
        solutions = min(poles, 4 + poles / 4) if points <= _DIAGONALISE_UP_TO else poles
        share = 1 if self.signs_under_reversal is None else 0.5
        share *= 0.25 if self._is_compiled(mesh) else 1
        return share * points * count * solutions * (10 * size**3 + 700 * size**2 + 3000)

    def bytes(self, mesh: Mesh) -> float:
        """For one pole."""
        entries = sum(len(face.places) ** 2 for face in self.faces)
        return 16 * math.prod(mesh) * self.spins.shape[1] * entries

    def _computed(self, mesh: Mesh, z: Array) -> list[list[Array]]:
        k, signs = geometry.zone_mesh(self.layer.cell, mesh), self.signs_under_reversal
        opposite = geometry.opposites(mesh)
        needed = np.flatnonzero(geometry.folded_weights(mesh) | (signs is None))
        shapes = [(len(k), self.spins.shape[1], *[len(face.places)] * 2) for face in self.faces]
        found = [[np.empty(shape, complex) for shape in shapes] for _ in z]

        def fill(points: Array) -> None:
            checkpoint()
            channels = self._channels(k[points], z, mesh)
            for i, face in enumerate(self.faces):
                rows = np.searchsorted(self._sites, face.sites)
                values = face.green(k[points], channels[..., rows[:, None], rows])
                for arrays, at_pole in zip(found, values, strict=True):
                    if signs is not None:
                        arrays[i][opposite[points]] = signs[:, None, None] * at_pole.swapaxes(2, 3)
                    arrays[i][points] = at_pole

        count, size = self._matrices
        batches = min(1 + len(needed) * count * (size**2 + 8) // _ENTRIES_AT_ONCE, len(needed))
        step = _COMPILED_POINTS if self._is_compiled(mesh) else math.ceil(len(needed) / batches)
        list(in_order(fill, [needed[i : i + step] for i in range(0, len(needed), step)], 64))
        return [[array.reshape(*mesh, *array.shape[1:]) for array in arrays] for arrays in found]

    def on_mesh(self, mesh: Mesh, z: Array) -> list[list[Array]]:
        """For each pole and face: [k along b₁, k along b₂, channel, site, site]."""
        with _kept_lock:
            known = {pole: kept.get((self, mesh, pole)) for pole in z.tolist()}
        found = {pole: arrays for pole, arrays in known.items() if arrays is not None}
        if missing := [pole for pole in known if pole not in found]:
            for pole, arrays in zip(missing, self._computed(mesh, np.array(missing)), strict=True):
                found[pole] = arrays
                if worth_keeping():
                    with _kept_lock, suppress(ValueError):  # larger than the whole cache
                        kept[self, mesh, pole] = arrays
        return [found[pole] for pole in z.tolist()]
