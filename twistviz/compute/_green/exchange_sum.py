"""The sum over the poles for the exchange within a layer, refined until it meets rtol.

Each pole has its own mesh, whose error is found from the last three. The number of poles and the
reach of the hopping add their `accuracy`, times the size of the sum if nothing cancelled.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooMuchWork, checkpoint, most_work, one_blas_thread, unreported
from twistviz.compute._green.atoms import Atoms, Pairs
from twistviz.compute._green.exchange import Exchange
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.gap import decay_length, distances
from twistviz.compute._green.plane import left_out
from twistviz.compute._green.poles import FINEST, poles_for
from twistviz.compute._green.probes import OverSphere
from twistviz.compute._green.self_energy import SecondLayer
from twistviz.compute._request import WIDEST_BAND, warn_of_misses
from twistviz.model import _geometry as geometry
from twistviz.model._bilayer import Bilayer
from twistviz.model._geometry import Mesh, mesh_for

_FIRST_MESH, _GROWTH = 5, 1.33
_MOST_BYTES = 1.5e9  # at one pole
_LEAST_DECAYS = 3  # of G across a mesh, or a Fermi pocket could hide between its points


class Found(NamedTuple):
    pairs: Pairs
    couplings: Array
    """[pair, J or a component of D]"""
    continuum: Array
    """A, D and K."""
    moments: Array
    errors: Array
    """Of those three, and last of any coupling."""
    mesh: Mesh


def _padded(terms: list[Array]) -> Array:
    """A coarser mesh lacks the last pairs."""
    longest = max(map(len, terms))
    return np.array([np.pad(term, (0, longest - len(term))) for term in terms])


def _mesh_errors(terms: list[list[Array]], atoms: Atoms, period: float) -> list[Array]:
    """Of A, D, K and any coupling, from each pole's last two changes of mesh.

    The last change can be small by accident, so pairs are not allowed to cancel in A and D.
    """
    r = geometry.lengths(atoms.pairs(mesh_for(atoms.layer.cell, period)).vectors)
    area = atoms.layer.area
    errors = []
    for changes in (np.abs(np.diff(_padded(three), axis=0)) for three in terms):
        pairs = changes[:, 4 + len(atoms.groups) :].reshape(2, -1, 4)
        sums = np.array([pairs[..., 0] @ r**2 / 4, pairs[..., 1:3].sum(axis=2) @ r / 2]) / area
        # These fall steadily, so the next change can be foreseen.
        sums = sums[:, 1] * np.clip(4 * sums[:, 1] / (sums[:, 0] + 1e-100), 0.1, 2)
        K, coupling = changes[:, 3] * [1 / 2, 2], pairs.max(axis=(1, 2)) * [1 / 8, 2]
        errors.append(np.array([*sums, K.max(), coupling.max()]))
    return errors


def _cost(exchange: Exchange, period: float) -> tuple[float, float]:
    """Roughly: the work of a mesh in the unit of `most_work`, and its bytes, for one pole."""
    rows, second, spins = len(exchange.atoms.sites), exchange.second, 2 + 2 * exchange.spinors
    points = [math.prod(mesh_for(layer.cell, period)) for layer in exchange.layers]
    work: float = points[0] * (40 + spins * exchange.atoms.layer.n_bands**2)
    entries: float = 5 * points[0] * rows**2
    if second:
        a, b = second.gamma.shape
        work += points[1] * (spins * second.layer.n_bands**2 + second.zones * (20 + spins * a * b))
        entries += 2 * points[0] * (rows + a) ** 2
        entries += (5 + 3 * math.sqrt(second.zones)) * max(points) * max(a, b) ** 2
    return work * len(exchange.directions), 16 * spins * entries


def _summed(
    exchange: Exchange, ef: float, kT: float, rtol: float, accuracy: float
) -> Found | float:
    """Or else the finer accuracy that it needs."""
    atoms, second, layers = exchange.atoms, exchange.second, exchange.layers
    probes = [OverSphere(abs(one.size)) for one in (exchange, second) if one]
    gap, span = distances(layers, probes, ef)
    if span > WIDEST_BAND * kT:
        raise ValueError(
            f"kT = {kT:g} is too small beside bands that reach {span:.3g} from ef: check ef and "
            f"gM, or raise kT to at least {1.05 * span / WIDEST_BAND:.2g}"
        )
    weak = any(probe.size < 10 * kT for probe in probes)
    rule = poles_for(gap / kT, span / kT, accuracy, 1 + weak)
    z, weights = ef + 1j * kT * rule.omega, kT * rule.weights
    spacing = max(geometry.lengths(geometry.reduced(layer.cell))[1] for layer in layers)
    decays = spacing * np.array([decay_length(layers, probes, x) for x in z])
    first = max(_FIRST_MESH, second.gamma.span / spacing if second else 0)

    def period(level: int) -> float:
        return spacing * round(first * _GROWTH**level)

    def refuse_beyond_limits(period: float) -> None:
        work, size = _cost(exchange, period)
        if 3 * work > most_work() or size > _MOST_BYTES:
            advice = "Raise kT or rtol, or check the hopping" if second else "Raise kT or rtol"
            raise TooMuchWork(3 * work).explained(kT, rtol, advice)

    refuse_beyond_limits(decays[0] * max(_LEAST_DECAYS, -1.2 * math.log(rtol)))  # or more
    head, area = 4 + len(atoms.groups), atoms.layer.area
    # A, D and K are sums over all pairs, and so get ten times the tolerance of one.
    slack = np.array([10, 10, 10, 1])
    units = slack * [1, area**-0.5, 1 / area, 1]
    terms: list[list[Array]] = [[] for _ in z]  # on each pole's last three meshes
    errors, levels, unfinished = np.zeros((len(z), 4)), np.zeros(len(z), int), np.full(len(z), True)
    while unfinished.any():
        level = levels[unfinished].min()
        poles = np.flatnonzero(unfinished & (levels == level))
        refuse_beyond_limits(period(level))
        most = max(int(_MOST_BYTES / 3 / _cost(exchange, period(level))[1]), 1)
        for some in np.array_split(poles, math.ceil(len(poles) / most)):
            with unreported():
                found = weights[some, None] * exchange.terms(period(level), z[some])
            for pole, term in zip(some, found, strict=True):
                terms[pole] = [*terms[pole][-2:], term]
        levels[poles] += 1
        if level < 2:
            continue
        errors[poles] = _mesh_errors([terms[pole] for pole in poles], atoms, period(level))
        total = _padded([term[-1] for term in terms]).sum(axis=0)
        largest = np.abs(total[head:]).max()
        allowed = rtol * np.maximum(slack * np.abs([*total[1:4], largest]), largest * units)
        fixed = (rule.misfit + (left_out(second.gamma) if second else 0)) * total[0] * units
        if (fixed > allowed / 2).any() and accuracy > FINEST:
            return accuracy * allowed[3] / fixed[3] / 10
        if exchange.spinors and not second:  # K is a difference of whole energies
            fixed[2] += (rounding := 1e-14 * span * atoms.layer.n_bands / area)
            allowed[2] += 2 * rounding
        room = np.maximum(allowed - fixed, fixed)
        unfinished = ((errors > room / len(z)) & (errors.sum(axis=0) > room)).any(axis=1)
        unfinished |= np.array([period(level - 1) for level in levels]) < _LEAST_DECAYS * decays
        checkpoint(min((period(levels.max() - 1) / decays.max(initial=1e-9) / 25) ** 2, 0.95))
    reached = errors.sum(axis=0) + fixed
    if largest > reached[3]:  # a zero has no relative error
        warn_of_misses(np.array([(reached / allowed).max()]), np.ones(1))
    mesh = mesh_for(atoms.layer.cell, period(levels.max() - 1))
    couplings = total[head:].reshape(-1, 4)
    return Found(atoms.pairs(mesh), couplings, total[1:4], total[4:head], reached, mesh)


def _converged(
    exchange: Callable[[float], Exchange], ef: float, kT: float, rtol: float, accuracy: float
) -> Found:
    result: Found | float = accuracy
    with one_blas_thread:
        while not isinstance(result, Found):
            accuracy = max(result, FINEST)
            result = _summed(exchange(accuracy), ef, kT, rtol, accuracy)
    return result


def own_exchange(atoms: Atoms, size: float, ef: float, kT: float, rtol: float) -> Found:
    """In a field of that size."""
    return _converged(lambda _: Exchange(atoms, size), ef, kT, rtol, 1e-5 * rtol)


def added_exchange(
    atoms: Atoms, bilayer: Bilayer, sizes: Array, ef: float, kT: float, rtol: float
) -> Found:
    """What layer 2 adds. The second of `sizes` is negative if its field is against layer 1's."""

    def exchange(accuracy: float) -> Exchange:
        second = SecondLayer(Gamma(bilayer, accuracy), float(sizes[1]))
        return Exchange(atoms, float(sizes[0]), second)

    return _converged(exchange, ef, kT, rtol, 1e-3 * rtol)
