"""The lowest state over a moiré cell: many starts on a coarse grid, and the best on finer ones."""

import math
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz._control import checkpoint, most_work, one_blas_thread, progress_bar, stage, stages
from twistviz.compute._request import checked_rtol
from twistviz.compute._stacking import LocalStacking
from twistviz.model import _geometry as geometry
from twistviz.model._bilayer import Bilayer
from twistviz.model._periodic import resampled
from twistviz.textures._constants import constants_for
from twistviz.textures._descent import Minimum, descend
from twistviz.textures._energy import Energy, Magnet, unit
from twistviz.textures._inputs import TextureWarning, checked_magnet, doubts_about
from twistviz.textures._result import Rival, Texture, is_uniform, name_of

# Sizes that the FFT is quick at, each with about twice the points of the one before.
_SIZES = (12, 18, 24, 36, 48, 64, 96, 128, 180, 256, 360, 512, 720)
_COARSEST_STEP = 1.1  # in units of the wall's length; the grid of the search
_LARGEST_SEARCH = 96
_ROUGH = 3e-5  # of the energy's scale; how closely each start is followed
_NEARLY_LOWEST = 0.01  # of that scale; minima this near the lowest are told apart on a finer grid
_FLOOR = 1e-4  # of that scale, to which rtol refers where the energy is smaller
_MOST_STEPS = 3000
_WORK_A_POINT = 6  # in one step, in the unit of `most_work`


def _random_fields(rng: np.random.Generator, n: int, harmonics: int) -> Array:
    """Smooth random fields of size about one."""
    waves = np.exp(2j * np.pi * np.outer(np.arange(n) / n, np.arange(-harmonics, harmonics + 1)))
    factors = rng.normal(size=(2, 3, 2 * harmonics + 1, 2 * harmonics + 1, 2)) @ [1, 1j]
    return (waves @ factors @ waves.T).real / (2 * harmonics + 1)


def _starts(energy: Energy, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Each is tilted, since a collinear state is level in every direction and would never move."""
    magnet, n = energy.magnet, energy.n
    j = resampled(np.trace(magnet.coupling, axis1=2, axis2=3), magnet.cell, (n, n))
    turned = np.pi * (1 + np.tanh(3 * j / (np.abs(j).max() or 1))) / 2  # where J wants them opposed
    # How far each layer is turned from the axis: walls in one, in the other, in both, or in none.
    guesses = [
        (0, turned),
        (turned, 0),
        (-turned / 2, turned / 2),
        (0, 0),
        (0, np.pi),
        (np.pi, np.pi - turned),
    ]
    axis, across = np.eye(3)[[2, 0] if magnet.anisotropy.sum() >= 0 else [0, 1], :, None, None]
    axis = -axis if (magnet.field.sum(axis=0) @ axis.ravel()) < 0 else axis
    for i in range(count):
        repeat, guess = divmod(i, len(guesses))
        angles = np.array([np.broadcast_to(angle, (1, n, n)) for angle in guesses[guess]])
        tilt, harmonics = (0.5 + i % 2, 1 + repeat % 3) if repeat else (0.15, 1)
        noise = tilt * _random_fields(rng, n, harmonics)
        yield unit(np.cos(angles) * axis + np.sin(angles) * across + noise)


def _on_grid(m: Array, cell: Array, n: int) -> Array:
    values = resampled(np.moveaxis(m, (2, 3), (0, 1)), cell, (n, n))
    return unit(np.moveaxis(values, (0, 1), (2, 3)) + 1e-30).copy()


def _layers(m: Array) -> tuple[Array, Array]:
    return np.moveaxis(m[0], 0, -1), np.moveaxis(m[1], 0, -1)


class _Search:
    def __init__(self, magnet: Magnet, rtol: float, theta_deg: float) -> None:
        self.magnet, self.rtol, self._theta, self._work = magnet, rtol, theta_deg, 0.0
        # A wall costs no more than its share of the cell, however stiff the layers are.
        self.scale = magnet.scale or float(magnet.stiffness.min()) / magnet.period**2
        needed = float(geometry.lengths(magnet.cell).max()) / (_COARSEST_STEP * magnet.wall_width)
        self.first = int(np.searchsorted(_SIZES, max(needed, 0.7 * max(magnet.coupling.shape[:2]))))
        self._check_size(self.first + 1)
        self._energy = lru_cache(maxsize=1)(partial(Energy, magnet))

    def _check_size(self, level: int) -> None:
        if level >= len(_SIZES):
            walls = self.magnet.period / self.magnet.wall_width
            raise ValueError(
                f"theta_deg = {self._theta:g} makes the moiré {walls:.0f} walls wide, "
                f"which needs a grid past the limit of {_SIZES[-1]}² points; "
                "raise the twist, stiffness or rtol"
            )

    def energy(self, level: int) -> Energy:
        self._check_size(level)
        return self._energy(_SIZES[level])

    def descend(self, level: int, m: Array, tolerance: float) -> Minimum:
        energy = self.energy(level)
        each = _WORK_A_POINT * energy.n**2
        if (affordable := int((most_work() - self._work) / each)) < 30:
            raise ValueError(
                f"theta_deg = {self._theta:g} is too much work here; raise the twist or stiffness"
            )
        start = m if m.shape[-1] == energy.n else _on_grid(m, self.magnet.cell, energy.n)
        found = descend(energy, start, tolerance, min(_MOST_STEPS, affordable))
        self._work += each * found.steps
        return found

    def allowed(self, energy: float) -> float:
        return self.rtol * max(abs(energy), _FLOOR * self.scale)

    def distinct(self, count: int, seed: int) -> tuple[int, list[Minimum]]:
        """The level of the grid, and the minima there, lowest first."""
        level, rough = min(self.first, _SIZES.index(_LARGEST_SEARCH)), _ROUGH * self.scale
        starts = _starts(self.energy(level), count, np.random.default_rng(seed))
        found = stages(starts, count, lambda m: self.descend(level, m, rough))
        kept: list[Minimum] = []
        for minimum in sorted(found, key=lambda minimum: minimum.energy):
            if not kept or minimum.energy - kept[-1].energy > 3 * rough:
                kept.append(minimum)
        return level, kept

    def refined(self, level: int, found: Minimum) -> Minimum:
        """On finer grids, until the energy stays put."""
        while True:
            checkpoint(1 - 0.6 ** max(level - self.first + 1, 0))
            before, level = found, level + 1
            found = self.descend(level, before.m, self.allowed(before.energy) / 30)
            error = abs(found.energy - before.energy) + 3 * found.error + 1e-14 * self.scale
            if level > self.first and error <= self.allowed(found.energy):
                return found._replace(error=error)


def _lowest(search: _Search, count: int, seed: int) -> tuple[Minimum, list[Minimum]]:
    """And its rivals."""
    with stage(0, 0.6):
        level, found = search.distinct(count, seed)
    close = [x for x in found[:3] if x.energy - found[0].energy <= _NEARLY_LOWEST * search.scale]
    rivals = found[len(close) :]
    candidates = [x.m for x in close]
    if level < search.first:  # too coarse for the walls, which may have caught twists there
        level, rng = search.first, np.random.default_rng(seed)
        candidates, rivals = [candidates[0], *_starts(search.energy(level), 1, rng)], []
    elif len(close) > 1:
        level += 1
    close = [search.descend(level, m, search.allowed(found[0].energy) / 10) for m in candidates]
    best, *others = sorted(close, key=lambda minimum: minimum.energy)
    if not search.magnet.field.any() and best.m[:, 2].sum() < 0:  # −m is as good
        best = best._replace(m=-best.m)
    with stage(0.6, 1):
        lowest = search.refined(level, best)
    apart = max(10 * search.allowed(best.energy), _ROUGH * search.scale)
    return lowest, [x for x in (*others, *rivals) if x.energy - best.energy > apart]


def _continued(search: _Search, start: Texture, seed: int) -> Minimum:
    m, n = np.moveaxis(np.array([start.m1, start.m2]), -1, 1), len(start.m1)
    level = max(search.first, int(np.searchsorted(_SIZES, n)) - 2)
    m = _on_grid(m, start.cell, _SIZES[level])
    # A nudge, so that a state which is no longer stable can leave.
    m = unit(m + 0.01 * _random_fields(np.random.default_rng(seed), _SIZES[level], 1))
    return search.refined(level, search.descend(level, m, search.allowed(start.energy) / 100))


def find_texture(
    stacking: LocalStacking, theta_deg: Any, stiffness: Any, anisotropy: Any, dmi: Any, field: Any,
    rtol: Any = 1e-5, start: Texture | None = None, starts: Any = 12, seed: Any = 0,
) -> Texture:  # fmt: skip
    """`texture`, without its warnings."""
    theta = check.number("theta_deg", theta_deg)
    magnet = checked_magnet(stacking, theta, stiffness, anisotropy, dmi, field)
    count = check.integer("starts", starts, 1, 10_000)
    seed = check.integer("seed", seed, 0, 2**63 - 1)
    search, rivals = _Search(magnet, checked_rtol(rtol), theta), list[Minimum]()
    with one_blas_thread:
        if start is None:
            found, rivals = _lowest(search, count, seed)
        else:
            check.instance("start", start, Texture, "a Texture")
            found, count = _continued(search, start, seed), 0
    n, (m1, m2) = found.m.shape[-1], _layers(found.m)
    return Texture(
        m1, m2, geometry.fractions((n, n)) @ magnet.cell, magnet.cell,
        resampled(magnet.coupling, magnet.cell, (n, n)), found.energy, found.error,
        theta, *magnet[2:], count,
        tuple(Rival(name_of(*_layers(x.m), magnet.cell), x.energy) for x in rivals),
        tuple(doubts_about(stacking, magnet)),
    )  # fmt: skip


def texture(
    stacking: LocalStacking,
    theta_deg: float,
    stiffness: ArrayLike | None = None,
    anisotropy: ArrayLike | None = None,
    dmi: ArrayLike | None = None,
    field: ArrayLike = (0, 0, 0),
    *,
    bilayer: Bilayer | None = None,
    rtol: float = 1e-5,
    start: Texture | None = None,
    starts: int = 12,
    seed: int = 0,
    progress: bool | None = None,
) -> Texture:
    """The lowest state found for the unit vectors m₁ and m₂ over one moiré cell.

    It minimises the mean of
    ``Σ_layers [A |∇m|² − K m_z² + D (m_z ∇·m − m·∇m_z) − b·m] + m₁ᵀ C m₂``.

    Parameters
    ----------
    stacking : LocalStacking
        C against the slide. The other arguments are in its units: eV and Å for a material.
    theta_deg : float
        The stack's whole angle, within 30° of the map's `aligned_deg`: 61 for 1° from 60.
    stiffness, anisotropy, dmi : number or pair, optional
        A, an energy; K, an energy per area, positive for an easy axis along z; and D, an energy per
        length. A pair has one for each layer. Those left out come from each layer's `spin_model`,
        or for CrI₃'s preset from the literature. If A and K are both given, D is zero by default.
    field : (3,) or (2, 3) array_like
        b, an energy per area.
    bilayer : Bilayer, optional
        Whose layers give the constants that are left out, if the map does not know them.
    rtol : float
        Of the energy. It sets the grid, together with the width of the walls.
    start : Texture, optional
        Go on from that state to its nearest minimum, as in a sweep of the field, and try no others.
    starts, seed : int
        How many tilted starts to try, and what makes them random.
    progress : bool, optional
        As for `couplings`.

    Returns
    -------
    Texture
        Its `sources` say where A, K and D came from.

    Warns
    -----
    TextureWarning
        If the map is too coarse, or a length is not as small or as large as the model assumes.

    References
    ----------
    The model of Hejazi, Luo and Balents, arXiv:2001.02796, with the whole tensor C.

    Examples
    --------
    >>> stack = tv.materials.cri3(spin_orbit=False).replace(delta=(0, 0, 6.6))
    >>> found = tv.texture(tv.local_stacking_approximation(stack, rtol=0.01), 1.5, rtol=1e-3)
    >>> found.state, found.sources[0]
    ('antiferromagnetic islands', 'from the literature')
    """
    with progress_bar(progress, "texture"):
        A, K, D, sources = constants_for(stacking, bilayer, stiffness, anisotropy, dmi)
        found = find_texture(stacking, theta_deg, A, K, D, field, rtol, start, starts, seed)
    for doubt in found.doubts:
        warnings.warn(doubt, TextureWarning, stacklevel=2)
    return replace(found, sources=sources)


def collinear_angle(
    stacking: LocalStacking,
    stiffness: ArrayLike | None = None,
    anisotropy: ArrayLike | None = None,
    dmi: ArrayLike | None = None,
    field: ArrayLike = (0, 0, 0),
    *,
    bilayer: Bilayer | None = None,
    theta_range_deg: Any = (0.5, 20),
    progress: bool | None = None,
) -> float:
    """The twist above which the lowest `texture` is uniform in both layers, within 0.05 radians.

    Parameters
    ----------
    stacking, stiffness, anisotropy, dmi, field, bilayer
        As for `texture`. Unless A and K are given, it prints where the constants came from to
        the standard error.
    theta_range_deg : (low, high)
        Twists in degrees. Bisection assumes one such angle between them.
    progress : bool, optional
        As for `couplings`. False also stops the line about the constants.

    Returns
    -------
    float
        In degrees from the map's `aligned_deg`, to 1%.

    Examples
    --------
    >>> u, v = np.indices((6, 6)).reshape(2, -1) / 6
    >>> scan = tv.LocalStacking.from_slides(np.eye(2), np.c_[u, v], 0.3 * np.cos(2 * np.pi * u))
    >>> round(tv.collinear_angle(scan, stiffness=1, anisotropy=0.2, theta_range_deg=(2, 4)))
    3
    """
    low, high = check.array("theta_range_deg", theta_range_deg, (2,)).tolist()
    if not 0 < low < high:
        raise ValueError(f"theta_range_deg must be positive and ascend, got {low:g} to {high:g}")
    A, K, D, sources = constants_for(stacking, bilayer, stiffness, anisotropy, dmi)
    if (stiffness is None or anisotropy is None) and progress is not False:
        print("twistviz: stiffness {}; anisotropy {}; dmi {}".format(*sources), file=sys.stderr)

    def uniform_at(twist: float) -> bool:
        theta = stacking.aligned_deg + twist
        found = find_texture(stacking, theta, A, K, D, field, 1e-6)
        return is_uniform(found.m1, found.m2)

    rounds, lowest = math.ceil(math.log2(math.log(high / low) / 0.01 + 1)), low
    with progress_bar(progress, "angles"):
        with stage(0, 0.05):
            if not uniform_at(high):
                raise ValueError(
                    f"the stack is not collinear even at {high:g}°, the end of theta_range_deg"
                )
        for i in range(rounds):
            with stage(0.05 + 0.9 * i / rounds, 0.05 + 0.9 * (i + 1) / rounds):
                middle = math.sqrt(low * high)
                low, high = (low, middle) if uniform_at(middle) else (middle, high)
    if low == lowest:
        raise ValueError(
            f"the stack is collinear already at {high:.2g}°, the start of theta_range_deg"
        )
    return math.sqrt(low * high)
