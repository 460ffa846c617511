"""Whether two requests are one sweep, though the processors that made them round differently.

A tabulated hopping, a cell that was snapped or turned, and an axis such as `np.geomspace` all
come out with other last bits on another processor.
"""

from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.formats._records import Record, read_bilayer
from twistviz.model._chebyshev import NODES, Piecewise
from twistviz.model._layer import Layer

_ROUNDING = 1e-13  # of the largest number of a kind
_TABULATION = 1e-12, 1e-15  # of a hopping's size nearby, and of its largest


def differences(ours: Record, theirs: Record) -> list[str]:
    """The names of what differs by more than rounding."""
    return [name for name in ours | theirs if not _same(name, ours.get(name), theirs.get(name))]


def _same(name: str, ours: Any, theirs: Any) -> bool:
    if ours == theirs:
        return True
    try:
        if name == "bilayer":
            return all(_same_bilayer(*pair) for pair in zip(ours, theirs, strict=True))
        # Each value of an axis counts by itself, since they may span many decades.
        return _close(ours, theirs, of_each=_ROUNDING, of_largest=1e-15)
    except (TypeError, ValueError):  # text, another number of models, or a damaged record
        return False


def _close(ours: Any, theirs: Any, *, of_each: float = 0, of_largest: float = _ROUNDING) -> bool:
    a, b = np.asarray(ours), np.asarray(theirs)
    allowed = of_each * np.abs(a) + of_largest * np.abs(a).max(initial=0)
    return a.shape == b.shape and bool((np.abs(a - b) <= allowed).all())


def _same_bilayer(ours: Record, theirs: Record) -> bool:
    if ours == theirs:
        return True
    a, b = read_bilayer(ours), read_bilayer(theirs)
    return (
        (a.spin_frame, a.reciprocal_vectors) == (b.spin_frame, b.reciprocal_vectors)
        and _close(a.theta_deg, b.theta_deg)
        and _close(a.delta, b.delta)
        and _same_layer(a.layer1, b.layer1)
        and _same_layer(a.layer2, b.layer2)
        and _same_hopping(ours["hopping"], theirs["hopping"], a.hopping.matrix, b.hopping.matrix)
    )


def _same_layer(a: Layer, b: Layer) -> bool:
    return a == b or (
        a.orbitals == b.orbitals
        and _close(a.g, b.g)
        and _close(a.magnetisation or (), b.magnetisation or ())
        and _close(*(np.append(layer.cell, layer.sites) for layer in (a, b)))
        and _same_table(*([*layer.hoppings, *enumerate(layer.onsite)] for layer in (a, b)))
        and (a.exchange is None) == (b.exchange is None)
        and _same_table(a.exchange or (), b.exchange or ())
    )


def _same_table(*tables: Any) -> bool:
    """Each row is a place and then its value. One that is absent counts as zero."""
    a, b = ({row[:-1]: row[-1] for row in table} for table in tables)
    both = a | b
    return _close(*([one.get(place, 0 * both[place]) for place in both] for one in (a, b)))


def _same_hopping(ours: Record, theirs: Record, *matrices: Any) -> bool:
    if ours == theirs:  # a fitted one has words and tables in it
        return True
    if ours.keys() != theirs.keys() or ours["kind"] != theirs["kind"]:
        return False
    if "matrix" in ours and not _close(*matrices):
        return False
    if "edges" not in ours:
        return all(_close(ours[name], theirs[name]) for name in ours.keys() - {"kind", "matrix"})
    # Rounding may even decide where the table is cut into pieces, so values are compared.
    a, b = (Piecewise(np.array(r["edges"]), np.array(r["coefficients"])) for r in (ours, theirs))
    edges = np.union1d(a.edges, b.edges)
    r = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + NODES) / 2).ravel()
    sizes = np.maximum(_size_of_piece(a, r), _size_of_piece(b, r))
    allowed = _TABULATION[0] * sizes + _TABULATION[1] * sizes.max()
    return _close(a.edges[0], b.edges[0]) and bool((np.abs(a(r) - b(r)) <= allowed).all())


def _size_of_piece(table: Piecewise, r: Array) -> Array:
    return Piecewise(table.edges, np.abs(table.coefficients).sum(axis=1, keepdims=True))(r)
