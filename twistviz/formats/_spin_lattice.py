"""What the files of spin codes are written from."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array

_VACUUM = 20  # Å


class SpinLattice(NamedTuple):
    """E = Σ_pairs [J m_i·m_j + D·(m_i × m_j)] − K Σ m_z², in eV and Å, with each pair once."""

    cell: Array
    positions: Array
    moments: Array
    pairs: Array
    cells: Array
    J: Array
    D: Array
    K: float
    title: str

    @property
    def box(self) -> Array:
        """The cell in three dimensions."""
        box = np.pad(self.cell, (0, 1))
        box[2, 2] = _VACUUM + np.ptp(self.positions[:, 2])
        return box

    def both_ways(self) -> "SpinLattice":
        """With each pair followed by its reverse."""
        reverses = {"pairs": self.pairs[:, ::-1], "cells": -self.cells, "J": self.J, "D": -self.D}
        fields = self._asdict()
        for name, values in reverses.items():
            fields[name] = np.stack([fields[name], values], axis=1).reshape(-1, *values.shape[1:])
        return SpinLattice(**fields)


def words(values: Iterable[float], style: str = ".10f") -> str:
    return " ".join(format(value + 0, style) for value in values)
