"""A bilayer as flat, named parameters: the ones that controls, links and flags set."""

import dataclasses
import inspect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz.model import lattices, materials
from twistviz.model._bilayer import Bilayer
from twistviz.model._interface import is_material
from twistviz.model._layer import Layer

_STACKING = ("theta_deg", "spin_frame", "reciprocal_vectors")
SLIDES = ("delta_x", "delta_y", "delta_z")
_HOPPING = ("r0", "v")
_SIZES = ("a", "b", "c")
OF_A_LAYER = ("lattice", *_SIZES, "t", "t_ud", "g", "offset")
OF_THE_STACK = (*_STACKING, *SLIDES, *_HOPPING)
OF_A_MATERIAL = ("material", "spin_orbit")
NO_MATERIAL = "none"
NAMES = (
    *OF_A_MATERIAL,
    *OF_THE_STACK,
    *(name + which for name in OF_A_LAYER for which in ("", "1", "2")),
)


def papers_bilayer() -> Bilayer:
    """Where the explorer and the command start from."""
    return Bilayer(lattices.square(), lattices.square())


def _of_layer(layer: Layer, name: str) -> Any:
    if layer._preset is None:
        return None
    found = ({"lattice": layer.name, "offset": 0.0} | dict(layer._preset)).get(name)
    return found if isinstance(found, float | str) else None


def _recipe(bilayer: Bilayer) -> Mapping[str, Any] | None:
    """If its layers are those of one of `materials`."""
    if (recipe := bilayer.layer1._recipe) is None:
        return None
    made = getattr(materials, recipe["material"])(recipe["spin_orbit"])
    return recipe if (made.layer1, made.layer2) == (bilayer.layer1, bilayer.layer2) else None


def value(bilayer: Bilayer, name: str) -> Any:
    """None if the model has no such real number. For both layers, the first that has one."""
    check.choice("the name", name, NAMES)
    if name in OF_A_MATERIAL:
        recipe = _recipe(bilayer)
        return (recipe or {"material": None if is_material(bilayer) else NO_MATERIAL}).get(name)
    if name in _STACKING:
        return getattr(bilayer, name)
    if name in SLIDES:
        return bilayer.delta[SLIDES.index(name)]
    if name in _HOPPING:
        return getattr(bilayer.hopping, name, None)
    layers = {"1": [bilayer.layer1], "2": [bilayer.layer2]}.get(
        name[-1], [bilayer.layer1, bilayer.layer2]
    )
    found = (_of_layer(layer, name.rstrip("12")) for layer in layers)
    return next((item for item in found if item is not None), None)


def _defaults(lattice: str) -> dict[str, Any]:
    return {
        p.name: p.default for p in inspect.signature(getattr(lattices, lattice)).parameters.values()
    }


def _on_lattice(layer: Layer, lattice: str) -> Layer:
    """Another preset of about the same size, with the same hoppings where it can have them."""
    if layer._preset is None:
        size, t = math.sqrt(layer.area), float(np.ptp(layer._band_limits)) / 4 or 1.0
        kept = {"t": t, "t_ud": t / 10, "g": layer.g}
    elif layer.name == lattice:
        return layer
    else:
        size = layer._preset["a"] / _defaults(layer.name)["a"]
        kept = {
            k: v[0] if isinstance(v, tuple) else v
            for k, v in layer._preset.items()
            if k not in (*_SIZES, "snap")
        }
    sizes = {k: float(f"{size * v:.12g}") for k, v in _defaults(lattice).items() if k in _SIZES}
    return getattr(lattices, lattice)(**sizes, **kept)


def _changed_layer(layer: Layer, which: str, changes: dict[str, Any], used: set[str]) -> Layer:
    given = {name: key for name in OF_A_LAYER for key in (name, name + which) if key in changes}
    if key := given.pop("lattice", None):
        layer = _on_lattice(layer, check.choice(key, changes[key], lattices.__all__))
    if layer._preset is None:
        return layer
    given = {name: key for name, key in given.items() if name in _defaults(layer.name)}
    used.update(given.values(), given)
    if not given:
        return layer
    arguments = {
        name: check.array(key, changes[key], real=name != "t_ud") for name, key in given.items()
    }
    try:
        return getattr(lattices, layer.name)(**(dict(layer._preset) | arguments))
    except ValueError as fault:
        raise ValueError(f"{', '.join(given.values())}: {fault}") from None


def _with_material(bilayer: Bilayer, changes: dict[str, Any]) -> Bilayer:
    """Another material brings its own stacking; the same one keeps it."""
    now = value(bilayer, "material")
    name = (
        now
        if "material" not in changes
        else check.choice("material", changes["material"], [NO_MATERIAL, *materials.__all__])
    )
    if name in (None, NO_MATERIAL):
        if "spin_orbit" in changes:
            raise ValueError("spin_orbit: this model has no such parameter")
        return bilayer if name == now else papers_bilayer()
    kept = {"spin_orbit": value(bilayer, "spin_orbit")} if name == now else {}
    made = getattr(materials, name)(
        **kept | {k: v for k, v in changes.items() if k == "spin_orbit"}
    )
    return bilayer.replace(layer1=made.layer1, layer2=made.layer2) if name == now else made


def changed(bilayer: Bilayer, changes: dict[str, Any]) -> Bilayer:
    for name in changes:
        if name not in NAMES:
            raise ValueError(f"{check.shown(name)} is not a setting of the explorer")
    if not changes:
        return bilayer
    bilayer = _with_material(bilayer, changes)
    if is_material(bilayer) and (named := [name for name in changes if name.startswith("lattice")]):
        raise ValueError(f"{named[0]}: a material has its own lattice")
    used = {*OF_A_MATERIAL, "lattice", "lattice1", "lattice2", *_STACKING, *SLIDES}
    first = _changed_layer(bilayer.layer1, "1", changes, used)
    second = _changed_layer(bilayer.layer2, "2", changes, used)
    of_hopping = {k: changes[k] for k in _HOPPING if k in changes and hasattr(bilayer.hopping, k)}
    if unused := changes.keys() - used - of_hopping.keys():
        raise ValueError(f"{', '.join(sorted(unused))}: this model has no such parameter")
    delta = [check.number(k, changes.get(k, v)) for k, v in zip(SLIDES, bilayer.delta, strict=True)]
    if delta[2] < 0:
        raise ValueError(f"delta_z must not be negative, got {delta[2]:g}")
    hopping: Any = bilayer.hopping
    return bilayer.replace(
        layer1=first,
        layer2=second,
        delta=delta,
        hopping=dataclasses.replace(hopping, **of_hopping) if of_hopping else hopping,
        **{name: changes[name] for name in _STACKING if name in changes},
    )
