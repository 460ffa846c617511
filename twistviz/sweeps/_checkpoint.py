"""A sweep's finished tasks, in a file that survives being killed.

The file is one line of JSON that describes the sweep, then a record for each finished task: its
index, its numbers as little-endian doubles, and a CRC-32. Records are only ever appended.
"""

import json
import os
import struct
import sys
import threading
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.sweeps._comparison import differences

_FORMAT, _VERSION = "twistviz-checkpoint", 1
_OPENING = json.dumps({"format": _FORMAT, "version": _VERSION}).encode().removesuffix(b"}")
_LOCKED_BYTE = 2**40  # beyond the data, since on Windows a lock keeps readers out too


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self._path, self._file, self._lock = path, path.open("a+b"), threading.Lock()

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _lock_file(self) -> None:
        """The file itself is locked: filelock would leave a second one, and uses flock."""
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(_LOCKED_BYTE)
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                # Unlike flock, this lock is not inherited by forked workers, which may outlive us.
                fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"checkpoint {self._path} is in use by another sweep") from None
        except OSError:
            pass  # some network file systems have no locks

    def _check_or_write_header(self, request: dict[str, Any]) -> None:
        header = {"format": _FORMAT, "version": _VERSION, "request": request}
        ours = json.dumps(header).encode() + b"\n"
        self._file.seek(0)
        line = self._file.readline(longest := max(2 * len(ours), 2**26))
        cut_short = len(line) < longest and not line.endswith(b"\n")
        if cut_short and _OPENING.startswith(line[: len(_OPENING)]):  # new, or killed as it began
            self._file.truncate(0)
            self._file.seek(0)
            self._append(ours)
            return
        try:
            header = json.loads(line)
            kind, version, saved = header["format"], header["version"], dict(header["request"])
        except (ValueError, KeyError, TypeError, RecursionError):
            kind = None
        if kind != _FORMAT:
            raise ValueError(f"checkpoint {self._path} is some other file; choose another path")
        if version != _VERSION:
            raise ValueError(f"checkpoint {self._path} has version {version}; upgrade twistviz")
        if differing := differences(json.loads(ours)["request"], saved):
            raise ValueError(
                f"checkpoint {self._path} belongs to a sweep with other {', '.join(differing)}; "
                "choose another path, or delete it to start again"
            )

    def resume(self, request: dict[str, Any], shape: Sequence[int]) -> Iterator[tuple[int, Array]]:
        """The intact records. A damaged one is skipped, and a torn last one is cut off."""
        self._lock_file()
        self._check_or_write_header(request)
        size = 12 + 8 * shape[0] * shape[1]
        while len(record := self._file.read(size)) == size:
            if zlib.crc32(record[:-4]) == int.from_bytes(record[-4:], "little"):
                values = np.frombuffer(record[8:-4], "<f8").reshape(shape)
                yield int.from_bytes(record[:8], "little"), values
        self._file.truncate(self._file.tell() - len(record))

    def add(self, index: int, values: Array) -> None:
        body = struct.pack("<Q", index) + values.astype("<f8").tobytes()
        with self._lock:
            if not self._file.closed:
                self._append(body + struct.pack("<I", zlib.crc32(body)))

    def _append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        os.fsync(self._file.fileno())
