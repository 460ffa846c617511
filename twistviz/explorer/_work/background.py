"""Computing behind the page: the latest wishes win, and results are kept by key."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from twistviz.explorer._work.running import Job, News, Runner, log

_MOST_BYTES = 48e6
# Work this young is let finish, so that a fast drag still shows something.
_GRACE = 0.08


def _size(result: Any) -> int:
    if hasattr(result, "nbytes"):
        return result.nbytes
    parts = result if isinstance(result, tuple) else getattr(result, "__dict__", {}).values()
    return 200 + sum(map(_size, parts))


class _Unwanted(threading.Event):
    def __init__(self, worker: "Worker", job: Job) -> None:
        super().__init__()
        self._worker, self._job, self._due = (
            worker,
            job,
            time.monotonic() + _GRACE * (not job.filling),
        )

    def is_set(self) -> bool:
        return time.monotonic() >= self._due and not self._worker.is_next(self._job)


class Worker:
    """Runs the first wanted job that has no result yet, on a thread of its own."""

    def __init__(self, on_news: Callable[[], None]) -> None:
        self._on_news = on_news
        self._lock = threading.RLock()
        self._results: OrderedDict[Hashable, Any] = OrderedDict()
        self._bytes = 0
        self._latest: dict[str, Any] = {}
        self._wanted: Sequence[Job] = ()
        self._next: Job | None = None
        self._running = False
        self._runner = Runner()
        self.progress: tuple[Job | None, float] = (None, 0.0)
        self.compiling = ""

    def want(self, jobs: Sequence[Job]) -> None:
        with self._lock:
            self._wanted = jobs
            for job in jobs:
                if job[:2] in self._results:
                    self._results.move_to_end(job[:2])
            self._choose()
            if self._next is not None and not self._running:
                self._running = True
                threading.Thread(target=self._run, name="twistviz-worker", daemon=True).start()

    def result(self, job: Job) -> Any:
        """None while there is none."""
        found = self._results.get(job[:2])
        return None if isinstance(found, str) else found

    def latest(self, kind: str) -> Any:
        return self._latest.get(kind)

    def failure(self) -> str | None:
        """Why the wanted jobs stopped, if they did."""
        return next(
            (found for job in self._wanted if isinstance(found := self._results.get(job[:2]), str)),
            None,
        )

    def is_next(self, job: Job) -> bool:
        upcoming = self._next
        return upcoming is not None and upcoming[:2] == job[:2]

    def _choose(self) -> None:
        self._next = None
        for job in self._wanted:
            if (found := self._results.get(job[:2])) is None:
                self._next = job
            if found is None or isinstance(found, str):
                return

    def _run(self) -> None:
        while True:
            with self._lock:
                if (job := self._next) is None:
                    self._running = False
                    return
            result = self._attempt(job)
            with self._lock:
                if result is not None:
                    self._keep(job, result)
                self._choose()
            self._on_news()

    def _attempt(self, job: Job) -> Any:
        def tell(news: News) -> None:
            self.progress, self.compiling = (job, news.done), news.compiling
            self._on_news()

        try:
            return self._runner.run(job, _Unwanted(self, job), tell)
        finally:
            self.progress, self.compiling = (None, 0.0), ""

    def _keep(self, job: Job, result: Any) -> None:
        self._results[job[:2]] = result
        self._bytes += _size(result)
        if not isinstance(result, str):
            self._latest[job.kind] = result
        wanted = {other[:2] for other in self._wanted} if self._bytes > _MOST_BYTES else ()
        for key in list(self._results) if wanted else ():
            if self._bytes > 0.8 * _MOST_BYTES and key not in wanted:
                self._bytes -= _size(self._results.pop(key))


def waiting_note(worker: Worker, job: Job | None = None) -> str:
    if worker.failure():
        return "not updated"
    if worker.compiling:
        return "compiling…"
    running, done = worker.progress
    return f"computing… {done:.0%}" if job and running and running[:2] == job[:2] else "computing…"


class Repeater:
    """Calls a function on a thread of its own, again and again while it is asked to."""

    def __init__(self, function: Callable[[], None], name: str) -> None:
        self._function, self._name = function, name
        self._condition = threading.Condition()
        self._due: float | None = None
        self._running = False

    def ask(self, delay: float = 0.0) -> None:
        """Many requests before the call begins are one, at the earliest time asked for."""
        with self._condition:
            due = time.monotonic() + delay
            self._due = due if self._due is None else min(self._due, due)
            self._condition.notify()
            if not self._running:
                self._running = True
                threading.Thread(target=self._run, name=self._name, daemon=True).start()

    def _run(self) -> None:
        while True:
            with self._condition:
                while self._due is not None and (left := self._due - time.monotonic()) > 0:
                    self._condition.wait(left)
                if self._due is None:
                    self._running = False
                    return
                self._due = None
            try:
                self._function()
            except Exception:
                log.exception("the explorer met a fault")
