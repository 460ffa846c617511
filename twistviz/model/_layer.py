"""One ferromagnetic layer: a tight-binding model with spin."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array, frozen
from twistviz._control import one_blas_thread
from twistviz.model import _geometry as geometry
from twistviz.model._bloch import Bloch, Harmonics, harmonics_of
from twistviz.model._orbitals import checked_kinds, spin_orbit_table
from twistviz.model._snapping import SnappedCellWarning, snapping
from twistviz.model._summary import summary
from twistviz.model._symmetry import Symmetry
from twistviz.model._tables import Table, exchange_table, hamiltonian_tables, summed

MOST_SITES = 200
_ENTRIES_AT_ONCE = 2**21  # of Hamiltonians, in one array


class Hop(NamedTuple):
    """⟨target in `cell`|H|source in the home cell⟩ = `block`, a 2×2 matrix in spin."""

    source: int
    target: int
    cell: tuple[int, int]
    block: Array


class Layer:
    """A two-dimensional tight-binding model, H(k) = Σ t(τ) e^{+ik·τ} − g X(k) ⊗ M·σ.

    Lengths and energies are in any one unit each. Lists may be NumPy, pandas or xarray columns; a
    dict is refused, and so is a set where the order matters.

    Parameters
    ----------
    cell : (2, 2) array_like
        The primitive vectors as rows, of either handedness and not necessarily the shortest.
    sites : (n, 2) or (n, 3) array_like
        Cartesian positions, not fractions of the cell, and perhaps heights above the layer's plane.
        Each holds one orbital with spin; repeat a position for more orbitals.
    hoppings : iterable of (source, target, (n1, n2), amplitude)
        The hop from site `source` in the home cell to site `target` in the cell n1·a₁ + n2·a₂, that
        is ⟨target|H|source⟩. `amplitude` is an energy: a number or a 2×2 spin block. The reverse
        hop is added; if it is listed too, it must be the Hermitian conjugate.
    onsite : number, or one number or Hermitian 2×2 block for each site
        The on-site energies.
    g : float
        Coupling to the exchange field M, such that g·M is an energy.
    name : str
        A label for figures and saved files.
    orbitals : list of str, optional
        Each site's kind: s, px, py, pz, dxy, dyz, dxz, dx2-y2 or dz2.
    exchange : a number for each site, or a table like `hoppings`, optional
        X, by default the identity. A table holds numbers, and lists on-site entries too.
    spin_orbit : number, or one for each site, optional
        The energy λ in λ L·σ/2, within each p and d shell at one position. It becomes part of
        `hoppings`.
    magnetisation : (3,) array_like, optional
        The layer's own M. Giving it declares a material: a layer in eV and Å, with energies
        counted from its Fermi level, which is used at its full splitting unless told otherwise.
    snap : bool
        Take a cell within 1e-4 of a hexagonal, square, rectangular or centred one as that one, with
        its sites at the same fractions and a `SnappedCellWarning`. Otherwise 60° or 90° would be a
        generic angle.

    Examples
    --------
    >>> chain = tv.Layer(cell=np.eye(2), sites=[[0, 0]], hoppings=[(0, 0, (1, 0), 0.5)])
    >>> chain.bands([0, 0])
    array([1., 1.])
    """

    cell: Array
    sites: Array
    onsite: Array
    g: float
    name: str
    orbitals: tuple[str, ...] | None
    magnetisation: tuple[float, float, float] | None
    _hops: Table
    _x: Table | None
    _preset: Mapping[str, Any] | None = None
    """The arguments of the function in `lattices` that made it."""
    _recipe: Mapping[str, Any] | None = None
    """The name of the function in `materials` that made it, and its arguments."""
    _remarks: tuple[str, ...] = ()
    """What it prints below its first line."""
    _warnings: tuple[str, ...] = ()
    """What makes results from it doubtful. They are printed last, and saved with it."""

    def __init__(
        self,
        cell: ArrayLike,
        sites: ArrayLike,
        hoppings: Iterable[Any] | Table,
        onsite: Any = 0.0,
        g: float = 1.0,
        name: str = "custom",
        *,
        orbitals: Iterable[str] | None = None,
        exchange: Any = None,
        spin_orbit: Any = None,
        magnetisation: ArrayLike | None = None,
        snap: bool = True,
    ) -> None:
        vectors, places = checked_cell(cell), _checked_sites(sites)
        check.instance("name", name, str, "text")
        kinds = checked_kinds(orbitals, len(places))
        hops, blocks = hamiltonian_tables(hoppings, onsite, len(places))
        if check.is_collection(spin_orbit):
            spin_orbit = check.listed("spin_orbit", spin_orbit)
        if spin_orbit is not None and check.array("spin_orbit", spin_orbit).any():
            hops = summed(hops, spin_orbit_table(spin_orbit, places, kinds))
        own_field = None
        if magnetisation is not None:
            own_field = tuple(check.array("magnetisation", magnetisation, (3,)).tolist())
            check.positive("the length of magnetisation", np.linalg.norm(own_field))
        if check.flag("snap", snap) and (snapped := snapping(vectors)):
            remark = f"cell {vectors.tolist()} was taken as exactly {snapped[1]}"
            warnings.warn(f"{remark}; pass snap=False to keep it", SnappedCellWarning, stacklevel=2)
            vectors, places[:, :2] = vectors @ snapped[0], places[:, :2] @ snapped[0]
            self.__dict__["_remarks"] = (remark,)
        self.__dict__.update(
            cell=frozen(vectors),
            sites=frozen(places),
            onsite=frozen(blocks),
            g=check.number("g", g),
            name=name,
            orbitals=kinds,
            magnetisation=own_field,
            _hops=hops,
            _x=exchange_table(exchange, len(places)),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Layer is immutable: build a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        kept = (*Layer.__annotations__,)
        return {name: value for name, value in vars(self).items() if name in kept}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        arrays = {k: frozen(v) for k, v in fields.items() if isinstance(v, np.ndarray)}
        self.__dict__.update(fields | arrays)

    def _with(self, **fields: Any) -> "Layer":
        """A copy with other fields, unchecked."""
        copy = object.__new__(Layer)
        copy.__setstate__(self.__getstate__() | fields)
        return copy

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        arrays = (self.cell, self._places, self.onsite)
        tables = (None if table is None else table.fingerprint() for table in (self._hops, self._x))
        numbers = ((array + 0j).tobytes() for array in arrays)
        return (*numbers, *tables, self.g, self.orbitals, self.magnetisation)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Layer) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        if self._preset is not None:
            arguments = ", ".join(f"{key}={value!r}" for key, value in self._preset.items())
            return "  # ".join([f"lattices.{self.name}({arguments})", *self._remarks])
        parts = [f"{len(self.sites)} site(s)", f"{len(self._hops)} bond(s)"]
        parts += [f"cell {(self.cell.round(6) + 0).tolist()}", f"g={self.g:g}"]
        if self._x is not None:
            parts.append("its own exchange table")
        if self.magnetisation is not None:
            parts.append(f"magnetisation {(np.round(self.magnetisation, 4) + 0).tolist()}")
        lines = f"<Layer {self.name!r}: {', '.join(parts)}", *self._summary, *self._remarks
        doubts = dict.fromkeys(filter(None, [self._misfit, *self._warnings]))
        return "\n  ".join([*lines, *(f"warning: {text}" for text in doubts)]) + ">"

    @cached_property
    def _summary(self) -> list[str]:
        if self.magnetisation is None:
            return []
        with one_blas_thread:  # its threads only slow small matrices, and on a busy host by far
            lines = summary(self._bloch, self.cell, np.array(self.magnetisation))
        if self.orbitals is None or self._misfit:
            return lines
        if (found := self._symmetry.misfit(self.orbitals)) is None:
            return [*lines, "it has no turn or mirror by which to check its sites and kinds"]
        return [*lines, f"its hoppings keep the symmetry of its sites and kinds to {found[0]:.1%}"]

    @cached_property
    def _symmetry(self) -> Symmetry:
        own = vars(self).get("_placing", [self])[0]  # the kinds are in its unturned axes
        return Symmetry(own._bloch, own.cell, own._places)

    @cached_property
    def _misfit(self) -> str | None:
        """Why a material's sites and kinds cannot be those of its hoppings."""
        if not (self.magnetisation and self.orbitals):
            return None
        with one_blas_thread:
            return self._symmetry.fault(self.orbitals)

    @cached_property
    def hoppings(self) -> tuple[Hop, ...]:
        """Each bond once."""
        return tuple(Hop(*row) for row in self._hops.rows())

    @cached_property
    def exchange(self) -> tuple[tuple[int, int, tuple[int, int], complex], ...] | None:
        """The table X, with each bond once; None for the identity."""
        return None if self._x is None else tuple(self._x.rows())

    @property
    def heights(self) -> Array:
        """Of each site, above the layer's plane."""
        return self._places[:, 2]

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

    def hamiltonian(self, k: ArrayLike, m: ArrayLike | None = None) -> Array:
        """H(k) in an exchange field.

        Parameters
        ----------
        k : (..., 2) array_like
            Cartesian wave vectors, in inverse units of length.
        m : (3,) array_like, optional
            The exchange field: by default a material's own, and otherwise zero.

        Returns
        -------
        (..., n_bands, n_bands) ndarray
            Energies, in row and column 2·site + spin, with ↑ = 0.
        """
        return self._bloch.at(check.plane_vectors("k", k), field_or_own(self, "m", m))

    def bands(self, k: ArrayLike, m: ArrayLike | None = None) -> Array:
        """The eigenvalues of `hamiltonian`.

        Parameters
        ----------
        k, m
            The wave vectors and the exchange field, as for `hamiltonian`.

        Returns
        -------
        (..., n_bands) ndarray
            Energies, in ascending order.
        """
        points, field = check.plane_vectors("k", k), field_or_own(self, "m", m)
        flat, size = points.reshape(-1, 2), max(self.n_bands**2, len(self._bloch.x.steps))
        parts = np.array_split(flat, 1 + len(flat) * size // _ENTRIES_AT_ONCE)
        levels = np.concatenate([self._levels(part, field) for part in parts])
        return levels.reshape(*points.shape[:-1], self.n_bands)

    def _levels(self, k: Array, m: Array) -> Array:
        if self.n_bands > 2 and self._bloch.spin_free:
            channels = self._bloch.spin_channels(k, float(np.linalg.norm(m)))
            return np.sort(np.hstack([*np.linalg.eigvalsh(channels)]), axis=1)
        h = self._bloch.at(k, m)
        if self.n_bands > 2:
            return np.linalg.eigvalsh(h)
        up, down = h[..., 0, 0].real, h[..., 1, 1].real
        half_gap = np.hypot((up - down) / 2, np.abs(h[..., 0, 1]))
        return np.stack([(up + down) / 2 - half_gap, (up + down) / 2 + half_gap], axis=-1)

    @cached_property
    def _places(self) -> Array:
        """The sites in three dimensions."""
        return frozen(np.pad(self.sites, [(0, 0), (0, 3 - self.sites.shape[1])]))

    @cached_property
    def _band_limits(self) -> Array:
        """Each band's lowest and highest energy, from a grid that holds the symmetry points."""
        bands = self.bands(geometry.zone_mesh(self.cell, (24, 24)))
        return np.column_stack([bands.min(axis=0), bands.max(axis=0)])

    @cached_property
    def _bloch(self) -> Bloch:
        return Bloch(self.cell, self.sites[:, :2], self._hops, self.onsite, self._x, self.g)

    @cached_property
    def _harmonics(self) -> Harmonics:
        if placing := vars(self).get("_placing"):
            # Turned directly, so that a large shift costs the bond vectors no digits.
            original, turn, spin_phases = placing
            return original._harmonics.turned(turn, spin_phases)
        return harmonics_of(self.cell, self.sites[:, :2], self._hops, self.onsite)

    def _placed(self, angle: float, spin_angle: float, shift: Array) -> "Layer":
        """This layer turned about the origin and then shifted. Its orbitals turn with it."""
        turn, sites = geometry.rotation(angle).T, self.sites.copy()
        sites[:, :2] = sites[:, :2] @ turn + shift
        phase = np.array([[1, np.exp(-1j * spin_angle)], [np.exp(1j * spin_angle), 1]])
        return self._with(
            cell=self.cell @ turn,
            sites=sites,
            onsite=self.onsite * phase,
            _hops=replace(self._hops, values=self._hops.values * phase),
            _preset=None,
            _recipe=None,
            _placing=(self, turn, phase),
        )


def field_or_own(layer: Layer, name: str, m: ArrayLike | None) -> Array:
    """The exchange field that was given; or else a material's own, and zero for other layers."""
    return np.array(layer.magnetisation or np.zeros(3)) if m is None else check.array(name, m, (3,))


def checked_cell(cell: ArrayLike) -> Array:
    vectors = check.array("cell", cell, (2, 2))
    if abs(geometry.cross(*vectors)) <= max(1e-9 * geometry.lengths(vectors).prod(), 1e-60):
        raise ValueError(f"cell is degenerate: its vectors {vectors.tolist()} span no area")
    return vectors


def _checked_sites(sites: ArrayLike) -> Array:
    places = check.array("sites", sites)
    if places.ndim != 2 or places.shape[1] not in (2, 3):
        raise ValueError(f"sites must have shape (n, 2) or (n, 3), got shape {places.shape}")
    if not 1 <= len(places) <= MOST_SITES:
        raise ValueError(f"sites must list 1 to {MOST_SITES} positions, got {len(places)}")
    return places
