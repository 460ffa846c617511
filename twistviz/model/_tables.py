"""A layer's matrix elements as users list them, checked and turned into arrays."""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array

# Elements that should be each other's conjugates may differ by this much of the model's largest.
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Table:
    """Row i is ⟨target in `cell`|…|source in the home cell⟩. Reverse rows are implied."""

    source: Array
    target: Array
    cell: Array
    values: Array
    """A number or a 2×2 spin block for each row."""

    def __len__(self) -> int:
        return len(self.source)

    def __getitem__(self, rows: Any) -> "Table":
        return Table(self.source[rows], self.target[rows], self.cell[rows], self.values[rows])

    @property
    def places(self) -> Array:
        return np.column_stack([self.source, self.target, self.cell])

    @property
    def on_site(self) -> Array:
        return (self.source == self.target) & ~self.cell.any(axis=1)

    @property
    def forward(self) -> Array:
        """Of a row and its reverse, true for just one."""
        steps = np.column_stack([self.cell, self.target - self.source])
        return steps[np.arange(len(self)), (steps != 0).argmax(axis=1)] >= 0

    def reversed(self) -> "Table":
        return Table(self.target, self.source, -self.cell, _adjoint(self.values))

    def rows(self) -> list[tuple[int, int, tuple[int, int], Any]]:
        values = self.values.tolist() if self.values.ndim == 1 else check.frozen(self.values)
        places = self.places.tolist()
        return [(i, j, (n1, n2), x) for (i, j, n1, n2), x in zip(places, values, strict=True)]

    def fingerprint(self) -> bytes:
        """The same for any order of the rows."""
        order = np.lexsort(self.places.T)
        return self.places[order].tobytes() + (self.values[order] + 0j).tobytes()


def table_of(places: Any, values: Any, shape: tuple[int, ...] = ()) -> Table:
    """`places` has rows of source, target, n1 and n2."""
    columns = np.array(places, np.int64).reshape(-1, 4)
    numbers = np.array(values, complex).reshape(len(columns), *shape)
    return Table(columns[:, 0], columns[:, 1], columns[:, 2:], numbers)


def summed(*tables: Table) -> Table:
    """The sum, with each bond once and pointing forward."""
    parts = [part for t in tables for part in (t[t.forward], t[~t.forward].reversed())]
    places, which = np.unique(
        np.concatenate([part.places for part in parts]), axis=0, return_inverse=True
    )
    values = np.zeros((len(places), *tables[0].values.shape[1:]), complex)
    np.add.at(values, which.ravel(), np.concatenate([part.values for part in parts]))
    return table_of(places, values, values.shape[1:])


def _adjoint(values: Array) -> Array:
    return values.conj().swapaxes(-1, -2) if values.ndim > 1 else values.conj()


def _spin_block(name: str, value: Any) -> Array:
    block = check.array(name, value, real=False)
    if block.shape not in ((), (2, 2)):
        raise ValueError(f"{name} must be a number or a 2×2 spin block, got shape {block.shape}")
    return block * np.eye(2) if block.ndim == 0 else block


def _number(name: str, value: Any) -> Array:
    return check.array(name, value, (), real=False)


def for_each_site(name: str, value: Any, n_sites: int, what: str) -> list[Any]:
    entries = check.listed(name, value) if check.is_collection(value) else [value] * n_sites
    if len(entries) != n_sites:
        raise ValueError(
            f"{name} must be one number, or list {what} for each of the {n_sites} site(s); "
            f"got {len(entries)} entries"
        )
    return entries


def _listed_table(
    name: str, entries: list[Any], n_sites: int, amplitude: Callable[[str, Any], Array]
) -> tuple[list[list[int]], list[Array]]:
    places, values = [], []
    for i, entry in enumerate(entries):
        row = f"{name}[{i}]"
        try:
            source, target, step, value = check.listed(row, entry)
            n1, n2 = check.listed(row, step)
        except ValueError:
            raise ValueError(
                f"{row} must be (source, target, (n1, n2), amplitude), got {reprlib.repr(entry)}"
            ) from None
        cell = [check.integer(f"{row}: a cell index", n, -(10**6), 10**6) for n in (n1, n2)]
        source = check.integer(f"{row}: the source site", source, 0, n_sites - 1)
        target = check.integer(f"{row}: the target site", target, 0, n_sites - 1)
        places.append([source, target, *cell])
        values.append(amplitude(f"{row}: the amplitude", value))
    return places, values


def _each_bond_once(name: str, table: Table, scale: float) -> Table:
    """In the direction in which it was first listed."""
    first: dict[tuple[int, ...], int] = {}
    kept = []
    for i, (source, target, n1, n2) in enumerate(table.places.tolist()):
        if (twin := first.setdefault((source, target, n1, n2), i)) != i:
            raise ValueError(
                f"{name}[{i}] lists the same hop as {name}[{twin}]: "
                "give it once, with the total amplitude"
            )
        reverse = first.get((target, source, -n1, -n2))
        if reverse in (None, i):
            kept.append(i)
        if reverse is None:
            continue
        if np.abs(table.values[i] - _adjoint(table.values[reverse])).max() > _ROUND_OFF * scale:
            raise ValueError(
                f"{name}[{i}] is on a site, and so must be real"
                if reverse == i
                else f"{name}[{i}] is the reverse of {name}[{reverse}] but not its "
                "Hermitian conjugate: drop one, since reverse hops are added for you"
            )
    return table[np.array(kept, int)]


def hamiltonian_tables(hoppings: Any, onsite: Any, n_sites: int) -> tuple[Table, Array]:
    """The bonds, and a block for each site. A `Table` of hoppings is taken on trust."""
    entries = for_each_site("onsite", onsite, n_sites, "a number or 2×2 block")
    blocks = np.array([_spin_block(f"onsite[{i}]", entry) for i, entry in enumerate(entries)])
    hops = hoppings
    if not isinstance(hoppings, Table):
        listed = check.listed("hoppings", hoppings, "(source, target, (n1, n2), amplitude)", False)
        hops = table_of(*_listed_table("hoppings", listed, n_sites, _spin_block), (2, 2))
    for i in np.flatnonzero(hops.on_site)[:1]:
        raise ValueError(
            f"hoppings[{i}] joins site {hops.source[i]} to itself: put that energy in onsite"
        )
    scale = max(np.abs(blocks).max(), np.abs(hops.values).max(initial=0))
    if hops is not hoppings:
        hops = _each_bond_once("hoppings", hops, scale)
    for i, block in enumerate(blocks):
        if np.abs(block - _adjoint(block)).max() > _ROUND_OFF * scale:
            raise ValueError(f"onsite[{i}] is not Hermitian: {check.shown(entries[i])}")
    return hops, (blocks + _adjoint(blocks)) / 2


def diagonal(values: Any) -> Table:
    sites = np.arange(len(values))
    places = np.column_stack([sites, sites, 0 * sites, 0 * sites])
    return table_of(places, values, np.shape(values)[1:])


def exchange_table(exchange: Any, n_sites: int) -> Table | None:
    """None stands for the identity."""
    if exchange is None:
        return None
    table = exchange
    if not isinstance(exchange, Table):
        if check.is_collection(exchange):
            exchange = check.listed("exchange", exchange)
        if isinstance(exchange, list) and all(map(check.is_collection, exchange)):
            table = table_of(*_listed_table("exchange", exchange, n_sites, _number))
            table = _each_bond_once("exchange", table, np.abs(table.values).max(initial=0))
            table.values.imag[table.on_site] = 0
        else:
            entries = for_each_site("exchange", exchange, n_sites, "a number")
            table = diagonal(check.array("exchange", entries, (n_sites,)))
    return None if table.fingerprint() == diagonal(np.ones(n_sites)).fingerprint() else table
