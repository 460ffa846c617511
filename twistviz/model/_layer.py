"""One ferromagnetic layer: a tight-binding model with spin."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array, frozen
from twistviz.model import _geometry as geometry

PAULI = frozen([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

_MOST_SITES = 200


class Hop(NamedTuple):
    """⟨target in `cell`|H|source in the home cell⟩ = `block`, a 2×2 matrix in spin."""

    source: int
    target: int
    cell: tuple[int, int]
    block: Array


@dataclass(frozen=True)
class Harmonics:
    """H(k) = constant + Σ cosines·cos(k·vectors) + sines·sin(k·vectors), every matrix Hermitian."""

    constant: Array
    vectors: Array
    cosines: Array
    sines: Array

    def at(self, k: Array) -> Array:
        phases = k @ self.vectors.T
        return (
            self.constant
            + np.einsum("...b,bij->...ij", np.cos(phases), self.cosines)
            + np.einsum("...b,bij->...ij", np.sin(phases), self.sines)
        )

    @cached_property
    def norms(self) -> Array:
        """For each harmonic, a bound on the norm of its matrix at any k."""
        squares = self.cosines @ self.cosines + self.sines @ self.sines
        # ‖C cos + S sin‖² ≤ ‖C² + S²‖, by Cauchy-Schwarz.
        return np.sqrt(np.linalg.eigvalsh(squares)[:, -1])

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Energies that enclose every band."""
        levels, reach = np.linalg.eigvalsh(self.constant), self.norms.sum()
        return float(levels[0] - reach), float(levels[-1] + reach)


class Layer:
    """A two-dimensional tight-binding model, H(k) = Σ t(τ) e^{+ik·τ} − g M·σ.

    Parameters
    ----------
    cell : (2, 2) array_like
        The primitive vectors as rows, of either handedness and not necessarily the shortest.
    sites : (n, 2) array_like
        Cartesian positions. Each holds one orbital with spin; repeat a position for more orbitals.
    hoppings : iterable of (source, target, (n1, n2), amplitude)
        The hop from site `source` in the home cell to site `target` in the cell n1·a₁ + n2·a₂.
        `amplitude` is a number or a 2×2 spin block. The reverse hop is added; if it is listed
        too, it must be the Hermitian conjugate.
    onsite : number, or one number or Hermitian 2×2 block for each site
    g : float
        Coupling to the exchange field M.
    name : str
        A label for figures and saved files.

    Examples
    --------
    >>> chain = Layer([[1, 0], [0, 1]], [[0, 0]], [(0, 0, (1, 0), 0.5)])
    >>> chain.bands([0, 0])
    array([1., 1.])
    """

    cell: Array
    sites: Array
    hoppings: tuple[Hop, ...]
    onsite: Array
    g: float
    name: str
    _preset: Mapping[str, Any] | None

    def __init__(
        self,
        cell: ArrayLike,
        sites: ArrayLike,
        hoppings: Iterable[Any],
        onsite: Any = 0.0,
        g: float = 1.0,
        name: str = "custom",
    ) -> None:
        vectors = check.array("cell", cell, (2, 2))
        if abs(geometry.cross(*vectors)) <= max(1e-9 * geometry.lengths(vectors).prod(), 1e-60):
            raise ValueError(f"cell is degenerate: its vectors {vectors.tolist()} span no area")
        positions = check.array("sites", sites, (None, 2))
        if not 1 <= len(positions) <= _MOST_SITES:
            raise ValueError(f"sites must list 1 to {_MOST_SITES} positions, got {len(positions)}")
        check.instance("name", name, str, "text")
        self.__dict__.update(
            cell=frozen(vectors),
            sites=frozen(positions),
            hoppings=_hop_table(hoppings, len(positions)),
            onsite=frozen(_onsite_blocks(onsite, len(positions))),
            g=check.number("g", g),
            name=name,
            _preset=None,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Layer is immutable: build a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.cell, self.sites, self.hoppings, self.onsite, self.g, self.name)
        return Layer, arguments, {"_preset": self._preset}

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        hops = frozenset((*hop[:3], *hop.block.flat) for hop in self.hoppings)
        return (*self.cell.flat, *self.sites.flat, *self.onsite.flat, hops, self.g)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layer) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        if self._preset is not None:
            arguments = ", ".join(f"{key}={value!r}" for key, value in self._preset.items())
            return f"lattices.{self.name}({arguments})"
        return (
            f"<Layer {self.name!r}: {len(self.sites)} site(s), {len(self.hoppings)} bond(s), "
            f"cell {self.cell.round(6).tolist()}, g={self.g:g}>"
        )

    @property
    def area(self) -> float:
        """The area of the unit cell."""
        return abs(float(geometry.cross(*self.cell)))

    @property
    def n_bands(self) -> int:
        """Two for each site."""
        return 2 * len(self.sites)

    @cached_property
    def reciprocal(self) -> Array:
        """The reciprocal vectors as rows, with aᵢ·bⱼ = 2π δᵢⱼ."""
        return frozen(geometry.dual(self.cell))

    @cached_property
    def zone(self) -> Array:
        """The corners of the first Brillouin zone, anticlockwise."""
        return frozen(geometry.wigner_seitz(self.reciprocal))

    def hamiltonian(self, k: ArrayLike, m: ArrayLike = (0, 0, 0)) -> Array:
        """H(k) in the exchange field `m`: (..., 2) → (..., n_bands, n_bands).

        Row and column 2·site + spin, with ↑ = 0.
        """
        return self._in_field(check.array("m", m, (3,))).at(check.plane_vectors("k", k))

    def bands(self, k: ArrayLike, m: ArrayLike = (0, 0, 0)) -> Array:
        """The band energies in ascending order: (..., 2) → (..., n_bands)."""
        h = self.hamiltonian(k, m)
        if self.n_bands > 2:
            return np.linalg.eigvalsh(h)
        up, down = h[..., 0, 0].real, h[..., 1, 1].real
        half_gap = np.hypot((up - down) / 2, np.abs(h[..., 0, 1]))
        return np.stack([(up + down) / 2 - half_gap, (up + down) / 2 + half_gap], axis=-1)

    @cached_property
    def _band_limits(self) -> Array:
        """Each band's lowest and highest energy, from a grid that holds the symmetry points."""
        steps = np.moveaxis(np.indices((24, 24)), 0, -1).reshape(-1, 2) / 24
        bands = self.bands(steps @ geometry.reduced(self.reciprocal))
        return np.column_stack([bands.min(axis=0), bands.max(axis=0)])

    def _in_field(self, m: Array) -> Harmonics:
        if not m.any():
            return self._harmonics
        zeeman = np.kron(np.eye(len(self.sites)), np.einsum("p,pij->ij", m, PAULI))
        return replace(self._harmonics, constant=self._harmonics.constant - self.g * zeeman)

    @cached_property
    def _harmonics(self) -> Harmonics:
        n = len(self.sites)
        constant = np.zeros((n, 2, n, 2), complex)
        constant[range(n), :, range(n), :] = self.onsite
        grain = 1e-13 * math.sqrt(self.area)
        by_vector: dict[tuple[int, int], tuple[Array, Array]] = {}
        for source, target, cell, block in self.hoppings:
            vector = cell @ self.cell + self.sites[target] - self.sites[source]
            key = round(vector[0] / grain), round(vector[1] / grain)
            if key < (0, 0):
                key, vector = (-key[0], -key[1]), -vector
                source, target, block = target, source, block.conj().T
            if key == (0, 0):
                constant[target, :, source, :] += block
                constant[source, :, target, :] += block.conj().T
            else:
                _, matrix = by_vector.setdefault(key, (vector, np.zeros_like(constant)))
                matrix[target, :, source, :] += block
        vectors = np.array([vector for vector, _ in by_vector.values()]).reshape(-1, 2)
        forward = np.array([m for _, m in by_vector.values()], complex).reshape(-1, 2 * n, 2 * n)
        backward = forward.conj().swapaxes(1, 2)
        return Harmonics(
            constant.reshape(2 * n, 2 * n), vectors, forward + backward, 1j * (forward - backward)
        )

    def _placed(self, angle: float, spin_angle: float, shift: Array) -> "Layer":
        """This layer turned about the origin and then shifted."""
        turn = geometry.rotation(angle).T
        phase = np.array([[1, np.exp(-1j * spin_angle)], [np.exp(1j * spin_angle), 1]])
        placed = object.__new__(Layer)
        placed.__dict__.update(
            cell=frozen(self.cell @ turn),
            sites=frozen(self.sites @ turn + shift),
            hoppings=tuple(hop._replace(block=frozen(hop.block * phase)) for hop in self.hoppings),
            onsite=frozen(self.onsite * phase),
            g=self.g,
            name=self.name,
            _preset=None,
            # Turned directly, so that a large shift costs the bond vectors no digits.
            _harmonics=Harmonics(
                self._harmonics.constant * (phases := np.tile(phase, (len(self.sites),) * 2)),
                self._harmonics.vectors @ turn,
                self._harmonics.cosines * phases,
                self._harmonics.sines * phases,
            ),
        )
        return placed


def _spin_block(name: str, value: Any) -> Array:
    block = check.array(name, value, real=False)
    if block.shape not in ((), (2, 2)):
        raise ValueError(f"{name} must be a number or a 2×2 spin block, got shape {block.shape}")
    return block * np.eye(2) if block.ndim == 0 else block


def _same(a: Array, b: Array) -> bool:
    return bool(np.abs(a - b).max() <= 1e-12 * max(np.abs(a).max(), np.abs(b).max()))


def _onsite_blocks(onsite: Any, n_sites: int) -> Array:
    try:
        entries = list(onsite)
    except TypeError:
        entries = [onsite] * n_sites
    if len(entries) != n_sites:
        raise ValueError(
            f"onsite must be one number, or list a number or 2×2 block for each of the "
            f"{n_sites} site(s); got {len(entries)} entries"
        )
    blocks = np.array([_spin_block(f"onsite[{i}]", entry) for i, entry in enumerate(entries)])
    for i, block in enumerate(blocks):
        if not _same(block, block.conj().T):
            raise ValueError(f"onsite[{i}] is not Hermitian: {check.shown(entries[i])}")
    return (blocks + blocks.conj().swapaxes(1, 2)) / 2


def _hop(name: str, entry: Any, n_sites: int) -> Hop:
    try:
        source, target, (n1, n2), amplitude = entry
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be (source, target, (n1, n2), amplitude), got {check.shown(entry)}"
        ) from None
    n1, n2 = (check.integer(f"{name}: a cell index", n, -(10**6), 10**6) for n in (n1, n2))
    hop = Hop(
        check.integer(f"{name}: the source site", source, 0, n_sites - 1),
        check.integer(f"{name}: the target site", target, 0, n_sites - 1),
        (n1, n2),
        frozen(_spin_block(f"{name}: the amplitude", amplitude)),
    )
    if hop.source == hop.target and hop.cell == (0, 0):
        raise ValueError(f"{name} joins site {source} to itself: put that energy in onsite")
    return hop


def _hop_table(hoppings: Iterable[Any], n_sites: int) -> tuple[Hop, ...]:
    """Each bond once, in the direction in which it was first listed."""
    if isinstance(hoppings, str | Mapping) or not isinstance(hoppings, Iterable):
        raise ValueError(
            "hoppings must be a list of (source, target, (n1, n2), amplitude), "
            f"got {check.shown(hoppings)}"
        )
    table: list[Hop] = []
    listed: dict[tuple[int, int, tuple[int, int]], tuple[int, Array]] = {}
    for i, entry in enumerate(hoppings):
        hop = _hop(f"hoppings[{i}]", entry, n_sites)
        reverse = hop.target, hop.source, (-hop.cell[0], -hop.cell[1])
        if hop[:3] in listed:
            raise ValueError(
                f"hoppings[{i}] lists the same hop as hoppings[{listed[hop[:3]][0]}]: "
                "give it once, with the total amplitude"
            )
        if reverse not in listed:
            table.append(hop)
        elif not _same(hop.block, listed[reverse][1].conj().T):
            raise ValueError(
                f"hoppings[{i}] is the reverse of hoppings[{listed[reverse][0]}] but not its "
                "Hermitian conjugate: drop one, since reverse hops are added for you"
            )
        listed[hop[:3]] = i, hop.block
    return tuple(table)
