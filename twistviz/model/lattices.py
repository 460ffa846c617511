"""Ready-made layers with nearest-neighbour hopping and Rashba coupling.

A bond at angle φ has t↑↑ = t/2, t↓↓ = t_down/2, t↑↓ = t_ud·e^{−iφ} and t↓↑ = −conj(t↑↓).
Lengths and energies are in any one unit each.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz.model._layer import Layer

__all__ = ["centered_rectangular", "honeycomb", "oblique", "rectangular", "square", "triangular"]

_Reals = float | Sequence[float]
_Complexes = complex | Sequence[complex]
_Bond = tuple[int, int, tuple[int, int]]

_AXES: list[_Bond] = [(0, 0, (1, 0)), (0, 0, (0, 1))]
_ROOT3 = math.sqrt(3)


def square(
    a: float = 1, t: float = 1, t_ud: complex = 0.1, g: float = 1,
    *, t_down: float | None = None, offset: float = 0,
) -> Layer:  # fmt: skip
    """a₁ = (a, 0), a₂ = (0, a).

    H↑↑ = t (cos kx a + cos ky a) and H↑↓ = 2 t_ud (sin ky a + i sin kx a).

    Parameters
    ----------
    a : float
        The lattice constant, a length.
    t : float
        The hopping scale, an energy.
    t_ud : complex
        The spin-flip hopping, an energy.
    g : float
        The coupling to the exchange field M, such that g·M is an energy.
    t_down : float, optional
        `t` for spin down, if it differs. That breaks time reversal.
    offset : float
        An energy that is added to all bands.

    Returns
    -------
    Layer

    Examples
    --------
    >>> tv.lattices.square(t=0.5).bands([0, 0])
    array([1., 1.])
    """
    a = check.positive("a", a)
    return _rashba("square", {"a": a}, [[a, 0], [0, a]], _AXES, t, t_ud, g, t_down, offset)


def rectangular(
    a: float = 1, b: float = 1.3, t: _Reals = 1, t_ud: _Complexes = 0.1, g: float = 1,
    *, t_down: _Reals | None = None, offset: float = 0, snap: bool = True,
) -> Layer:  # fmt: skip
    """a₁ = (a, 0), a₂ = (0, b).

    H↑↑ = t₁ cos kx a + t₂ cos ky b and H↑↓ = 2 (i t_ud₁ sin kx a + t_ud₂ sin ky b).

    Parameters
    ----------
    a, b : float
        The lengths of the cell's sides.
    t, t_ud, g, t_down, offset
        As for `square`: energies, with g for a unit field. `t`, `t_ud` and `t_down` may be pairs,
        with one value for the bonds ±a₁ and one for ±a₂.
    snap : bool
        As for `Layer`.

    Returns
    -------
    Layer

    Examples
    --------
    >>> tv.lattices.rectangular(t=(1, 0.5)).bands([0, 0])
    array([1.5, 1.5])
    """
    a, b = check.positive("a", a), check.positive("b", b)
    sizes, cell = {"a": a, "b": b}, [[a, 0], [0, b]]
    return _rashba("rectangular", sizes, cell, _AXES, t, t_ud, g, t_down, offset, snap=snap)


def centered_rectangular(
    a: float = 1.2, b: float = 1.7, t: _Reals = 1, t_ud: _Complexes = 0.1, g: float = 1,
    *, t_down: _Reals | None = None, offset: float = 0, snap: bool = True,
) -> Layer:  # fmt: skip
    """a₁,₂ = (a/2, ±b/2).

    H↑↑ = Σⱼ tⱼ cos k·aⱼ and H↑↓ = 2i Σⱼ t_udⱼ e^{−iφⱼ} sin k·aⱼ.

    Parameters
    ----------
    a, b : float
        The lengths of the rectangle's sides. It holds two cells.
    t, t_ud, g, t_down, offset, snap
        As for `rectangular`: energies, with g for a unit field.

    Returns
    -------
    Layer

    Examples
    --------
    >>> tv.lattices.centered_rectangular(a=2, b=3).area
    3.0
    """
    a, b = check.positive("a", a), check.positive("b", b)
    sizes, cell = {"a": a, "b": b}, [[a / 2, b / 2], [a / 2, -b / 2]]
    return _rashba(
        "centered_rectangular", sizes, cell, _AXES, t, t_ud, g, t_down, offset, snap=snap
    )


def oblique(
    a: float = 1, b: float = 0.3, c: float = 1.1, t: _Reals = 1, t_ud: _Complexes = 0.1,
    g: float = 1, *, t_down: _Reals | None = None, offset: float = 0, snap: bool = True,
) -> Layer:  # fmt: skip
    """a₁ = (a, 0), a₂ = (b, c).

    H↑↑ = Σⱼ tⱼ cos k·aⱼ and H↑↓ = 2i Σⱼ t_udⱼ e^{−iφⱼ} sin k·aⱼ.

    Parameters
    ----------
    a, b, c : float
        Lengths, of which `b` may be zero or negative.
    t, t_ud, g, t_down, offset, snap
        As for `rectangular`: energies, with g for a unit field.

    Returns
    -------
    Layer

    Examples
    --------
    >>> tv.lattices.oblique(a=1, b=0.3, c=1.1).cell.tolist()
    [[1.0, 0.0], [0.3, 1.1]]
    """
    a, b, c = check.positive("a", a), check.number("b", b), check.positive("c", c)
    sizes, cell = {"a": a, "b": b, "c": c}, [[a, 0], [b, c]]
    return _rashba("oblique", sizes, cell, _AXES, t, t_ud, g, t_down, offset, snap=snap)


def triangular(
    a: float = 1, t: float = 1, t_ud: complex = 0.1, g: float = 1,
    *, t_down: float | None = None, offset: float = 0,
) -> Layer:  # fmt: skip
    """a₁ = (a, 0), a₂ = (a/2, √3 a/2).

    H↑↑ = t Σ cos k·τ and H↑↓ = 2i t_ud Σ e^{−iφ} sin k·τ, over τ = a₁, a₂, a₂ − a₁.

    Parameters
    ----------
    a : float
        The lattice constant, a length.
    t, t_ud, g, t_down, offset
        As for `square`: energies, with g for a unit field.

    Returns
    -------
    Layer

    Examples
    --------
    >>> tv.lattices.triangular(t_ud=0).bands([0, 0])
    array([3., 3.])
    """
    a = check.positive("a", a)
    cell, bonds = [[a, 0], [a / 2, _ROOT3 * a / 2]], [*_AXES, (0, 0, (-1, 1))]
    return _rashba("triangular", {"a": a}, cell, bonds, t, t_ud, g, t_down, offset)


def honeycomb(
    a: float = 1, t: float = 1, t_ud: complex = 0.1, g: float = 1,
    *, t_down: float | None = None, offset: float = 0,
) -> Layer:  # fmt: skip
    """a₁,₂ = a (√3/2, ±1/2), with site A at the origin and B at (a/√3, 0).

    H(B↑, A↑) = (t/2) Σ e^{ik·τ} and H(B↑, A↓) = t_ud Σ e^{−iφ} e^{ik·τ}, over the bonds A → B.

    Parameters
    ----------
    a : float
        The lattice constant, a length: √3 times that of a bond.
    t, t_ud, g, t_down, offset
        As for `square`: energies, with g for a unit field.

    Returns
    -------
    Layer

    Examples
    --------
    >>> tv.lattices.honeycomb(t_ud=0).bands([0, 0])
    array([-1.5, -1.5,  1.5,  1.5])
    """
    a = check.positive("a", a)
    cell = [[_ROOT3 * a / 2, a / 2], [_ROOT3 * a / 2, -a / 2]]
    bonds: list[_Bond] = [(0, 1, (0, 0)), (0, 1, (-1, 0)), (0, 1, (0, -1))]
    sites = [[0, 0], [a / _ROOT3, 0]]
    return _rashba("honeycomb", {"a": a}, cell, bonds, t, t_ud, g, t_down, offset, sites)


def _rashba(
    name: str, sizes: dict[str, float], cell: Any, bonds: list[_Bond], t: Any, t_ud: Any,
    g: float, t_down: Any, offset: float, sites: Any = ((0, 0),), snap: bool = True,
) -> Layer:  # fmt: skip
    preset: dict[str, Any] = dict(sizes)

    def per_bond(argument: str, value: Any, real: bool = True) -> Any:
        values = check.array(argument, value, real=real)
        # Only a lattice with several size parameters has bonds that no rotation relates.
        if values.shape != () and (len(sizes) == 1 or values.shape != (2,)):
            wanted = "one number" if len(sizes) == 1 else "one number or a pair"
            raise ValueError(f"{argument} must be {wanted}, got shape {values.shape}")
        plain = (values if values.imag.any() else values.real).tolist()
        preset[argument] = tuple(plain) if values.ndim else plain
        return np.broadcast_to(values, len(bonds))

    ups, flips = per_bond("t", t), per_bond("t_ud", t_ud, real=False)
    preset["g"] = check.number("g", g)
    downs = ups if t_down is None else per_bond("t_down", t_down)
    if offset := check.number("offset", offset):
        preset["offset"] = offset
    if not check.flag("snap", snap):
        preset["snap"] = False
    bare, hoppings = Layer(cell, sites, [], snap=snap), []
    for (source, target, step), up, down, flip in zip(bonds, ups, downs, flips, strict=True):
        x, y = step @ bare.cell + np.subtract(sites[target], sites[source])
        flip = flip * complex(x, -y) / math.hypot(x, y)
        hoppings.append((source, target, step, [[up / 2, flip], [-flip.conjugate(), down / 2]]))
    layer = Layer(bare.cell, sites, hoppings, offset, g, name, snap=False)
    return layer._with(_preset=preset, _remarks=bare._remarks)
