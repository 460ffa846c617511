"""Couplings in laboratory units, for models written in eV and Å."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import progress_bar, stage
from twistviz.compute import _engines
from twistviz.compute._methods import field_sizes
from twistviz.compute._request import FLOOR, Request, checked
from twistviz.compute._results import Decomposed, Sealed, to_known_digits
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer

_MJ_PER_M2 = 1.602176634e4  # in 1 eV/Å²
_MOST_NONLINEARITY = 0.1


class LargeSplittingWarning(UserWarning):
    """At this exchange splitting the energy is not the bilinear form that J, D and P give.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", tv.LargeSplittingWarning)
    >>> tv.physical_couplings(tv.Bilayer(*[tv.lattices.square()] * 2), ef=0.2, kT=0.1, gM=0.5)
    Traceback (most recent call last):
    LargeSplittingWarning: ... gM is too large for the derivative at zero field: ...
    """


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
    ef
        As requested, in eV.
    mJ_per_m2, meV_per_cell
        Each has `J`, `D`, `P`, `tensor` and `error`, as `Couplings` does. The cell is layer 1's.
    convention : {"twistviz", "micromagnetic"}
        E = +m₁ᵀC m₂, or E = −m₁ᵀC m₂.
    nonlinearity : ef's shape
        How far the energy of parallel against antiparallel fields, at the full splitting, is from
        what C predicts; as a fraction of C's largest entry.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> c = tv.physical_couplings(stack, ef=0.2, kT=0.1, gM=0.01)
    >>> print(f"{c.mJ_per_m2.J:.3f} {c.micromagnetic.mJ_per_m2.J:.3f}")
    -0.025 0.025
    """

    ef: Any
    convention: str
    mJ_per_m2: CouplingEnergy
    meV_per_cell: CouplingEnergy
    nonlinearity: Any

    @property
    def micromagnetic(self) -> "PhysicalCouplings":
        """In mumax3's sign, E/area = J(1 − m₁·m₂), so J > 0 is ferromagnetic. D and P flip too."""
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
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    gM: Any = None,
    rtol: float = 1e-5,
    *,
    method: str | None = None,
    progress: bool | None = None,
) -> PhysicalCouplings:
    """The coupling in mJ/m² and meV per cell.

    Parameters
    ----------
    bilayer : Bilayer
        With energies in eV and lengths in Å.
    ef, kT
        The Fermi energy and the temperature in eV, as for `couplings`.
    gM : float or pair
        The exchange splitting ``g|M|`` of both layers or of each, in eV. Spin bands move by ±gM.
        A material has its own `ef` and `gM`; other layers need both.
    method : {"exact", "projected"}
        As for `couplings`. "exact" multiplies the zero-field derivative by the fields' lengths.
    rtol, progress
        As for `couplings`.

    Returns
    -------
    PhysicalCouplings

    Warns
    -----
    LargeSplittingWarning
        If `nonlinearity` is above 0.1 anywhere.

    Examples
    --------
    >>> metal = tv.lattices.square(a=3.9, t=0.8, t_ud=0.05)
    >>> stack = tv.Bilayer(metal, metal, 18, (0, 0, 3.4), tv.SlaterKoster(v=0.01, r0=2))
    >>> print(f"{tv.physical_couplings(stack, ef=0.6, kT=0.025, gM=0.05).mJ_per_m2.J:.1e}")
    -5.5e-06
    """
    request = checked(bilayer, ef, kT, rtol, in_ev=True)
    for name, value in {"ef": ef, "gM": gM}.items():
        if value is None and not interface.is_material(bilayer):
            raise ValueError(f"{name} must be given, in eV: only a material has its own")
    method = check.choice(
        "method", method or interface.conventions(bilayer).method, ("exact", "projected")
    )
    levels, sizes = request.ef, field_sizes(bilayer, gM)
    with progress_bar(progress, "couplings"):
        _engines.begin(request, method, 2.5)
        with stage(0, 0.4):
            engine = _engines.choose(request, method)
            tensors, errors = engine.couplings(request, None if method == "exact" else sizes)
        tensors, errors = sizes.prod() * tensors, sizes.prod() * errors
        with stage(0.4, 1):
            nonlinearity = _nonlinearity(request, sizes, tensors, errors)
    if (nonlinearity > _MOST_NONLINEARITY).any():
        worst = nonlinearity.argmax()
        warnings.warn(
            f"at ef = {levels.flat[worst]:g} the energy of parallel against antiparallel fields "
            f"differs from what J, D and P give by {nonlinearity[worst]:.0%}. "
            + _cure(bilayer, method),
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


def _cure(bilayer: Bilayer, method: str) -> str:
    if not interface.is_time_reversible(bilayer):
        return (
            "A layer breaks time reversal by itself, as t_down ≠ t or a spin splitting in onsite "
            "does, so the energy has terms odd in the fields. Use twistviz.energy; or give the "
            "splitting as the layer's exchange, with method='projected'"
        )
    if method == "exact":
        return "gM is too large for the derivative at zero field: use method='projected'"
    return "twistviz.higher_harmonics says what is left out, and twistviz.energy has it all"


def _nonlinearity(request: Request, sizes: Array, tensors: Array, errors: Array) -> Array:
    """Along each axis either field is reversed in turn, so that terms odd in one count too."""
    signs = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
    fields = np.einsum("sl,ax->aslx", signs * sizes, np.eye(3)).reshape(-1, 2, 3)
    scale = np.abs(tensors).max(axis=(1, 2), initial=0) + errors
    if not scale.any():
        return scale
    scale = np.maximum(scale, FLOOR * scale.max())
    energies, blur = _engines.choose(request, "energy").energies(
        request, fields, 0.003 * scale.min()
    )
    energies = energies.reshape(-1, 3, 4)
    halves = (energies[..., [0, 0, 2, 2]] - energies[..., [1, 3, 1, 3]]) / 2
    misses = np.abs(halves - tensors.diagonal(axis1=1, axis2=2)[..., None]).max(axis=(1, 2))
    return np.maximum(misses - blur - errors, 0) / scale
