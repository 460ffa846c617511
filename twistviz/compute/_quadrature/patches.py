"""The domain of integration, cut into quadrilaterals on each of which Γ is a Chebyshev series.

Cuts follow every discontinuity, so a sharp cut-off converges as fast as a smooth hopping.
"""

import cmath
import math
import threading
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from twistviz._checks import Array
from twistviz._control import checkpoint
from twistviz.compute._quadrature.gamma import Gamma
from twistviz.model import _geometry as geometry
from twistviz.model._chebyshev import NODES, ORDER, TRANSFORM

# Corners at (u, v) = (−1, −1), (1, −1), (−1, 1), (1, 1), as complex numbers.
_Quad = tuple[complex, complex, complex, complex]

_CORNERS_TO_SHAPE = np.array([[1, 1, 1, 1], [-1, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]]) / 4
_U, _V = (axis.ravel() for axis in np.meshgrid(NODES, NODES))
_MONOMIALS = np.column_stack([np.ones(ORDER**2), _U, _V, _U * _V])
_MOST_SERIES = 30_000  # 140 MB
# Each series' misfit is measured and enters the error, so these only set the number of patches.
_USUAL_PATCHES = 300  # among which the allowed misfit is shared
_SIDE_IN_WIDTHS, _SIDE_GROWTH = 1.4, 0.35  # a first cut that ORDER terms seldom need split again


class Patches(NamedTuple):
    shape: Array
    """(n, 4, 2): q₀, qu, qv, quv."""
    hopping: Array
    """(n, fields, ORDER, ORDER): coefficients by degree in v, then in u."""
    misfit: Array
    """(n,): what the error of those series may add to ∫|Γ|²."""


def positions(shape: Array, u: Array, v: Array) -> Array:
    """q at one point (u, v) of each patch."""
    return np.einsum("mn,nmx->nx", np.array([np.ones_like(u), u, v, u * v]), shape)


def _wedges(gamma: Gamma, start: float, span: float) -> list[Array]:
    count = math.ceil(span / math.radians(61))
    radius = gamma.radius / math.cos(span / count / 2)
    tips = [cmath.rect(radius, start + span * i / count) for i in range(count + 1)]
    corners = np.array([[0, *tips[i : i + 2]] for i in range(count)]).view(float)
    return [geometry.clip_to_cell(wedge, gamma.shared) for wedge in corners.reshape(-1, 3, 2)]


def _pieces(gamma: Gamma, start: float, span: float) -> list[tuple[Array, Array | None]]:
    """Convex polygons on which Γ is smooth, each with the K that contribute there."""
    wedges, vectors = _wedges(gamma, start, span), gamma.vectors
    if gamma.support is None or vectors is None:
        return [(wedge, vectors) for wedge in wedges]
    pieces: list[tuple[Array, tuple[int, ...]]] = [(wedge, ()) for wedge in wedges]
    tiny = 1e-14 * geometry.area(gamma.cell)
    for k, vector in enumerate(vectors):
        for window in gamma.support:
            checkpoint()
            if geometry.area(geometry.split(gamma.cell, window - vector)[0]) <= tiny:
                continue
            cut = []
            for polygon, active in pieces:
                inside, outside = geometry.split(polygon, window - vector)
                cut += [(inside, (*active, k)), *((part, active) for part in outside)]
            pieces = [piece for piece in cut if geometry.area(piece[0]) > tiny]
    return [(polygon, vectors[list(active)]) for polygon, active in pieces if active]


def _halves(quad: _Quad, across_u: bool) -> list[_Quad]:
    a, b, c, d = quad
    if across_u:
        return [(a, (a + b) / 2, c, (c + d) / 2), ((a + b) / 2, b, (c + d) / 2, d)]
    return [(a, b, (a + c) / 2, (b + d) / 2), ((a + c) / 2, (b + d) / 2, c, d)]


def _quads(polygon: Array, width: float) -> list[_Quad]:
    """A fan from the corner nearest the origin, in pieces that grow as 𝒯 flattens out."""
    corners = [complex(*corner) for corner in polygon.tolist()]
    first = min(range(len(corners)), key=lambda i: abs(corners[i]))
    apex, *rim = corners[first:] + corners[:first]
    pending = [(apex, rim[i], apex, rim[i + 1]) for i in range(len(rim) - 1)]
    if len(rim) == 3:
        pending = [(apex, rim[0], rim[2], rim[1])]
    quads = []
    while pending:
        a, b, c, d = quad = pending.pop()
        along_u, along_v = max(abs(b - a), abs(d - c)), max(abs(c - a), abs(d - b))
        if max(along_u, along_v) <= _SIDE_IN_WIDTHS * width + _SIDE_GROWTH * min(map(abs, quad)):
            quads.append(quad)
        else:
            pending += _halves(quad, along_u >= along_v)
    return quads


def _fit(gamma: Gamma, quads: list[_Quad], vectors: Array | None) -> tuple[Patches, list[_Quad]]:
    """The patches whose series are good enough, and the halves of the others."""
    shape = _CORNERS_TO_SHAPE @ np.array(quads).view(float).reshape(-1, 4, 2)
    fields = gamma.fields((_MONOMIALS @ shape).reshape(-1, 2), vectors)
    values = fields.reshape(gamma.n_fields, -1, ORDER, ORDER).swapaxes(0, 1)
    series = TRANSFORM @ values @ TRANSFORM.T
    in_u = np.abs(series[:, :, :, -2:]).max(axis=(1, 2, 3))
    in_v = np.abs(series[:, :, -2:]).max(axis=(1, 2, 3))
    misfit, size = in_u + in_v, np.abs(values).max(axis=(1, 2, 3))
    noise = 1e-15 * (size + bool(len(gamma.shared))) + gamma.profile.noise
    area = 4 * np.abs(geometry.cross(shape[:, 1], shape[:, 2]))
    lost = 2 * area * size * misfit
    good = (misfit <= noise) | (lost <= gamma.accuracy * gamma.weight / _USUAL_PATCHES)
    rest = [half for i in np.flatnonzero(~good) for half in _halves(quads[i], in_u[i] >= in_v[i])]
    return Patches(shape[good], series[good], lost[good]), rest


def _cover(gamma: Gamma, start: float, span: float) -> Patches:
    groups: dict[int, tuple[list[_Quad], Array | None]] = {}
    for polygon, vectors in _pieces(gamma, start, span):
        quads, _ = groups.setdefault(id(vectors), ([], vectors))
        quads += _quads(polygon, gamma.profile.width)
    done, count = [], 0
    for quads, vectors in groups.values():
        while quads:
            checkpoint()
            if (count + len(quads)) * gamma.n_fields > _MOST_SERIES:
                raise ValueError(
                    "hopping: its Fourier transform has too much structure to resolve at this "
                    "rtol. Make it smoother and shorter in range, or raise rtol"
                )
            fitted, rest = _fit(gamma, quads[:128], vectors)
            quads = quads[128:] + rest
            done.append(fitted)
            count += len(fitted.shape)
    return Patches(
        *(np.ascontiguousarray(np.concatenate(part)) for part in zip(*done, strict=True))
    )


@cached(LRUCache(4), lambda gamma, span: (gamma.profile, gamma.accuracy, span), threading.Lock())
def _cover_disc(gamma: Gamma, span: float) -> Patches:
    """Where Γ is 𝒯 alone, the patches serve any layers at any twist."""
    return _cover(gamma, 0.0, span)


def cover(gamma: Gamma, start: float, span: float) -> Patches:
    """Patches over the sector of the domain from the angle `start` to `start + span`."""
    if len(gamma.shared) or gamma.support is not None:
        if (start, span) not in gamma.covers:
            gamma.covers[start, span] = _cover(gamma, start, span)
        return gamma.covers[start, span]
    patches = _cover_disc(gamma, span)
    turned = patches.shape.view(complex) * cmath.rect(1, start)
    return patches._replace(shape=turned.view(float))
