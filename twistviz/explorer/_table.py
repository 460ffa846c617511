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
_SAFETY = 4  # the error of interpolating, in units of the polynomial's next term
_DRIFT = 0.015  # of the band width: how far in εf a ridge may move in a degree
_X, _Y, _Z = np.eye(3)
# C is the sum of each part's value times its matrix. Symmetry makes most of them zero.
_PARTS = {
    "J": np.eye(3),
    "D_x": np.outer(_Y, _Z) - np.outer(_Z, _Y),
    "D_y": np.outer(_Z, _X) - np.outer(_X, _Z),
    "D_z": np.outer(_X, _Y) - np.outer(_Y, _X),
    "P_zz": np.diag([-0.5, -0.5, 1]),
    "(P_xx − P_yy)/2": np.diag([1.0, -1, 0]),
    "P_xy": np.outer(_X, _Y) + np.outer(_Y, _X),
    "P_xz": np.outer(_X, _Z) + np.outer(_Z, _X),
    "P_yz": np.outer(_Y, _Z) + np.outer(_Z, _Y),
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
    tensor, error = plan.units.factor * tensor[whole], plan.units.factor * error[whole]
    rows = ef = points.ef[whole]
    parts = {}
    for name, matrix in _PARTS.items():
        values: Array = np.tensordot(tensor, matrix / (matrix**2).sum(), 2)
        if name == "J" or (np.abs(values) > error).any():
            parts[name] = {"grid": rounded(values.T, _BITS), "matrix": matrix.tolist()}
    own_angles = [float(part.theta[0]) for part in exact]
    doping = None
    if axis and axis.table is not None:
        doping = {"ef": axis.table[0], "place": axis.table[1]}
        rows = np.asarray(axis.rounded_place(ef))
    drift = _DRIFT * plan.scale.width * (points.theta[1] - points.theta[0]) / 2
    # A ridge is about kT wide, and the estimate is poorer the less the grid resolves that.
    has_ridges = plan.every_ef_at_once
    coarseness = drift / plan.state.kT, 2 * plan.scale.step / plan.state.kT
    bands = bands_for_tracing(plan.untwisted, plan.fields, ef.min(), ef.max())
    for band in chain(*bands["layers"]) if bands else ():
        band["grid"] = rounded(band["grid"], _BITS)
    return {
        "angles": points.theta.tolist(),
        "rows": rows.tolist(),
        "doping": doping,
        "commensurate": [*special_angles(plan.untwisted, plan.theta_axis.window), *own_angles],
        "exact": own_angles,
        "reach": round(drift / plan.scale.step) if has_ridges else 0,
        "safety": [
            _SAFETY * float(np.clip(x, 1, 4)) if has_ridges else _SAFETY for x in coarseness
        ],
        "parts": parts,
        "error": rounded(1.5 * error.T, 0),  # a power of two, and no less than it was
        "rounding": 2.0 ** -(_BITS + 1),
        "first": [rounded(part.T.round(2) + 0, 7) for part in np.moveaxis(first[whole], -1, 0)],
        "bands": bands,
        "cards": readout(None, 0, "stale", plan.units),
    }
