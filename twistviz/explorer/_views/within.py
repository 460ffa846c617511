"""A real magnet's J₁, J₂ and J₃ within a layer, and what doping and the other layer add."""

from collections.abc import Callable
from typing import Any

import numpy as np

from twistviz._checks import Array
from twistviz._control import TooSlow
from twistviz.compute._intralayer import intralayer_change, spin_model
from twistviz.compute._spin_model import SpinModel
from twistviz.explorer._controls.inputs import note, set_visible
from twistviz.explorer._controls.readout import with_error
from twistviz.explorer._plan import Plan
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.explorer._work.scheduler import Client

_SHELLS = 3


def _first_shells(compute: Callable[..., SpinModel], *arguments: Any) -> tuple[Array, float] | str:
    """In meV, with their error; or why there are none."""
    try:
        spins = compute(*arguments, progress=False)
    except TooSlow:
        return "too slow at this kT"
    except ValueError:
        return "not defined"
    values = [shell.J for shell in spins.shells[:_SHELLS]]
    return 1000 * np.pad(values, (0, _SHELLS - len(values))), 1000 * float(spins.error.max())


def _written(found: tuple[Array, float] | str | None) -> str:
    return with_error(found[0].tolist(), found[1]) if isinstance(found, tuple) else found or "…"


class Within:
    def __init__(self, client: Client) -> None:
        self._client, self.widget = client, note("", "tv-within")

    @staticmethod
    def _parts(plan: Plan) -> dict[str, Job]:
        if "within" in plan.kind.lacks:
            return {}
        layer, ef, kT = plan.bilayer.layer1, plan.state.ef, plan.state.kT
        rtol = 1e-3 if plan.depth_in_gap else 1e-2
        parts = {"Within layer 1, J₁, J₂, J₃ in meV": (spin_model, layer, ef, kT, rtol)}
        if ef:
            parts["Undoped"] = spin_model, layer, 0.0, kT, rtol
        change = Job(
            Priority.BACKGROUND, _first_shells, intralayer_change, plan.bilayer, ef, kT, 1e-2
        )
        jobs = {name: Job(Priority.BACKGROUND, _first_shells, *x) for name, x in parts.items()}
        return jobs | {"An aligned layer 2 adds, at this θ": change}

    def jobs(self, plan: Plan) -> list[Job]:
        return list(self._parts(plan).values())

    def show(self, plan: Plan) -> None:
        parts = self._parts(plan).items()
        self.widget.value = " ".join(
            f"<span>{name}: {_written(self._client.result(job))}</span>" for name, job in parts
        )
        set_visible(self.widget, bool(parts))
