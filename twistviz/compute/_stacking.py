"""The local-stacking approximation to the coupling across a moiré cell."""

import math
import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import progress_bar
from twistviz.compute import _engines
from twistviz.compute._methods import checked_method
from twistviz.compute._request import Request, checked
from twistviz.compute._results import Decomposed
from twistviz.compute._scans import gridded
from twistviz.formats._files import as_path
from twistviz.formats._scan_tables import read_scan
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._layer import checked_cell
from twistviz.model._periodic import resampled
from twistviz.model._snapping import SnappedCellWarning, snapping


@dataclass(frozen=True, eq=False, repr=False)
class LocalStacking(Decomposed):
    """The couplings of a bilayer whose lattices are aligned, on a grid of slides.

    Attributes
    ----------
    ef, kT : float or None
        As requested; None for a scan of your own.
    slides : (n, n, 2)
        The lengths (Δx, Δy) = (i·a₁ + j·a₂)/n, with a₁ and a₂ the rows of `cell`: layer 1's
        shortest vectors, or a scan's own. A scan's grid need not be square.
    positions : (n, n, 2) or None
        Where the twisted bilayer is locally stacked like that; None if it is itself aligned.
    tensor : (n, n, 3, 3)
        C, an energy per area for unit fields. `J`, `D` and `P` are its parts.
    error : (n, n)
        An estimate of the integration error; or for a scan, how far repeats of a slide differ.
        The error of the approximation, which grows with θ, is not in it.
    reach : float or None
        About how far the coupling reaches, which a moiré must exceed for its stacking to be local.
    aligned_deg : float
        The θ of these stackings, such as 0 or 60. A moiré's twist is θ less this.
    bilayer : Bilayer or None
        The aligned stack, if the map is for its own fields. A texture takes A, K and D from it.

    Examples
    --------
    >>> u, v = np.indices((6, 6)).reshape(2, -1) / 6
    >>> scan = tv.LocalStacking.from_slides(np.eye(2), np.c_[u, v], 0.3 * np.cos(2 * np.pi * u))
    >>> scan.J[:, 0].round(2)
    array([ 0.3 ,  0.15, -0.15, -0.3 , -0.15,  0.15])
    """

    ef: float | None
    kT: float | None
    slides: Array
    positions: Array | None
    tensor: Array
    error: Array
    reach: float | None = None
    aligned_deg: float = 0.0
    bilayer: Bilayer | None = None

    @classmethod
    def from_slides(
        cls, cell: ArrayLike, fractions: ArrayLike, couplings: ArrayLike
    ) -> "LocalStacking":
        """A scan of your own, such as one by density functional theory.

        Parameters
        ----------
        cell : (2, 2) array_like
            The primitive vectors as rows, in any unit of length.
        fractions : (N, 2) array_like
            Each slide of layer 2, in those vectors. They must fill an even grid over one cell, in
            any order. A repeated edge is accepted, and a hole is not.
        couplings : (N,) or (N, 3, 3) array_like
            J or C per area, between unit vectors: J = (E_parallel − E_antiparallel)/(2·area).

        Returns
        -------
        LocalStacking
        """
        vectors, (tensors, spread, start) = checked_cell(cell), gridded(fractions, couplings)
        if snapped := snapping(vectors):
            warnings.warn(
                f"cell was taken as exactly {snapped[1]}", SnappedCellWarning, stacklevel=2
            )
            vectors = vectors @ snapped[0]
        if _fits_the_other_angle(vectors, np.trace(tensors, axis1=2, axis2=3)):
            warnings.warn(
                "the scan has a threefold turn only if the angle between the vectors of cell is "
                "180° less the one given; are its fractions those of this cell?",
                stacklevel=2,
            )
        if start.any():  # the series moves it onto a grid through zero
            tensors = resampled(tensors, vectors, spread.shape, start=-start * spread.shape)
        return cls(None, None, geometry.fractions(spread.shape) @ vectors, None, tensors, spread)

    @classmethod
    def from_file(
        cls, path: str | os.PathLike[str], cell: ArrayLike, unit: str, columns: Any = None
    ) -> "LocalStacking":
        """A scan from a table in text or CSV, with a row for each slide, as a map in eV and Å.

        Parameters
        ----------
        path : str or path-like
        cell : (2, 2) array_like
            The primitive vectors as rows, in Å.
        unit : {"meV", "eV", "Ry", "Ha"}
            Of the energies, which are for one cell.
        columns : list of str, optional
            "u" and "v" are the slide in those vectors. Then come the "parallel" and "antiparallel"
            energies, or their "difference", or "J", which is half of that; "" skips a column. By
            default they are the first four of these, in that order unless a header names them.

        Returns
        -------
        LocalStacking
        """
        fractions, j = read_scan(source := as_path("path", path), unit, columns)
        area = abs(geometry.cross(*checked_cell(cell)))
        try:
            return cls.from_slides(cell, fractions, j / area)
        except ValueError as fault:
            raise ValueError(f"{source}: {fault}") from None

    @property
    def cell(self) -> Array:
        """The two vectors that the slides span."""
        n, m = self.error.shape
        if min(n, m) < 2:
            raise ValueError("stacking has a single slide, which is no map; use more points")
        return np.array([n * self.slides[1, 0], m * self.slides[0, 1]])

    def _on_shortest_cell(self) -> tuple[Array, Array]:
        """That cell, and C on a grid over it that loses none of the series."""
        shortest = geometry.reduced(self.cell)
        steps = np.rint(shortest @ np.linalg.inv(self.cell)).astype(int)
        if np.abs(steps).sum() == 2:  # the same vectors, but for their order and signs
            return self.cell, self.tensor
        n = min(math.lcm(*self.error.shape), 2 * max(self.error.shape))
        return shortest, resampled(self.tensor, self.cell, (n, n), steps)

    def __repr__(self) -> str:
        where, (n, m) = "" if self.ef is None else f" at ef = {self.ef:g}", self.error.shape
        if self.aligned_deg:
            where += f" for θ near {self.aligned_deg:g}°"
        span = f"J from {self.J.min():.4g} to {self.J.max():.4g}"
        return f"<LocalStacking{where}: {n}×{m} slides, {span}>"


def _fits_the_other_angle(cell: Array, j: Array) -> bool:
    """Whether J has the threefold turn of a hexagonal cell at 120° for 60°, or the reverse."""
    (a, b), n = cell, len(j)
    if j.shape != (n, n) or not np.allclose([b @ b, 2 * abs(a @ b)], a @ a, rtol=1e-3, atol=0):
        return False
    sizes, (h, k) = np.abs(np.fft.fft2(j - j.mean())), np.indices((n, n))
    own, other = (
        np.linalg.norm(sizes - sizes[-sign * k % n, (sign * h - k) % n])
        for sign in (int(np.sign(a @ b)), -int(np.sign(a @ b)))
    )
    return bool(own > 5 * other + 0.1 * np.linalg.norm(sizes) + 1e-9 * np.abs(j).sum())


def _reach(request: Request) -> float:
    """Two cells; or in a metal, how far the fastest band carries in the thermal time."""
    layer = request.bilayer.layer1
    (bottoms, tops), spacing = interface.band_limits(layer).T, math.sqrt(layer.area)
    widest = (tops - bottoms)[(bottoms < request.ef) & (request.ef < tops)].max(initial=0)
    return spacing * max(2, float(widest) / 3 / (2 * math.pi * request.kT))


def local_stacking_approximation(
    bilayer: Bilayer,
    ef: float | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    *,
    points: int | None = None,
    method: str | None = None,
    gM: Any = None,
    progress: bool | None = None,
) -> LocalStacking:
    """The couplings over a grid of slides, at the nearest θ that aligns the lattices.

    That is 0 for a small θ, and 60° for hexagonal layers at 61°. Each place in the moiré cell looks
    like one of these stackings, so the grid approximates the coupling's map over that cell. Its
    mean is the limit of no twist.

    Parameters
    ----------
    bilayer : Bilayer
    ef, kT : float
        One Fermi energy and the temperature, both energies, as for `couplings`.
    points : int, optional
        Slides along each side of the cell, up to 128. It is 8 by default, or for a material enough
        to put them about 0.4 Å apart.
    rtol, method, gM, progress
        As for `couplings`, though for a real magnet `rtol` refers to the whole map.

    Returns
    -------
    LocalStacking

    Examples
    --------
    >>> stack = tv.materials.cri3(spin_orbit=False).replace(delta=(0, 0, 6.6))
    >>> J = tv.local_stacking_approximation(stack, rtol=0.01).J
    >>> print(J.shape, f"{J.min():.1e} to {J.max():.1e} eV/Å²")
    (18, 18) -4.9e-05 to 4.1e-05 eV/Å²
    """
    request = checked(bilayer, ef if ef is None else check.number("ef", ef), kT, rtol)
    cell, aligned = geometry.reduced(bilayer.layer1.cell), interface.aligned(bilayer)
    if points is None:
        points = interface.conventions(bilayer).slides(geometry.lengths(cell).max())
    points, how = check.integer("points", points, 1, 128), checked_method(bilayer, method, gM)
    if len(aligned.shared_vectors) == 0:
        raise ValueError(
            f"bilayer: its layers do not match at θ = {aligned.theta_deg:g}, so there is no "
            "stacking to slide"
        )
    slides = geometry.fractions((points, points)) @ cell
    with progress_bar(progress, "slides"):
        tensors, errors = _engines.couplings_at_slides(
            request._replace(bilayer=aligned), how, slides.reshape(-1, 2)
        )
    positions = None
    if abs(twist := bilayer.theta_deg - aligned.theta_deg) > 1e-7:
        # The site of layer 2 that is now at r started from back·(r − Δ).
        back = geometry.rotation(-math.radians(twist))
        positions = (slides - back @ bilayer.delta[:2]) @ np.linalg.inv(np.eye(2) - back).T
    return LocalStacking(
        float(request.ef), request.kT, slides, positions, tensors.reshape(points, points, 3, 3),
        errors.reshape(points, points), _reach(request), aligned.theta_deg,
        aligned if gM is None else None,
    )  # fmt: skip
