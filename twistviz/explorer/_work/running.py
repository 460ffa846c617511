"""A job, and running it: in this process, or in the workshop that a server's visitors share."""

import logging
import os
import threading
import time
from collections.abc import Callable, Hashable
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client
from typing import Any, NamedTuple

from twistviz import _control
from twistviz.compute._compiling import compilers
from twistviz.explorer._words import in_page_words

log = logging.getLogger("twistviz")

ADDRESS, KEY = "TWISTVIZ_WORKSHOP", "TWISTVIZ_WORKSHOP_KEY"  # in the environment
_MOST_WORK = 3e8  # two-band points for one integral: about ten seconds


class Job(NamedTuple):
    kind: str
    key: Hashable
    """With `kind`, all that the result depends on. Visitors share results by it."""
    compute: Callable[[], Any]
    filling: bool = False
    """Slow work behind what is already shown, which leaves a core to the browser."""


class News(NamedTuple):
    done: float
    compiling: str


Tell = Callable[[News], None]


def sentence(fault: Exception, keep_names: bool = False) -> str:
    if not isinstance(fault, ValueError):
        log.error("the explorer met a fault", exc_info=fault)
        return "Something went wrong in this view; try other settings."
    return in_page_words(str(fault), keep_names).replace(". Raise", "; raise").rstrip(".") + "."


def run_here(job: Job, cancel: threading.Event, tell: Tell) -> Any:
    """The result, or a sentence that says why there is none, or None if it was cancelled."""
    told = time.monotonic()

    def report(done: float) -> None:
        nonlocal told
        if time.monotonic() > told + 0.5:
            told = time.monotonic()
            tell(News(done, compilers.news()))

    try:
        threads = max(_control.cores() - 1, 1) if job.filling else None
        with _control.controlled(
            cancel=cancel, report=report, most_work=_MOST_WORK, threads=threads
        ):
            return job.compute()
    except _control.Cancelled:
        return None
    except Exception as fault:
        return sentence(fault)


class Runner:
    """Sends one job at a time to the workshop. Without one, or if it dies, jobs run here."""

    def __init__(self) -> None:
        self._address = os.environ.get(ADDRESS)
        self._line: Any = None

    def run(self, job: Job, cancel: threading.Event, tell: Tell) -> Any:
        if self._address:
            try:
                return self._ask(self._address, job, cancel, tell)
            except (OSError, EOFError, AuthenticationError):
                self._address = None
        return run_here(job, cancel, tell)

    def _ask(self, address: str, job: Job, cancel: threading.Event, tell: Tell) -> Any:
        self._line = self._line or Client(address, authkey=os.environ[KEY].encode())
        self._line.send(job)
        while not cancel.is_set():
            if self._line.poll(0.02):
                if not isinstance(answer := self._line.recv(), News):
                    return answer
                tell(answer)
        self._line.close()  # hanging up is how a job is cancelled
        self._line = None
        return None
