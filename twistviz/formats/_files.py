"""Writing files without losing any, and keeping users' text inert in CSV."""

import json
import os
import re
import secrets
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from twistviz._checks import flag, shown

_ESCAPES = {",": r"\u002c", ";": r"\u003b", r"\"": r"\u0022"}


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"{name} must be a path, got {shown(value)}")
    return Path(value).expanduser()


def check_writable(path: Path, overwrite: bool, how: str = "pass overwrite=True") -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder, not a file")
    if not flag("overwrite", overwrite) and path.exists():
        raise FileExistsError(f"{path} exists; {how} to replace it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"the folder {path.parent} cannot be written to")
    if sys.platform == "win32" and path.exists():  # elsewhere an open file can be replaced
        with _explaining_locked_file(path):
            path.open("r+b").close()


@contextmanager
def _explaining_locked_file(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise PermissionError(
            f"{path} cannot be replaced: it is read-only, or open in another program. "
            "Close it, or choose another name"
        ) from None


@contextmanager
def replacing(path: Path, overwrite: bool) -> Iterator[Path]:
    """A file to write that takes the place of `path` only once it is complete."""
    check_writable(path, overwrite)
    # Short, since the name or the whole path may be near the system's limit already.
    draft = path.with_name(f".{secrets.token_hex(4)}.part")
    try:
        yield draft
        check_writable(path, overwrite)
        with _explaining_locked_file(path):
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _csv_cell(value: Any) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Quotes keep separators from ending the cell, and a # from starting a comment.
    """
    if isinstance(value, float | int):
        return repr(value)
    text = "" if value is None else str(value)
    text = f"'{text}" if re.match(r"\s*[-=+@]|[\t\r\n]", text) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"#\t\r\n]', text) else text


def csv_line(values: Iterable[Any]) -> str:
    return ",".join(map(_csv_cell, values)) + "\n"


def _escaped_json(value: Any) -> str:
    # JSON never holds a bare NUL, so with that between the items every comma is within a string.
    text = json.dumps(value, separators=("\0", ": "))
    text = re.sub(r"\\.|[,;]", lambda match: _ESCAPES.get(match[0], match[0]), text)
    return text.replace("\0", ", ")


def csv_preamble(fields: Mapping[str, Any]) -> str:
    """Lines of "# name: JSON". Separators within strings are escaped, so none can start a cell."""
    return "".join(f"# {_escaped_json(k)[1:-1]}: {_escaped_json(v)}\n" for k, v in fields.items())
