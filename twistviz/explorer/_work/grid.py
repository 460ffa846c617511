"""The couplings over many angles and Fermi energies: jobs from coarse to fine, and their points."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooSlow, controlled, stages
from twistviz.compute._canting import first_direction
from twistviz.compute._couplings import couplings
from twistviz.compute._results import Couplings
from twistviz.explorer._axes import Levels
from twistviz.explorer._state import method_of
from twistviz.explorer._work.jobs import Job, Priority, Results
from twistviz.model._bilayer import Bilayer


def couplings_at(bilayer: Bilayer, levels: Levels, kT: float, gM: float, rtol: float) -> Couplings:
    return couplings(bilayer, levels, kT, rtol, **method_of(bilayer, gM), progress=False)


def _grid_point(
    bilayer: Bilayer, theta: float | None, *arguments: Any
) -> tuple[float, Couplings | None, Array | None]:
    """With no `theta`, at the bilayer's own. A point that is too much work is left out."""
    if theta is not None:
        bilayer = bilayer.replace(theta_deg=theta)
        # A commensurate angle is a single point off the curve, so the curve steps around it.
        while len(bilayer.shared_vectors):
            bilayer = bilayer.replace(theta_deg=bilayer.theta_deg + 1e-4)
    try:
        # Green's functions are of use again only for further angles.
        with controlled(keep=theta is not None):
            found = couplings_at(bilayer, *arguments)
    except TooSlow:
        return bilayer.theta_deg, None, None
    first = first_direction(found.tensor, found.error, bilayer.layer1.magnetisation)
    return bilayer.theta_deg, found, first.astype(np.float32)


def is_grid_job(job: Job | None) -> bool:
    return job is not None and job.function is _grid_point


def _fineness(count: int) -> list[int]:
    """For each of that many points, 0 if it is on the coarsest grid, 1 on the next, and so on."""
    strides = [n for n in ((18, 6, 3, 1) if count > 50 else (6, 5, 2, 1)) if (count - 1) % n == 0]
    return [next(rank for rank, n in enumerate(strides) if i % n == 0) for i in range(count)]


class Points(NamedTuple):
    theta: Array
    ef: Array
    tensor: Array
    """[εf, θ, 3, 3], and NaN where there is none."""
    error: Array
    first: Array
    """[εf, θ, 3]: the direction that M₁ takes."""
    pending: Array
    """[εf, θ]: whether the point is still to come."""
    note: str


class Grid:
    """One job for each of `angles` and each of `rows`. An angle of None is the bilayer's own."""

    def __init__(
        self,
        priority: Priority,
        bilayer: Bilayer,
        angles: Sequence[float | None],
        rows: Sequence[Levels],
        *settings: float,
    ) -> None:
        self._angles, self._rows = angles, rows
        across, down = _fineness(len(angles)), _fineness(len(rows))
        # A coarse grid first. Then row by row, since further angles at one εf cost little.
        order = sorted(
            np.ndindex(len(rows), len(angles)),
            key=lambda at: (down[at[0]] + across[at[1]] > 0, down[at[0]], -at[0], across[at[1]]),
        )
        self._jobs: dict[tuple[int, ...], Job] = {
            (i, j): Job(priority, _grid_point, bilayer, angles[j], rows[i], *settings)
            for i, j in order
        }

    def jobs(self, results: Results) -> list[Job]:
        """A row goes on once its first angle is done. If that is too slow, so are the others."""
        first = [results(self._jobs[i, 0]) for i in range(len(self._rows))]
        return [job for (i, j), job in self._jobs.items() if j == 0 or (first[i] and first[i][1])]

    def is_done(self, results: Results) -> bool:
        return all(map(results, self.jobs(results)))

    def compute(self) -> Points:
        """Here and now."""
        results: dict[Job, Any] = {}

        def compute_at(at: tuple[int, ...]) -> None:
            if at[1] == 0 or results[self._jobs[at[0], 0]][1]:
                results[self._jobs[at]] = self._jobs[at].compute()

        list(stages(self._jobs, len(self._jobs), compute_at))
        return self.points(results.get)

    def points(self, results: Results, part: slice = slice(None)) -> Points:
        """`part` chooses from each row's levels."""
        ef = np.array([row[part] for row in self._rows])
        theta = np.array([angle or 0.0 for angle in self._angles])
        error = np.full((*ef.shape, len(theta)), np.nan)
        tensor, pending = np.full((*error.shape, 3, 3), np.nan), np.zeros(error.shape, bool)
        first, too_slow = np.zeros((*error.shape, 3), np.float32), {}
        for (i, j), job in self._jobs.items():
            found = results(job)
            if j == 0:
                too_slow[i] = bool(found and not found[1])
            pending[i, :, j] = not (found or too_slow[i])
            if found and found[1]:
                theta[j], tensor[i, :, j] = found[0], found[1].tensor[part]
                error[i, :, j], first[i, :, j] = found[1].error[part], found[2][part]
        waiting, count = pending[:, 0].sum(), len(self._jobs)
        if waiting:
            note = f"{count - waiting} of {count} {'points' if len(ef) > 1 else 'angles'}"
        else:
            left_out = np.isnan(error[:, 0]).sum()
            note = f"{left_out} left out as too slow" if left_out else ""
        tensor, error, first, pending = map(np.concatenate, (tensor, error, first, pending))
        return Points(theta, ef.ravel(), tensor, error, first, pending, note)
