"""The integrand's symmetry, found by probing it.

A turn or mirror R of the q plane is a symmetry if the trace at Rq is the trace at q, rotated in
spin and perhaps transposed. Testing the trace itself covers time reversal, exchange of the layers,
slides and fields alike, in any gauge. It is analytic, so a few generic points decide.
"""

import math
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.gamma import Gamma
from twistviz.compute._quadrature.integrand import ENERGY, INTRALAYER, Integrand
from twistviz.model import _geometry as geometry

_TOLERANCE = 2e-13
_PROBES = np.array([[0.3719, 0.1433], [-0.2281, 0.5897], [0.8147, -0.4561]])
_ORDERS = (1, 2, 3, 4, 6)
_TRANSPOSE = np.eye(9)[np.arange(9).reshape(3, 3).T.ravel()]


class Symmetry(NamedTuple):
    start: float
    span: float
    """The sector from `start` to `start + span` is all that has to be integrated."""
    basis: Array
    """Orthonormal rows that span the tensors, flattened, which the symmetry allows."""
    generators: list[tuple[Array, Array]]
    """Pairs of R and its action on the flattened tensor."""

    def operations(self) -> list[tuple[Array, Array]]:
        """The pairs that carry the sector over the whole plane."""
        found = [(np.eye(2), np.eye(self.basis.shape[1]))]
        for turn, action in found:
            for step, step_action in self.generators:
                if not any(np.allclose(step @ turn, known) for known, _ in found):
                    found.append((step @ turn, step_action @ action))
        return found


def no_symmetry(integrand: Integrand) -> Symmetry:
    return Symmetry(0.0, 2 * math.pi, np.eye(1 if integrand.spins == ENERGY else 9), [])


def _plane_maps(angles: Array, handedness: Array) -> Array:
    """Turns by `angles`; where `handedness` is −1, mirrors about half of the angle."""
    c, s = np.cos(angles), np.sin(angles)
    return np.stack([c, -s * handedness, s, c * handedness], axis=-1).reshape(*angles.shape, 2, 2)


def _mirror_angles(gamma: Gamma) -> list[float]:
    """A mirror takes a shortest vector of layer 1 to one as long, of either layer."""
    bases = [
        geometry.reduced(layer.cell).view(complex)[:, 0].tolist() for layer in gamma.bilayer.layers
    ]
    shortest = bases[0][0]
    return [
        math.atan2((sign * vector * shortest).imag, (sign * vector * shortest).real)
        for a, b in bases
        for vector in (a, b, a + b, a - b)
        for sign in (1, -1)
        if math.isclose(abs(vector), abs(shortest), rel_tol=1e-12)
    ]


def _keeps(points: Array, maps: Array) -> Array:
    """Which of the maps take the set of points to itself."""
    images = points @ maps.swapaxes(1, 2)
    misses = geometry.lengths(images[:, :, None] - points).min(axis=2).max(axis=1)
    return misses <= 1e-12 * geometry.lengths(points).max()


def _traces(integrand: Integrand, gamma: Gamma, maps: Array) -> Array:
    """Shape (maps, probes, 1 or 9), each probe scaled to order one."""
    size = geometry.lengths(gamma.bilayer.layer1.zone).max()
    q = (size * _PROBES @ maps.swapaxes(1, 2)).reshape(-1, 2)
    fields = np.ones((1, len(q)))
    if len(gamma.shared):
        # Any radial 𝒯 has the same symmetry. This one is cheap, and hides no K in its tail.
        longest = geometry.lengths(gamma.shared).max()
        vectors = geometry.lattice_points(gamma.shared, 2.01 * longest)
        weights = 1 / (0.3 + (geometry.lengths(q[:, None] + vectors) / longest) ** 2) ** 2
        fields = (weights @ np.exp(-1j * vectors @ gamma.offsets.T)).view(float).T
    low, high = integrand.bounds()
    margin = 0.1 * (high - low) or 1.0
    z = np.tile([high + margin, low - margin, high + 2 * margin], len(maps))
    traces = integrand.trace(q, gamma.matrices(fields), z).reshape(len(maps), len(_PROBES), -1)
    return traces / (np.abs(traces[0]).max(axis=1, keepdims=True) + 1e-300)


def _actions(traces: Array, angles: Array, handedness: Array) -> Array:
    """For each map, the ways in which it might act on the tensor: (maps, guesses, 9, 9)."""
    tensors = traces.reshape(*traces.shape[:2], 3, 3)
    quadrupole = (
        tensors[..., 0, 0] - tensors[..., 1, 1] + 1j * (tensors[..., 0, 1] + tensors[..., 1, 0])
    )
    # A spin mirror need not lie along the mirror in q; the in-plane anisotropy shows where it does.
    fitted = np.angle((quadrupole * quadrupole[0]).sum(axis=1)) / 2
    guesses = np.column_stack([angles, -angles, np.where(handedness < 0, fitted, 0)])
    spins = np.zeros((*guesses.shape, 2, 3, 3))
    spins[..., :2, :2] = _plane_maps(guesses, handedness[:, None])[:, :, None]
    spins[..., 2, 2] = 1, -1
    actions = np.einsum("...ac,...bd->...abcd", spins, spins).reshape(len(angles), -1, 9, 9)
    return np.concatenate([actions, actions[:, :, _TRANSPOSE.argmax(axis=1)]], axis=1)


def find_symmetry(integrand: Integrand, gamma: Gamma) -> Symmetry:
    mirrors = _mirror_angles(gamma)
    angles = np.array([2 * math.pi / n for n in _ORDERS] + mirrors)
    handedness = np.array([1] * len(_ORDERS) + [-1] * len(mirrors))
    maps = _plane_maps(angles, handedness)
    traces = _traces(integrand, gamma, maps)
    scalar = integrand.spins == ENERGY
    actions = np.ones((len(maps), 1, 1, 1)) if scalar else _actions(traces, angles, handedness)
    misses = np.einsum("mgij,pj->mgpi", actions, traces[0]) - traces[:, None]
    valid = np.abs(misses).max(axis=(2, 3)) <= _TOLERANCE
    # The domain must be symmetric too.
    if len(gamma.shared):
        valid &= _keeps(geometry.neighbours(gamma.shared), maps)[:, None]
    if gamma.support is not None:
        valid &= _keeps(np.concatenate(gamma.support), maps)[:, None]

    holds = np.flatnonzero(valid.any(axis=1))
    turn = max(i for i in holds if i < len(_ORDERS))
    chosen = [turn, *holds[holds >= len(_ORDERS)][:1]]
    constraints = actions[valid]
    if integrand.spins == INTRALAYER:
        constraints = np.concatenate([constraints, _TRANSPOSE[None]])
    changes = constraints - np.eye(constraints.shape[1])
    sizes, tensors = np.linalg.eigh(np.einsum("cij,cik->jk", changes, changes))
    return Symmetry(
        start=float(angles[chosen[1]] / 2) if len(chosen) > 1 else 0.0,
        span=2 * math.pi / (_ORDERS[turn] * len(chosen)),
        basis=_tidied(tensors[:, sizes < 1e-6].T),
        generators=[(maps[i], actions[i, valid[i].argmax()]) for i in chosen],
    )


def _tidied(basis: Array) -> Array:
    """The same span, from the projector's own rows, so that forbidden entries are exact zeros."""
    remaining = basis.T @ basis
    rows = []
    for _ in basis:
        remaining[np.abs(remaining) < 1e-14] = 0
        row = remaining[remaining.diagonal().argmax()]
        rows.append(row / np.linalg.norm(row))
        remaining = remaining - np.outer(rows[-1], rows[-1])
    return np.array(rows)
