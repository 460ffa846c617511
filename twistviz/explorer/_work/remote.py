"""Running a job in the process that a server's visitors share: both ends of the line."""

import io
import os
import pickle
import threading
import time
from contextlib import suppress
from functools import lru_cache
from multiprocessing import AuthenticationError, connection
from pathlib import Path
from typing import Any

from twistviz._control import Cancelled, checkpoint
from twistviz.explorer._work.jobs import Failure, Job, Progress, Report
from twistviz.explorer._work.scheduler import Client, Scheduler
from twistviz.explorer._work.timer import Timer
from twistviz.model._layer import Layer

# In the environment. The address is in a file, since it changes when the process is replaced.
ADDRESS_FILE, KEY = "TWISTVIZ_WORKER", "TWISTVIZ_WORKER_KEY"
_BROKEN = (OSError, EOFError, AuthenticationError)
_TRIES_TO_CONNECT = 600  # five a second, for a start on a slow machine
_NO_ANSWER = "The server's computing process did not answer. Move a control to try again."


@lru_cache(maxsize=32)
def _shared_layer(data: bytes) -> Layer:
    return pickle.loads(data)


def _packed(job: Job) -> bytes:
    """So that all the jobs on one layer share one copy of it, and what it has worked out."""
    pickler = pickle.Pickler(stream := io.BytesIO())
    pickler.dispatch_table = {Layer: lambda layer: (_shared_layer, (pickle.dumps(layer),))}
    pickler.dump(job)
    return stream.getvalue()


class Remote:
    """A visitor's end. It takes the place of `run_here` in their scheduler."""

    def __init__(self) -> None:
        self._idle: list[Any] = []  # lines; an export runs beside the page's job, on a second one

    def __call__(self, job: Job, report: Report) -> Any:
        for _ in range(2):  # and no more, since the job itself may be what ends the process
            with suppress(*_BROKEN):
                return self._ask(job, report)
        return Failure(_NO_ANSWER)

    def _ask(self, job: Job, report: Report) -> Any:
        try:
            line = self._idle.pop()
        except IndexError:
            line = _connect()
        try:
            line.send_bytes(_packed(job))
            while True:
                checkpoint()
                if line.poll(0.02):
                    if not isinstance(answer := line.recv(), Progress):
                        self._idle.append(line)
                        return answer
                    report(answer)
        except Cancelled:
            line.close()  # hanging up is how a job is cancelled
            raise
        except _BROKEN:
            line.close()
            self._idle.clear()  # they led to the same process
            raise


def _connect() -> Any:
    for _ in range(_TRIES_TO_CONNECT):
        with suppress(*_BROKEN):
            address = Path(os.environ[ADDRESS_FILE]).read_text(encoding="utf-8")
            return connection.Client(address, authkey=os.environ[KEY].encode())
        checkpoint()
        time.sleep(0.2)
    raise ConnectionError


def serve_visitor(scheduler: Scheduler, line: Any) -> None:
    """The shared process's end, until the visitor hangs up."""
    sending = threading.Lock()

    def answer() -> None:
        with sending, suppress(*_BROKEN):
            for job in client.jobs:
                if outcome := client.outcomes.get(job):
                    client.want([])
                    line.send(outcome)
                elif client.running[0] == job:
                    line.send(client.running[1])

    timer = Timer()
    client = Client(scheduler, lambda: timer.ask(answer))
    with suppress(*_BROKEN):
        while True:
            client.want([line.recv()])
            timer.ask(answer)
    with sending:
        client.want([])
        line.close()
