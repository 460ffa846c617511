"""Where the kernels' machine code is kept."""

import hashlib
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_KERNELS = Path(__file__).parents[1] / "_quadrature" / "kernels"
_THEIR_TYPES = ("arguments", "constants", "patches", "problem", "scratch", "terms")
# Windows ends a path at 260 characters, and numba's own folder and file names take up to 125.
_LONGEST_ON_WINDOWS = 259 - 125


def _user_cache() -> Path:
    home = Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", home))
    if sys.platform == "darwin":
        return home / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")


def _remove_damaged(folder: Path) -> None:
    """A crash or a full disk can cut a file short. numba compiles again what is missing."""
    for path in folder.rglob("*.nb[ic]"):
        with suppress(OSError):
            with path.open("rb") as file:
                file.seek(max(path.stat().st_size - 1, 0))
                whole = file.read() == pickle.STOP
            if not whole:
                path.unlink()


def _digest() -> str:
    """Of all that would make numba compile again, and of what it overlooks.

    It watches only the file that defines a function. And unlike CPUs that share a home folder
    would race for the same file names.
    """
    from importlib.metadata import version

    from llvmlite import binding as llvm

    sources = [*sorted(_KERNELS.glob("*.py")), *(_KERNELS.parent / f"{n}.py" for n in _THEIR_TYPES)]
    facts = [sys.version, version("numba"), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # not every platform tells
        facts.append(llvm.get_host_cpu_features().flatten())
    facts += [os.environ.get(f"NUMBA_CPU_{name}", "") for name in ("NAME", "FEATURES")]
    facts += [(path, path.stat().st_mtime, path.read_bytes()) for path in sources]
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:12]


@cache
def cache_folder() -> Path | None:
    """None if nowhere can be written."""
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), _KERNELS / "__pycache__", _user_cache()):
        if parent and Path(parent).is_absolute():
            folder = Path(parent) / f"twistviz-{_digest()}"
            if sys.platform == "win32" and len(str(folder)) > _LONGEST_ON_WINDOWS:
                continue
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            _remove_damaged(folder)
            return folder
    return None


def is_cached(kernel: str) -> bool:
    """For a name such as "planning.assess". numba writes an index and the code, each at once."""
    folder = cache_folder()
    return folder is not None and all(any(folder.glob(f"*/{kernel}-*.nb{end}")) for end in "ic")
