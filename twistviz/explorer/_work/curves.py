"""The couplings at the present settings, and against εf and θ, however they are best had."""

from functools import partial
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import controlled
from twistviz.compute._couplings import couplings
from twistviz.compute._results import Couplings
from twistviz.explorer._scales import ef_window, energy_scale, multiple, round_step, theta_range
from twistviz.explorer._state import Pin, State, method_of
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Worker, waiting_note
from twistviz.explorer._work.running import Job
from twistviz.figures import _sampling as sampling
from twistviz.figures._curves import Curve
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer

_COARSE = 1e-2  # finer than a plot can show of J


class Value(NamedTuple):
    tensor: Array | None
    error: float
    status: str
    """One of converged, provisional and stale."""


class Progress(NamedTuple):
    curve: Curve | None
    status: str
    note: str


class WholeCurves:
    """With few bands, one pass gives every εf."""

    def __init__(self, at: State | Pin) -> None:
        self.at = at
        self.rtol = self.curve_rtol = jobs.final_rtol(at)

    def value_jobs(self, worker: Worker) -> list[Job]:
        return jobs.ef_jobs(self.at, worker)

    def value(self, worker: Worker) -> Value:
        curve, status = jobs.ef_curve(self.at, worker)
        if curve is None:
            return Value(None, 0.0, status)
        i = jobs.index_of(curve, self.at.ef)
        return Value(curve.tensor[i], curve.error[i], status)

    def window(self, against: str) -> tuple[float, float]:
        bilayer = self.at.bilayer
        return ef_window(bilayer, self.at.ef) if against == "ef" else theta_range(bilayer)

    def levels(self) -> Array:
        return energy_scale(self.at.bilayer).grid()

    def jobs(self, against: str, filling: bool = False) -> list[Job]:
        return [jobs.ef_job(self.at)] if against == "ef" else jobs.theta_jobs(self.at, filling)

    def progress(self, label: str, against: str, worker: Worker) -> Progress:
        if against == "ef":
            found, status = jobs.ef_curve(self.at, worker)
            note = "" if status == "converged" else waiting_note(worker, jobs.ef_job(self.at))
            curve = jobs.as_curve(label, found, status == "provisional") if found else None
            return Progress(
                curve, status, f"provisional, {note}" if status == "provisional" else note
            )
        if (curve := jobs.theta_curve(label, self.at, worker)) is None:
            return Progress(None, "stale", waiting_note(worker))
        if curve.provisional:
            return Progress(curve, "provisional", jobs.angles_note(len(curve.x)))
        return Progress(curve, "converged", "")


def _at_point(bilayer: Bilayer, ef: float, kT: float, gM: float, rtol: float) -> Couplings:
    return couplings(bilayer, ef, kT, rtol, **method_of(bilayer, gM), progress=False)


def _on_curve(
    against: str, bilayer: Bilayer, ef: float, kT: float, gM: float, rtol: float
) -> tuple[Couplings | None]:
    """A point that is too much work is left out, and does not stop the others."""
    bilayer = bilayer if against == "ef" else jobs.nearest_generic(bilayer)
    try:
        # Other Fermi energies must not push the present one's Green's functions out of memory.
        with controlled(keep=against != "ef"):
            return (_at_point(bilayer, ef, kT, gM, rtol),)
    except ValueError:
        return (None,)


class PointByPoint:
    """For a real magnet each εf and each angle is a computation of its own."""

    curve_rtol = _COARSE

    def __init__(self, at: State | Pin) -> None:
        self.at, bilayer = at, at.bilayer
        self._fields = jobs.own_fields(at)
        self.in_gap = self._depth_in_gap(at.ef) > 0
        # In a metal every digit costs several times the work.
        cheap = self._depth_in_gap(at.ef) > 5 * at.kT
        self._preview, self.rtol = (_COARSE, 1e-4) if cheap else (0.1, _COARSE)
        self._kind = f"point in {'eV' if interface.is_material(bilayer) else 't'}"

    def _value_job(self, rtol: float) -> Job:
        key = jobs.essential(self.at.bilayer), self.at.ef, self.at.kT, self.at.gM, rtol
        return Job(self._kind, key, partial(_at_point, *key))

    def value_jobs(self, worker: Worker) -> list[Job]:
        final = self._value_job(self.rtol)
        return [final] if worker.result(final) else [self._value_job(self._preview), final]

    def value(self, worker: Worker) -> Value:
        for rtol, status in ((self.rtol, "converged"), (self._preview, "provisional")):
            if found := worker.result(self._value_job(rtol)):
                return Value(found.tensor, found.error, status)
        last = worker.latest(self._kind)
        return Value(last.tensor, last.error, "stale") if last else Value(None, 0.0, "stale")

    def window(self, against: str) -> tuple[float, float]:
        """For a material: its gap and a little doping, which is all that a gate can reach."""
        bilayer, ef = self.at.bilayer, self.at.ef
        if against != "ef":
            return theta_range(bilayer)
        if not interface.is_material(bilayer):
            return ef_window(bilayer, ef)
        low, high = sampling.gap_around(bilayer.layer1, self._fields[0], 0) or (-0.2, 0.2)
        low, high = (multiple(end / 0.05, 0.05) for end in (low - 0.1, high + 0.1))
        centre = multiple(ef / 0.25, 0.25)
        return (low, high) if low <= ef <= high else (centre - 0.3, centre + 0.3)

    def _points(self, against: str) -> Array:
        low, high = self.window(against)
        if against != "ef":
            return np.linspace(low, high, 13)
        step = round_step((high - low) / 20)
        counts = range(round(low / step), round(high / step) + 1)
        # Deep in a gap nothing depends on εf.
        return np.array(
            [
                x
                for i in counts
                if self._depth_in_gap(x := multiple(i, step)) < 12 * self.at.kT or i % 5 == 0
            ]
        )

    def _depth_in_gap(self, ef: float) -> float:
        """From the nearest band of either layer; zero in a metal."""
        layers = self.at.bilayer.layer1, self.at.bilayer.layer2
        gaps = (sampling.gap_around(*pair, ef) for pair in zip(layers, self._fields, strict=True))
        return min(min(ef - gap[0], gap[1] - ef) if gap else 0.0 for gap in gaps)

    def levels(self) -> Array:
        return self._points("ef")

    def _by_point(self, against: str, filling: bool) -> dict[float, Job]:
        at, found, points = self.at, {}, self._points(against).tolist()
        rtol = min(10 * self.rtol, _COARSE)  # for D, which is small beside J
        # Coarse to fine, so that the curve's shape comes first. A metal's points are the slowest.
        ranks = {
            x: (against == "ef" and not self._depth_in_gap(x), -np.gcd(i, 4))
            for i, x in enumerate(points)
        }
        for x in sorted(points, key=ranks.__getitem__):
            if against == "ef":
                key = against, jobs.essential(at.bilayer), x, at.kT, at.gM, _COARSE
            else:
                key = (
                    against,
                    interface.untwisted(at.bilayer).replace(theta_deg=x),
                    at.ef,
                    at.kT,
                    at.gM,
                    rtol,
                )
            found[x] = Job(jobs.FILLING_KIND, key, partial(_on_curve, *key), filling)
        return found

    def jobs(self, against: str, filling: bool = False) -> list[Job]:
        return list(self._by_point(against, filling).values())

    def progress(self, label: str, against: str, worker: Worker) -> Progress:
        results = {
            x: worker.result(job) for x, job in sorted(self._by_point(against, False).items())
        }
        done = {x: result[0] for x, result in results.items() if result}
        found = {x: c for x, c in done.items() if c is not None}
        complete, skipped = len(done) == len(results), len(done) - len(found)
        note = (
            f"{skipped} left out as too slow" * bool(skipped)
            if complete
            else f"{len(done)} of {len(results)} points"
        )
        tensors, errors = (
            np.reshape([c.tensor for c in found.values()], (-1, 3, 3)),
            np.array([c.error for c in found.values()]),
        )
        curve = Curve(label, np.array(list(found)), tensors, errors, not complete, sparse=True)
        return Progress(curve, "converged" if complete else "provisional", note)


def curves_for(at: State | Pin) -> WholeCurves | PointByPoint:
    return WholeCurves(at) if jobs.has_whole_curves(at) else PointByPoint(at)
