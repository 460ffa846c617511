"""`twistviz`: serve the explorer."""

import argparse
import errno
import re
import secrets
import shutil
import socket
import sys
import tempfile
import threading
import webbrowser
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from twistviz import _checks as check
from twistviz._numbers import parse_number
from twistviz.cli._server.supervisor import Supervisor
from twistviz.compute._compiling.cache import is_cached
from twistviz.compute._compiling.compilers import KERNELS, NOTICE

_LOOPBACK, _DEFAULT_PORT = "127.0.0.1", 8866
_OWN_FILES, _FILES_A_VISITOR = 64, 24  # about 14 stay open, and more while a page loads


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--port",
        type=int,
        default=_DEFAULT_PORT,
        metavar="N",
        help="default %(default)s; 0 takes any free one",
    )
    add("--open", type=Path, metavar="FILE", help="start from a saved bilayer or state")
    add("--lesson", type=Path, metavar="FILE", help="also serve a lesson of your own")
    add("--no-browser", action="store_true", help="only print the address")
    add(
        "--host",
        metavar="ADDRESS",
        help="serve a class on this address of the machine, behind a new token",
    )
    add(
        "--max-visitors",
        type=int,
        default=30,
        metavar="N",
        help="default %(default)s, at about 200 MB each",
    )
    add(
        "--idle-minutes",
        default="30",
        metavar="M",
        help="end a visit after this long without use; default %(default)s",
    )
    add("--prefix", default="/", metavar="PATH", help="serve under this path, behind a proxy")


def _checked_prefix(text: str) -> str:
    parts = [part for part in text.split("/") if part]
    if not all(re.fullmatch(r"[\w.~@%-]+", part, re.ASCII) and part.strip(".") for part in parts):
        raise ValueError(f"--prefix must be a plain path such as /physics/twist, got {text!r}")
    return "/".join(["", *parts, ""])


def _places_for(visitors: int) -> int:
    """Raises the limit on open files, and returns how many of the visitors it then allows."""
    if sys.platform == "win32":
        return visitors
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = _OWN_FILES + _FILES_A_VISITOR * visitors
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return visitors
    with suppress(ValueError, OSError):
        allowed = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
        soft = allowed
    if (places := (soft - _OWN_FILES) // _FILES_A_VISITOR) < visitors:
        reason = f"the limit of {soft} open files (ulimit -n) allows"
        if places < 1:
            raise ValueError(f"{reason} no visitor")
        print(f"Only {places} at a time, which is what {reason}.", flush=True)
    return places


def _bind(host: str, port: int) -> list[socket.socket]:
    from tornado.netutil import bind_sockets

    try:
        return bind_sockets(port, host)
    except OSError as fault:
        if fault.errno == errno.EADDRINUSE:
            raise ValueError(
                f"port {port} is in use; pick another with --port, or --port 0 for any free one"
            ) from None
        if fault.errno == errno.EACCES:
            raise ValueError(
                f"port {port} needs privileges; pick one above 1023 with --port"
            ) from None
        raise ValueError(
            f"--host {host} is not an address of this machine ({fault.strerror})"
        ) from None


def _check_files(model: Path | None, lesson: Path | None) -> None:
    """So that a bad file is told here, and not to a visitor."""
    if model or lesson:
        from twistviz.explorer._lesson.course import read_steps
        from twistviz.explorer._sharing.saving import read_state

        served = read_state(model.expanduser()).bilayer if model else None
        if lesson:
            read_steps(lesson.expanduser(), served)


def run(arguments: argparse.Namespace) -> None:
    port = check.integer("--port", arguments.port, 0, 65535)
    most = _places_for(check.integer("--max-visitors", arguments.max_visitors, 1, 10_000))
    prefix = _checked_prefix(arguments.prefix)
    idle = 60 * check.positive(
        "--idle-minutes", parse_number("--idle-minutes", arguments.idle_minutes)
    )
    if arguments.host == "":
        raise ValueError("--host needs an address")
    _check_files(arguments.open, arguments.lesson)
    host = (arguments.host or _LOOPBACK).strip("[]")
    sockets = _bind(host, port)
    token = secrets.token_urlsafe(18) if arguments.host else ""
    name = (
        socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    )
    link = f"http://{name}:{sockets[0].getsockname()[1]}{prefix}" + (
        f"?token={token}" if token else ""
    )

    def announce() -> None:
        print(
            f"twistviz is at {link}\nUp to {most} visitors at a time. Ctrl-C stops it.", flush=True
        )
        if arguments.lesson:
            page, _, query = link.partition("?")
            print(f"Your lesson is at {page}lesson?topic=own{query and '&'}{query}", flush=True)
        if not arguments.no_browser:
            threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()

    with ExitStack() as resources:
        folder = resources.enter_context(
            tempfile.TemporaryDirectory(prefix="twistviz-", ignore_cleanup_errors=True)
        )
        supervisor = resources.enter_context(closing(Supervisor(folder)))
        if not all(map(is_cached, KERNELS)):
            print(NOTICE, flush=True)
        # jsonschema does without this checker of addresses, whose grammar takes seconds to build.
        sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
        from twistviz.cli._server.app import Options, serve

        for_kernels = dict(supervisor.environment)
        # Copies, since visitors arrive long after the files may have changed.
        for name, path in (("OPEN", arguments.open), ("LESSON", arguments.lesson)):
            if path:
                for_kernels[f"TWISTVIZ_{name}"] = shutil.copy(path.expanduser(), f"{folder}/{name}")
        serve(
            sockets,
            Options(token, most, idle, prefix, for_kernels),
            folder,
            announce,
        )
