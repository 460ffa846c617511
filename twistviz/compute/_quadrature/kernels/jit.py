"""How kernels are compiled."""

from typing import Any

import numba

from twistviz.compute._compiling.cache import cache_folder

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
    theirs, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() or "")
    try:
        return _njit(cache=cache_folder() is not None, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = theirs
