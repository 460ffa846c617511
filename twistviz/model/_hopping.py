"""The hopping between the layers, where it depends on distance alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.model._chebyshev import Piecewise, TooRough, tabulate
from twistviz.model._two_centre import TwoCentre

Matrix = tuple[tuple[complex, ...], ...]


def _set(hopping: object, **fields: Any) -> None:
    if fields["matrix"] is not None:
        rows = check.array("matrix", fields["matrix"], (None, None), real=False)
        fields["matrix"] = tuple(map(tuple, (rows if rows.imag.any() else rows.real).tolist()))
    hopping.__dict__.update(fields)


def _describe(hopping: Any) -> str:
    fields = (f"{key}={value!r}" for key, value in vars(hopping).items() if value is not None)
    return f"{type(hopping).__name__}({', '.join(fields)})"


@dataclass(frozen=True, repr=False)
class SlaterKoster:
    """The interlayer hopping t(r) = v·exp(−r/r0), with r the distance in three dimensions.

    Parameters
    ----------
    v : float
        The amplitude at r = 0, an energy.
    r0 : float
        The range, a length.
    matrix : array_like, optional
        A factor on t: a 2×2 spin block for all pairs of sites, or a matrix of layer 1's bands by
        layer 2's, with index 2·site + spin. Spin is in layer 1's axes. Without it, all pairs of
        sites couple alike and spin is conserved.

    Examples
    --------
    >>> layer = tv.lattices.square()
    >>> stack = tv.Bilayer(layer, layer, hopping=tv.SlaterKoster(v=0.1, r0=0.5))
    """

    v: float = 1.0
    r0: float = 1.0
    matrix: Any = None

    def __post_init__(self) -> None:
        _set(
            self, v=check.number("v", self.v), r0=check.positive("r0", self.r0), matrix=self.matrix
        )

    __repr__ = _describe


@dataclass(frozen=True, repr=False)
class FlatHopping:
    """The supplement's 𝒯(k) = 2π𝒜·v inside layer 1's first zone and 0 outside.

    𝒜 is the geometric mean of the two cells' areas. Δz has no effect.

    Parameters
    ----------
    v : float
        The amplitude, an energy.
    matrix : array_like, optional
        As for `SlaterKoster`.

    Examples
    --------
    >>> layer = tv.lattices.square(t_ud=0)
    >>> stack = tv.Bilayer(layer, layer, theta_deg=0, hopping=tv.FlatHopping(v=0.1))
    """

    v: float = 1.0
    matrix: Any = None

    def __post_init__(self) -> None:
        _set(self, v=check.number("v", self.v), matrix=self.matrix)

    __repr__ = _describe


@dataclass(frozen=True, init=False, repr=False)
class RadialHopping:
    """A hopping t(r) of your own, with r the distance between two sites in three dimensions.

    The function is tabulated to rounding error at once and is not kept, so the model stays
    immutable, can be saved, and can be sent to other processes.

    Parameters
    ----------
    function : callable
        From a distance to a real energy. It may take arrays or single numbers, and must decay.
    matrix : array_like, optional
        As for `SlaterKoster`.
    r_min : float
        The shortest distance at which to call it, for a function that diverges at 0.
        Δz must be at least this.

    Examples
    --------
    >>> layer, gaussian = tv.lattices.square(), tv.RadialHopping(lambda r: 0.1 * np.exp(-r**2))
    >>> stack = tv.Bilayer(layer, layer, hopping=gaussian)
    """

    matrix: Matrix | None
    _edges: tuple[float, ...]
    _coefficients: tuple[tuple[float, ...], ...]

    def __init__(
        self, function: Callable[[Any], Any], matrix: Any = None, *, r_min: float = 0.0
    ) -> None:
        if not callable(function):
            raise ValueError(f"function must be callable, got {check.shown(function)}")
        if (r_min := check.number("r_min", r_min)) < 0:
            raise ValueError(f"r_min must not be negative, got {r_min:g}")
        self._fill(_tabulated(function, r_min), matrix)

    def _fill(self, table: Piecewise, matrix: Any) -> None:
        edges, rows = tuple(table.edges.tolist()), tuple(map(tuple, table.coefficients.tolist()))
        _set(self, matrix=matrix, _edges=edges, _coefficients=rows)

    @property
    def _table(self) -> Piecewise:
        return Piecewise(np.array(self._edges), np.array(self._coefficients))

    def __repr__(self) -> str:
        return f"<RadialHopping for {self._edges[0]:g} ≤ r ≤ {self._edges[-1]:.3g}>"


Hopping = SlaterKoster | FlatHopping | RadialHopping | TwoCentre


def _evaluate(function: Callable[[Any], Any], r: Array) -> Array:
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(r.ravel()))
            if values.shape != (r.size,):
                raise TypeError
        except (TypeError, ValueError):
            values = np.array([_evaluate_one(function, x) for x in r.ravel().tolist()])
    if values.dtype.kind not in "iuf" or values.shape != (r.size,):
        raise ValueError("function must return one real number for a distance; phases go in matrix")
    if not np.isfinite(values).all():
        where = r.ravel()[~np.isfinite(values)][0]
        raise ValueError(
            f"function is not finite at r = {where:g}; if it diverges at short range, give r_min"
        )
    return values.reshape(r.shape).astype(float)


def _evaluate_one(function: Callable[[Any], Any], r: float) -> Any:
    try:
        return function(r)
    except ArithmeticError:
        return np.nan


def _tabulated(function: Callable[[Any], Any], r_min: float) -> Piecewise:
    largest, end = abs(_evaluate(function, np.array([r_min]))[0]), None
    # Walk outwards an octave at a time from well below any unit of length in use, and stop two
    # octaves after the function has died: far out, a formula may overflow.
    octaves = [r_min]
    for exponent in range(-50, 40):
        r = r_min + 2.0 ** (exponent + np.arange(1, 65) / 64)
        size = np.abs(_evaluate(function, r)).max()
        largest = max(largest, size)
        octaves.append(r[-1])
        if size > 1e-22 * largest or largest == 0:
            end = None
        elif end is None:
            end = octaves[-2]
        else:
            break
    if largest == 0:
        raise ValueError("function is zero at every distance tried")
    if end is None:
        raise ValueError("function must decay to zero at large distances")
    edges = np.array([r_min, *(r for r in octaves if (end - r_min) / 300 < r - r_min and r <= end)])
    try:
        return tabulate(lambda r: _evaluate(function, r), edges, 1e-14, 1e-17 * largest, 3000)
    except TooRough:
        raise ValueError("function is too rough or noisy to tabulate; smooth it first") from None
