"""The only way to the two engines: what they offer, which of them is used, and at what cost."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from twistviz._checks import Array
from twistviz._control import announce, in_order
from twistviz.compute._green import engine as green
from twistviz.compute._green.atoms import Atoms
from twistviz.compute._green.engine import harmonics
from twistviz.compute._green.exchange_sum import Found, added_exchange, own_exchange
from twistviz.compute._green.gamma import Gamma
from twistviz.compute._green.strength import strength_at, warn_beyond_second_order
from twistviz.compute._green.zone import lattices_coincide
from twistviz.compute._quadrature import engine as quadrature
from twistviz.compute._quadrature.engine import expansion
from twistviz.compute._quadrature.fits import fit
from twistviz.compute._quadrature.gamma import Gamma as CutOffGamma
from twistviz.compute._request import Estimate, Method, Picture, Request
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer

# What only one engine has. Ask `require` first.
__all__ = [
    "Atoms", "CutOffGamma", "Found", "Gamma", "added_exchange", "expansion", "fit", "harmonics",
    "own_exchange", "strength_at",
]  # fmt: skip


class Engine(Protocol):
    def obstacle(self, bilayer: Bilayer) -> str | None:
        """Why it cannot take this bilayer, or None if it can."""

    def relative_cost(self, request: Request, task: str) -> float:
        """Enough to choose by: the paper's bilayer is 1.

        `task` is "exact", "projected", "energy" or "projected picture".
        """

    def seconds(self, request: Request, task: str) -> float:
        """More carefully, and on one core."""

    def couplings(self, request: Request, sizes: Array | None) -> Estimate:
        """C as [εf, 3, 3], projected at these |M₁| and |M₂|, or else the derivative at zero."""

    def energy(self, request: Request, m1: Array, m2: Array) -> Estimate:
        """To `rtol` of itself."""

    def energies(self, request: Request, pairs: Array, atol: float) -> Estimate:
        """[εf, pair], to `atol`, for `pairs` of fields as [pair, layer, component].

        They may all lack the same constant, since only their differences are used.
        """

    def contributions(
        self, request: Request, sizes: Array | None, points: int, q_max: float | None
    ) -> Picture:
        """The integrand of `couplings` at one εf."""


_ENGINES: list[Engine] = [quadrature, green]


def choose(request: Request, task: str) -> Engine:
    obstacles = [engine.obstacle(request.bilayer) for engine in _ENGINES]
    if all(obstacles):
        raise ValueError(
            f"bilayer: {obstacles[1]}, which works only for flat layers with a uniform exchange "
            f"field and a hopping that depends on distance alone; but {obstacles[0]}"
        )
    able = (engine for engine, obstacle in zip(_ENGINES, obstacles, strict=True) if not obstacle)
    return min(able, key=lambda engine: engine.relative_cost(request, task))


_ONLY_BY: dict[str, tuple[Engine, str]] = {
    "expansion": (quadrature, "at a finite splitting use couplings and higher_harmonics"),
    "method='matrix'": (quadrature, "use 'projected' or 'exact'"),
    "method='least_squares'": (quadrature, "use 'projected' or 'exact'"),
    "higher_harmonics": (green, "use energy at the fields you want"),
    "diagonalised_energy": (green, "it needs a hopping in real space"),
    "intralayer_change": (green, "it needs a hopping in real space"),
}


def require(what: str, bilayer: Bilayer) -> None:
    """Refuse a quantity if the one engine that has it cannot take this bilayer."""
    engine, instead = _ONLY_BY[what]
    if obstacle := engine.obstacle(bilayer):
        raise ValueError(f"{what} does not apply here, since {obstacle}; {instead}")


def has_sharp_cut_off(bilayer: Bilayer) -> bool:
    return green.obstacle(bilayer) is not None


def hopping(request: Request, accuracy: float) -> Gamma | CutOffGamma:
    """Γ at any q, with all but that fraction of its weight."""
    choose(request, "energy")  # it refuses what neither can take
    return (CutOffGamma if has_sharp_cut_off(request.bilayer) else Gamma)(request.bilayer, accuracy)


@dataclass(frozen=True)
class Cost:
    """`task` is "exact" or "projected" for the couplings, or "energy"."""

    request: Request
    task: str

    @property
    def every_ef_at_once(self) -> bool:
        """Whether one quick pass gives every εf. This is cheap to ask, and refuses nothing."""
        bilayer = self.request.bilayer
        if interface.is_material(bilayer) or quadrature.obstacle(bilayer):
            return False
        return quadrature.is_quick(bilayer, self.task)

    @property
    def seconds(self) -> float:
        """On one core, to within a factor of about three. Zero for what is refused at once."""
        try:
            return choose(self.request, self.task).seconds(self.request, self.task)
        except ValueError:
            return 0.0


def cost(request: Request, task: str) -> Cost:
    return Cost(request, task)


def begin(request: Request, task: str | None, times: float = 1) -> None:
    """Warn if second order cannot hold, and say if `times` that task, if any, will take long."""
    if interface.is_material(bilayer := request.bilayer) and not has_sharp_cut_off(bilayer):
        warn_beyond_second_order(request)
    if task:
        announce(lambda: times * cost(request, task).seconds)


def couplings_at_slides(request: Request, method: Method, slides: Array) -> Estimate:
    """C as [slide, 3, 3] at one εf, with each of `slides` in place of the bilayer's (Δx, Δy)."""
    bilayer = request.bilayer
    if not method.design and choose(request, method.name) is green and lattices_coincide(bilayer):
        begin(request, method.name, 3)
        values, errors = green.couplings_at(request, method.sizes, slides)
        return Estimate(values[0], errors.repeat(len(slides)))
    begin(request, method.task, len(slides) * method.passes)

    def at(slide: Array) -> Estimate:
        slid = request._replace(bilayer=bilayer.replace(delta=(*slide, bilayer.delta[2])))
        if method.design:
            return fit(slid, method.design, ["c11"]).parts["c11"]
        return choose(slid, method.name).couplings(slid, method.sizes)

    tensors, bounds = zip(*in_order(at, list(slides), 64), strict=True)
    return Estimate(np.reshape(tensors, (-1, 3, 3)), np.ravel(bounds))
