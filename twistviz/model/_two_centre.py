"""Slater and Koster's two-centre hopping between s, p and d orbitals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array

_PARTS = ("sigma", "pi", "delta")
BONDS = tuple(
    f"{'spd'[low]}{'spd'[high]}_{part}"
    for high in range(3)
    for low in range(high + 1)
    for part in _PARTS[: low + 1]
)


@dataclass(frozen=True, init=False, repr=False)
class TwoCentre:
    """Hopping between the layers' orbitals, with each bond type v·exp(−(d − d0)/r0).

    It conserves spin. For any bond but ss_sigma, a layer of your own must name its `orbitals`.

    Parameters
    ----------
    **bonds : (v, d0, r0)
        Any of ss_sigma, sp_sigma, pp_sigma, pp_pi, sd_sigma, pd_sigma, pd_pi, dd_sigma, dd_pi and
        dd_delta. The bond points from the lower angular momentum to the higher, whichever layer
        that is in. v is the energy at the distance d0, and r0 is a length.
    sites1, sites2 : list of int, optional
        The sites of each layer that hop. By default all do, but for a material's far side: those
        2 Å or more behind the orbitals of the same angular momentum that face the other layer.

    Examples
    --------
    >>> layer = tv.Layer(np.eye(2), [[0, 0]], [(0, 0, (1, 0), 0.5)], orbitals=["pz"])
    >>> hopping = tv.TwoCentre(pp_sigma=(0.1, 1, 0.3), pp_pi=(-0.03, 1, 0.3))
    >>> stack = tv.Bilayer(layer, layer, hopping=hopping)
    """

    bonds: tuple[tuple[str, tuple[float, float, float]], ...]
    sites1: tuple[int, ...] | None
    sites2: tuple[int, ...] | None
    matrix = None  # it conserves spin

    def __init__(self, *, sites1: Any = None, sites2: Any = None, **bonds: Any) -> None:
        for name in bonds:
            if name not in BONDS:
                raise ValueError(f"{name} joins no orbitals: the bonds are {', '.join(BONDS)}")
        if not bonds:
            raise ValueError("TwoCentre needs a bond, such as pp_sigma=(v, d0, r0)")
        self.__dict__.update(
            bonds=tuple((name, _bond(name, bonds[name])) for name in BONDS if name in bonds),
            sites1=_sites("sites1", sites1),
            sites2=_sites("sites2", sites2),
        )

    def _arguments(self) -> dict[str, Any]:
        sites = {"sites1": self.sites1, "sites2": self.sites2}
        return dict(self.bonds) | {name: list(some) for name, some in sites.items() if some}

    def __repr__(self) -> str:
        return f"TwoCentre({', '.join(f'{k}={v!r}' for k, v in self._arguments().items())})"


def _bond(name: str, value: Any) -> tuple[float, float, float]:
    numbers = check.array(name, value)
    if numbers.shape != (3,):
        raise ValueError(f"{name} must be (v, d0, r0), got {check.shown(value)}")
    v, d0, r0 = numbers.tolist()
    if abs(d0) > 60 * check.positive(f"{name}: r0", r0):
        raise ValueError(f"{name}: d0 = {d0:g} is over 60 times r0 = {r0:g}; give (v, d0, r0)")
    return v, d0, r0


def _sites(name: str, value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    sites = {check.integer(name, site, 0, 10**6) for site in check.listed(name, value, "", False)}
    if not sites:
        raise ValueError(f"{name} must list at least one site")
    return tuple(sorted(sites))


def bonds_between(hopping: TwoCentre, kind1: str, kind2: str) -> dict[str, tuple[float, ...]]:
    """(v, d0, r0) for those of "sigma", "pi" and "delta" that join these kinds of orbital."""
    pair = "".join(sorted(kind1[0] + kind2[0], key="spd".index))
    return {name[3:]: bond for name, bond in hopping.bonds if name[:2] == pair}


def _about(shapes: Array, n: Array) -> tuple[Array, Array]:
    """Each orbital's σ part about the unit vectors n, a number, and its π part, a vector."""
    if shapes.ndim == 1:
        return np.broadcast_to(shapes, (len(n), len(shapes))), np.zeros((len(n), len(shapes), 3))
    vectors = shapes[None] if shapes.ndim == 2 else (shapes @ n.T).transpose(2, 0, 1)
    along = (vectors @ n[:, :, None])[..., 0]
    across = vectors - along[..., None] * n[:, None]
    return (along, across) if shapes.ndim == 2 else (math.sqrt(1.5) * along, math.sqrt(2) * across)


def amplitudes(bonds: dict[str, Any], first: Array, second: Array, vectors: Array) -> Array:
    """⟨a|H|b⟩ for two shells' shapes, with b at each of `vectors` from a: (n, 3) → (n, a, b)."""
    distance = np.sqrt(np.einsum("ni,ni->n", vectors, vectors))[:, None]
    n = vectors / distance * (1 if first.ndim <= second.ndim else -1)
    (sigma1, pi1), (sigma2, pi2) = _about(first, n), _about(second, n)
    overlaps = {"sigma": sigma1[:, :, None] * sigma2[:, None], "pi": pi1 @ pi2.swapaxes(1, 2)}
    if "delta" in bonds:
        overlaps["delta"] = np.einsum("aij,bij->ab", first, second) - sum(overlaps.values())
    return np.sum(
        [
            v * np.exp((d0 - distance[..., None]) / r0) * overlaps[part]
            for part, (v, d0, r0) in bonds.items()
        ],
        axis=0,
    )
