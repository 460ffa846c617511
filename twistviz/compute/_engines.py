"""The two engines' common interface, and the choice between them."""

from typing import Protocol

from twistviz._checks import Array
from twistviz.compute._green import engine as green
from twistviz.compute._quadrature import engine as quadrature
from twistviz.compute._request import Estimate, Request
from twistviz.model._bilayer import Bilayer


class Engine(Protocol):
    def obstacle(self, bilayer: Bilayer) -> str | None:
        """Why it cannot take this bilayer, or None if it can."""

    def cost(self, request: Request, task: str) -> float:
        """Roughly, with the paper's bilayer as 1. `task` is "exact", "projected" or "energy"."""

    def couplings(self, request: Request, sizes: Array | None) -> Estimate:
        """C as [εf, 3, 3], projected at these |M₁| and |M₂|, or else the derivative at zero."""

    def energy(self, request: Request, m1: Array, m2: Array) -> Estimate:
        """To `rtol` of itself."""

    def energies(self, request: Request, pairs: Array, atol: float) -> Estimate:
        """[εf, pair], to `atol`, for `pairs` of fields as [pair, layer, component].

        They may all lack the same constant, since only their differences are used.
        """


def choose(request: Request, task: str) -> Engine:
    engines: list[Engine] = [quadrature, green]
    obstacles = [engine.obstacle(request.bilayer) for engine in engines]
    if all(obstacles):
        raise ValueError(
            f"bilayer: {obstacles[1]}, which works only for flat layers with a uniform exchange "
            f"field and a hopping that depends on distance alone; but {obstacles[0]}"
        )
    able = (engine for engine, obstacle in zip(engines, obstacles, strict=True) if not obstacle)
    return min(able, key=lambda engine: engine.cost(request, task))


def require(engine: Engine, bilayer: Bilayer, what: str, instead: str) -> None:
    """For the quantities that only one engine has."""
    if obstacle := engine.obstacle(bilayer):
        raise ValueError(f"{what} does not apply here, since {obstacle}; {instead}")
