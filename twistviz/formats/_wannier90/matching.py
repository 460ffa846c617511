"""Making one run's functions those of another, whatever their order, home cells and signs."""

from dataclasses import replace

import numpy as np

from twistviz._checks import Array
from twistviz.formats._wannier90.stacking import (
    SAME_ATOM,
    Stacking,
    at_origins,
    both_ways,
    cells_to,
    partners,
)
from twistviz.model import _geometry as geometry

_SAME_CELL = 0.01  # Å
_MOST_MISMATCH = 0.25  # of a function's hops within its layer, from one run to another


def _hops_within(*stackings: Stacking) -> Array:
    """[stacking, cell, function, function], of H₀ without its spin and its diagonal."""
    n, upper = len(stackings[0].sites), stackings[0].upper
    tables = [t[~t.on_site] for stacking in stackings for t in both_ways(stacking.h0)]
    cells = np.unique(np.vstack([t.cell for t in tables]) @ [1, 1j])
    blocks = np.zeros((len(stackings), len(cells), n, n))
    for i, t in enumerate(tables):
        place = i // 2, np.searchsorted(cells, t.cell @ [1, 1j]), t.source, t.target
        blocks[place] = t.values.trace(0, 1, 2).real / 2
    return blocks * (upper[:, None] == upper)


def _signs(overlaps: Array) -> Array:
    """For each function in turn, always the one that hops most to those that have theirs."""
    signs = np.zeros(len(overlaps))
    for _ in overlaps:
        votes = overlaps @ signs
        m = np.where(signs, -1, np.abs(votes)).argmax()
        signs[m] = -1 if votes[m] < -1e-3 * np.abs(overlaps[m]).sum() else 1
    return signs


def matched(other: Stacking, first: Stacking) -> Stacking:
    """With the first's functions: their order, home cells, and signs within each layer."""
    fault = f"the functions of {other.name} do not correspond to those of {first.name}"
    basis = np.rint(other.cell @ np.linalg.inv(first.cell)).astype(int)
    if (
        abs(geometry.cross(*basis)) != 1
        or np.abs(other.cell - basis @ first.cell).max() > _SAME_CELL
    ):
        both = (stacking.cell.round(3).tolist() for stacking in (other, first))
        raise ValueError("{}: their cells are {} and {}. Use one for all".format(fault, *both))
    h0, x = (replace(table, cell=table.cell @ basis) for table in (other.h0, other.x))
    other = other._replace(cell=first.cell, h0=h0, x=x)
    origins, order = np.zeros((2, 3)), []
    for side in (0, 1):
        ours, theirs = first.upper == side, other.upper == side
        kinds = np.array(first.kinds)[ours], np.array(other.kinds)[theirs]
        if sorted(kinds[0]) != sorted(kinds[1]):
            raise ValueError(
                f"{fault}: layer {side + 1} has {theirs.sum()} and {ours.sum()} functions, whose "
                "kinds differ. Use the same projections for all"
            )
        found = partners(first.sites[ours], kinds[0], other.sites[theirs], kinds[1], first.cell)
        if found is None:
            raise ValueError(
                f"{fault}: no slide puts layer {side + 1}'s atoms within {SAME_ATOM} Å of each "
                "other. From run to run a layer may slide and rise, but not turn or change places"
            )
        origins[side, :2] = found[0][:2]
        order += np.flatnonzero(theirs)[found[1]].tolist()
    other = at_origins(other, origins)
    cells = cells_to(first.sites, other.sites[order], first.cell)[0].diagonal().T
    other = other.relabelled(np.array(order), cells)
    other = other.with_signs(_signs(_hops_within(first, other).prod(axis=0).sum(axis=0)))
    one, two = _hops_within(first, other)
    misses, sizes = (np.sqrt((hops**2).sum(axis=(0, 2))) for hops in (one - two, one))
    if (shares := misses / (sizes + 0.1 * sizes.max() + 1e-9)).max() > _MOST_MISMATCH:
        m = shares.argmax()
        raise ValueError(
            f"{fault}: within layer {first.upper[m] + 1}, the hops of a {first.kinds[m]} function "
            f"differ by {shares[m]:.0%}. Use the same projections and windows, and num_iter = 0"
        )
    return other
