"""Exact energies per area for the untwisted square bilayer, from the paper's supplement.

They hold for t_ud = 0, kT → 0 and `FlatHopping`. The density of states diverges at the band centre.
Where a result does too, it is −inf.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.compute._results import sealed

__all__ = ["at_angle", "exchange", "one_field", "parallel"]

# The tanh-sinh rule on [0, 1], which is not troubled by a logarithm at an end.
_STEPS = np.arange(-52, 53) / 16
_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_STEPS)))
_WEIGHTS = np.pi / 16 * np.cosh(_STEPS) * _NODES * _NODES[::-1]


def _elliptic(x: Array) -> Array:
    """K(m = 1 − x²) inside the band, with x = ε/2t."""
    from scipy.special import ellipkm1

    return np.where(np.abs(x) <= 1, ellipkm1(np.minimum(x**2, 1)), 0.0)


def _mean_elliptic(x: Array, half_width: Array) -> Array:
    """The mean of `_elliptic` over x ± half_width."""
    x, total = np.abs(x), 0.0
    narrow = half_width <= 1e-7 * x
    inner, outer = np.clip(x - half_width, 0, 1), np.minimum(x + half_width, 1)
    for start, end in ((inner, outer), (0 * x, np.clip(half_width - x, 0, 1))):
        nodes = start[..., None] + (end - start)[..., None] * _NODES
        total += (end - start) * (_elliptic(np.maximum(nodes, 1e-150)) * _WEIGHTS).sum(axis=-1)
    return np.where(narrow, _elliptic(x), total / np.where(narrow, 1, 2 * half_width))


def _prepared(
    t: float, a: float, v: float, **arrays: ArrayLike
) -> tuple[float, float, list[Array]]:
    """I(ε)/K, the half-width of the band, and the arrays in one shape."""
    if (t := abs(check.number("t", t))) < 1e-30:
        raise ValueError("t must not be zero")
    values = [check.array(name, value) for name, value in arrays.items()]
    try:
        values = list(np.broadcast_arrays(*values))
    except ValueError:
        raise ValueError(f"{', '.join(arrays)} must have shapes that broadcast together") from None
    return -4 * check.number("v", v) ** 2 / (check.positive("a", a) ** 2 * t), 2 * t, values


def _times(factor: Any, values: Array) -> Array:
    """A product in which zero beats infinity."""
    return factor * np.where(factor == 0, 0.0, values)


def at_angle(
    ef: ArrayLike, gM: ArrayLike, angle_deg: ArrayLike, *, t: float = 1, a: float = 1, v: float = 1
) -> Any:
    """Fields of equal length at an angle α: cos²(α/2)·`parallel` + sin²(α/2)·`one_field`.

    Parameters
    ----------
    ef, gM : float or array_like
        The Fermi energy and the exchange splitting, both energies.
    angle_deg : float or array_like
        α, in degrees.
    t, a, v : float
        The band's hopping, an energy; the lattice constant; and the interlayer hopping, an energy.

    Returns
    -------
    float or ndarray
        The energy per area, in the shape to which the arguments broadcast.

    Examples
    --------
    >>> tv.closed_forms.at_angle(ef=1, gM=0.5, angle_deg=[0, 90, 180]).round(3)
    array([-18.423, -18.021, -17.62 ])
    """
    size, edge, (level, splitting, angle) = _prepared(t, a, v, ef=ef, gM=gM, angle_deg=angle_deg)
    x, half_width = level / edge, np.abs(splitting) / edge
    aligned = (1 + np.cos(np.radians(angle))) / 2
    same = _times(aligned, _elliptic(x + half_width) + _elliptic(x - half_width))
    return sealed(_times(size, same + _times(1 - aligned, 2 * _mean_elliptic(x, half_width))))


def parallel(ef: ArrayLike, gM: ArrayLike, *, t: float = 1, a: float = 1, v: float = 1) -> Any:
    """M₁ = M₂: I(εf + gM) + I(εf − gM), with I(ε) = −4v² K(m = 1 − ε²/4t²)/(a²t).

    Parameters
    ----------
    ef, gM : float or array_like
        The Fermi energy and the exchange splitting, both energies.
    t, a, v : float
        The band's hopping, an energy; the lattice constant; and the interlayer hopping, an energy.

    Returns
    -------
    float or ndarray
        The energy per area, in the shape to which the arguments broadcast.

    Examples
    --------
    >>> round(tv.closed_forms.parallel(ef=1, gM=0.5), 3)
    -18.423
    """
    return at_angle(ef, gM, 0, t=t, a=a, v=v)


def one_field(ef: ArrayLike, gM: ArrayLike, *, t: float = 1, a: float = 1, v: float = 1) -> Any:
    """M₂ = 0: (1/gM) ∫ I dε over εf ± gM. Antiparallel fields give the same.

    Parameters
    ----------
    ef, gM : float or array_like
        The Fermi energy and the exchange splitting, both energies.
    t, a, v : float
        The band's hopping, an energy; the lattice constant; and the interlayer hopping, an energy.

    Returns
    -------
    float or ndarray
        The energy per area, in the shape to which the arguments broadcast.

    Examples
    --------
    >>> round(tv.closed_forms.one_field(ef=1, gM=0.5), 3)
    -17.62
    """
    return at_angle(ef, gM, 180, t=t, a=a, v=v)


def exchange(ef: ArrayLike, *, t: float = 1, a: float = 1, v: float = 1, g: float = 1) -> Any:
    """J = g² I''(εf)/3, leaving out the singularities at the band's edges.

    Parameters
    ----------
    ef : float or array_like
        The Fermi energy.
    t, a, v : float
        The band's hopping, an energy; the lattice constant; and the interlayer hopping, an energy.
    g : float
        The coupling to the exchange field M, such that g·M is an energy.

    Returns
    -------
    float or ndarray
        J in the shape of `ef`: an energy per area, for unit fields.

    Examples
    --------
    >>> round(tv.closed_forms.exchange(ef=1), 3)
    -1.357
    """
    from scipy.special import ellipe, ellipkm1, hyp2f1

    size, edge, (level,) = _prepared(t, a, v, ef=ef)
    x = np.clip(np.abs(level) / edge, 1e-100, 1)
    # K's derivatives in m: the hypergeometric form is exact near m = 0, the elliptic one near 1.
    m = np.minimum(1 - x**2, 0.5)
    by_series = 9 * np.pi / 16 * x**2 * hyp2f1(2.5, 2.5, 3, m) - np.pi / 4 * hyp2f1(1.5, 1.5, 2, m)
    p = np.minimum(x**2, 0.5)
    k, e = ellipkm1(p), ellipe(1 - p)
    by_integrals = (e * (1 - 3 * p) / p + 2 * p * k) / (1 - p) ** 2
    curvature = np.where(level == 0, np.inf, np.where(x**2 > 0.5, by_series, by_integrals))
    curvature = np.where(np.abs(level) <= edge, curvature, 0.0)
    return sealed(_times(check.number("g", g) ** 2 * size / edge**2 / 3, curvature))
