"""What the browser needs to follow θ and εf by itself; see `_static/table.js`."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz.explorer._axes import Axis
from twistviz.explorer._controls.readout import readout
from twistviz.explorer._encoding import rounded
from twistviz.explorer._plan import Plan
from twistviz.explorer._work.grid import Points
from twistviz.figures._fermi import bands_for_tracing
from twistviz.model._bilayer import Bilayer, commensurate_angles

_BITS = 13  # of each number, which is finer than the interpolation
_X, _Y, _Z = np.eye(3)
# C is the sum of each part's value times its matrix. Symmetry makes most of them zero.
_PARTS = {
    "J": np.eye(3),
    **{
        f"D_{name}": np.cross(np.eye(3)[:, None], np.eye(3)) @ axis
        for name, axis in zip("xyz", np.eye(3), strict=True)
    },
    "P_zz": np.diag([-0.5, -0.5, 1]),
    "(P_xx − P_yy)/2": np.diag([1.0, -1, 0]),
    **{
        name: np.outer(a, b) + np.outer(b, a)
        for name, a, b in (("P_xy", _X, _Y), ("P_xz", _X, _Z), ("P_yz", _Y, _Z))
    },
}


@lru_cache(maxsize=4)
def special_angles(untwisted: Bilayer, window: tuple[float, float]) -> list[float]:
    """The commensurate ones, at which the couplings leave their curve."""
    turns = [(low, min(low + 360, window[1])) for low in np.arange(*window, 360).tolist()]
    return [angle.theta_deg for turn in turns for angle in commensurate_angles(untwisted, 10, turn)]


def table_of(
    plan: Plan, points: Points, levels: Sequence[float], axis: Axis | None = None,
    exact: Sequence[Points] = (),
) -> dict[str, Any]:  # fmt: skip
    """Its rows are those of `levels` that have no point left out.

    `exact` are commensurate angles, at this slide. With a doping `axis`, the rows are
    interpolated in the doping and not in εf.
    """
    tensor, error, first = (
        np.concatenate([getattr(part, name) for part in (points, *exact)], axis=1)
        for name in ("tensor", "error", "first")
    )
    whole = ~np.isnan(error).any(axis=1) & np.isin(points.ef, levels)
    tensor, error, ef = (
        plan.units.factor * tensor[whole],
        plan.units.factor * error[whole],
        points.ef[whole],
    )
    parts = {}
    for name, matrix in _PARTS.items():
        values: Array = np.tensordot(tensor, matrix / (matrix**2).sum(), 2)
        if name == "J" or (np.abs(values) > error).any():
            parts[name] = {"grid": rounded(values.T, _BITS), "matrix": matrix.tolist()}
    own_angles = [float(part.theta[0]) for part in exact]
    doping = (
        None
        if axis is None or axis.table is None
        else dict(zip(("ef", "place"), axis.table, strict=True))
    )
    bands = bands_for_tracing(plan.untwisted, plan.fields, ef.min(), ef.max())
    for band in chain(*bands["layers"]) if bands else ():
        band["grid"] = rounded(band["grid"], _BITS)
    return {
        "angles": points.theta.tolist(),
        "rows": (np.round(axis.place(ef), 2) + 0 if axis and doping else ef).tolist(),
        "doping": doping,
        "commensurate": [*special_angles(plan.untwisted, plan.theta_axis.window), *own_angles],
        "exact": own_angles,
        "parts": parts,
        "error": rounded(1.5 * error.T, 0),  # a power of two, and no less than it was
        "rounding": 2.0 ** -(_BITS + 1),
        "first": [rounded(part.T.round(2) + 0, 7) for part in np.moveaxis(first[whole], -1, 0)],
        "bands": bands,
        "cards": readout(None, 0, "stale", plan.units),
    }
