"""A hopping that was fitted to bilayers' own runs: T = W₁† t W₂."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array, frozen
from twistviz.model import _geometry as geometry
from twistviz.model._layer import Layer, checked_cell
from twistviz.model._orbitals import checked_kinds
from twistviz.model._two_centre import TwoCentre

# In Å:
_SAME_PLACE = 0.01  # of a cell's vector, or a stacking's
_SAME_SITE = 0.35
_MUCH_CLOSER = 0.25  # a hop between the layers grows by half
_MOST_MISS, _MOST_MISFIT = 0.15, 0.25  # of the runs' largest J, and of a run's hopping


def _checked_rows(name: str, rows: Any, targets: int, sources: int) -> Array:
    """Rows of target, source, the target's cell n₁ and n₂, and a real value."""
    table = check.array(name, rows, (None, 5))
    places = table[:, :4]
    if (
        (places % 1).any()
        or (places < [0, 0, -99, -99]).any()
        or (places >= [targets, sources, 99, 99]).any()
    ):
        raise ValueError(f"{name} names a function or a cell that does not exist")
    return frozen(table)


def lattice_sum(rows: Array, cell: Array, targets: Array, sources: Array, k: Array) -> Array:
    """[k, target, source]: Σ value e^{ik·τ} over such rows, in the gauge of `Layer.hamiltonian`."""
    cells, which = np.unique(rows[:, 2:4], axis=0, return_inverse=True)
    blocks = np.zeros((len(cells), len(targets), len(sources)))
    np.add.at(blocks, (which.ravel(), *rows[:, :2].T.astype(int)), rows[:, 4])
    there, here = (np.exp(1j * k @ places[:, :2].T) for places in (targets, -sources))
    summed = np.tensordot(np.exp(1j * k @ (cells @ cell).T), blocks, 1)
    return there[:, :, None] * summed * here[:, None]


def is_same_stacking(delta: Array, other: Array, cell: Array) -> bool:
    apart = delta - other
    apart[:2] = geometry.shortest_images(apart[:2], cell)
    return bool(np.abs(apart).max() < _SAME_PLACE)


class Tails:
    """W: the amplitudes of a layer's functions, at `sites`, on orbitals of its facing atoms."""

    def __init__(self, cell: Any, sites: Any, places: Any, orbitals: Any, amplitudes: Any) -> None:
        self.cell = frozen(checked_cell(cell))
        self.sites = frozen(check.array("sites", sites, (None, 3)))
        self.places = frozen(check.array("places", places, (None, 3)))
        self.orbitals = checked_kinds(check.listed("orbitals", orbitals), len(self.places)) or ()
        self.amplitudes = _checked_rows("amplitudes", amplitudes, len(self.places), len(self.sites))

    @property
    def arguments(self) -> dict[str, Any]:
        return {name: np.array(v).tolist() for name, v in vars(self).items() if name != "_key"}

    def __reduce__(self) -> tuple[Any, ...]:
        return Tails, (self.cell, self.sites, self.places, self.orbitals, self.amplitudes)

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        arrays = self.cell, self.sites, self.places, self.amplitudes
        return self.orbitals, *((array + 0.0).tobytes() for array in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tails) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def at(self, k: Array) -> Array:
        """[k, orbital, function]"""
        return lattice_sum(self.amplitudes, self.cell, self.places, self.sites, k)

    def with_values(self, values: Array) -> "Tails":
        rows = np.column_stack([self.amplitudes[:, :4], values])
        return Tails(self.cell, self.sites, self.places, self.orbitals, rows)

    @property
    def bonds(self) -> Array:
        """For each amplitude, the vector in the plane from its function to its orbital."""
        orbital, function = self.amplitudes[:, :2].T.astype(int)
        return (
            self.amplitudes[:, 2:4] @ self.cell
            + (self.places[orbital] - self.sites[function])[:, :2]
        )

    @property
    def reach(self) -> float:
        """The root mean square of those vectors."""
        squares = self.amplitudes[:, 4] ** 2
        return math.sqrt(squares @ geometry.lengths(self.bonds) ** 2 / (squares.sum() or 1))

    def belongs_to(self, layer: Layer) -> bool:
        return (
            len(layer.sites) == len(self.sites)
            and np.abs(layer.cell - self.cell).max() < _SAME_PLACE
            and np.abs(layer._places - self.sites).max() < _SAME_SITE
        )


class FittedRun(NamedTuple):
    """How the fit does at one run's stacking. J is in meV a cell."""

    name: str
    delta: tuple[float, ...]
    misfit: float
    """What the fit leaves of the run's hopping, weighed by the states that make J."""
    J_own: float
    """From the run's own layers and hopping."""
    J_fit: float
    J_left_out: float | None = None
    """From a fit to the other runs, if they are two or more."""


def _checked_run(name: Any, delta: Any, *numbers: Any) -> FittedRun:
    check.instance("runs: a name", name, str, "text")
    misfit, own, fit = check.array("runs", numbers[:3], (3,)).tolist()
    place = tuple(check.array("runs: delta", delta, (3,)).tolist())
    left_out = None if numbers[3:] in ((), (None,)) else check.number("runs", numbers[3])
    return FittedRun(name, place, misfit, own, fit, left_out)


@dataclass(frozen=True, init=False, repr=False)
class FittedHopping(TwoCentre):
    """The bonds are t. Print it to see how far to trust it, which `runs` has as numbers."""

    tails: tuple[Tails, Tails]
    runs: tuple[FittedRun, ...]
    kT: float
    """At which the runs' J was computed."""
    own_block: tuple[tuple[float, ...], ...]
    """If there was one stacking: its T, as rows of target, source, n₁, n₂ and value."""
    material: str | None = field(compare=False)
    """The preset that it belongs to."""

    def __init__(
        self, *, tails: Any, runs: Any = (), kT: Any = 0.01, own_block: Any = (),
        material: str | None = None, **bonds: Any,
    ) -> None:  # fmt: skip
        super().__init__(**bonds)
        one, two = (t if isinstance(t, Tails) else Tails(**t) for t in check.listed("tails", tails))
        if len(own_block):
            own_block = _checked_rows("own_block", own_block, len(one.sites), len(two.sites))
        self.__dict__.update(
            tails=(one, two),
            material=material,
            runs=tuple(_checked_run(*run) for run in check.listed("runs", runs)),
            kT=check.positive("kT", kT),
            own_block=tuple(map(tuple, np.array(own_block).tolist())),
        )

    def _pairs(self, lower: list[Any], upper: list[Any]) -> Iterable[Any]:
        """Of the two layers' shells, those that hop."""
        return product(lower, upper)

    def _arguments(self) -> dict[str, Any]:
        tails = [one.arguments for one in self.tails]
        fields = {"tails": tails, "runs": self.runs, "kT": self.kT, "own_block": self.own_block}
        return dict(self.bonds) | fields

    def __repr__(self) -> str:
        lines = [f"<FittedHopping: J in meV a cell, to 0.1%, at kT = {self.kT:g} eV"]
        width = max([3, *(len(run.name) for run in self.runs)])
        heads = ["Δx", "Δy", "Δz", "misfit", "own J", "fit's J", "left out"]
        rows = [
            [*(f"{round(x, 3) + 0:.3f}" for x in run.delta), f"{run.misfit:.1%}"]
            + [f"{J:+.4g}" for J in run[3:] if J is not None]
            for run in self.runs
        ]
        names = ["run", *(run.name for run in self.runs)]
        for name, row in zip(names, [heads[: max(map(len, rows), default=0)], *rows], strict=True):
            lines.append(name.ljust(width) + "".join(entry.rjust(10) for entry in row))
        if len(self.runs) == 2:
            lines.append("a small misfit proves little; with a third run, each is left out in turn")
        return "\n  ".join(lines + [f"warning: {text}" for text in self._misses]) + ">"

    @cached_property
    def _misses(self) -> list[str]:
        largest, texts = max((abs(run.J_own) for run in self.runs), default=0), []
        for run in self.runs:
            if abs(run.J_fit - run.J_own) > _MOST_MISS * largest or run.misfit > _MOST_MISFIT:
                texts.append(
                    f"the fitted hopping does not describe {run.name}: it leaves {run.misfit:.0%} "
                    f"of its hopping, and gives J = {run.J_fit:.3g} meV a cell for {run.J_own:.3g}"
                )
        return texts

    def _is_own_stacking(self, angle: float, delta: Array) -> bool:
        if not (self.own_block and self.runs) or abs(math.remainder(angle, 2 * math.pi)) > 1e-9:
            return False
        return is_same_stacking(delta, np.array(self.runs[0].delta), self.tails[0].cell)

    def _closest(self, delta: Any, any_slide: bool) -> float:
        """The least distance between the facing atoms."""
        one, two = self.tails
        apart = one.places[:, None] - two.places - delta
        across = (
            0 if any_slide else geometry.lengths(geometry.shortest_images(apart[..., :2], one.cell))
        )
        return float(np.hypot(across, apart[..., 2]).min())

    def _doubts(self, angle: float, delta: Array, every_slide: bool) -> list[str]:
        """About results at that stacking, or at every slide."""
        if not self.runs or (self._is_own_stacking(angle, delta) and not every_slide):
            return []
        texts = list(self._misses)
        if self.own_block:
            texts.append(
                "the hopping comes from one stacking, and away from it J may be several times "
                "off. Add a run in which the facing atoms lie straight above each other, or if "
                "they do in this one, a run in which they do not"
            )
        twisted = abs(math.remainder(angle, 2 * math.pi)) > 1e-9
        seen = min(self._closest(run.delta, False) for run in self.runs)
        if (closest := self._closest(delta, every_slide or twisted)) < seen - _MUCH_CLOSER:
            texts.append(
                f"the facing atoms come within {closest:.2f} Å of each other, and in no run were "
                f"they closer than {seen:.2f} Å, so the fitted hopping is a guess there. Raise Δz, "
                "or add a run with atoms that close"
            )
        return texts

    def _own_at(self, angle: float, delta: Array) -> "FittedHopping | None":
        """A single run's own T, if this is its stacking."""
        if not self._is_own_stacking(angle, delta):
            return None
        rows, cell = np.array(self.own_block), self.tails[0].cell
        rows[:, 2:4] += np.rint((delta - self.runs[0].delta)[:2] @ np.linalg.inv(cell))
        return exactly(rows, cell, self.tails[0].sites, self.tails[1].sites, delta)


class _OwnBlock(FittedHopping):
    def _pairs(self, lower: list[Any], upper: list[Any]) -> Iterable[Any]:
        return zip(lower, upper, strict=True)


def exactly(rows: Array, cell: Array, first: Array, second: Array, delta: Array) -> FittedHopping:
    """Any T as W₁† t W₂, at one stacking: W₁ = 1, t = 1, and W₂ = T.

    `first` and `second` are the layers' sites. Each function of layer 1 gets an s orbital, and one
    of layer 2 straight above it, with a bond so short that it joins no other two.
    """
    count, rise = len(first), float(geometry.lengths(geometry.reduced(cell))[0])
    ones = np.column_stack([*[np.arange(count)] * 2, np.zeros((count, 2)), np.ones(count)])
    below = first * [1, 1, 0]
    return _OwnBlock(
        ss_sigma=(1, rise, rise / 55),
        tails=[
            Tails(cell, first, below, ["s"] * count, ones),
            Tails(cell, second, below + np.array([0, 0, rise]) - delta, ["s"] * count, rows),
        ],
    )
