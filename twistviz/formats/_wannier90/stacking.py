"""A run of two layers: which functions belong to which, and how the layers are stacked."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array
from twistviz.model import _geometry as geometry
from twistviz.model._layer import Layer
from twistviz.model._tables import Table, diagonal, summed

_BETWEEN_LAYERS = 2.2  # Å in height; the planes of atoms within a layer are closer
SAME_ATOM = 0.35  # Å; a layer relaxes differently in each stacking


class Stacking(NamedTuple):
    """Layer 1's functions come first, and the tables hold each bond once, with those on a site."""

    name: str
    cell: Array
    sites: Array
    """From each layer's own origin."""
    kinds: tuple[str, ...]
    upper: Array
    """Whether each function is in layer 2."""
    h0: Table
    x: Table
    direction: Array
    delta: Array

    def layers(
        self, name: str | None = None, remarks: Iterable[str] = (), doubts: Iterable[str] = ()
    ) -> list[Layer]:
        found = []
        for number, own in enumerate((~self.upper, self.upper), 1):
            h0, x = (t[own[t.source] & own[t.target]] for t in (self.h0, self.x))
            first, onsite = own.argmax(), np.zeros((own.sum(), 2, 2), complex)
            h0, x = (replace(t, source=t.source - first, target=t.target - first) for t in (h0, x))
            onsite[h0.source[h0.on_site]] = h0.values[h0.on_site]
            layer = Layer(
                self.cell, self.sites[own], h0[~h0.on_site], onsite,
                name=name or f"layer {number} of {self.name}", exchange=x, snap=False,
                orbitals=np.array(self.kinds)[own].tolist(), magnetisation=self.direction,
            )  # fmt: skip
            found.append(layer._with(_remarks=tuple(remarks), _warnings=tuple(doubts)))
        return found

    @property
    def between(self) -> Array:
        """T, the mean of the spins': rows of layer 1's function, layer 2's, n₁, n₂ and value."""
        rows = []
        for table in (self.h0, self.h0.reversed()):
            t = table[self.upper[table.source] & ~self.upper[table.target]]
            source, values = t.source - self.upper.argmax(), t.values.trace(0, 1, 2) / 2
            rows.append(np.column_stack([t.target, source, t.cell, values]))
        return np.vstack(rows)

    @property
    def mean_level(self) -> float:
        onsite = self.h0.values[self.h0.on_site]
        return float(onsite.trace(0, 1, 2).real.sum() / len(self.sites) / 2)

    def with_energy_shift(self, energy: float) -> "Stacking":
        shift = diagonal(np.tile(energy * np.eye(2), (len(self.sites), 1, 1)))
        return self._replace(h0=summed(self.h0, shift))

    def relabelled(self, order: Array, cells: Array) -> "Stacking":
        """Function i becomes the function order[i], in the cell cells[i]."""
        new, sites = np.argsort(order), self.sites[order]
        h0, x = (
            Table(s, t, table.cell + cells[s] - cells[t], table.values)
            for table in (self.h0, self.x)
            for s, t in [(new[table.source], new[table.target])]
        )
        sites[:, :2] += cells @ self.cell
        kinds = tuple(self.kinds[i] for i in order)
        return self._replace(sites=sites, kinds=kinds, upper=self.upper[order], h0=h0, x=x)

    def with_signs(self, signs: Array) -> "Stacking":
        h0, x = (_times(t, signs[t.source] * signs[t.target]) for t in (self.h0, self.x))
        return self._replace(h0=h0, x=x)


def _times(table: Table, factors: Array | float) -> Table:
    return replace(table, values=(table.values.T * factors).T)


def cells_to(places: Array, others: Array, cell: Array) -> tuple[Array, Array]:
    """[place, other]: the step that takes the other nearest the place, and the distance left."""
    apart, basis = places[:, None] - others, geometry.reduced(cell)
    vectors = np.rint(apart[..., :2] @ np.linalg.inv(basis)) @ basis
    apart[..., :2] -= vectors
    return np.rint(vectors @ np.linalg.inv(cell)).astype(int), np.linalg.norm(apart, axis=-1)


def partners(
    sites: Array, kinds: Array, others: Array, other_kinds: Array, cell: Array
) -> tuple[Array, Array] | None:
    """The origin of the others at which they lie on the sites, and which lies on each."""
    for origin in others[other_kinds == kinds[0]] - sites[0]:
        near = cells_to(sites + origin, others, cell)[1] < SAME_ATOM
        free, order = np.ones(len(others), bool), []
        for fits in near & (kinds[:, None] == other_kinds):
            order += np.flatnonzero(fits & free)[:1].tolist()
            free[order] = False
        if len(order) == len(sites) == len(others):
            return origin, np.array(order)
    return None


def at_origins(stacking: Stacking, origins: Array) -> Stacking:
    """With its layers' origins moved there, and a slide that lies within the cell."""
    delta = stacking.delta + origins[1] - origins[0]
    step = np.floor(delta[:2] @ np.linalg.inv(stacking.cell) + 1e-4).astype(int)
    shift = np.append(step @ stacking.cell, 0)
    moved = stacking.relabelled(np.arange(len(stacking.sites)), np.outer(stacking.upper, -step))
    sites = moved.sites - np.array([origins[0], origins[1] - shift])[stacking.upper.astype(int)]
    return moved._replace(sites=sites.round(12) + 0, delta=(delta - shift).round(12) + 0)


def _gaps(whole: Layer) -> Array:
    """The heights above which a wide gap lies, and across which about the least hops."""
    heights, hops = np.sort(whole.heights), whole._hops
    cuts = heights[:-1][np.diff(heights) > _BETWEEN_LAYERS]
    below = whole.heights <= cuts[:, None]
    across = (below[:, hops.source] != below[:, hops.target]) @ np.abs(hops.values[:, 0, 0]) ** 2
    return cuts[across <= 5 * across.min(initial=np.inf)]


def stacking_of(whole: Layer, name: str, is_bulk: bool) -> Stacking:
    """Each layer's origin is at a magnetic atom, at the mean height of those atoms.

    If layer 2 is a slid copy of layer 1, the slide 0 puts one straight above the other.
    """
    if len(cuts := _gaps(whole)) != 1:
        count = f"{len(cuts) + 1} layers" if len(cuts) else "one layer"
        advice = (
            "a run must have two. A monolayer goes to read_wannier90, with a hopping of your own"
        )
        if is_bulk:
            count = f"{(len(cuts) + 1) // 2} layers in its cell" if len(cuts) else "no layers"
            advice = "a bulk crystal must have one layer in its cell"
        raise ValueError(
            f"{name} has {count}, to judge by the gaps of over {_BETWEEN_LAYERS} Å between its "
            f"functions' heights; {advice}"
        )
    assert whole.orbitals is not None
    upper, sites, kinds = whole.heights > cuts[0], np.array(whole.sites), np.array(whole.orbitals)
    x = diagonal(np.ones(len(sites))) if whole._x is None else whole._x
    splitting = np.bincount(x.source[x.on_site], x.values[x.on_site].real, len(sites))
    origins = np.zeros((2, 3))
    for origin, own in zip(origins, (~upper, upper), strict=True):
        if splitting[own].sum() < 0:  # the run is antiferromagnetic, or its majority is down
            x = _times(x, np.where(own[x.source], -1, 1))
        same_atom = np.linalg.norm(sites[own, None] - sites[own], axis=2) < SAME_ATOM
        on_atom = same_atom @ np.abs(splitting[own])
        magnetic = sites[own][on_atom >= on_atom.max() / 2]
        origin[:] = *magnetic[0, :2], magnetic[:, 2].mean()
    lower = sites[~upper] - origins[0]
    if copy := partners(lower, kinds[~upper], sites[upper], kinds[upper], whole.cell):
        origins[1, :2] = copy[0][:2]
    h0 = summed(whole._hops, diagonal(whole.onsite))
    direction, order = np.array(whole.magnetisation), np.argsort(upper, kind="stable")
    found = Stacking(name, whole.cell, sites, whole.orbitals, upper, h0, x, direction, np.zeros(3))
    return at_origins(found.relabelled(order, np.zeros((len(order), 2), int)), origins)


def mean_of(stackings: list[Stacking]) -> Stacking:
    """Of matched runs. Only its layers mean anything."""
    share = 1 / len(stackings)
    return stackings[0]._replace(
        sites=np.mean([stacking.sites for stacking in stackings], axis=0),
        h0=summed(*(_times(stacking.h0, share) for stacking in stackings)),
        x=summed(*(_times(stacking.x, share) for stacking in stackings)),
    )
