"""How many electrons go with a Fermi energy, since that is what a gate sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import TooMuchWork, checkpoint, most_work, one_blas_thread, progress_bar
from twistviz.compute._request import checked_kT, checked_rtol
from twistviz.compute._results import Sealed, sealed, to_known_digits
from twistviz.model import _geometry as geometry
from twistviz.model._conventions import conventions_of
from twistviz.model._layer import Layer, field_or_own

_CM2 = 1e16  # Å²
_FLOOR = 1e-3  # electrons a cell, to which rtol refers where fewer are added
_LEVELS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False, repr=False)
class Doping(Sealed):
    """The electrons of one layer. Each attribute has the shape of `ef`.

    Attributes
    ----------
    ef
        As requested.
    per_cell, per_cm2
        Added by moving εf from zero, a material's own Fermi level; negative for holes.
        `per_cm2` takes lengths to be in Å.
    electrons
        All that the model's bands hold, in one cell.
    error
        An estimate of the error of `per_cell` and of `electrons`.

    Examples
    --------
    >>> round(tv.doping(tv.lattices.square(), ef=0.2, kT=0.1).electrons, 2)
    1.17
    """

    ef: Any
    per_cell: Any
    per_cm2: Any
    electrons: Any
    error: Any

    def __repr__(self) -> str:
        if np.ndim(self.ef):
            return f"<Doping for ef of shape {np.shape(self.ef)}>"
        added = to_known_digits(self.per_cell, self.error)
        density = to_known_digits(
            self.per_cm2, self.error * abs(self.per_cm2 / (self.per_cell or 1))
        )
        return (
            f"<Doping at ef = {self.ef:g}: {added} ± {self.error:.0e} electrons a cell, "
            f"{density} cm⁻²>"
        )


def _electrons(layer: Layer, m: Array, levels: Array, kT: float, size: int) -> Array:
    from scipy.special import expit

    k, total = geometry.zone_mesh(layer.cell, (size, size)), np.zeros(len(levels))
    for part in np.array_split(k, 1 + len(k) * layer.n_bands**2 // _LEVELS_AT_ONCE):
        checkpoint()
        bands = np.sort(layer.bands(part, m), axis=None)
        starts, ends = (np.searchsorted(bands, levels + side * 40 * kT) for side in (-1, 1))
        total += [
            i + expit((x - bands[i:j]) / kT).sum()
            for x, i, j in zip(levels, starts, ends, strict=True)
        ]
    return total / len(k)


def doping(
    layer: Layer,
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    rtol: float = 1e-3,
    *,
    m: ArrayLike | None = None,
    progress: bool | None = None,
) -> Doping:
    """The electrons that one layer gains when its Fermi energy is `ef` and not zero.

    Parameters
    ----------
    layer : Layer
    ef, kT
        The Fermi energy and the temperature, both energies, as for `couplings`.
    rtol : float
        Relative to the electrons added, or to 0.001 a cell if they are fewer.
    m : (3,) array_like, optional
        The exchange field: by default a material's own, and otherwise zero.
    progress : bool, optional
        As for `couplings`.

    Returns
    -------
    Doping
        With the electrons added, `per_cell` and `per_cm2`.

    Examples
    --------
    >>> tv.doping(tv.lattices.square(), ef=[-0.2, 0.2], kT=0.1).per_cell.round(2)
    array([-0.17,  0.17])
    """
    check.instance("layer", layer, Layer, "a Layer, such as bilayer.layer1")
    given = check.array("ef", conventions_of(layer).ef if ef is None else ef)
    kT, rtol, field = checked_kT(kT, layer), checked_rtol(rtol), field_or_own(layer, "m", m)
    levels, counts, size, work = np.append(0, given), [], 12, 0.0
    with progress_bar(progress, "doping"), one_blas_thread:
        while True:
            work += size**2 * (5 + layer.n_bands**2 + len(levels) / 100)
            if work > most_work():
                raise TooMuchWork(work).explained(kT, rtol, "Raise kT or rtol")
            counts.append(_electrons(layer, field, levels, kT, size))
            added = counts[-1][1:] - counts[-1][0]
            # Two changes, since a Fermi pocket can hide between the points of two meshes.
            changes = np.abs(np.diff(counts[-3:], axis=0)).max(axis=0, initial=0)
            errors = changes[1:] + changes[0] + 1e-14 * layer.n_bands
            if len(counts) >= 3 and (errors <= rtol * np.maximum(abs(added), _FLOOR) + 1e-11).all():
                break
            size = 6 * int(size / 4)  # which keeps the symmetry points on the mesh
    columns = added, added * _CM2 / layer.area, counts[-1][1:], errors
    return Doping(given, *(sealed(column.reshape(given.shape)) for column in columns))
