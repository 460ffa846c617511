"""The server's hold on the workshop. It loads little, so that the two start side by side."""

import os
import secrets
import subprocess
import sys
from contextlib import suppress

from twistviz.compute._compiling.cache import cache_folder


class WorkshopProcess:
    """It ends when its input does, and so with the server however that ends."""

    def __init__(self, folder: str) -> None:
        self._key = {"TWISTVIZ_WORKSHOP_KEY": secrets.token_hex(16)}
        environment = os.environ | self._key | {"TWISTVIZ_PROGRESS": "0"}
        if len(folder) < 45:  # a socket's path must be short
            environment["TMPDIR"] = folder
        if cache_folder() is None:
            environment["NUMBA_CACHE_DIR"] = folder
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", "-m", "twistviz.cli._server.workshop"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0, env=environment,
            start_new_session=True,
        )  # fmt: skip
        self._crowded = False

    def directions(self) -> dict[str, str]:
        """Waits until it listens, and returns what a kernel's environment needs to reach it."""
        assert self._process.stdout
        return self._key | {"TWISTVIZ_WORKSHOP": self._process.stdout.readline().decode().strip()}

    def tell(self, crowded: bool) -> None:
        """Whether visitors are waiting for their page."""
        assert self._process.stdin
        if crowded != self._crowded:
            self._crowded = crowded
            with suppress(OSError):  # it has died, and the kernels compute for themselves
                self._process.stdin.write(b"crowded\n" if crowded else b"quiet\n")

    def close(self) -> None:
        self._process.communicate()
