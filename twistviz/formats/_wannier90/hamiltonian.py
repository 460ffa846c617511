"""`_hr.dat`, `_tb.dat` and `_wsvec.dat`."""

import re
from array import array
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.formats._text import Lines, lines_of
from twistviz.model._layer import MOST_SITES

MOST_ELEMENTS = 20_000_000  # rows of one file, which is then about 1 GB
_FARTHEST = 10_000  # cells
_HERMITIAN_WITHIN = 1e-3  # eV


class Hamiltonian(NamedTuple):
    """blocks[i, m, n] = ⟨m, 0|H|n, steps[i]⟩"""

    steps: Array
    blocks: Array

    @staticmethod
    def from_elements(steps: Array, m: Array, n: Array, values: Array, size: int) -> "Hamiltonian":
        """Elements with the same place add up."""
        low, shape = steps.min(axis=0, initial=0), np.ptp(np.vstack([steps, [0, 0, 0]]), axis=0) + 1
        codes, which = np.unique(
            np.ravel_multi_index(tuple((steps - low).T), shape), return_inverse=True
        )
        if (count := len(codes) * size**2) > 4 * MOST_ELEMENTS:
            raise ValueError(f"the hoppings reach {len(codes)} cells, which is too many to hold")
        flat = (which * size + m) * size + n
        blocks = np.bincount(flat, values.real, count) + 1j * np.bincount(flat, values.imag, count)
        return Hamiltonian(
            np.column_stack(np.unravel_index(codes, shape)) + low, blocks.reshape(-1, size, size)
        )

    @property
    def size(self) -> int:
        return self.blocks.shape[-1]

    def elements(self) -> tuple[Array, Array, Array, Array]:
        """The step, m, n and value of each that is not zero."""
        i, m, n = np.nonzero(self.blocks)
        return self.steps[i], m, n, self.blocks[i, m, n]

    def relabelled(self, shifts: Array) -> "Hamiltonian":
        """With the function m of the cell shifts[m] as the home cell's."""
        if not shifts.any():
            return self
        steps, m, n, values = self.elements()
        return self.from_elements(steps + shifts[m] - shifts[n], m, n, values, self.size)

    def on(self, steps: Array) -> Array:
        """The blocks at those steps, and zero where there is none."""
        index = {step: i for i, step in enumerate(map(tuple, self.steps.tolist()))}
        padded = np.concatenate([self.blocks, np.zeros((1, self.size, self.size))])
        return padded[[index.get(step, -1) for step in map(tuple, steps.tolist())]]


def _header(lines: Lines) -> tuple[Array | None, int, Array]:
    """The cell if it is a `_tb.dat`, the number of functions, and each R's degeneracy."""
    what, cell = "the number of Wannier functions", None
    while re.search("[a-cf-z]", line := lines.next_line(what), re.IGNORECASE):
        pass  # more lines of the title
    if len(first := lines.parsed(line, what)) == 3:
        cell = np.array([first, *(lines.numbers("a vector of the cell", 3) for _ in range(2))])
        first = lines.numbers(what, 1)
    if len(first) != 1:
        raise lines.fault(f"expected {what}; is this a _hr.dat or _tb.dat?")
    size = lines.whole(first[0], what, 1, 2 * MOST_SITES)
    (claimed,) = lines.numbers("the number of R", 1)
    count = lines.whole(
        claimed, f"the number of R, for {size} functions,", 1, min(MOST_ELEMENTS // size**2, 10**6)
    )
    degeneracies: list[int] = []
    while len(degeneracies) < count:
        row = lines.numbers(what := f"the degeneracies of the {count} R")
        if len(degeneracies) + len(row) > count or not all(
            x.is_integer() and 1 <= x < 1e6 for x in row
        ):
            raise lines.fault(f"expected {what}, of which {len(degeneracies)} have come")
        degeneracies += map(int, row)
    return cell, size, np.array(degeneracies)


def _refuse_first(lines: Lines, wrong: Any, numbers: Array, text: str) -> None:
    if wrong.any():
        raise lines.fault(text, int(numbers.flat[wrong.argmax()]))


def _places(lines: Lines, pairs: Array, numbers: Array, size: int) -> Array:
    """For rows [R, row] with m and n counted from 1: m·size + n counted from 0, each once an R."""
    wrong = ((pairs % 1 != 0) | (pairs < 1) | (pairs > size)).any(axis=-1)
    _refuse_first(lines, wrong, numbers, f"m and n must be whole numbers from 1 to {size}")
    places = ((pairs - 1) @ [size, 1]).astype(int)
    order = np.argsort(places, axis=1, kind="stable")
    repeated = np.diff(np.take_along_axis(places, order, 1), prepend=-1) == 0
    _refuse_first(
        lines, repeated, np.take_along_axis(numbers, order, 1), "this m and n come twice for one R"
    )
    return places


def _tb_section(
    lines: Lines, count: int, size: int, columns: int, what: str
) -> tuple[Array, Array]:
    """Rows as in a `_hr.dat`, from blocks that each start with their R."""
    rows, numbers = [], []
    for _ in range(count):
        step = lines.numbers(f"the three numbers of an R, among the {what}", 3)
        block, block_numbers = lines.table(size**2, columns, f"{columns} numbers for the {what}")
        rows.append(np.hstack([np.tile(step, (len(block), 1)), block]))
        numbers.append(block_numbers)
    return np.concatenate(rows), np.concatenate(numbers)


def read_hamiltonian(path: Path) -> tuple[Hamiltonian, Array | None, Array | None, int | None]:
    """Also the cell and the centres of a `_tb.dat`, and the number of the run's k points.

    That is known if the R and their degeneracies are those of a Wigner-Seitz cell.
    """
    with lines_of(path) as lines:
        cell, size, degeneracies = _header(lines)
        count, centres = len(degeneracies), None
        if cell is None:
            rows, numbers = lines.table(count * size**2, 7, "R1 R2 R3 m n Re Im")
        else:
            rows, numbers = _tb_section(lines, count, size, 4, "hoppings")
            positions, _ = _tb_section(lines, count, size, 8, "positions")
            own = positions[~positions[:, :3].any(axis=1) & (positions[:, 3] == positions[:, 4])]
            if sorted(own[:, 3]) != list(range(1, size + 1)):
                raise lines.fault("the positions lack some function's own, at R = 0")
            centres = own[np.argsort(own[:, 3]), 5::2]
        lines.expect_end(f"the header promises {size} functions and {count} R")
    rows, numbers = rows.reshape(count, size**2, 7), numbers.reshape(count, -1)
    steps = rows[:, :, :3]
    no_step = ((steps % 1 != 0) | (abs(steps) > _FARTHEST)).any(axis=2)
    _refuse_first(lines, no_step, numbers, "R must be three small whole numbers")
    changed = (steps != steps[:, :1]).any(axis=2)
    _refuse_first(lines, changed, numbers, f"R changes before its {size}² rows are done")
    again = ~np.isin(np.arange(count), np.unique(steps[:, 0], axis=0, return_index=True)[1])
    _refuse_first(lines, again, numbers[:, 0], "this R has come before")
    too_large = (abs(rows[..., 5:]) > 1e6).any(axis=2)
    _refuse_first(lines, too_large, numbers, "this is too large for an energy in eV")
    places = _places(lines, rows[..., 3:5], numbers, size)
    blocks = np.empty((count, size**2), complex)
    np.put_along_axis(blocks, places, (rows[..., 5] + 1j * rows[..., 6]) / degeneracies[:, None], 1)
    found = Hamiltonian(steps[:, 0].astype(int), blocks.reshape(count, size, size))
    misses = np.abs(found.blocks - found.on(-found.steps).conj().swapaxes(1, 2)).reshape(count, -1)
    text = f"this element is not the conjugate of its reverse, by up to {misses.max():.2g} eV"
    _refuse_first(lines, np.take_along_axis(misses, places, 1) > _HERMITIAN_WITHIN, numbers, text)
    # Such a cell has a boundary, on which alone the R are degenerate, and is wider than one step.
    total, inner = (1 / degeneracies).sum(), degeneracies[np.abs(found.steps).sum(axis=1) <= 1]
    whole = abs(total - round(total)) < 1e-6 and inner.max(initial=1) == 1 < degeneracies.max()
    return found, cell, centres, round(total) if whole else None


def _integers(lines: Lines, what: str, count: int, line: str | None = None) -> list[int]:
    """Those of that line, or else of the next."""
    line = line or lines.next_line(what)
    try:
        values = list(map(int, line.split()))
        if len(values) == count and max(map(abs, values)) <= _FARTHEST:
            return values
    except ValueError:
        pass  # what follows is slower, but reads more, and says what is at fault
    return [lines.whole(x, what, -_FARTHEST, _FARTHEST) for x in lines.parsed(line, what, count)]


def spread_by_wsvec(found: Hamiltonian, path: Path) -> Hamiltonian:
    """Each element goes in equal parts to the R + T that the file lists for it."""
    index = {step: i for i, step in enumerate(map(tuple, found.steps.tolist()))}
    size, places, counts, shifts = found.size, array("q"), array("q"), array("q")
    seen = bytearray(found.blocks.size)
    with lines_of(path) as lines:
        for line in lines:
            r1, r2, r3, m, n = _integers(lines, "R1 R2 R3 m n", 5, line)
            if (i := index.get((r1, r2, r3))) is None or not (1 <= m <= size and 1 <= n <= size):
                raise lines.fault(
                    "the Hamiltonian has no such element; is this file from another run?"
                )
            if seen[place := (i * size + m - 1) * size + n - 1]:
                raise lines.fault("this element has come before")
            seen[place] = 1
            (count,) = _integers(lines, "the number of shifts", 1)
            for _ in range(lines.whole(float(count), "the number of shifts", 1, 200)):
                shifts.extend(_integers(lines, "a shift", 3))
            places.append(place)
            counts.append(count)
        if len(places) < len(seen):
            raise lines.fault(
                f"the file ends after {len(places)} of the Hamiltonian's {len(seen)} elements"
            )
    cells, rows, columns = np.unravel_index(np.repeat(places, counts), found.blocks.shape)
    values = found.blocks[cells, rows, columns] / np.repeat(counts, counts)
    steps = found.steps[cells] + np.reshape(shifts, (-1, 3))
    return Hamiltonian.from_elements(steps, rows, columns, values, size)
