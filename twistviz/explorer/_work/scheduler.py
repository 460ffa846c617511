"""Who computes what, and when: for one explorer in a notebook, and for all of a server's visitors.

Each client lists the jobs that it wants, and gets them one at a time, in its own order. A new list
replaces the old one, so nothing queues up behind a drag, and what nobody wants is cancelled.
"""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from cachetools import LRUCache

from twistviz._control import Cancelled, controlled, cores
from twistviz.explorer._words import sentence
from twistviz.explorer._work.jobs import Failure, Job, Priority, Progress, Report, run_here

_GRACE = 0.25  # seconds for which a job is let run, so that a fast drag still shows something
_REPORT_EVERY = 0.5  # seconds
_MOST_HEAVY = 4  # of the jobs that may take 400 MB each


def _size(result: Any) -> int:
    if isinstance(result, bytes):
        return len(result)
    if hasattr(result, "nbytes"):
        return result.nbytes
    parts = result if isinstance(result, tuple) else getattr(result, "__dict__", {}).values()
    return 200 + sum(map(_size, parts))


class Client:
    """One page's jobs, and what has come of them. `on_news` must return at once."""

    def __init__(self, scheduler: "Scheduler", on_news: Callable[[], None]) -> None:
        self.on_news, self._scheduler = on_news, scheduler
        self.jobs: list[Job] = []
        self.outcomes: dict[Job, Any] = {}
        """Results and failures, held only while their jobs are wanted."""
        self.latest: dict[Callable[..., Any], tuple[Job, Any]] = {}
        """Each function's newest result, to show until the one that is wanted comes."""
        self.running: tuple[Job | None, Progress] = None, Progress()

    def want(self, jobs: Iterable[Job]) -> None:
        self._scheduler.update(self, list(jobs))

    def retry(self) -> None:
        """Give the jobs that failed by accident another chance, from the next `want` on."""
        with self._scheduler.lock:
            for job, outcome in list(self.outcomes.items()):
                if isinstance(outcome, Failure) and not outcome.refused:
                    del self.outcomes[job]

    def result(self, job: Job) -> Any:
        """None while there is none."""
        with self._scheduler.lock:
            found = self.outcomes.get(job) or self._scheduler.results.get(job)
        return None if isinstance(found, Failure) else found

    def next_job(self) -> Job | None:
        with self._scheduler.lock:
            return next((job for job in self.jobs if job not in self.outcomes), None)

    def failure(self) -> str | None:
        with self._scheduler.lock:
            outcomes = map(self.outcomes.get, self.jobs)
            return next((x.message for x in outcomes if isinstance(x, Failure)), None)

    def waiting_note(self, job: Job | None = None) -> str:
        running, progress = self.running
        if isinstance(self.outcomes.get(job), Failure) if job else self.failure():
            return "not updated"
        if progress.compiling:
            return "compiling…"
        return f"computing… {progress.done:.0%}" if job and job == running else "computing…"


class _Unwanted(threading.Event):
    def __init__(self, job: Job, is_wanted: Callable[[Job], bool]) -> None:
        super().__init__()
        self._job, self._is_wanted = job, is_wanted
        self._due = time.monotonic() + (0 if job.priority is Priority.BACKGROUND else _GRACE)

    def is_set(self) -> bool:
        return time.monotonic() >= self._due and not self._is_wanted(self._job)


class Scheduler:
    def __init__(
        self, run: Callable[[Job, Report], Any] = run_here, most_bytes: float = 48e6
    ) -> None:
        self.lock = threading.RLock()
        self.results: LRUCache[Job, Any] = LRUCache(most_bytes, _size)
        self._run = run
        self._waiting: dict[Client, Job] = {}  # each one's next job, the longest waiting first
        self._wanted: set[Job] = set()
        self._running: dict[Job, Client] = {}

    def is_busy(self) -> bool:
        with self.lock:
            return bool(self._running)

    def update(self, client: Client, jobs: list[Job]) -> None:
        with self.lock:
            known = ((job, client.outcomes.get(job) or self.results.get(job)) for job in jobs)
            client.jobs, client.outcomes = jobs, {job: found for job, found in known if found}
            self._queue(client)
            self._start_jobs()

    def _queue(self, client: Client) -> None:
        job = client.next_job()
        if job != self._waiting.get(client):
            self._waiting.pop(client, None)
        if job is not None:
            self._waiting[client] = job

    def _has_room(self, priority: Priority) -> bool:
        """Each priority has its own places, so no kind of work can shut out a more urgent one."""
        busy = [job.priority for job in self._running if job in self._wanted]
        if priority is Priority.BACKGROUND:
            return Priority.QUICK not in busy and busy.count(priority) < max(cores() - 1, 1)
        return priority is Priority.QUICK or busy.count(priority) < _MOST_HEAVY

    def _start_jobs(self) -> None:
        self._wanted = set(self._waiting.values())
        for client, job in sorted(self._waiting.items(), key=lambda pair: pair[1].priority):
            if job in self._running or client in self._running.values():
                continue
            if self._has_room(job.priority):
                # Unless it is urgent and alone, it leaves a core to the browser or the others.
                modest = job.priority is Priority.BACKGROUND or len(self._waiting) > 1
                arguments = job, max(cores() - 1, 1) if modest else None
                self._running[job] = client
                threading.Thread(target=self._work, args=arguments, daemon=True).start()

    def _work(self, job: Job, threads: int | None) -> None:
        reported = time.monotonic()

        def report(progress: Progress) -> None:
            nonlocal reported
            if time.monotonic() > reported + _REPORT_EVERY:
                reported = time.monotonic()
                with self.lock:
                    for client in (c for c, wanted in self._waiting.items() if wanted == job):
                        client.running = job, progress
                        client.on_news()

        unwanted = _Unwanted(job, lambda job: job in self._wanted)
        try:
            with controlled(cancel=unwanted, threads=threads):
                outcome = self._run(job, report)
        except Cancelled:
            outcome = None
        except Exception as fault:
            outcome = Failure(sentence(fault), refused=isinstance(fault, ValueError))
        with self.lock:
            self._finish(job, outcome)
            self._start_jobs()

    def _finish(self, job: Job, outcome: Any) -> None:
        owner = self._running.pop(job)
        if outcome is not None and not isinstance(outcome, Failure):
            owner.latest[job.function] = job, outcome
            if _size(outcome) <= self.results.maxsize:
                self.results[job] = outcome
        for client in {owner, *(c for c in self._waiting if job in c.jobs)}:
            if outcome is not None and job in client.jobs:
                client.outcomes[job] = outcome
            client.running = None, Progress()
            self._queue(client)
            client.on_news()
