"""The one process that computes for all visitors.

So each result is computed once, a drag goes before anyone's background work, and numba and a
material's Green's functions are in memory once and not thirty times.
"""

import os
import threading
import time
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Listener
from pathlib import Path

from twistviz._processes import end_with_parent
from twistviz.compute._compiling import compilers

_MOST_BYTES = 300e6  # of kept results: twenty maps of the paper's system
_WORKING = 0.02  # seconds of CPU in a second, far more than waiting takes


def main() -> None:
    end_with_parent()
    # Only now, since they load libraries that could stall on Windows.
    from twistviz.cli._server.warm_up import compile_kernels
    from twistviz.explorer._work.remote import ADDRESS_FILE, KEY, serve_visitor
    from twistviz.explorer._work.scheduler import Scheduler

    scheduler = Scheduler(most_bytes=_MOST_BYTES)
    listener = Listener(backlog=128, authkey=os.environ[KEY].encode())

    def accept() -> None:
        while True:
            with suppress(OSError, EOFError, AuthenticationError):
                line = listener.accept()
                threading.Thread(target=serve_visitor, args=(scheduler, line), daemon=True).start()

    threading.Thread(target=accept, daemon=True).start()
    threading.Thread(target=compile_kernels, daemon=True).start()
    Path(os.environ[ADDRESS_FILE]).write_text(str(listener.address), encoding="utf-8")
    # A sign of life for the supervisor. A job that is stuck uses no CPU, and a long one does.
    while True:
        before = time.process_time()
        time.sleep(1)
        if not scheduler.is_busy() or time.process_time() > before + _WORKING or compilers.news():
            print(flush=True)


if __name__ == "__main__":
    main()
