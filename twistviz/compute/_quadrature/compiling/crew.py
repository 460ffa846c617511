"""Compiling in other processes, since numba does one thing at a time in each.

They fill the cache, from which this process then loads. If they cannot, nothing is lost but time:
a kernel that is not in the cache compiles where it is first called.
"""

import atexit
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from twistviz._control import checkpoint, cores, environment_for_children
from twistviz.compute._quadrature.compiling.cache import cache_folder, is_cached

# Every integral needs these, and the `integrate` of one module.
_COMMON = [
    "planning.assess", "rules.fill_rules", "pixels.splat", "energy_axis.spread_allowance",
    "energy_axis.spread_errors", "energy_axis.fold", "energy_axis.add_near_bins",
    "energy_axis.add_tail", "energy_axis.add_polynomials",
]  # fmt: skip
MODULES = ("two_band_couplings", "two_band_energy", "general", "two_band_projected")
KERNELS = [*_COMMON, *(f"{module}.integrate" for module in MODULES)]
_MOST_COMPILERS = 4  # there are no more long jobs than that
_PATIENCE = 300  # seconds to wait for others, who may have been suspended
NOTICE = "Compiling for this machine, once. The first answer takes about a quarter of a minute."


class _Crew:
    """Processes that work through the kernels, for as long as this one holds the lock."""

    def __init__(self, lock: Any, urgent: list[str]) -> None:
        self._waiting = [name for name in KERNELS if not is_cached(name)]
        self._urgent, self._in_hand = urgent, set[str]()
        self.finished = False
        self._compilers: list[subprocess.Popen[str]] = []
        self._turn, self._owner = threading.Condition(), os.getpid()
        atexit.register(self._dismiss)
        threading.Thread(target=self._run, args=(lock,), daemon=True).start()

    def hurry(self, names: list[str]) -> None:
        with self._turn:
            self._urgent = self._urgent + names
            self._turn.notify_all()

    def _take(self) -> str | None:
        """What nobody waits for is held back, since it would slow down what somebody does."""
        with self._turn:
            while self._waiting:
                urgent = [name for name in self._urgent if name in self._waiting]
                if urgent or self._in_hand.isdisjoint(self._urgent):
                    self._waiting.remove(name := (urgent or self._waiting)[0])
                    self._in_hand.add(name)
                    return name
                self._turn.wait()
            return None

    def _drive(self) -> None:
        # Neither Ctrl-C nor a stray module in the current folder is meant for them.
        with suppress(OSError), subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.compiler"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
            text=True, start_new_session=True,
            env=environment_for_children(),
        ) as compiler:  # fmt: skip
            self._compilers.append(compiler)
            assert compiler.stdin and compiler.stdout
            while name := self._take():
                try:
                    print(name, "now" if name in self._urgent else "later", file=compiler.stdin)
                    compiler.stdin.flush()
                    if not compiler.stdout.readline():
                        return
                finally:
                    with self._turn:
                        self._in_hand.remove(name)
                        self._turn.notify_all()

    def _run(self, lock: Any) -> None:
        count = min(cores(), _MOST_COMPILERS, len(self._waiting))
        drivers = [threading.Thread(target=self._drive, daemon=True) for _ in range(count)]
        try:
            for driver in drivers:
                driver.start()
            for driver in drivers:
                driver.join()
        finally:
            lock.release()
            self.finished = True

    def _dismiss(self) -> None:
        if os.getpid() == self._owner:
            for compiler in self._compilers:
                compiler.kill()


class _Process:
    """What this process knows. A forked one starts afresh, since the crew is not its own."""

    def __init__(self) -> None:
        self.crew: _Crew | None = None
        self.ready: set[str] = set()
        self.awaited: list[list[str]] = []
        self.began: float | None = None
        self.turn = threading.Lock()


_here = _Process()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Process.__init__(_here))


def _someone_compiles(names: list[str]) -> bool:
    """Starts a crew, unless one is at work here or in another process."""
    from filelock import FileLock, Timeout

    if (folder := cache_folder()) is None:
        return False
    with _here.turn:
        if _here.crew is not None:
            return not _here.crew.finished
        try:
            (lock := FileLock(folder / "compiling.lock", thread_local=False)).acquire(timeout=0)
        except Timeout:
            return True
        except (OSError, NotImplementedError):  # a file system without locks
            return False
        _here.crew = _Crew(lock, names)
        return True


def wait_for(module: str) -> None:
    """Return once an integral by that module of `kernels/` has nothing left to compile."""
    if module in _here.ready:
        return
    names = [f"{module}.integrate", *_COMMON]
    if not all(map(is_cached, names)):
        if _here.began is None:
            _here.began = time.monotonic()
            if os.environ.get("TWISTVIZ_PROGRESS") != "0":
                print(f"twistviz: {NOTICE}", file=sys.stderr, flush=True)
        if _here.crew is not None:
            _here.crew.hurry(names)
        _here.awaited.append(names)
        try:
            _wait(names)
        finally:
            _here.awaited.remove(names)
    _here.ready.add(module)


def _wait(names: list[str]) -> None:
    due = time.monotonic() + _PATIENCE
    while not all(map(is_cached, names)) and _someone_compiles(names) and time.monotonic() < due:
        import numba  # noqa: F401 (a second that would otherwise come after the wait)

        checkpoint(0.0)
        time.sleep(0.2)


def news() -> str:
    """For a page to show while a computation waits, and otherwise empty."""
    for names in _here.awaited[:1]:
        seconds = time.monotonic() - (_here.began or 0)
        done = sum(map(is_cached, names))
        return f"{NOTICE} So far: {done} of {len(names)} parts in {seconds:.0f} s."
    return ""
