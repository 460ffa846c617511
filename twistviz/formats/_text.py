"""Lines and numbers from a text file, however it was saved, with faults told by name and line."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, pairwise
from pathlib import Path
from typing import IO

import numpy as np

from twistviz._checks import Array, shown
from twistviz._control import checkpoint

_MOST_CHARACTERS, _LONGEST_LINE = 3e9, 100_000
_ROWS_AT_ONCE = 20_000
_TO_ASCII = str.maketrans("−–\u00a0\x1a", "--  ")
_EXPONENTS = str.maketrans("dD", "ee")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_HR_COLUMNS = (0, 5, 10, 15, 20, 25, 37, 49)


def _numbers_in(line: str, count: int | None) -> list[float] | None:
    """Fortran lets columns touch, and drops the E from an exponent of three digits."""
    line = line.translate(_EXPONENTS)
    readings = [line.split(), re.sub(r"(\.\d+)([-+]\d{3})\b(?!\.)", r"\1e\2", line).split()]
    readings.append(re.sub(r"(?<=[\d.])(?=[-+])", " ", line).split())
    if count == len(_HR_COLUMNS) - 1 and len(line.rstrip()) == _HR_COLUMNS[-1]:
        readings.append([line[a:b].strip() for a, b in pairwise(_HR_COLUMNS)])
    for words in readings:
        if count in (None, len(words)) and all(map(_NUMBER.fullmatch, words)):
            return values if np.isfinite(values := list(map(float, words))).all() else None
    return None


class Lines:
    """Those that are neither blank nor comments. `number` is that of the last one read."""

    def __init__(self, path: Path, stream: IO[str], titled: bool, comments: bool) -> None:
        self.path, self.number, self._ends_in_space = path, 0, True
        self._lines = self._content(stream, titled, comments)

    def _content(self, stream: IO[str], titled: bool, comments: bool) -> Iterator[str]:
        size = 0
        while line := stream.readline(_LONGEST_LINE):
            self.number, size = self.number + 1, size + len(line)
            if size > _MOST_CHARACTERS or len(line) == _LONGEST_LINE:
                raise self.fault("the file or this line is too long")
            if not line.isascii():
                line = line.translate(_TO_ASCII)
            if ("#" in line or "!" in line) and not comments:
                line = re.split("[#!]", line, maxsplit=1)[0] + "\n"
            if line.strip(" \t\n\x0c\x1a") and not (titled and self.number == 1):
                self._ends_in_space = line.endswith(("\n", " "))
                yield line

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def fault(self, text: str, number: int | None = None) -> ValueError:
        return ValueError(f"{self.path}, line {number or max(self.number, 1)}: {text}")

    def parsed(
        self, line: str, what: str, count: int | None = None, number: int | None = None
    ) -> list[float]:
        if (values := _numbers_in(line, count)) is None:
            raise self.fault(f"expected {what}, and found {shown(line.strip())}", number)
        return values

    def next_line(self, what: str) -> str:
        for line in self._lines:
            return line
        raise self.fault(f"the file ends before {what}")

    def numbers(self, what: str, count: int | None = None) -> list[float]:
        return self.parsed(self.next_line(what), what, count)

    def whole(self, value: float, what: str, low: int, high: int) -> int:
        if not (value.is_integer() and low <= value <= high):
            raise self.fault(f"{what} must be a whole number from {low} to {high}, not {value:g}")
        return int(value)

    def table(self, rows: int, columns: int, what: str) -> tuple[Array, Array]:
        """The next rows, and the line of each."""
        parts, lines = [], []
        for start in range(0, rows, _ROWS_AT_ONCE):
            checkpoint()
            wanted = min(rows - start, _ROWS_AT_ONCE)
            block = [(self.number, line) for line in islice(self._lines, wanted)]
            parts.append(self._block(block, columns, what))
            lines.append(np.array([number for number, _ in block]))
            if len(block) < wanted:
                raise self.fault(
                    f"the file ends after {start + len(block)} of {rows} rows of {what}"
                )
        # A file cut within its last number has all its rows, but that number is shorter.
        digits = [len(word.partition(".")[2]) for word in block[-1][1].split()[-2:]]
        if not self._ends_in_space and digits[-1] < digits[0]:
            raise self.fault("the file ends in the middle of a number")
        return np.concatenate(parts), np.concatenate(lines)

    def _block(self, block: list[tuple[int, str]], columns: int, what: str) -> Array:
        if not block:
            return np.empty((0, columns))
        try:
            values = np.loadtxt(
                [line.replace("D", "e").replace("d", "e") for _, line in block], ndmin=2
            )
            if values.shape[1] == columns and np.isfinite(values).all():
                return values
        except ValueError:
            pass  # a line at a time is slower, but reads more, and says which is at fault
        return np.array([self.parsed(line, what, columns, number) for number, line in block])

    def expect_end(self, why: str) -> None:
        for line in self:
            raise self.fault(f"{why}, but it goes on with {shown(line.strip())}")


@contextmanager
def lines_of(path: Path, titled: bool = True, comments: bool = False) -> Iterator[Lines]:
    """Gzipped or not, in UTF-8 or UTF-16. `titled` skips a line, and `comments` keeps them."""
    with path.open("rb") as file:
        raw: io.BufferedReader | gzip.GzipFile = file
        if file.peek(2)[:2] == b"\x1f\x8b":
            raw = gzip.GzipFile(fileobj=file)
        lines = None
        try:
            start = raw.peek(4)[:4]
            encoding = "utf-8-sig"
            if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
                encoding = "utf-16"
            elif 0 in start[:2]:
                encoding = "utf-16-le" if start[0] else "utf-16-be"
            with io.TextIOWrapper(raw, encoding, "replace") as stream:
                yield (lines := Lines(path, stream, titled, comments))
        except (EOFError, zlib.error, gzip.BadGzipFile) as fault:
            line = lines.number + 1 if lines else 1
            raise ValueError(
                f"{path}, line {line}: its compression is damaged or cut short ({fault})"
            ) from None
