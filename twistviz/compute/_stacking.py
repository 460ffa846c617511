"""The local-stacking approximation to the coupling across a moiré cell."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import in_order, progress_bar
from twistviz.compute import _engines
from twistviz.compute._couplings import couplings_of
from twistviz.compute._green.zone import lattices_coincide
from twistviz.compute._methods import checked_method
from twistviz.compute._request import checked
from twistviz.compute._results import Decomposed
from twistviz.model import _geometry as geometry
from twistviz.model._bilayer import Bilayer


@dataclass(frozen=True, eq=False, repr=False)
class LocalStacking(Decomposed):
    """The couplings of the untwisted bilayer on a grid of slides.

    Attributes
    ----------
    slides : (n, n, 2)
        (Δx, Δy) = (i·a₁ + j·a₂)/n, for layer 1's shortest primitive vectors.
    positions : (n, n, 2) or None
        Where the twisted bilayer is locally stacked like that; None if it has no twist.
    tensor : (n, n, 3, 3)
        `J`, `D` and `P` are its parts.
    error : (n, n)
        The integration error. That of the approximation, which grows with θ, is not in it.
    """

    ef: float
    kT: float
    slides: Array
    positions: Array | None
    tensor: Array
    error: Array

    def __repr__(self) -> str:
        return (
            f"<LocalStacking at ef = {self.ef:g}: {len(self.slides)}×{len(self.slides)} slides, "
            f"J from {self.J.min():.4g} to {self.J.max():.4g}>"
        )


def local_stacking_approximation(
    bilayer: Bilayer,
    ef: float | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    *,
    points: int = 8,
    method: str | None = None,
    gM: Any = None,
    progress: bool | None = None,
) -> LocalStacking:
    """The couplings at θ = 0 over `points` × `points` slides.

    At a small twist each place in the moiré cell looks like one of these stackings, so the grid
    approximates the coupling's map over that cell. Its mean is the limit θ → 0⁺. The other
    arguments are as for `couplings`, though for a real magnet `rtol` refers to the whole map.
    """
    request = checked(bilayer, ef if ef is None else check.number("ef", ef), kT, rtol)
    points, how = check.integer("points", points, 1, 128), checked_method(bilayer, method, gM)
    untwisted = request._replace(bilayer=bilayer._untwisted())
    if len(untwisted.bilayer.shared_vectors) == 0:
        raise ValueError(
            "bilayer: its layers do not match at θ = 0, so there is no stacking to slide"
        )
    steps = np.moveaxis(np.indices((points, points)), 0, -1) / points
    slides = steps @ geometry.reduced(bilayer.layer1.cell)

    def at(slide: Array) -> tuple[Array, float]:
        c = couplings_of(untwisted._replace(bilayer=bilayer._untwisted(*slide)), how)
        return c.tensor, c.error

    with progress_bar(progress, "slides"):
        engine = _engines.choose(untwisted, how.name) if how.design is None else None
        if engine is _engines.green and lattices_coincide(untwisted.bilayer):
            tensors, errors = _engines.green.couplings_at(
                untwisted, how.sizes, slides.reshape(-1, 2)
            )
        else:
            results = list(in_order(at, list(slides.reshape(-1, 2)), 64))
            tensors, errors = map(np.array, zip(*results, strict=True))
    back = geometry.rotation(-math.radians(bilayer.theta_deg))
    positions = None
    if bilayer._twisted:
        # The site of layer 2 that is now at r started from back·(r − Δ).
        positions = (slides - back @ bilayer.delta[:2]) @ np.linalg.inv(np.eye(2) - back).T
    return LocalStacking(
        float(request.ef), request.kT, slides, positions,
        tensors.reshape(points, points, 3, 3), np.resize(errors, (points, points)),
    )  # fmt: skip
