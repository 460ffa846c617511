"""Compiling in other processes, since numba does one thing at a time in each.

They fill the cache, from which this process then loads. If they cannot, nothing is lost but time:
a kernel that is not in the cache compiles where it is first called.
"""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

from twistviz._control import checkpoint
from twistviz._processes import start_python
from twistviz.compute._compiling.cache import cache_folder, is_cached

# Every integral needs these, and the `integrate` of one module.
COMMON = (
    "planning.assess", "pixels.splat", "energy_axis.spread_allowance",
    "energy_axis.spread_errors", "energy_axis.fold", "energy_axis.add_near_bins",
    "energy_axis.add_tail", "energy_axis.add_polynomials",
)  # fmt: skip
MODULES = ("two_band_couplings", "two_band_energy", "general", "two_band_projected")
KERNELS = [*COMMON, *(f"{module}.integrate" for module in MODULES)]
NOTICE = "Compiling for this machine, once. The first answer takes about half a minute."
_COMPILER = "twistviz.compute._quadrature.compiler"
_PATIENCE = 300  # seconds to wait for another process, which may have been suspended

_ready: set[str] = set()
_started: dict[tuple[str, ...], threading.Thread] = {}
_awaited: list[tuple[list[str], float]] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_started.clear)  # threads do not survive a fork


def _compile(names: tuple[str, ...]) -> None:
    """The lock makes it happen once, however many processes start together."""
    from filelock import FileLock

    # The errors are those of a file system without locks, of the timeout, and of a failed start.
    with suppress(OSError, NotImplementedError), FileLock(
        f"{cache_folder()}/{names[0]}.lock", timeout=_PATIENCE
    ):  # fmt: skip
        if missing := [name for name in names if not is_cached(name)]:
            silent = subprocess.DEVNULL
            with start_python(_COMPILER, *missing, stdout=silent, stderr=silent) as compiler:
                compiler.wait()


def compile_side_by_side(*groups: tuple[str, ...]) -> None:
    """One process for each group of kernels. They go on if the wait is cancelled."""
    for group in groups:
        thread = threading.Thread(target=_compile, args=(group,), daemon=True)
        if _started.setdefault(group, thread) is thread:
            thread.start()
    _awaited.append(entry := ([name for group in groups for name in group], time.monotonic()))
    try:
        import numba  # noqa: F401 (a second that would otherwise come after the wait)

        for group in groups:
            while _started[group].is_alive():
                checkpoint(0.0)
                _started[group].join(0.2)
    finally:
        _awaited.remove(entry)


def wait_for(module: str) -> None:
    """Return once an integral by that module of `kernels/` has nothing left to compile."""
    if module in _ready:
        return
    own = f"{module}.integrate"
    if not all(map(is_cached, [own, *COMMON])):
        if not (_started or _ready) and os.environ.get("TWISTVIZ_PROGRESS") != "0":
            print(f"twistviz: {NOTICE}", file=sys.stderr, flush=True)
        if cache_folder() is not None:
            compile_side_by_side((own,), COMMON)
    _ready.add(module)


def news() -> str:
    """For a page to show while a computation waits, and otherwise empty."""
    for names, began in _awaited[:1]:
        done, seconds = sum(map(is_cached, names)), time.monotonic() - began
        return f"{NOTICE} So far: {done} of {len(names)} parts in {seconds:.0f} s."
    return ""
