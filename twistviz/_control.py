"""Threads, cancellation, work limits and progress, for whatever computation is under way."""

import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from twistviz._checks import flag

T = TypeVar("T")
R = TypeVar("R")

SECONDS_A_POINT = 5e-8  # work is counted in the time that one q point of two bands takes
_LONG = 10  # seconds


class Cancelled(Exception):
    """The caller no longer wants the result."""


class TooSlow(ValueError):
    """The refusal of a request that is sound, but for the time or memory that it would take."""


class TooMuchWork(Exception):
    """It would take more than `most_work`, or too much memory. Its methods give the refusal."""

    def __init__(self, work: float) -> None:
        self.work = work

    def explained(self, kT: float, rtol: float, advice: str) -> TooSlow:
        return self.blaming(f"kT = {kT:g} at rtol = {rtol:g} is too fine", advice)

    def blaming(self, cause: str, advice: str) -> TooSlow:
        need = f"the work of about {self.work:.1g} points, and the limit is {most_work():.1g}"
        need = need if self.work > most_work() else "too much memory"
        return TooSlow(f"{cause} to finish: it needs {need}. {advice}")


class _Settings(NamedTuple):
    cancel: threading.Event | None = None
    threads: int | None = None
    most_work: float = 1e10
    report: Callable[[float], None] | None = None
    announce: bool = False
    """Whether someone watches a progress bar, and so would like to know how long it will take."""
    keep: bool = True
    """Whether Green's functions are worth keeping for the next request."""


_settings = ContextVar("twistviz_settings", default=_Settings())  # noqa: B039 (it is immutable)


@contextmanager
def controlled(**settings: Any) -> Iterator[None]:
    token = _settings.set(_settings.get()._replace(**settings))
    try:
        yield
    finally:
        _settings.reset(token)


def most_work() -> float:
    return _settings.get().most_work


def worth_keeping() -> bool:
    return _settings.get().keep


def checkpoint(done: float | None = None) -> None:
    """Stop if cancelled, and report the fraction done."""
    settings = _settings.get()
    if settings.cancel is not None and settings.cancel.is_set():
        raise Cancelled
    if done is not None and settings.report is not None:
        settings.report(done)


@contextmanager
def stage(start: float, end: float) -> Iterator[None]:
    """Progress within the block counts as the part from `start` to `end` of the whole."""
    report = _settings.get().report
    with controlled(report=report and (lambda done: report(start + done * (end - start)))):
        yield
    checkpoint(end)


def unreported() -> AbstractContextManager[None]:
    """Work within the block does not count as progress."""
    return controlled(report=lambda _: None)


def stages(items: Iterable[T], count: int, function: Callable[[T], R]) -> Iterator[R]:
    """`function` of each item, as equal parts of the progress."""
    for i, item in enumerate(items):
        with stage(i / count, (i + 1) / count):
            result = function(item)
        yield result


@contextmanager
def progress_bar(progress: bool | None, title: str) -> Iterator[None]:
    """True shows a bar at once, False never, and None once the work has taken two seconds."""
    progress = None if progress is None else flag("progress", progress)
    unasked = _settings.get().report is None and os.environ.get("TWISTVIZ_PROGRESS") != "0"
    if not (unasked if progress is None else progress):
        with controlled(announce=False):
            yield
        return
    due = time.monotonic() + (0 if progress else 2)
    bar = None

    def report(done: float) -> None:
        nonlocal bar
        if bar is None and (done or progress) and time.monotonic() >= due:
            from tqdm.auto import tqdm

            shape = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            bar = tqdm(
                desc=title, total=1000, initial=int(1000 * done), bar_format=shape, leave=False
            )
        if bar is not None:
            bar.update(max(int(1000 * done) - bar.n, 0))

    try:
        with controlled(report=report, announce=True):
            yield
    finally:
        if bar is not None:
            bar.close()


def announce(core_seconds: Callable[[], float]) -> None:
    """Within a progress bar that is shown: say how long it will take, if that is long."""
    if not _settings.get().announce or (seconds := core_seconds() / cores()) < _LONG:
        return
    units = [(1, "seconds"), (60, "minutes"), (3600, "hours")]
    size, unit = max(pair for pair in units if seconds >= 1.5 * pair[0])
    print(
        f"twistviz: this will take roughly {float(f'{seconds / size:.1g}'):g} {unit}. "
        "A higher kT or rtol, or fewer values of ef, would be quicker.",
        file=sys.stderr,
        flush=True,
    )


@cache
def _quota(cgroup: Path) -> int | None:
    """The cores' worth of time that a container allows, in either version of Linux's cgroups."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # no such file, or "max"
            allowed, period = map(
                int, " ".join((cgroup / n).read_text(encoding="ascii") for n in names).split()
            )
            if allowed > 0:
                return math.ceil(allowed / period)
    return None


def cores() -> int:
    """How many threads one computation uses."""
    if (setting := os.environ.get("TWISTVIZ_THREADS")) is not None:
        if not setting.strip().isdecimal() or int(setting) < 1:
            raise ValueError(f"TWISTVIZ_THREADS must be a positive whole number, got {setting!r}")
        return int(setting)
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(seen, _quota(Path("/sys/fs/cgroup")) or seen)


class _OneBlasThread:
    """On small matrices BLAS's own threads only get in each other's way, and in that of ours.

    The setting is the whole process's, so it lasts until the last computation has left.
    The number of BLAS threads also changes a result's last bits.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._controller: Any = None

    def __enter__(self) -> None:
        import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which the controller must find)
        from threadpoolctl import ThreadpoolController

        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
                # From threadpoolctl 3.8, other threads' limits are ignored until a `with` has
                # ended in this one. Any thread may be the last to leave, or the next to enter.
                with self._controller.limit():
                    pass
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                with self._limit:  # its end restores the limits
                    pass


one_blas_thread = _OneBlasThread()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "twistviz")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork


def _awaited(future: Future[R]) -> R:
    while not (future.done() or wait([future], timeout=0.03).done):
        checkpoint()
    return future.result()


def in_order(function: Callable[[T], R], items: list[T], most_at_once: int) -> Iterator[R]:
    """`map` over the shared threads. The order makes sums the same for any number of them.

    Anything that `function` computes stays on its thread, and stops once nobody waits for it.
    """
    threads = _settings.get().threads or cores()
    if threads == 1 or len(items) == 1:
        for i, item in enumerate(items):
            with stage(i / len(items), (i + 1) / len(items)):
                result = function(item)
            yield result
        return
    abandoned = threading.Event()
    settings = _settings.get()._replace(cancel=abandoned, threads=1, report=lambda _: None)

    def run(item: T) -> R:
        _settings.set(settings)
        checkpoint()
        return function(item)

    def take_over(i: int) -> None:
        with controlled(threads=1, report=settings.report):
            result = function(items[done + i])
        running[i] = Future()
        running[i].set_result(result)

    # The caller works too: it is already on a core, where a woken thread may wait milliseconds.
    running = deque[Future[R]]()
    try:
        for done in range(len(items)):
            for item in items[done + len(running) : done + min(4 * threads, most_at_once)]:
                running.append(_pool(threads - 1).submit(run, item))
            for i in range(len(running)):
                if not running[0].done() and running[i].cancel():
                    checkpoint()
                    take_over(i)
            result = _awaited(running.popleft())
            checkpoint((done + 1) / len(items))
            yield result
    finally:
        abandoned.set()
