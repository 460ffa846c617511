"""Python processes that work for this one, and end when it does."""

import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any


def start_python(
    module: str, *arguments: str, environment: dict[str, str] | None = None, **options: Any
) -> "subprocess.Popen[bytes]":
    """Runs a module of this copy of twistviz, which should begin with `end_with_parent`."""
    home, paths = Path(__file__).parents[1], os.environ.get("PYTHONPATH", "").split(os.pathsep)
    if home.name not in ("site-packages", "dist-packages"):
        paths = [*paths, str(home)]
    # Neither Ctrl-C nor a stray module in the current folder is meant for the child.
    return subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore", "-m", module, *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))} | (environment or {}),
        stdin=subprocess.PIPE,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )


def end_with_parent() -> None:
    """The parent holds this process's input open, so its end is noticed however it comes.

    On Windows a thread that waits on descriptor 0 stalls every library that looks at it while
    loading, as SciPy's Fortran runtime does. So the waiting is done on a duplicate.
    """
    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def wait() -> None:
        try:
            os.read(pipe, 1)
        finally:
            os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
