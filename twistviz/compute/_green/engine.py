"""What this engine offers; see `compute/_engines.py`."""

import math
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz._control import SECONDS_A_POINT, one_blas_thread, stage, stages
from twistviz.compute._green.converge import Sum, Summand, converged, expected_work, green_sum
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.picture import first_zone
from twistviz.compute._green.probes import Derivative, InFields, OverSphere, Probe
from twistviz.compute._request import (
    Estimate,
    Picture,
    Request,
    pixel_centres,
    span_of_bands,
    warn_of_misses,
    warn_of_the_fit,
)
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._hopping import FlatHopping

_OUTSIDE = 36  # this many kT beyond the bands, the Fermi function is 0 or 1 to rounding


def obstacle(bilayer: Bilayer) -> str | None:
    """A uniform mesh cannot follow a sharp edge in q."""
    if isinstance(bilayer.hopping, FlatHopping):
        return "the hopping is a FlatHopping"
    return None if bilayer.reciprocal_vectors == "all" else "reciprocal_vectors is 'shortest'"


def relative_cost(request: Request, task: str) -> float:
    layers = request.bilayer.layer1, request.bilayer.layer2
    channels = 4 if task == "energy" else 12
    if all(interface.bloch(layer).spin_free for layer in layers):
        channels = 1
    sites = max(len(layer.sites) for layer in layers)
    return request.ef.size * (700 + channels * sites**2 * (1 + task.startswith("projected")))


def seconds(request: Request, task: str) -> float:
    """From a few of the values of εf, in a material's own fields."""
    layers = request.bilayer.layer1, request.bilayer.layer2
    sizes = np.array([np.linalg.norm(layer.magnetisation or request.kT) for layer in layers])
    probes = _for_couplings(None if task == "exact" else sizes)[0]
    if not len(levels := np.sort(request.ef[_in_bands(request, probes)])):
        return 0.0
    some = levels[np.unique(np.linspace(0, len(levels) - 1, 5).astype(int))].tolist()
    with one_blas_thread:
        work = np.mean([expected_work(Summand(request, probes), ef) for ef in some])
    return SECONDS_A_POINT * float(work) * len(levels)


def _in_bands(request: Request, probes: tuple[Probe, Probe]) -> Array:
    """At which εf there is any coupling."""
    low, high = span_of_bands(request, (probe.size for probe in probes))
    inside = (low - _OUTSIDE * request.kT < request.ef) & (
        request.ef < high + _OUTSIDE * request.kT
    )
    return inside & (Gamma(request.bilayer, 1).weight > 1e-280)


def sums(
    request: Request, probes: tuple[Probe, Probe], slides: Array | None = None, **options: Any
) -> Estimate:
    """[εf, slide, row of the first probe, row of the second]"""
    warn_of_the_fit(request.bilayer, every_slide=slides is not None)
    wanted = Summand(request, probes, **options)
    shape = 1 if slides is None else len(slides), probes[0].rows, probes[1].rows
    inside = _in_bands(request, probes).ravel()

    def at(i: int) -> Sum:
        ef = float(request.ef.flat[i])
        return green_sum(wanted, ef, slides) if inside[i] else Sum(np.zeros(shape), 0.0, 0.0)

    with one_blas_thread:
        found = list(stages(range(len(inside)), len(inside), at))
    errors, allowed = (np.array([one[i] for one in found]) for i in (1, 2))
    warn_of_misses(errors, allowed)
    return Estimate(np.reshape([one.values for one in found], (-1, *shape)), errors)


def _for_couplings(sizes: Array | None) -> tuple[tuple[Probe, Probe], float]:
    """The probes, and the factor that makes their sum C."""
    if sizes is None:
        return (Derivative(), Derivative()), 1.0
    # Each row is √3 ⟨m_p G⟩, and C needs 3 ⟨m_p G⟩/|M|.
    return (OverSphere(float(sizes[0])), OverSphere(float(sizes[1]))), 3 / math.prod(sizes)


def couplings_at(request: Request, sizes: Array | None, slides: Array | None) -> Estimate:
    """[εf, slide, 3, 3]. Slides need lattices that coincide."""
    probes, factor = _for_couplings(sizes)
    values, errors = sums(request, probes, slides)
    return Estimate(factor * values, factor * errors)


def couplings(request: Request, sizes: Array | None) -> Estimate:
    values, errors = couplings_at(request, sizes, None)
    return Estimate(values[:, 0], errors)


def energy(request: Request, m1: Array, m2: Array) -> Estimate:
    values, errors = sums(request, (InFields((tuple(m1),)), InFields((tuple(m2),))))
    return Estimate(values[:, 0, 0, 0], errors)


def energies(request: Request, pairs: Array, atol: float) -> Estimate:
    (first, rows), (second, columns) = (
        np.unique(pairs[:, i] + 0.0, axis=0, return_inverse=True) for i in (0, 1)
    )
    one, two = (InFields(tuple(map(tuple, fields)), differences=True) for fields in (first, second))
    # The energy of the two means is the constant that is left out. It is by far the largest part.
    wanted = np.ones((one.rows, two.rows))
    wanted[-1, -1] = 0
    values, errors = sums(request, (one, two), atol=atol / 3, wanted=wanted)
    parts, rows, columns = values[:, 0], rows.ravel(), columns.ravel()
    return Estimate(
        parts[:, rows, columns] + parts[:, rows, -1] + parts[:, -1, columns], 3 * errors
    )


def harmonics(request: Request, sizes: Array, degrees: tuple[int, ...]) -> Estimate:
    """⟨⟨Y(m₁) Y′(m₂) E⟩⟩ as [εf, Y, Y′], over the real harmonics of these degrees; no constant."""
    first, second = (OverSphere(float(size), degrees) for size in sizes)
    each = np.repeat(degrees, 2 * np.array(degrees) + 1)
    values, errors = sums(request, (first, second), wanted=np.add.outer(each, each) > 0)
    return Estimate(values[:, 0], errors)


def contributions(
    request: Request, sizes: Array | None, points: int, q_max: float | None
) -> Picture:
    bilayer, ef, (probes, factor) = request.bilayer, float(request.ef), _for_couplings(sizes)
    warn_of_the_fit(bilayer)
    if not _in_bands(request, probes):
        return Picture.empty(bilayer, points, q_max)
    with one_blas_thread:
        with stage(0, 0.3):
            poles, found = converged(Summand(request, probes), ef)
        farthest = float(np.abs(first_zone(poles.gamma, poles.gamma.radius)).max())
        q = pixel_centres(points, q_max, farthest)
        shares, total = poles.picture(q)
    warn_of_misses(np.array([found.error]), np.array([found.allowed]))
    error = found.error + float(np.abs(total - found.values[0]).max())
    outside = total - shares.sum(axis=(0, 1))
    return Picture(q, factor * shares / (q[1] - q[0]) ** 2, factor * outside, factor * error)
