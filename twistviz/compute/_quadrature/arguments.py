"""What the kernels take, besides a `Problem`, its `Patches` and the buffers in `scratch.py`."""

from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.patches import Patches

Box = tuple[float, float, float, float]  # a row of `Boxes.box`

# What planning finds out about a tile.
ASSESSMENT = np.dtype(
    [
        ("nodes", float, 2),  # along u and v, or 0 to drop the tile
        ("most_nodes", float),  # that it should have without being split
        ("precision", np.int64),
        ("low", float),  # its lowest and highest energy
        ("high", float),
        ("systematic", float),  # the error that adds up among tiles
        ("random", float),  # and the error that adds in quadrature
    ]
)


class Target(NamedTuple):
    """The accuracy that a plan must reach."""

    ef: Array
    """Ascending."""
    start: float
    allowed: Array
    """The error allowed at the energies start, start + 1, ..."""
    shares: Array
    """Each patch's part of that."""


class Boxes(NamedTuple):
    """Rectangles within patches."""

    patch: Array
    box: Array
    """The middle and half-width in u, then in v."""


class Tiles(NamedTuple):
    """Boxes that have been given a quadrature rule."""

    patch: Array
    box: Array
    nodes: Array
    precision: Array


Grid = tuple[Patches, Tiles, Array]  # the last holds the rules


class Sums(NamedTuple):
    """Where a kernel adds up its results."""

    moments: Array
    narrow: Array
    first_bin: int
    values: Array
    """Empty, unless each point's own value is wanted."""


class Tail(NamedTuple):
    """The Fermi function on one side of εf, less its limit there, as powers of e^(−|ε − εf|)."""

    direction: int
    """From that side towards εf."""
    fall: Array
    """Of each power, over one bin."""
    from_moments: Array
    to_series: Array
