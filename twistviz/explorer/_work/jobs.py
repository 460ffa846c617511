"""Whole curves against εf, at one angle or at many, as jobs for the worker."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute import _engines
from twistviz.compute._couplings import couplings
from twistviz.compute._quadrature.problem import is_two_band
from twistviz.compute._quadrature.projected import is_isotropic
from twistviz.compute._results import Couplings
from twistviz.explorer._scales import EnergyScale, energy_scale, theta_range
from twistviz.explorer._state import Pin, State, method_of
from twistviz.explorer._work.background import Worker
from twistviz.explorer._work.running import Job
from twistviz.figures._curves import Curve
from twistviz.figures._sampling import FEW_BANDS, Fields
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer

FILLING_KIND = "curve"
_FEW_HOPS = 300
_ANGLES = 91
# Coarse to fine, so that the curve's shape comes first.
_ORDER = sorted(
    range(_ANGLES),
    key=lambda i: (i != _ANGLES - 1) * next(n for n, s in enumerate((18, 6, 3, 1)) if i % s == 0),
)
_grid = lru_cache(maxsize=8)(EnergyScale.grid)


def has_whole_curves(at: State | Pin) -> bool:
    """Whether one quick pass gives the couplings at every εf."""
    bilayer = at.bilayer
    if interface.is_material(bilayer) or _engines.quadrature.obstacle(bilayer):
        return False
    layers = bilayer.layer1, bilayer.layer2
    if (
        max(layer.n_bands for layer in layers) > FEW_BANDS
        or max(len(interface.hop_table(x)) for x in layers) > _FEW_HOPS
    ):
        return False
    return not at.gM or is_two_band(interface.hopping_matrix(bilayer)) or is_isotropic(bilayer)


def final_rtol(at: State | Pin) -> float:
    return 1e-3 if at.gM else 1e-5


def own_fields(at: State | Pin) -> Fields:
    """For pictures that go with J: a material's own fields, or gM along z."""
    first, second = (
        layer.magnetisation or (0.0, 0.0, at.gM / (layer.g or 1) + 0.0)
        for layer in (at.bilayer.layer1, at.bilayer.layer2)
    )
    return first, second


def essential(bilayer: Bilayer) -> Bilayer:
    """Without the slide, where it changes nothing."""
    if len(bilayer.shared_vectors) or bilayer.delta[:2] == (0, 0):
        return bilayer
    return bilayer.replace(delta=(0, 0, bilayer.delta[2]))


def _extra(bilayer: Bilayer, ef: float) -> float | None:
    """A typed εf between the slider's steps is computed too, and never interpolated."""
    return None if energy_scale(bilayer).on_grid(ef) else ef


def _along_ef(
    bilayer: Bilayer, kT: float, gM: float, extra: float | None, rtol: float, fit: str | None
) -> Couplings:
    grid = _grid(energy_scale(bilayer))
    levels = grid if extra is None else np.union1d(grid, [extra])
    method: dict[str, Any] = {"method": fit} if fit else method_of(bilayer, gM)
    return couplings(bilayer, levels, kT, rtol, **method, progress=False)


def ef_job(
    at: State | Pin, kind: str = "ef", rtol: float | None = None, fit: str | None = None
) -> Job:
    key = (
        essential(at.bilayer),
        at.kT,
        at.gM,
        _extra(at.bilayer, at.ef),
        rtol or final_rtol(at),
        fit,
    )
    return Job(kind, key, partial(_along_ef, *key))


def ef_jobs(state: State | Pin, worker: Worker) -> list[Job]:
    """A preview first, unless the converged curve is already there."""
    final = ef_job(state)
    return [final] if worker.result(final) else [ef_job(state, rtol=0.1), final]


def ef_curve(state: State | Pin, worker: Worker) -> tuple[Couplings | None, str]:
    """The best curve at hand, and whether it is "converged", "provisional" or "stale"."""
    for rtol, status in ((None, "converged"), (0.1, "provisional")):
        if found := worker.result(ef_job(state, rtol=rtol)):
            return found, status
    return worker.latest("ef"), "stale"


def index_of(curve: Couplings, ef: float) -> int:
    return int(np.abs(curve.ef - ef).argmin())


def as_curve(label: str, c: Couplings, provisional: bool = False) -> Curve:
    return Curve(label, c.ef, c.tensor, c.error, provisional)


def nearest_generic(bilayer: Bilayer) -> Bilayer:
    """A commensurate angle is a single point off the curve, so the curve steps around it."""
    while len(bilayer.shared_vectors):
        bilayer = bilayer.replace(theta_deg=bilayer.theta_deg + 1e-4)
    return bilayer


def _at_generic_angle(
    bilayer: Bilayer, theta: float, kT: float, gM: float, extra: float | None
) -> tuple[Any, ...]:
    turned = nearest_generic(bilayer.replace(theta_deg=theta))
    return turned.theta_deg, _along_ef(turned, kT, gM, extra, 1e-2 if gM else 1e-5, None)


class _Untwisted:
    """A key whose hash is worked out once, since it is looked up for every angle."""

    def __init__(self, *parts: Any) -> None:
        self.parts, self._hash = parts, hash(parts)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return _Untwisted, self.parts  # another process has other hashes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Untwisted) and self.parts == other.parts


@lru_cache(maxsize=8)
def _theta_jobs(
    model: Bilayer,
    kT: float,
    gM: float,
    extra: float | None,
    low: float,
    high: float,
    filling: bool,
    between: bool,
) -> list[Job]:
    key, angles = _Untwisted(model, kT, gM, extra), np.linspace(low, high, 2 * _ANGLES - 1).tolist()
    return [
        Job(
            FILLING_KIND,
            (key, angles[i]),
            partial(_at_generic_angle, model, angles[i], kT, gM, extra),
            filling,
        )
        for i in (range(1, len(angles), 2) if between else (2 * i for i in _ORDER))
    ]


def theta_jobs(
    at: State | Pin, filling: bool = True, on_grid: bool = False, between: bool = False
) -> list[Job]:
    """A whole εf curve at each angle, so that moving εf needs no new work.

    `between` gives the angles halfway between the usual ones.
    """
    model = interface.untwisted(at.bilayer)
    extra = None if on_grid else _extra(at.bilayer, at.ef)
    return _theta_jobs(model, at.kT, at.gM, extra, *theta_range(at.bilayer), filling, between)


def finished_angles(jobs: list[Job], worker: Worker) -> tuple[Array, list[Couplings]]:
    done = sorted(
        (found for job in jobs if (found := worker.result(job))), key=lambda pair: pair[0]
    )
    return np.array([theta for theta, _ in done]), [curve for _, curve in done]


def theta_curve(label: str, at: State | Pin, worker: Worker) -> Curve | None:
    """As much of it as there is, once that shows its shape."""
    angles, curves = finished_angles(theta_jobs(at), worker)
    if len(curves) < 6:
        return None
    i = index_of(curves[0], at.ef)
    tensors, errors = (
        np.array([c.tensor[i] for c in curves]),
        np.array([c.error[i] for c in curves]),
    )
    return Curve(label, angles, tensors, errors, len(curves) < _ANGLES)


def angles_note(count: int) -> str:
    return f"{count} of {_ANGLES} angles"
