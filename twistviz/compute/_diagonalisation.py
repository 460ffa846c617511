"""The interlayer energy to all orders, by diagonalising a commensurate stack."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz._checks import Array
from twistviz._control import TooMuchWork, in_order, most_work, one_blas_thread, progress_bar
from twistviz.compute import _engines
from twistviz.compute._couplings import required_fields
from twistviz.compute._request import Request, checked, warn_of_the_fit
from twistviz.compute._results import sealed
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._commensurate import shared_basis

_MOST_STATES = 2500
_ENTRIES_AT_ONCE = 2**18


def _one_of_each(fine: Array, coarse: Array) -> Array:
    """The points of a lattice that lie in one cell of a sublattice."""
    points = geometry.lattice_points(fine, geometry.lengths(coarse).sum())
    return points[(np.floor(points @ np.linalg.inv(coarse) + 1e-6) == 0).all(axis=1)]


class _Supercell:
    """Its states at k are each layer's at k + G, for every G that the layer's own zone tells apart.

    Γ(q) joins layer 1's state to layer 2's where q is the wave vector of both.
    """

    def __init__(self, request: Request, fields: list[Array]) -> None:
        self._request, self._fields, bilayer = request, fields, request.bilayer
        shared, self._layers = geometry.reduced(bilayer.shared_vectors), bilayer.layers
        self.cell = shared_basis(*(layer.cell for layer in self._layers))
        self.area = abs(float(geometry.cross(*self.cell))) if len(self.cell) == 2 else math.inf
        if (states := sum(self.area / x.area * x.n_bands for x in self._layers)) > _MOST_STATES:
            raise ValueError(
                f"bilayer: its supercell has more than {_MOST_STATES} states; "
                "commensurate_angles lists the angles with their numbers of cells"
            )
        self.states = round(states)
        self._steps = _one_of_each(geometry.dual(self.cell), shared)
        self._own_steps, self._index = [], []
        for layer in self._layers:
            own = _one_of_each(geometry.dual(self.cell), geometry.reduced(layer.reciprocal))
            turns = (self._steps[:, None] - own) @ layer.cell.T / (2 * np.pi)
            self._own_steps.append(own)
            self._index.append(np.abs(turns - np.rint(turns)).sum(axis=2).argmin(axis=1))
        self._gamma = _engines.Gamma(bilayer, max(request.rtol * 1e-4, 1e-14))
        self.spin_channels = (
            interface.conserves_spin(bilayer) and not np.cross(fields[0], fields[1]).any()
        )
        if self.spin_channels:  # only the angle between the fields matters, so let them lie along z
            sizes, sign = np.linalg.norm(fields, axis=1), 1 if fields[0] @ fields[1] > 0 else -1
            self._fields = list(np.outer(sizes * [1, sign], [0, 0, 1]))
        self.time_reversible = self.spin_channels and interface.is_time_reversible(bilayer)

    @property
    def work(self) -> float:
        """For one k, in the unit of `most_work`."""
        solving = (self.states**3 / 100 + 2 * self.states**2) / (1 + 3 * self.spin_channels)
        return 100 + solving + 100 * len(self._steps) * self._gamma.terms

    def _levels(self, k: Array) -> tuple[Array, Array]:
        """With the layers coupled, and apart."""
        h, apart, rows, start = np.zeros((len(k), self.states, self.states), complex), [], [], 0
        gamma = self._gamma.with_sites_and_spin((k[:, None] + self._steps).reshape(-1, 2))
        gamma = gamma.reshape(len(k), len(self._steps), *gamma.shape[1:])
        for side, (layer, m) in enumerate(zip(self._layers, self._fields, strict=True)):
            own, index = self._own_steps[side], self._index[side]
            sites = self._gamma.spin_rows[side]
            blocks = layer.hamiltonian(k[:, None] + own, m)
            places = start + np.arange(len(own) * layer.n_bands).reshape(len(own), -1)
            h[:, places[:, :, None], places[:, None]] = blocks
            apart.append(layer.bands(k[:, None] + own, m).reshape(len(k), -1))
            # A state is the same at q and at q + G, but for the phases of its sites.
            phases = np.exp(1j * (self._steps - own[index]) @ layer.sites[sites // 2, :2].T)
            gamma *= phases[:, None] if side else phases.conj()[:, :, None]
            rows.append(places[index][:, sites])
            start += places.size
        h[:, rows[0][:, :, None], rows[1][:, None]] = gamma
        parts = [h[:, ::2, ::2], h[:, 1::2, 1::2]] if self.spin_channels else [h]
        return np.hstack([np.linalg.eigvalsh(part, "U") for part in parts]), np.hstack(apart)

    def energy(self, mesh: Array) -> tuple[Array, Array]:
        """At each εf, and its error from rounding and from the hopping's reach."""
        ef, kT = self._request.ef.ravel(), self._request.kT
        # Midpoints, which come in pairs ±k.
        k = ((np.indices(mesh.tolist()).reshape(2, -1).T + 0.5) / mesh) @ geometry.dual(self.cell)
        weights = np.ones(len(k))
        if self.time_reversible:
            weights = 1 + np.sign(len(k) - 1 - 2 * np.arange(len(k)))
        used = np.flatnonzero(weights)

        def over(points: Array) -> Array:
            coupled, apart = (np.sort(levels) for levels in self._levels(k[points]))
            changes = (
                np.logaddexp(0, (x - apart) / kT) - np.logaddexp(0, (x - coupled) / kT) for x in ef
            )
            sums = [kT * weights[points] @ change.sum(axis=1) for change in changes]
            return np.array([*sums, 1e-15 * weights[points] @ np.abs(apart).sum(axis=1)])

        count = min(1 + len(used) * self.states**2 // _ENTRIES_AT_ONCE, len(used))
        totals = sum(in_order(over, np.array_split(used, count), 8), np.zeros(1)) / (
            len(k) * self.area
        )
        return totals[:-1], totals[-1] + 100 * self._gamma.accuracy * np.abs(totals[:-1])


def diagonalised_energy(
    bilayer: Bilayer,
    m1: ArrayLike | None = None,
    m2: ArrayLike | None = None,
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    *,
    return_error: bool = False,
    progress: bool | None = None,
) -> Any:
    """What `energy` approximates: the grand potential per area, less that of the layers apart.

    It holds to all orders in the interlayer hopping. To check J, compare the two functions'
    differences between parallel and antiparallel fields.

    Parameters
    ----------
    bilayer : Bilayer
        At a commensurate angle, with up to 2500 states in its supercell.
    m1, m2, ef, kT, rtol, return_error, progress
        As for `energy`: g·m, `ef` and `kT` are energies.

    Returns
    -------
    float or ndarray
        The energy per area in the shape of `ef`; in eV/Å² for a material.

    Examples
    --------
    >>> layer, m = tv.lattices.square(), [0, 0, 0.1]
    >>> stack = tv.Bilayer(layer, layer, theta_deg=0, hopping=tv.SlaterKoster(v=0.01))
    >>> print(f"{tv.diagonalised_energy(stack, m, m, kT=0.2, rtol=1e-4):.2e}")
    -2.47e-06
    """
    request, fields = checked(bilayer, ef, kT, rtol), required_fields(bilayer, m1, m2)
    _engines.require("diagonalised_energy", bilayer)
    if len(bilayer.shared_vectors) < 2:
        raise ValueError(
            f"theta_deg = {bilayer.theta_deg:g} gives these layers no common supercell to "
            "diagonalise; commensurate_angles lists the angles that do"
        )
    warn_of_the_fit(bilayer)
    stack, found, work = _Supercell(request, fields), [], 0.0
    sides, period = geometry.lengths(stack.cell), 3 * math.sqrt(bilayer.layer1.area)
    mesh = np.zeros(2, int)
    with progress_bar(progress, "diagonalising"), one_blas_thread:
        while True:
            mesh, period = np.maximum(np.ceil(period / sides).astype(int), mesh + 1), 1.35 * period
            work += mesh.prod() * stack.work
            if work > most_work():
                advice = "Raise kT or rtol, or take a theta_deg with a smaller supercell"
                raise TooMuchWork(work).explained(request.kT, request.rtol, advice)
            values, rounding = stack.energy(mesh)
            found.append(values)
            if len(found) >= 3:
                before, last = np.abs(np.diff(found[-3:], axis=0))
                errors = (
                    np.maximum(last, before / 10) + rounding
                )  # the last may be small by accident
                sizes = np.maximum(np.abs(values), 1e-6 * np.abs(values).max(initial=0))
                if (errors <= np.maximum(request.rtol * sizes, 3 * rounding)).all():
                    break
    result = sealed(values.reshape(request.ef.shape))
    return (result, sealed(errors.reshape(request.ef.shape))) if return_error else result
