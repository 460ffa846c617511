"""The local-stacking approximation to the coupling across a moiré cell."""

import math
from dataclasses import dataclass

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import in_order, progress_bar
from twistviz.compute._couplings import couplings
from twistviz.compute._results import Couplings, Decomposed
from twistviz.model import _geometry as geometry
from twistviz.model._bilayer import Bilayer, check_bilayer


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
    ef: float = 0.2,
    kT: float = 0.01,
    rtol: float = 1e-5,
    *,
    points: int = 8,
    progress: bool | None = None,
) -> LocalStacking:
    """The couplings at θ = 0 over `points` × `points` slides.

    At a small twist each place in the moiré cell looks like one of these stackings, so the grid
    approximates the coupling's map over that cell. Its mean is the limit θ → 0⁺.
    """
    check_bilayer(bilayer)
    level, points = check.number("ef", ef), check.integer("points", points, 1, 128)
    if len(bilayer.replace(theta_deg=0).shared_vectors) == 0:
        raise ValueError(
            "bilayer: its layers do not match at θ = 0, so there is no stacking to slide"
        )
    steps = np.moveaxis(np.indices((points, points)), 0, -1) / points
    slides = steps @ geometry.reduced(bilayer.layer1.cell)

    def at(slide: Array) -> Couplings:
        return couplings(bilayer._untwisted(*slide), level, kT, rtol, progress=False)

    with progress_bar(progress, "slides"):
        results = list(in_order(at, list(slides.reshape(-1, 2)), 64))
    back = geometry.rotation(-math.radians(bilayer.theta_deg))
    positions = None
    if bilayer._twisted:
        # The site of layer 2 that is now at r started from back·(r − Δ).
        positions = (slides - back @ bilayer.delta[:2]) @ np.linalg.inv(np.eye(2) - back).T
    return LocalStacking(
        level, results[0].kT, slides, positions,
        np.reshape([c.tensor for c in results], (points, points, 3, 3)),
        np.reshape([c.error for c in results], (points, points)),
    )  # fmt: skip
