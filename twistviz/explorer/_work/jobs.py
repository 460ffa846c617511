"""The curves that several views share, as jobs for the worker."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.compute._couplings import couplings
from twistviz.compute._results import Couplings
from twistviz.explorer._scales import EnergyScale, energy_scale, theta_range
from twistviz.explorer._state import Pin, State
from twistviz.explorer._work.background import Job, Worker
from twistviz.figures._curves import Curve
from twistviz.model._bilayer import Bilayer

_ANGLES = 91
# Coarse to fine, so that the curve's shape comes first.
_ORDER = sorted(
    range(_ANGLES),
    key=lambda i: (i != _ANGLES - 1) * next(n for n, s in enumerate((18, 6, 3, 1)) if i % s == 0),
)
_grid = lru_cache(maxsize=8)(EnergyScale.grid)


def essential(bilayer: Bilayer) -> Bilayer:
    """Without the slide, where it changes nothing."""
    if len(bilayer.shared_vectors) or bilayer.delta[:2] == (0, 0):
        return bilayer
    return bilayer.replace(delta=(0, 0, bilayer.delta[2]))


def _extra(bilayer: Bilayer, ef: float) -> float | None:
    """A typed εf between the slider's steps is computed too, and never interpolated."""
    return None if energy_scale(bilayer).on_grid(ef) else ef


def _along_ef(
    bilayer: Bilayer, kT: float, extra: float | None, rtol: float, method: str
) -> Couplings:
    grid = _grid(energy_scale(bilayer))
    levels = grid if extra is None else np.union1d(grid, [extra])
    return couplings(bilayer, levels, kT, rtol, method, progress=False)


def ef_job(at: State | Pin, kind: str = "ef", rtol: float = 1e-5, method: str = "exact") -> Job:
    key = essential(at.bilayer), at.kT, _extra(at.bilayer, at.ef), rtol, method
    return Job(kind, key, partial(_along_ef, *key))


def ef_jobs(state: State, worker: Worker) -> list[Job]:
    """A preview first, unless the converged curve is already there."""
    final = ef_job(state)
    return [final] if worker.result(final) else [ef_job(state, rtol=0.1), final]


def ef_curve(state: State, worker: Worker) -> tuple[Couplings | None, str]:
    """The best curve at hand, and whether it is "converged", "provisional" or "stale"."""
    for rtol, status in ((1e-5, "converged"), (0.1, "provisional")):
        if found := worker.result(ef_job(state, rtol=rtol)):
            return found, status
    return worker.latest("ef"), "stale"


def index_of(curve: Couplings, ef: float) -> int:
    return int(np.abs(curve.ef - ef).argmin())


def as_curve(label: str, c: Couplings, provisional: bool = False) -> Curve:
    return Curve(label, c.ef, c.tensor, c.error, provisional)


def _at_generic_angle(
    bilayer: Bilayer, theta: float, kT: float, extra: float | None
) -> tuple[Any, ...]:
    """A commensurate angle is a single point off the curve, so the curve steps around it."""
    while len((turned := bilayer.replace(theta_deg=theta)).shared_vectors):
        theta += 1e-4
    return theta, _along_ef(turned, kT, extra, 1e-5, "exact")


class _Untwisted:
    """A key whose hash is worked out once, since it is looked up for every angle."""

    def __init__(self, *parts: Any) -> None:
        self.parts, self._hash = parts, hash(parts)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Untwisted) and self.parts == other.parts


@lru_cache(maxsize=8)
def _theta_jobs(
    model: Bilayer, kT: float, extra: float | None, low: float, high: float, filling: bool
) -> list[Job]:
    key, angles = _Untwisted(model, kT, extra), np.linspace(low, high, _ANGLES).tolist()
    return [
        Job(
            "theta",
            (key, angles[i]),
            partial(_at_generic_angle, model, angles[i], kT, extra),
            filling,
        )
        for i in _ORDER
    ]


def theta_jobs(at: State | Pin, filling: bool = True, on_grid: bool = False) -> list[Job]:
    """A whole εf curve at each angle, so that moving εf needs no new work."""
    model = at.bilayer._untwisted()
    extra = None if on_grid else _extra(at.bilayer, at.ef)
    return _theta_jobs(model, at.kT, extra, *theta_range(at.bilayer), filling)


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
