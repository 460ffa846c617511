"""One process that computes for all visitors.

So each result is computed once, a drag goes before anyone's filling-in, and numba and a
material's Green's functions are in memory once and not thirty times.
"""

import os
import pickle
import sys
import threading
import time
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Listener
from typing import Any, NamedTuple

from twistviz._control import cores
from twistviz.cli._server.warm_up import compile_kernels
from twistviz.explorer._work.jobs import FILLING_KIND
from twistviz.explorer._work.running import KEY, Job, run_here

_MOST_BYTES = 300e6  # of kept results: twenty maps of the paper's system
_MOST_AT_ONCE = 4  # in the lanes whose jobs may take 400 MB each
_DEFERENCE = 1.0  # seconds after which a lane that stands back starts a job anyway, not to starve


class _HungUp(threading.Event):
    """A visitor says nothing while waiting, so whatever can be read is the line's end."""

    def __init__(self, line: Any) -> None:
        super().__init__()
        self._line = line

    def is_set(self) -> bool:
        return self._line.poll()


class _Order(NamedTuple):
    key: Hashable
    lane: str


def _order_for(job: Job) -> _Order:
    """The numbers at the top come from a curve or a point; then a tab's picture; then the rest."""
    if job.filling or job.kind == FILLING_KIND:
        return _Order(job[:2], "filling")
    lane = "curve" if job.kind == "ef" else "point" if job.kind.startswith("point") else "picture"
    return _Order(job[:2], lane)


class Workshop:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._results: OrderedDict[Hashable, bytes] = OrderedDict()
        self._bytes = 0
        self._waiting: dict[object, _Order] = {}  # by ticket, the oldest first
        self._running: dict[Hashable, str] = {}
        self._spare_cores = max(cores() - 1, 1)  # one is for the drags
        self._started_at: dict[str, float] = {}
        self.crowded = False
        """Whether visitors are waiting for their page, which is urgent too."""

    def _may_start(self, ticket: object) -> bool:
        lane, busy = self._waiting[ticket].lane, list(self._running.values())
        most = {"curve": sys.maxsize, "filling": self._spare_cores}.get(lane, _MOST_AT_ONCE)
        stands_back = {
            "filling": self.crowded or len(busy) > busy.count("filling"),
            "picture": busy.count("picture") >= self._spare_cores,
        }.get(lane)
        overdue = time.monotonic() > self._started_at.get(lane, 0) + _DEFERENCE
        if busy.count(lane) >= most or (stands_back and not overdue):
            return False
        able = (
            other
            for other, order in self._waiting.items()
            if order.lane == lane and order.key not in self._running
        )
        return next(able, None) is ticket

    def _wait_for_turn(self, order: _Order, cancel: threading.Event) -> bool:
        """False if there is nothing left to do. Called with the lock held."""
        self._waiting[ticket := object()] = order
        try:
            while order.key not in self._results and not cancel.is_set():
                if self._may_start(ticket):
                    self._running[order.key] = order.lane
                    self._started_at[order.lane] = time.monotonic()
                    return True
                self._changed.wait(0.2)
            return False
        finally:
            del self._waiting[ticket]
            if order.lane != "filling":
                self._changed.notify_all()

    def answer(self, job: Job, cancel: threading.Event, tell: Any) -> bytes:
        """What `run_here` returns, pickled."""
        order = _order_for(job)
        with self._changed:
            if not self._wait_for_turn(order, cancel):
                if order.key not in self._results:
                    return pickle.dumps(None)
                self._results.move_to_end(order.key)
                return self._results[order.key]
            if self._waiting or len(self._running) > 1:
                job = job._replace(filling=True)  # which leaves a core to the others
        try:
            packed = pickle.dumps(result := run_here(job, cancel, tell))
            if result is not None and not isinstance(result, str):
                self._keep(order.key, packed)
            return packed
        finally:
            with self._changed:
                del self._running[order.key]
                self._changed.notify_all()

    def _keep(self, key: Hashable, packed: bytes) -> None:
        with self._changed:
            self._results[key] = packed
            self._bytes += len(packed)
            while self._bytes > _MOST_BYTES:
                self._bytes -= len(self._results.popitem(last=False)[1])

    def attend(self, line: Any) -> None:
        def tell(news: Any) -> None:
            with suppress(OSError):  # the job is cancelled at its next checkpoint
                line.send(news)

        with suppress(OSError, EOFError), line:
            while True:
                line.send_bytes(self.answer(line.recv(), _HungUp(line), tell))


def _accept(listener: Listener, workshop: Workshop) -> None:
    while True:
        with suppress(OSError, EOFError, AuthenticationError):
            threading.Thread(target=workshop.attend, args=(listener.accept(),), daemon=True).start()


def main() -> None:
    listener = Listener(backlog=128, authkey=os.environ[KEY].encode())
    print(listener.address, flush=True)
    threading.Thread(target=_accept, args=(listener, workshop := Workshop()), daemon=True).start()
    threading.Thread(target=compile_kernels, daemon=True).start()
    for line in sys.stdin:
        workshop.crowded = line.strip() == "crowded"
    listener.close()
    os._exit(0)  # the server is gone, and nobody waits for what is running


if __name__ == "__main__":
    main()
