"""A, K and D for a texture: as given, from the literature, or from the layers' electrons."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz._control import unreported
from twistviz.compute._intralayer import spin_model
from twistviz.compute._spin_model import SpinModel
from twistviz.compute._stacking import LocalStacking
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer, check_bilayer
from twistviz.model._layer import Layer

# A and K a cell in eV, and D. The electrons of CrI₃'s preset put M in the plane, which is wrong.
_LITERATURE = {"cri3": {"stiffness": 1.46e-3, "anisotropy": 0.61e-3, "dmi": 0.0}}
_RTOL = 1e-4


class Constants(NamedTuple):
    stiffness: Any
    anisotropy: Any
    dmi: Any
    sources: tuple[str, ...]


def known_for(layer: Layer) -> dict[str, float] | None:
    return _LITERATURE.get((interface.recipe(layer) or {}).get("material", ""))


def _check_stiff(spins: SpinModel, number: int) -> None:
    if spins.unstable_at is None and spins.stiffness > spins.stiffness_error:
        return
    fault = "has no stiffness" if spins.unstable_at is None else f"is {spins.order}"
    raise ValueError(
        f"layer{number} {fault}. A texture describes ferromagnets only. For this layer, give its "
        "spin_model to an atomistic code with save_spin_model; or pass a positive stiffness, to "
        "treat it as a ferromagnet all the same"
    )


def constants_for(
    stacking: LocalStacking, bilayer: Bilayer | None, stiffness: Any, anisotropy: Any, dmi: Any,
    literature: bool = True,
) -> Constants:  # fmt: skip
    """Where A and K are given and D is not, D is zero."""
    check.instance("stacking", stacking, LocalStacking, "a LocalStacking")
    values = {"stiffness": stiffness, "anisotropy": anisotropy, "dmi": dmi}
    sources = {name: "as given" for name, value in values.items() if value is not None}
    if sources.keys() >= {"stiffness", "anisotropy"}:
        chiral = (0, "by default") if dmi is None else (dmi, "as given")
        return Constants(stiffness, anisotropy, chiral[0], ("as given", "as given", chiral[1]))
    if (bilayer := getattr(stacking, "bilayer", None) if bilayer is None else bilayer) is None:
        raise ValueError(
            "this map does not know its layers: pass stiffness and anisotropy, or bilayer= to take "
            "them from its electrons"
        )
    check_bilayer(bilayer)
    layers = bilayer.layer1, bilayer.layer2
    if not (layers[0].magnetisation and layers[1].magnetisation):
        raise ValueError(
            "layers that are no materials have no exchange field of their own: pass stiffness and "
            "anisotropy. spin_model(layer, ef, kT, gM=…) has them, to be divided by |M₁||M₂| as "
            "the map is"
        )
    per_field = np.prod([np.linalg.norm(layer.magnetisation or 1) for layer in layers])

    @cache
    def electrons(layer: Layer) -> SpinModel:
        with unreported():
            return spin_model(layer, stacking.ef, stacking.kT or 0.01, _RTOL, progress=False)

    def found(name: str, number: int, layer: Layer) -> tuple[float, str]:
        if literature and (known := known_for(layer)):
            return known[name] / (layer.area if name == "anisotropy" else 1), "from the literature"
        spins = electrons(layer)
        if name == "stiffness":
            _check_stiff(spins, number)
        value = getattr(spins, name)
        value = value if abs(value) > getattr(spins, f"{name}_error") else 0.0
        return value / per_field, "from the electrons"

    for name in (name for name in values if name not in sources):
        (first, one), (second, two) = found(name, 1, layers[0]), found(name, 2, layers[1])
        values[name] = first, second
        sources[name] = one if one == two else f"{one} in layer 1 and {two} in layer 2"
    return Constants(**values, sources=tuple(sources[name] for name in values))
