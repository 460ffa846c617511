"""A job, and what can come of it."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

from twistviz._control import controlled
from twistviz.compute._compiling import compilers

MOST_WORK = 3e8  # two-band points for one integral: about ten seconds


class Priority(IntEnum):
    """The first is the most urgent."""

    QUICK = 0
    """The numbers at the top of the page, where they can follow a drag."""
    SLOW = 1
    """The same numbers, where they cannot."""
    PICTURE = 2
    """What the visible tab is waiting for."""
    BACKGROUND = 3
    """What fills in or improves a picture that is already there."""


class Job:
    """A call whose result depends on its arguments alone, so that equal jobs can share it.

    It must pickle, since a server computes in another process.
    """

    def __init__(
        self, priority: Priority, function: Callable[..., Any], *args: Any, **options: Any
    ) -> None:
        self.priority, self.function, self.args = priority, function, args
        self._call, self._options = (function, args, *options.items()), options
        self._hash = hash(self._call)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Job) and self._call == other._call

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process has other hashes.
        return partial(Job, **self._options), (self.priority, self.function, *self.args)

    def compute(self) -> Any:
        return self.function(*self.args, **self._options)


Results = Callable[[Job], Any]
"""Gives a job's result, or None while there is none."""


class Failure(NamedTuple):
    message: str
    refused: bool = False
    """Whether the settings are at fault, so that another try would end the same way."""


class Progress(NamedTuple):
    done: float = 0.0
    compiling: str = ""
    """What to tell the user while the job waits for numba."""


Report = Callable[[Progress], None]


def run_here(job: Job, report: Report) -> Any:
    def tell(done: float) -> None:
        report(Progress(done, compilers.news()))

    with controlled(report=tell, most_work=MOST_WORK):
        return job.compute()
