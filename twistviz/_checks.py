"""Argument checks. Each returns the clean value or raises a ValueError that names the argument."""

import reprlib
from collections.abc import Sequence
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


def array(
    name: str, value: Any, shape: Sequence[int | None] | None = None, *, real: bool = True
) -> Array:
    """A finite array. `None` in `shape` stands for any length."""
    try:
        values = np.asarray(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a regular array of numbers, got {shown(value)}") from None
    if values.dtype.kind not in ("iuf" if real else "iufc") or np.ma.is_masked(value):
        raise ValueError(f"{name} must be {'real' if real else 'numeric'}, got {shown(value)}")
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
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ValueError(f"{name} must be a whole number, got {shown(value)}")
    if not low <= value <= high:
        raise ValueError(f"{name} must be from {low} to {high}, got {shown(value)}")
    return int(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, got {shown(value)}")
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
