"""A bilayer as plain JSON data and back. Saved files embed this and carry the format version."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz.model import lattices
from twistviz.model._bilayer import Bilayer
from twistviz.model._chebyshev import ORDER, Piecewise
from twistviz.model._hopping import FlatHopping, Hopping, RadialHopping, SlaterKoster
from twistviz.model._layer import Layer

Record = dict[str, Any]


def _plain(value: Any) -> Any:
    """Nested lists of numbers, with {"re", "im"} for a complex one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"re": value.real, "im": value.imag} if value.imag else value.real
    return value


def _numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    if isinstance(value, dict) and set(value) == {"re", "im"}:
        return complex(check.number("re", value["re"]), check.number("im", value["im"]))
    return value


@contextmanager
def _reading(name: str, record: Any) -> Iterator[Record]:
    """The record's fields, with any fault in them reported under `name`."""
    check.instance(name, record, dict, "a table of fields")
    try:
        yield {key: _numbers(value) for key, value in record.items()}
    except KeyError as missing:
        raise ValueError(f"{name}: the field {missing} is missing") from None
    except (TypeError, ValueError, RecursionError) as fault:
        raise ValueError(f"{name}: {fault}") from None


def layer_record(layer: Layer) -> Record:
    if layer._preset is not None:
        return {"lattice": layer.name} | {k: _plain(v) for k, v in layer._preset.items()}
    fields = ("cell", "sites", "hoppings", "onsite", "g", "name")
    return {name: _plain(getattr(layer, name)) for name in fields}


def read_layer(name: str, record: Any) -> Layer:
    with _reading(name, record) as fields:
        if "cell" in fields:
            return Layer(**fields)
        preset = check.choice("lattice", fields.pop("lattice"), lattices.__all__)
        return getattr(lattices, preset)(**fields)


def hopping_record(hopping: Hopping) -> Record:
    fields = {k.lstrip("_"): _plain(v) for k, v in vars(hopping).items() if v is not None}
    return {"kind": type(hopping).__name__} | fields


def read_hopping(name: str, record: Any) -> Hopping:
    with _reading(name, record) as fields:
        kinds = ("SlaterKoster", "FlatHopping", "RadialHopping")
        kind = check.choice("kind", fields.pop("kind"), kinds)
        if kind != "RadialHopping":
            return (SlaterKoster if kind == "SlaterKoster" else FlatHopping)(**fields)
        edges = check.array("edges", fields["edges"], (None,))
        if len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
            raise ValueError("edges must be two or more ascending distances")
        rows = check.array("coefficients", fields["coefficients"], (len(edges) - 1, ORDER))
        hopping = object.__new__(RadialHopping)
        hopping._fill(Piecewise(edges, rows), fields.get("matrix"))
        return hopping


def bilayer_record(bilayer: Bilayer) -> Record:
    return bilayer._fields() | {
        "layer1": layer_record(bilayer.layer1),
        "layer2": layer_record(bilayer.layer2),
        "delta": list(bilayer.delta),
        "hopping": hopping_record(bilayer.hopping),
    }


def read_bilayer(record: Any) -> Bilayer:
    with _reading("bilayer", record) as fields:
        parts: Record = {name: read_layer(name, record[name]) for name in ("layer1", "layer2")}
        parts["hopping"] = read_hopping("hopping", record["hopping"])
        # A default must not stand in for a field that was lost.
        required = {f.name: fields[f.name] for f in dataclasses.fields(Bilayer)}
        return Bilayer(**(fields | required | parts))
