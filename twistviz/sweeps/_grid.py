"""The axes of a sweep, and the bilayer at each point of them."""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.compute._request import checked_kT
from twistviz.formats._records import bilayer_record
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer, check_computable
from twistviz.model._parameters import SLIDES

_RESERVED = ("J", "D", "P", "error", "component", "row", "column", "model")
_MOST_VALUES = 2e8  # 22 GB of results


def with_geometry(bilayer: Bilayer, point: dict[str, Any]) -> Bilayer:
    """The bilayer with whichever of θ and Δ the point gives."""
    delta = [point.get(name, value) for name, value in zip(SLIDES, bilayer.delta, strict=True)]
    return bilayer.replace(theta_deg=point.get("theta_deg", bilayer.theta_deg), delta=delta)


def _axis(name: str, values: Any, keep_type: bool = False) -> Array:
    """Of floats. With `keep_type`, text, booleans and whole numbers stay what they are."""
    if check.is_collection(values):
        values = check.listed(name, values)
    given = np.asarray(values, dtype=object)

    def all_are(kind: Any) -> bool:
        return keep_type and all(isinstance(value, kind) for value in given.flat)

    if given.ndim <= 1 and all_are(str):
        axis = given.astype(str)
    elif given.size and all_are(bool | np.bool_):
        axis = given.astype(bool)
    else:
        axis = check.array(name, values)
        if all_are(int | np.integer) and np.abs(axis).max(initial=0) < 2**31:
            axis = axis.astype(np.int32)  # the function may count with it
    if axis.ndim > 1 or axis.size == 0:
        raise ValueError(f"{name} must be one value or a flat list of them, got shape {axis.shape}")
    return axis


class Grid:
    """Every axis but εf. Arrays with no dimension are fixed values."""

    def __init__(
        self, source: Bilayer | Callable[..., Bilayer], parameters: dict[str, Any],
        geometry: dict[str, Any], kT: Any, ef: Any, gM: Any,
    ) -> None:  # fmt: skip
        self.parameters = {k: _axis(k, v, keep_type=True) for k, v in sorted(parameters.items())}
        for name in parameters:
            if name in _RESERVED or not (name.isascii() and name.isidentifier()):
                raise ValueError(f"{name!r} cannot name a parameter; choose another ASCII name")
        self.axes = dict(self.parameters)
        self.slides: Array | None = None
        for name, values in geometry.items():
            if values is not None and name != "delta":
                self.axes[name] = _axis(name, values)
        if geometry["delta"] is not None:
            self._add_slides(geometry["delta"])
        if gM is not None:
            self.axes["gM"] = _axis("gM", gM)
        self.axes["kT"], self.ef = _axis("kT", kT), _axis("ef", 0 if ef is None else ef)
        self.dims = [name for name, axis in self.axes.items() if axis.ndim]
        self.shape = tuple(len(self.axes[name]) for name in self.dims)
        self.size = math.prod(self.shape)
        if self.size * self.ef.size > _MOST_VALUES:
            raise ValueError(
                f"the sweep has {self.size * self.ef.size:.1g} points; split it into parts"
            )
        lists = (np.atleast_1d(axis).tolist() for axis in self.parameters.values())
        self.arguments = [dict(zip(self.parameters, v, strict=True)) for v in product(*lists)]
        self.models = self._build_models(source)
        if len({interface.conventions(model) for model in self.models}) > 1:
            raise ValueError(
                "the bilayer function must return only materials or none, whose units differ"
            )
        if ef is None:
            self.ef = np.array(interface.conventions(self.models[0]).ef)
        for value in (self.axes["kT"].min(), self.axes["kT"].max()):
            checked_kT(value, self.models[0].layer1, self.models[0].layer2)
        gaps = self.axes.get("delta_z") if self.slides is None else self.slides[:, 2]
        for model, gap in product(self.models, [] if gaps is None else (gaps.min(), gaps.max())):
            check_computable(with_geometry(model, {"delta_z": gap}))

    def _add_slides(self, delta: Any) -> None:
        if any(name in self.axes for name in SLIDES):
            raise ValueError("give either delta, or delta_x, delta_y and delta_z, but not both")
        vectors = check.array("delta", delta)
        if vectors.shape == (3,):
            self.axes.update(zip(SLIDES, map(np.array, vectors), strict=True))
        elif vectors.ndim == 2 and vectors.shape[1] == 3 and len(vectors):
            self.axes["delta"], self.slides = np.arange(len(vectors), dtype=np.int32), vectors
        else:
            raise ValueError(f"delta must have shape (3,) or (n, 3), got shape {vectors.shape}")

    def _build_models(self, source: Bilayer | Callable[..., Bilayer]) -> list[Bilayer]:
        if isinstance(source, Bilayer):
            if self.parameters:
                raise ValueError(
                    f"{', '.join(self.parameters)}: not an axis of a Bilayer. To sweep a layer's "
                    "parameter, pass a function that takes it and returns the bilayer"
                )
            return [source]
        if not callable(source):
            raise ValueError(f"bilayer must be a Bilayer or a function, got {check.shown(source)}")
        models = []
        for arguments in self.arguments:
            models.append(source(**arguments))
            check.instance("what the bilayer function returns", models[-1], Bilayer, "a Bilayer")
        return models

    def point(self, task: int) -> dict[str, Any]:
        indices = dict(zip(self.dims, np.unravel_index(task, self.shape), strict=True))
        point = {name: axis[indices.get(name, ())].item() for name, axis in self.axes.items()}
        if self.slides is not None:
            point.update(zip(SLIDES, self.slides[point["delta"]].tolist(), strict=True))
        return point

    def bilayer(self, task: int) -> Bilayer:
        # The function's parameters are the slowest axes.
        return with_geometry(self.models[task * len(self.models) // self.size], self.point(task))

    def request(self) -> dict[str, Any]:
        """All that decides the numbers, as JSON data."""
        axes = {name: axis.tolist() for name, axis in (self.axes | {"ef": self.ef}).items()}
        if self.slides is not None:
            axes["delta"] = self.slides.tolist()
        return axes | {"bilayer": [bilayer_record(model) for model in self.models]}
