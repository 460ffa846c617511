"""The ways of extracting C from the energy, and the options that each takes."""

from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.compute import _engines
from twistviz.compute._designs import design
from twistviz.compute._request import Method
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer

_OPTIONS = {
    "exact": (),
    "projected": ("gM",),
    "matrix": ("gM",),
    "least_squares": ("gM", "configurations", "seed"),
}
METHODS = tuple(_OPTIONS)


def field_sizes(bilayer: Bilayer, gM: Any) -> Array:
    """|M₁| and |M₂| at the splitting gM; by default a material's own, and otherwise 1."""
    layers = bilayer.layer1, bilayer.layer2
    if min(g := np.abs([layer.g for layer in layers])) < 1e-30:
        raise ValueError("bilayer: g must not be zero in either layer, or no field gives gM")
    if gM is None:
        return np.array([np.linalg.norm(layer.magnetisation or 1.0) for layer in layers])
    splittings = check.array("gM", gM)
    if splittings.shape not in ((), (2,)) or (splittings <= 1e-30).any():
        raise ValueError(f"gM must be one positive number or a pair, got {check.shown(gM)}")
    return splittings / g


def checked_method(
    bilayer: Bilayer, method: Any, gM: Any = None, configurations: Any = None, seed: Any = None
) -> Method:
    name = check.choice(
        "method", interface.conventions(bilayer).method if method is None else method, METHODS
    )
    for option, value in {"gM": gM, "configurations": configurations, "seed": seed}.items():
        if value is not None and option not in _OPTIONS[name]:
            hint = "; method='projected' takes it" if option == "gM" else ""
            raise ValueError(f"{option} has no meaning for method={name!r}{hint}")
    if name == "exact":
        return Method(name)
    if name == "projected":
        return Method(name, field_sizes(bilayer, gM))
    _engines.require(f"method={name!r}", bilayer)
    return Method(name, design=design(bilayer, name, gM, configurations, seed))
