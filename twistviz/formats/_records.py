"""A bilayer as plain JSON data and back. Saved files embed this and carry the format version."""

import base64
import dataclasses
import zlib
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, get_args

import numpy as np

from twistviz import _checks as check
from twistviz.model import lattices, materials
from twistviz.model._bilayer import STACK_CHOICES, Bilayer
from twistviz.model._chebyshev import ORDER, Piecewise
from twistviz.model._contacts import facing_sites
from twistviz.model._fitted import FittedHopping
from twistviz.model._hopping import Hopping, RadialHopping
from twistviz.model._layer import Layer
from twistviz.model._orbitals import SHAPES
from twistviz.model._snapping import snapping
from twistviz.model._tables import Table, table_of
from twistviz.model._two_centre import TwoCentre

Record = dict[str, Any]
_MOST_PLAIN_ROWS = 2000  # a larger table is packed, so that a page can load the file
_MOST_ROWS = 20_000_000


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
    if isinstance(value, dict) and set(value := respelled(value)) == {"re", "im"}:
        return complex(check.number("re", value["re"]), check.number("im", value["im"]))
    return value


def once_each(pairs: Iterable[tuple[str, Any]]) -> Record:
    fields: Record = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"{check.shown(name)} is given twice")
        fields[name] = value
    return fields


def respelled(record: Record, names: Iterable[str] = ()) -> Record:
    """With each field's name as in `names`, or else in lower case, and no spaces around it."""
    keys = (check.spelled(key, [*names, key.strip().lower()]) for key in record)
    return once_each(zip(keys, record.values(), strict=True))


@contextmanager
def _reading(name: str, record: Any) -> Iterator[Record]:
    """The record's fields, with any fault in them reported under `name`."""
    check.instance(name, record, dict, "a table of fields")
    try:
        yield {key: _numbers(value) for key, value in respelled(record).items()}
    except KeyError as missing:
        raise ValueError(f"{name}: the field {missing} is missing") from None
    except (TypeError, ValueError, RecursionError) as fault:
        raise ValueError(f"{name}: {fault}") from None


def _packed(table: Table) -> Record:
    """Column by column: source, target, n1 and n2 as int32, then the values as complex doubles."""
    values = table.values.reshape(len(table), -1)
    data = table.places.T.astype("<i4").tobytes() + values.T.astype("<c16").tobytes()
    return {"rows": len(table), "zlib": base64.b64encode(zlib.compress(data)).decode()}


def _unpacked(name: str, record: Record, n_sites: int, shape: tuple[int, ...]) -> Table:
    check.instance(f"{name}: zlib", text := record["zlib"], str, "text")
    rows = check.integer(f"{name}: rows", record["rows"], 1, min(_MOST_ROWS, len(text)))
    size = rows * (16 + 16 * int(np.prod(shape)))
    try:
        stream = zlib.decompressobj()
        data = stream.decompress(base64.b64decode(text), size + 1)
    except (ValueError, zlib.error):
        data = b""
    if len(data) != size or not stream.eof:
        raise ValueError(f"{name} is damaged or cut short")
    places = np.frombuffer(data, "<i4", 4 * rows).reshape(4, rows).T
    values = np.frombuffer(data, "<c16", offset=16 * rows).reshape(-1, rows).T
    table = table_of(places, check.array(name, values, real=False), shape)
    sites = places[:, :2]
    if sites.min() < 0 or sites.max() >= n_sites or np.abs(table.cell).max() > 10**6:
        raise ValueError(f"{name} names a site or a cell that does not exist")
    forward = np.where(table.forward[:, None], table.places, table.reversed().places)
    complex_on_site = not shape and table.values[table.on_site].imag.any()
    if len(np.unique(forward, axis=0)) < rows or complex_on_site:
        raise ValueError(f"{name} lists a bond twice, or is not Hermitian")
    return table


def _layer_record(layer: Layer) -> Record:
    if layer._recipe is not None:
        return dict(layer._recipe)
    if layer._preset is not None:
        return {"lattice": layer.name} | {k: _plain(v) for k, v in layer._preset.items()}
    tables = {"hoppings": layer._hops, "exchange": layer._x}
    large = {k: _packed(t) for k, t in tables.items() if t and len(t) > _MOST_PLAIN_ROWS}
    plain = {k: _plain(v) for k, v in layer_arguments(layer, without=large).items()}
    return plain | large | ({"warnings": list(layer._warnings)} if layer._warnings else {})


def layer_arguments(layer: Layer, without: Container[str] = ()) -> Record:
    """Those of `Layer` that build it again. The optional ones are there only if needed."""
    names = (
        "cell",
        "sites",
        "hoppings",
        "onsite",
        "g",
        "name",
        "orbitals",
        "exchange",
        "magnetisation",
    )
    arguments = {
        name: value
        for name in names
        if name not in without and (value := getattr(layer, name)) is not None
    }
    return arguments | ({"snap": False} if snapping(layer.cell) else {})


def _material(fields: Record) -> Bilayer:
    name = check.choice("material", fields.pop("material"), materials.__all__, loose=True)
    return getattr(materials, name)(**fields)


def _read_layer(name: str, record: Any) -> Layer:
    with _reading(name, record) as fields:
        if "material" in fields:
            number = check.integer("layer", fields.pop("layer", 1), 1, 2)
            return getattr(_material(fields), f"layer{number}")
        if "cell" in fields:
            if isinstance(kinds := fields.get("orbitals"), list):
                fields["orbitals"] = [check.spelled(kind, SHAPES) for kind in kinds]
            for table, shape in (("hoppings", (2, 2)), ("exchange", ())):
                if isinstance(fields.get(table), dict):
                    fields[table] = _unpacked(table, fields[table], len(fields["sites"]), shape)
            texts = check.listed("warnings", fields.pop("warnings", []), "texts")
            for text in texts:
                check.instance("warnings", text, str, "a list of texts")
            return Layer(**fields)._with(_warnings=tuple(texts))
        preset = check.choice("lattice", fields.pop("lattice"), lattices.__all__, loose=True)
        return getattr(lattices, preset)(**fields)


def hopping_record(hopping: Hopping) -> Record:
    given = hopping._arguments() if isinstance(hopping, TwoCentre) else vars(hopping)
    if isinstance(hopping, FittedHopping) and hopping.material:
        given = {"material": hopping.material}
    fields = {k.lstrip("_"): _plain(v) for k, v in given.items() if v is not None}
    return {"kind": type(hopping).__name__} | fields


def _read_hopping(name: str, record: Any) -> Hopping:
    with _reading(name, record) as fields:
        kinds = {kind.__name__: kind for kind in (*get_args(Hopping), FittedHopping)}
        kind = check.choice("kind", fields.pop("kind"), list(kinds), loose=True)
        if kind == "FittedHopping":
            if "material" in fields:
                return _material(fields).hopping
            tails = [respelled(dict(one)) for one in fields.pop("tails")]
            runs, own_block = fields.pop("runs"), fields.pop("own_block")
            return FittedHopping(
                tails=tails, runs=runs, own_block=own_block, kT=fields.pop("kt"), **fields
            )
        if kind != "RadialHopping":
            return kinds[kind](**fields)
        edges = check.array("edges", fields["edges"], (None,))
        if len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
            raise ValueError("edges must be two or more ascending distances")
        rows = check.array("coefficients", fields["coefficients"], (len(edges) - 1, ORDER))
        hopping = object.__new__(RadialHopping)
        hopping._fill(Piecewise(edges, rows), fields.get("matrix"))
        return hopping


def bilayer_record(bilayer: Bilayer) -> Record:
    first = _layer_record(bilayer.layer1)
    return bilayer._fields() | {
        "layer1": first,
        "layer2": first if bilayer.layer2 is bilayer.layer1 else _layer_record(bilayer.layer2),
        "delta": list(bilayer.delta),
        "hopping": hopping_record(bilayer._explicit["hopping"]),
    }


def read_bilayer(record: Any) -> Bilayer:
    with _reading("bilayer", record) as fields:
        parts: Record = {"layer1": _read_layer("layer1", fields["layer1"])}
        alike = fields["layer2"] == fields["layer1"]
        parts["layer2"] = parts["layer1"] if alike else _read_layer("layer2", fields["layer2"])
        parts["hopping"] = hopping = _read_hopping("hopping", fields["hopping"])
        if type(hopping) is TwoCentre:  # in a file, no list of sites means that all hop
            every = {
                f"sites{number}": range(len(layer.sites))
                for number, layer in ((1, parts["layer1"]), (2, parts["layer2"]))
                if len(facing_sites(layer, number)) < len(layer.sites)
            }
            parts["hopping"] = TwoCentre(**every | hopping._arguments())
        for name, options in STACK_CHOICES.items():
            parts[name] = check.spelled(fields[name], options)
        # A default must not stand in for a field that was lost.
        required = {f.name: fields[f.name] for f in dataclasses.fields(Bilayer)}
        return Bilayer(**(fields | required | parts))
