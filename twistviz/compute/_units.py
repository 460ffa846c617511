"""Couplings in laboratory units, for models written in eV and Å."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import progress_bar, stage
from twistviz.compute._couplings import interlayer_integral
from twistviz.compute._fits import Energies
from twistviz.compute._quadrature.integral import FLOOR, Stack
from twistviz.compute._results import Decomposed, Sealed, to_known_digits
from twistviz.model._bilayer import Bilayer

_MJ_PER_M2 = 1.602176634e4  # in 1 eV/Å²
_MOST_NONLINEARITY = 0.1


class LargeSplittingWarning(UserWarning):
    """At this exchange splitting the energy is no longer bilinear in the two fields."""


@dataclass(frozen=True, eq=False)
class CouplingEnergy(Decomposed):
    """The coupling between the unit vectors m₁ and m₂, in one unit and sign convention."""

    tensor: Array
    error: Any


@dataclass(frozen=True, eq=False, repr=False)
class PhysicalCouplings(Sealed):
    """The coupling between the unit vectors m₁ and m₂ along the two exchange fields.

    Attributes
    ----------
    mJ_per_m2, meV_per_cell
        Each has `J`, `D`, `P`, `tensor` and `error`. The cell is layer 1's.
    convention : {"twistviz", "micromagnetic"}
        E = +m₁ᵀC m₂, or E = −m₁ᵀC m₂.
    nonlinearity : ef's shape
        How far the energy of parallel against antiparallel fields, at the full splitting, is from
        what C predicts; as a fraction of C's largest entry.
    """

    ef: Any
    convention: str
    mJ_per_m2: CouplingEnergy
    meV_per_cell: CouplingEnergy
    nonlinearity: Any

    @property
    def micromagnetic(self) -> "PhysicalCouplings":
        """The sign of mumax3's E/area = J(1 − m₁·m₂): J > 0 is ferromagnetic. D and P flip too."""
        if self.convention == "micromagnetic":
            return self
        area, cell = (replace(c, tensor=-c.tensor) for c in (self.mJ_per_m2, self.meV_per_cell))
        return replace(self, convention="micromagnetic", mJ_per_m2=area, meV_per_cell=cell)

    def __repr__(self) -> str:
        order = "ferromagnetic" if self.convention == "micromagnetic" else "antiferromagnetic"
        title = f"PhysicalCouplings (J > 0 is {order})"
        if np.ndim(self.ef):
            return f"<{title} for ef of shape {np.shape(self.ef)}>"
        lines = [f"{title} at ef = {self.ef:g} eV"]
        for c, unit in ((self.mJ_per_m2, "mJ/m²"), (self.meV_per_cell, "meV/cell")):
            j, d = (to_known_digits(float(x), c.error) for x in (c.J, np.linalg.norm(c.D)))
            lines.append(f"  J = {j}, |D| = {d} ± {c.error:.0e} {unit}")
        return "\n".join(lines)


def physical_couplings(
    bilayer: Bilayer,
    ef: ArrayLike,
    kT: float,
    gM: Any,
    rtol: float = 1e-5,
    *,
    progress: bool | None = None,
) -> PhysicalCouplings:
    """The coupling in mJ/m² and meV per cell, for a bilayer with energies in eV and lengths in Å.

    Parameters
    ----------
    ef, kT : in eV
    gM : float or a pair, in eV
        The exchange splitting g|M| of both layers, or of each. Spin bands move by ±gM.

    Warns
    -----
    LargeSplittingWarning
        If `nonlinearity` is above 0.1 anywhere.
    """
    stack, levels = Stack(bilayer, kT, rtol), check.array("ef", ef)
    splittings = check.array("gM", gM)
    if splittings.shape not in ((), (2,)) or (splittings <= 1e-30).any():
        raise ValueError(f"gM must be one positive number or a pair, got {check.shown(gM)}")
    if min(g := np.abs([bilayer.layer1.g, bilayer.layer2.g])) < 1e-30:
        raise ValueError("bilayer: g must not be zero in either layer, or no field gives gM")
    sizes = splittings / g
    with progress_bar(progress, "couplings"):
        with stage(0, 0.2):
            values, errors = interlayer_integral(stack).converge(levels.ravel())
        tensors, errors = sizes.prod() * values.reshape(-1, 3, 3), sizes.prod() * errors
        with stage(0.2, 1):
            nonlinearity = _nonlinearity(stack, levels.ravel(), sizes, tensors, errors)
    if (nonlinearity > _MOST_NONLINEARITY).any():
        worst = nonlinearity.argmax()
        warnings.warn(
            f"gM is too large for the quadratic expansion at ef = {levels.flat[worst]:g}: the full "
            f"energy differs from it by {nonlinearity[worst]:.0%}. Use twistviz.energy there",
            LargeSplittingWarning,
            stacklevel=2,
        )
    per_area, per_cell = (
        CouplingEnergy(
            unit * tensors.reshape(*levels.shape, 3, 3), unit * errors.reshape(levels.shape)
        )
        for unit in (_MJ_PER_M2, 1000 * bilayer.layer1.area)
    )
    return PhysicalCouplings(
        levels, "twistviz", per_area, per_cell, nonlinearity.reshape(levels.shape)
    )


def _nonlinearity(stack: Stack, ef: Array, sizes: Array, tensors: Array, errors: Array) -> Array:
    signs = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
    fields = np.einsum("sl,ax->aslx", signs * sizes, np.eye(3)).reshape(-1, 2, 3)
    scale = np.abs(tensors).max(axis=(1, 2), initial=0) + errors
    if not scale.any():
        return scale
    scale = np.maximum(scale, FLOOR * scale.max())
    energies, blur = Energies(stack, fields).all(ef, 0.003 * scale.min())
    mixed = np.einsum("s,ase->ea", signs.prod(axis=1) / 4, energies.reshape(3, 4, -1))
    misses = np.abs(mixed - tensors.diagonal(axis1=1, axis2=2)).max(axis=1)
    return np.maximum(misses - blur - errors, 0) / scale
