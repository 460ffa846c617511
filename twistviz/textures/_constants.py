"""A, K and D for a texture: as given, from the literature, or from the layers' electrons."""

from functools import cache
from typing import Any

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
) -> tuple[Any, Any, Any, tuple[str, ...]]:  # fmt: skip
    """A, K, D, and where each came from. Where A and K are given and D is not, D is zero."""
    check.instance("stacking", stacking, LocalStacking, "a LocalStacking")
    if stiffness is not None and anisotropy is not None:
        dmi, source = (0, "by default") if dmi is None else (dmi, "as given")
        return stiffness, anisotropy, dmi, ("as given", "as given", source)
    bilayer = stacking.bilayer if bilayer is None else bilayer
    if bilayer is None:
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

    def for_both(name: str, given: Any) -> tuple[Any, str]:
        if given is not None:
            return given, "as given"
        (first, one), (second, two) = found(name, 1, layers[0]), found(name, 2, layers[1])
        return (first, second), one if one == two else f"{one} in layer 1 and {two} in layer 2"

    A, A_source = for_both("stiffness", stiffness)
    K, K_source = for_both("anisotropy", anisotropy)
    D, D_source = for_both("dmi", dmi)
    return A, K, D, (A_source, K_source, D_source)
