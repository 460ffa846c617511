"""Jobs for a server's worker, which must be able to import them. Each returns its process's id."""

import os
import threading


def stuck_once(mark):
    if not mark.exists():
        mark.write_bytes(b"%d" % os.getpid())
        threading.Event().wait()
    return (os.getpid(),)


def working_until(mark):
    """It never reports progress, nor asks whether it is still wanted."""
    while not mark.exists():
        sum(range(10**6))
    return (os.getpid(),)
