"""Keeps the worker running: one that has died, or gives no sign of life, is replaced."""

import secrets
import subprocess
import sys
import threading
from typing import IO

from twistviz._processes import start_python
from twistviz.compute._compiling.cache import cache_folder

_WORKER = "twistviz.cli._server.worker"
# Seconds of silence, while it starts and afterwards. They are counted, and not read off a clock
# that runs on while a laptop sleeps.
_TO_START, _TO_ANSWER = 120, 15


def _listen(output: IO[bytes], heard: threading.Event) -> None:
    with output:
        for _ in output:
            heard.set()


class Supervisor:
    """It loads little, so that the worker and the server start side by side."""

    def __init__(self, folder: str, patience: int = _TO_ANSWER) -> None:
        self.environment = {
            "TWISTVIZ_WORKER": f"{folder}/worker",
            "TWISTVIZ_WORKER_KEY": secrets.token_hex(16),
        }
        """What a visitor's kernel needs to reach the worker."""
        own = self.environment | {"TWISTVIZ_PROGRESS": "0"}
        if len(folder) < 45:  # a socket's path must be short
            own["TMPDIR"] = folder
        if cache_folder() is None:
            own["NUMBA_CACHE_DIR"] = folder
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._supervise, args=(own, patience), daemon=True)
        self._thread.start()

    def _supervise(self, environment: dict[str, str], patience: int) -> None:
        while not self._closing.is_set():
            worker = start_python(_WORKER, environment=environment, stdout=subprocess.PIPE)
            assert worker.stdin
            heard, left = threading.Event(), _TO_START
            threading.Thread(target=_listen, args=(worker.stdout, heard), daemon=True).start()
            while not self._closing.wait(1) and left > 0 and worker.poll() is None:
                left = patience if heard.is_set() else left - 1
                heard.clear()
            worker.kill()
            worker.stdin.close()
            worker.wait()
            if not self._closing.is_set():
                reason = "ended" if left else "stopped answering"
                print(f"The computing process {reason}; starting another.", file=sys.stderr)
                self._closing.wait(30 if left > patience else 0)  # it could not even start

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
