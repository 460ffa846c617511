"""What is computed for a state, how accurately and in which order. Views draw what it gives."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._couplings import couplings
from twistviz.compute._engines import cost
from twistviz.compute._request import Request
from twistviz.compute._results import Couplings
from twistviz.explorer._axes import Axis, Levels, doping_axis, doping_table
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._scales import ef_window, energy_scale, multiple, round_step, theta_range
from twistviz.explorer._state import State, method_of
from twistviz.explorer._work.grid import Grid, couplings_at
from twistviz.explorer._work.jobs import Job, Priority, Results
from twistviz.explorer._work.scheduler import Client
from twistviz.figures import _sampling as sampling
from twistviz.figures._curves import Curve
from twistviz.figures._units import units_of
from twistviz.model import _interface as interface


class Effort(NamedTuple):
    value: tuple[float, ...]
    """The rtol of each pass for the numbers at the top. A rough one comes first where it pays."""
    along_ef: float
    along_theta: float
    pictures: float
    angles: tuple[int, ...]
    """For the curve against θ, and then for the map. It stripes a steep ridge until the last."""
    slides: int
    """Along each side of the stacking map. A real magnet's has fine detail."""
    pixels: int

    @property
    def along_both(self) -> float:
        return max(self.along_ef, self.along_theta)


# With few bands one pass gives every εf. Otherwise each is a computation of its own, and in a
# metal every digit costs several times the work. 1e-2 is finer than a plot can show of J.
_AT_ZERO_FIELD = Effort((1e-5,), 1e-5, 1e-5, 1e-5, angles=(91, 181), slides=5, pixels=301)
_AT_A_SPLITTING = Effort((0.1, 1e-3), 1e-3, 1e-2, 1e-3, angles=(91, 181), slides=5, pixels=301)
_IN_A_GAP = Effort((1e-2, 1e-4), 1e-2, 1e-3, 1e-2, angles=(13,), slides=13, pixels=151)
_IN_A_METAL = Effort((0.1, 1e-2), 1e-2, 1e-2, 1e-2, angles=(13,), slides=13, pixels=151)
_WHILE_DRAGGED = 1e-2


class Value(NamedTuple):
    tensor: Array | None
    error: float
    status: str
    """One of converged, provisional and stale."""


class Shown(NamedTuple):
    curve: Curve | None
    status: str
    note: str


def has_quick_pass(state: State, gM: float) -> bool:
    request = Request(state.bilayer, np.array(state.ef), state.kT, 1e-3)
    return cost(request, method_of(state.bilayer, gM)["method"]).every_ef_at_once


class Plan:
    """What takes time is worked out on first use, off the main thread."""

    def __init__(self, state: State, dragged: bool = False) -> None:
        self.state, bilayer = state, state.bilayer
        self.dragged = dragged
        """Whether a drag is only passing through this state, so that a rough picture will do."""
        self.kind, self.units = kind_of(bilayer), units_of(bilayer)
        self.scale = energy_scale(bilayer)
        self.method = method_of(bilayer, state.gM)
        self.every_ef_at_once = has_quick_pass(state, state.gM)
        self.has_few_bands = has_quick_pass(state, 0.0)
        self.untwisted = interface.untwisted(bilayer)
        self.aligned = interface.aligned(bilayer)
        """At the nearest angle where the lattices match, such as 0° or 60°, and with no slide."""
        self.bilayer = bilayer
        """Without the slide where that changes nothing, so that sliding needs no new work."""
        if any(bilayer.delta[:2]) and not len(bilayer.shared_vectors):
            self.bilayer = bilayer.replace(delta=(0, 0, bilayer.delta[2]))
        first, second = (
            layer.magnetisation or (0.0, 0.0, state.gM / (layer.g or 1) + 0.0)
            for layer in (bilayer.layer1, bilayer.layer2)
        )
        self.fields: sampling.Fields = first, second
        """For the pictures that go with J: a material's own, or gM along z."""
        self.has_only_j = self.kind.is_magnetised and interface.conserves_spin(bilayer)
        self._grids: dict[object, Grid] = {}

    @cached_property
    def depth_in_gap(self) -> float:
        """From εf to the nearest band of either layer; zero in a metal."""
        if self.every_ef_at_once:
            return 0.0
        ef, layers = self.state.ef, (self.bilayer.layer1, self.bilayer.layer2)
        pairs = zip(layers, self.fields, strict=True)
        gaps = (sampling.gap_around(layer, m, ef) for layer, m in pairs)
        return min(min(ef - gap[0], gap[1] - ef) if gap else 0.0 for gap in gaps)

    @cached_property
    def effort(self) -> Effort:
        if self.every_ef_at_once:
            return _AT_A_SPLITTING if self.state.gM else _AT_ZERO_FIELD
        return _IN_A_GAP if self.depth_in_gap > 5 * self.state.kT else _IN_A_METAL

    # The numbers at the top

    @cached_property
    def levels(self) -> Levels:
        """Computed along with the present εf. One that was typed is never interpolated."""
        steps, ef = self.scale.steps() if self.every_ef_at_once else (), self.state.ef
        return steps if ef in steps else tuple(sorted((*steps, ef)))

    @cached_property
    def _passes(self) -> list[Job]:
        priority = Priority.QUICK if self.every_ef_at_once else Priority.SLOW
        arguments = self.bilayer, self.levels, self.state.kT, self.state.gM
        rough = (_WHILE_DRAGGED,) if self.dragged and len(self.effort.value) == 1 else ()
        return [Job(priority, couplings_at, *arguments, x) for x in (*rough, *self.effort.value)]

    def fit_job(self, method: str, rtol: float) -> Job:
        arguments = self.bilayer, self.levels, self.state.kT, rtol, method
        return Job(Priority.PICTURE, couplings, *arguments, progress=False)

    def value_jobs(self, client: Client) -> list[Job]:
        if client.result(self._passes[-1]):
            return self._passes[-1:]
        return self._passes[:1] if self.dragged else self._passes

    def _best_pass(self, client: Client) -> tuple[Couplings | None, str]:
        for job in reversed(self._passes):
            if found := client.result(job):
                return found, "converged" if job is self._passes[-1] else "provisional"
        last = client.latest.get(couplings_at)
        return last[1] if last and units_of(last[0].args[0]) == self.units else None, "stale"

    def value(self, client: Client) -> Value:
        found, status = self._best_pass(client)
        if found is None:
            return Value(None, 0.0, status)
        i = np.abs(found.ef - self.state.ef).argmin()
        return Value(found.tensor[i], found.error[i], status)

    # The axes

    @cached_property
    def axis_jobs(self) -> list[Job]:
        """In a gap nothing depends on εf, so a magnet is shown against what a gate sets."""
        layers = tuple(dict.fromkeys((self.bilayer.layer1, self.bilayer.layer2)))
        job = Job(Priority.PICTURE, doping_table, layers, self.scale, self.state.kT)
        return [] if "doping" in self.kind.lacks else [job]

    def ef_axis(self, results: Results, share: float = 0.15) -> Axis | None:
        """None until it is known. The window holds about twice `share` of the band."""
        if self.axis_jobs:
            table = results(*self.axis_jobs)
            return doping_axis(table, self.state.ef) if table else None
        low, high = window = ef_window(self.bilayer, self.state.ef, share)
        if self.every_ef_at_once:
            return Axis("ef", window, self.scale.step, (self.scale.steps(),))
        step = round_step((high - low) / 20)
        counts = range(round(low / step), round(high / step) + 1)
        return Axis("ef", window, self.scale.step, tuple((multiple(i, step),) for i in counts))

    @cached_property
    def theta_axis(self) -> Axis:
        return Axis("theta_deg", theta_range(self.bilayer), 0.1)

    def axis(self, against: str, client: Client) -> Axis | None:
        return self.ef_axis(client.result) if against == "ef" else self.theta_axis

    def curve_levels(self, client: Client) -> Levels:
        """The values of εf on the curve. It waits for what it needs."""
        axis = self.ef_axis(lambda job: client.result(job) or job.compute())
        return axis.levels if axis and not self.every_ef_at_once else self.levels

    # Curves and the map

    def grid(self, priority: Priority, count: int, rows: tuple[Levels, ...], rtol: float) -> Grid:
        """At that many angles, or with none at the present one."""
        if (key := (priority, count, rows, rtol)) not in self._grids:
            low, high = self.theta_axis.window
            angles = [low + (high - low) * i / (count - 1) for i in range(count)]
            self._grids[key] = Grid(
                priority, self.untwisted if angles else self.bilayer, angles or [None], rows,
                self.state.kT, self.state.gM, rtol,
            )  # fmt: skip
        return self._grids[key]

    def theta_grid(self, priority: Priority) -> Grid:
        return self.grid(priority, self.effort.angles[0], (self.levels,), self.effort.along_theta)

    def _curve_grid(self, against: str, client: Client, priority: Priority) -> Grid | None:
        if against != "ef":
            return self.theta_grid(priority)
        axis = self.ef_axis(client.result)
        return axis and self.grid(priority, 0, axis.rows, self.effort.along_ef)

    def curve_jobs(self, against: str, client: Client, priority: Priority) -> list[Job]:
        if against == "ef" and self.every_ef_at_once:
            return self.value_jobs(client) if self.dragged else self._passes[-1:]
        grid = self._curve_grid(against, client, priority)
        return [
            *(self.axis_jobs if against == "ef" else []),
            *(grid.jobs(client.result) if grid else []),
        ]

    def curve(self, label: str, against: str, client: Client) -> Shown:
        """As much of it as there is, once that shows its shape."""
        if against == "ef" and self.every_ef_at_once:
            c, status = self._best_pass(client)
            note = "" if status == "converged" else client.waiting_note(self._passes[-1])
            rough = status == "provisional"
            curve = Curve(label, c.ef, c.tensor, c.error, rough) if c else None
            return Shown(curve, status, f"provisional, {note}" if rough else note)
        axis, grid = self.axis(against, client), self._curve_grid(against, client, Priority.PICTURE)
        if axis is None or grid is None:
            return Shown(None, "stale", client.waiting_note())
        i = 0 if against == "ef" else self.levels.index(self.state.ef)
        points = grid.points(client.result, slice(i, i + 1))
        known, unfinished = ~np.isnan(points.error), bool(points.pending.any())
        if (self.every_ef_at_once and known.sum() < 6) or (not known.any() and client.failure()):
            return Shown(None, "stale", client.waiting_note())
        x = np.asarray(axis.place(points.ef) if against == "ef" else points.theta)[known.ravel()]
        sparse = not self.every_ef_at_once
        curve = Curve(label, x, points.tensor[known], points.error[known], unfinished, sparse)
        return Shown(curve, "provisional" if unfinished else "converged", points.note)

    def map_grids(self, axis: Axis) -> list[Grid]:
        """From coarse to fine."""
        passes = zip((Priority.PICTURE, Priority.BACKGROUND), self.effort.angles, strict=False)
        return [self.grid(*one, axis.rows, self.effort.along_both) for one in passes]
