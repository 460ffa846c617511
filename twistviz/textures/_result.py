"""A texture, and the few numbers and words that sum it up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twistviz._checks import Array, frozen
from twistviz.compute._results import Sealed, to_known_digits
from twistviz.model._geometry import cross

_UNIFORM = 0.05  # radians from the mean


class Rival(NamedTuple):
    """Another local minimum. Its energy is from the coarse grid of the search, and so is rough."""

    state: str
    energy: float


def skyrmion_number(m: Array, cell: Array) -> int:
    """The solid angle that [i, j, component] covers, over 4π, by Berg and Lüscher's triangles."""
    a, b, c, d = m, np.roll(m, -1, 0), np.roll(m, (-1, -1), (0, 1)), np.roll(m, -1, 1)
    angle = sum(
        2 * np.arctan2((x * np.cross(y, z)).sum(-1), 1 + (x * y + y * z + z * x).sum(-1)).sum()
        for x, y, z in ((a, b, d), (b, c, d))
    )
    return round(float(np.sign(cross(*cell)) * angle / (4 * np.pi)))


def is_uniform(m1: Array, m2: Array) -> bool:
    return all(np.linalg.norm(m - m.mean(axis=(0, 1)), axis=-1).max() < _UNIFORM for m in (m1, m2))


def name_of(m1: Array, m2: Array, cell: Array) -> str:
    alignment = (m1 * m2).sum(axis=-1)
    if is_uniform(m1, m2):
        mean = alignment.mean()
        return (
            "ferromagnetic" if mean > 0.995 else "antiferromagnetic" if mean < -0.995 else "canted"
        )
    opposed = (alignment < 0).mean()
    name = "antiferromagnetic islands" if opposed < 0.5 else "ferromagnetic islands"
    if opposed in (0, 1):
        name = "a rippled antiferromagnet" if opposed else "a rippled ferromagnet"
    return f"{name} with skyrmions" if any(skyrmion_number(m, cell) for m in (m1, m2)) else name


@dataclass(frozen=True, eq=False, repr=False)
class Texture(Sealed):
    """Both layers' magnetisations over one moiré cell: the lowest state that was found.

    Attributes
    ----------
    m1, m2 : (n, n, 3)
        Unit vectors.
    positions : (n, n, 2)
        (i·L₁ + j·L₂)/n. The origin has no slide.
    cell : (2, 2)
        The moiré's vectors L₁ and L₂ as rows, in the map's unit of length: Å for a material.
    coupling : (n, n, 3, 3)
        C at those positions, an energy per area.
    energy, error : float
        Per area. `error` is an estimate for this minimum; a lower one may exist.
    theta_deg, stiffness, anisotropy, dmi, field
        As used, in the units of `texture`; the last four for each layer.
    sources : tuple of str
        Where the stiffness, anisotropy and dmi came from, such as "from the electrons".
    starts : int
        How many were tried; 0 if it continues from another texture.
    rivals : tuple of (state, energy)
        The other minima that they led to, lowest first.
    doubts : tuple of str
        Where the model is stretched; each was also a `TextureWarning`.

    Examples
    --------
    >>> u, v = np.indices((6, 6)).reshape(2, -1) / 6
    >>> scan = tv.LocalStacking.from_slides(np.eye(2), np.c_[u, v], 0.3 * np.cos(2 * np.pi * u))
    >>> found = tv.texture(scan, 2, stiffness=1, anisotropy=0.2, rtol=1e-3)
    >>> round(found.antiferromagnetic_fraction, 1), round(found.energy, 2)
    (0.5, -0.45)
    """

    m1: Array
    m2: Array
    positions: Array
    cell: Array
    coupling: Array
    energy: float
    error: float
    theta_deg: float
    stiffness: Array
    anisotropy: Array
    dmi: Array
    field: Array
    starts: int
    rivals: tuple[Rival, ...]
    doubts: tuple[str, ...]
    sources: tuple[str, ...] = ("as given",) * 3

    @property
    def moment(self) -> Array:
        """The mean of (m₁ + m₂)/2, whose length is 1 at saturation."""
        return frozen((self.m1 + self.m2).mean(axis=(0, 1)) / 2)

    @property
    def antiferromagnetic_fraction(self) -> float:
        """Of the area, where m₁·m₂ < 0; as far as the grid resolves it."""
        return float(((self.m1 * self.m2).sum(axis=-1) < 0).mean())

    @property
    def skyrmion_numbers(self) -> tuple[int, int]:
        """In one moiré cell, for each layer."""
        return skyrmion_number(self.m1, self.cell), skyrmion_number(self.m2, self.cell)

    @property
    def state(self) -> str:
        """A plain name for it."""
        return name_of(self.m1, self.m2, self.cell)

    def _origins(self) -> list[str]:
        constants = {"stiffness": self.stiffness, "anisotropy": self.anisotropy, "dmi": self.dmi}
        lines = [
            f"{name} {' and '.join(dict.fromkeys(f'{x:.4g}' for x in pair))}, {source}"
            for (name, pair), source in zip(constants.items(), self.sources, strict=True)
        ]
        return lines if any(source.startswith("from") for source in self.sources) else []

    def __repr__(self) -> str:
        origin = (
            f"the lowest found from {self.starts} starts"
            if self.starts
            else "continued from another"
        )
        energy = f"{to_known_digits(self.energy, self.error)} ± {self.error:.0e}"
        opposed = f"{self.antiferromagnetic_fraction:.0%} antiferromagnetic"
        lines = [
            f"Texture at {self.theta_deg:g}°: {self.state}, {origin}",
            f"energy {energy} per area, on {len(self.m1)}² points",
            f"moment {np.linalg.norm(self.moment):.3f}, {opposed}",
            f"skyrmion numbers {self.skyrmion_numbers}",
            *self._origins(),
            *(f"rival: {state}, at about {energy:.4g}" for state, energy in self.rivals[:3]),
            *self.doubts,
        ]
        return "\n  ".join(lines)
