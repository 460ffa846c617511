"""Calls that are made soon, one at a time, and off the thread that asks for them."""

import logging
import threading
import time
from collections.abc import Callable


class Timer:
    """`on_change` is called when the first call becomes due, and after each call."""

    def __init__(self, on_change: Callable[[], None] = lambda: None) -> None:
        self.threaded = True
        """If not, the calls wait for `run_due`."""
        self._on_change = on_change
        self._condition, self._calling = threading.Condition(), threading.Lock()
        self._due: dict[Callable[[], None], float] = {}
        self._has_thread = False

    def is_busy(self) -> bool:
        return bool(self._due) or self._calling.locked()

    def ask(self, function: Callable[[], None], delay: float = 0.0) -> None:
        """Many requests before the call begins are one, at the earliest time asked for."""
        with self._condition:
            was_busy, due = self.is_busy(), time.monotonic() + delay
            self._due[function] = min(self._due.get(function, due), due)
            self._condition.notify()
            if self.threaded and not self._has_thread:
                self._has_thread = True
                threading.Thread(target=self._run, name="twistviz-timer", daemon=True).start()
        if not was_busy:
            self._on_change()

    def run_due(self) -> None:
        with self._calling:
            with self._condition:
                ready = [f for f, due in self._due.items() if due <= time.monotonic()]
                for function in ready:
                    del self._due[function]
            for function in ready:
                try:
                    function()
                except Exception:
                    logging.getLogger("twistviz").exception("the explorer met a fault")
        self._on_change()

    def _run(self) -> None:
        while True:
            with self._condition:
                while self._due and (left := min(self._due.values()) - time.monotonic()) > 0:
                    self._condition.wait(left)
                if not (self._due and self.threaded):
                    self._has_thread = False
                    return
            self.run_due()
