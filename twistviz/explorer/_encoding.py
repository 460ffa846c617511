"""Arrays on their way to the browser, where `_static/arrays.js` reads them."""

import gzip
import json
from typing import Any

import numpy as np

from twistviz._checks import Array


def encoded(value: Any, buffers: list[bytes]) -> Any:
    """JSON data, with arrays as references into `buffers`."""
    if isinstance(value, dict):
        return {key: encoded(item, buffers) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encoded(item, buffers) for item in value]
    if isinstance(value, np.ndarray):
        single = value.dtype == np.float32
        buffers.append(value.astype("<f4" if single else "<f8").tobytes())
        return {"_buffer": len(buffers) - 1, "single": bool(single), "shape": value.shape}
    return value.item() if isinstance(value, np.generic) else value


def rounded(values: Array, bits: int) -> Array:
    """To within 2^−(bits + 1) of each, so that it packs into less."""
    words, unit = np.ascontiguousarray(values, "<f4").view("<i4"), 1 << (23 - bits)
    return ((words + unit // 2) & -unit).view("<f4")


def packed(content: Any, level: int = 1) -> bytes:
    """Smooth arrays compress well as the steps between their words, one byte of those at a time."""
    buffers: list[bytes] = []
    head = {"content": encoded(content, buffers), "sizes": list(map(len, buffers))}
    words = np.frombuffer(b"".join([bytes(4), *buffers]), "<i4")
    planes = np.diff(words).view(np.uint8).reshape(-1, 4).T.tobytes()
    return gzip.compress(
        json.dumps(head, allow_nan=False).encode() + b"\0" + planes, level, mtime=0
    )
