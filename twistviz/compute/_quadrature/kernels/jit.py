"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from numba.core.codegen import get_host_cpu_features

_HERE = Path(__file__).parent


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


def _cache_folder() -> str | None:
    # numba watches only the file that defines a function, so the folder is named after them all.
    sources = [*sorted(_HERE.glob("*.py")), _HERE.parent / "constants.py"]
    # Unlike CPUs that share a home folder would race for the same file names.
    cpu = llvm.get_host_cpu_name() + get_host_cpu_features()
    contents = b"".join(path.read_bytes() for path in sources)
    digest = hashlib.sha256(contents + cpu.encode()).hexdigest()[:12]
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), _HERE / "__pycache__", _user_cache()):
        if parent and Path(parent).is_absolute():
            folder = Path(parent) / f"twistviz-{digest}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            _remove_damaged(folder)
            return str(folder)
    return None


CACHE_FOLDER = _cache_folder()

# No reference counting: kernels allocate nothing, and passing an array is then free.
_njit: Any = numba.njit  # its stubs lack the options used here
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Any) -> Any:
    """A helper that is merged into its callers."""
    return _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def routine(function: Any) -> Any:
    """A helper that only kernels call."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Any) -> Any:
    """An entry point from Python, cached on disk wherever a folder can be written."""
    # numba fixes the location when it decorates; other users of numba keep their own setting.
    config: Any = numba.config
    theirs, config.CACHE_DIR = config.CACHE_DIR, CACHE_FOLDER or ""
    try:
        return _njit(cache=CACHE_FOLDER is not None, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = theirs
