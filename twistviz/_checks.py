"""Argument checks. Each returns the clean value or raises a ValueError that names the argument."""

import numbers
import reprlib
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Squares and cubes of anything within these bounds stay far from overflow.
_LARGEST = 1e30
_SMALLEST = 1e-30


def shown(value: object) -> str:
    """A short repr, for messages."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def frozen(values: Any) -> Array:
    """A read-only copy."""
    copy = np.array(values)
    copy.flags.writeable = False
    return copy


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    """What a NumPy or xarray value with no axes holds."""
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value


def _refuse_unordered(name: str, value: Any) -> None:
    if isinstance(value, Mapping | Set):
        raise ValueError(
            f"{name} must be a list, in order, not a {type(value).__name__}: got {shown(value)}"
        )


def is_collection(value: Any) -> bool:
    return isinstance(_plain(value), Iterable) and not isinstance(value, str | bytes)


def listed(name: str, value: Any, entries: str = "", ordered: bool = True) -> list[Any]:
    """The entries of any list-like value, and the rows of a table. Never keys or letters."""
    if isinstance(value, Mapping) or not is_collection(value):
        wanted = f"a list of {entries}" if entries else "a list"
        cause = ", not a dict" if isinstance(value, Mapping) else ""
        raise ValueError(f"{name} must be {wanted}{cause}, got {shown(value)}")
    if ordered:
        _refuse_unordered(name, value)
    # Iterating over a DataFrame would give the names of its columns.
    return list(value.to_numpy() if hasattr(value, "to_numpy") else value)


def array(
    name: str, value: Any, shape: Sequence[int | None] | None = None, *, real: bool = True
) -> Array:
    """A finite array. `None` in `shape` stands for any length."""
    _refuse_unordered(name, value)
    try:
        values = np.asarray(value)
        if values.dtype == object and all(map(_is_number, values.flat)):  # as pandas may hold them
            values = np.array(values.tolist(), float if real else complex)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a regular array of numbers, got {shown(value)}") from None
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or drop them first")
    if values.dtype.kind not in ("iuf" if real else "iufc"):
        cause = {"U": ", not text", "S": ", not text", "b": ", not true or false"}
        wanted = ("real" if real else "numeric") + cause.get(values.dtype.kind, "")
        raise ValueError(f"{name} must be {wanted}, got {shown(value)}")
    if shape is not None and not (
        values.ndim == len(shape)
        and all(n in (None, m) for n, m in zip(shape, values.shape, strict=True))
    ):
        wanted = f"have shape {tuple(shape)}".replace("None", "n") if shape else "be one number"
        raise ValueError(f"{name} must {wanted}, got shape {values.shape}")
    values = values.astype(float if real else complex)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite, got {shown(value)}")
    if (np.abs(values) > _LARGEST).any():
        raise ValueError(f"{name} must be at most {_LARGEST:g} in size, got {shown(value)}")
    return values


def number(name: str, value: Any) -> float:
    return float(array(name, value, ()))


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    if result < _SMALLEST:
        raise ValueError(f"{name} must be at least {_SMALLEST:g}, got {result:g}")
    return result


def integer(name: str, value: Any, low: int, high: int) -> int:
    value = _plain(value)
    if isinstance(value, complex) and not value.imag:  # a column of a table with complex hops
        value = value.real
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise ValueError(f"{name} must be a whole number, got {shown(value)}")
    if not low <= value <= high:
        raise ValueError(f"{name} must be from {low} to {high}, got {shown(value)}")
    return int(value)


def spelled(text: Any, options: Iterable[str]) -> Any:
    """The option that differs from the text only in letter case and spaces around it, if any."""
    if not isinstance(text, str):
        return text
    return next((option for option in options if option.lower() == text.strip().lower()), text)


def choice(name: str, value: Any, options: Sequence[str], *, loose: bool = False) -> str:
    value = spelled(value, options) if loose else value
    if not isinstance(value := _plain(value), str) or value not in options:
        names = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {names}, got {shown(value)}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value := _plain(value), bool):
        raise ValueError(f"{name} must be true or false, got {shown(value)}")
    return value


def instance(name: str, value: Any, kind: Any, description: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be {description}, got {shown(value)}")


def plane_vectors(name: str, value: Any) -> Array:
    """An array whose last axis holds x and y."""
    values = array(name, value)
    if values.ndim == 0 or values.shape[-1] != 2:
        raise ValueError(f"{name} must have shape (..., 2), got shape {values.shape}")
    return values
