"""A state as a JSON file and as a link."""

import base64
import dataclasses
import json
import zlib
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode

from twistviz import _checks as check
from twistviz._numbers import parse_number
from twistviz.explorer._state import CHOICES, FIELD_COMPONENTS, FLAGS, Pin, State
from twistviz.explorer._words import unit_of
from twistviz.formats._records import bilayer_record, read_bilayer, respelled
from twistviz.model import _parameters, lattices, materials
from twistviz.model._bilayer import STACK_CHOICES, Bilayer

LARGEST_FILE = 2_000_000
_LONGEST_LINK = 30_000
_FORMAT, _VERSION = "twistviz-state", 1
_WORDS = {
    *CHOICES,
    "spin_frame",
    "reciprocal_vectors",
    "lattice",
    "lattice1",
    "lattice2",
    "material",
}
_FLAGS = {*FLAGS, "spin_orbit"}
_NUMBERS = {"ef", "kT", "gM", *FIELD_COMPONENTS, *_parameters.NAMES} - _WORDS - _FLAGS


def _unless_zero_gM(fields: dict[str, Any]) -> dict[str, Any]:
    """Left out, so that any release reads what needs nothing new."""
    return {name: value for name, value in fields.items() if name != "gM" or value}


def _pin_records(state: State) -> list[dict[str, Any]]:
    return [
        _unless_zero_gM(pin._asdict()) | {"bilayer": bilayer_record(pin.bilayer)}
        for pin in state.pinned
    ]


def _read_pins(records: Any) -> list[Pin]:
    check.instance("pinned", records, list, "a list")
    try:
        pins = [respelled(record, Pin._fields) for record in records]
        return [Pin(read_bilayer(pin.pop("bilayer")), **pin) for pin in pins]
    except (TypeError, KeyError, AttributeError):
        raise ValueError("pinned: each entry needs just bilayer, ef, kT and perhaps gM") from None
    except ValueError as fault:
        raise ValueError(f"pinned: {fault}") from None


def to_json(state: State) -> str:
    fields = _unless_zero_gM({f.name: getattr(state, f.name) for f in dataclasses.fields(state)})
    fields |= {"bilayer": bilayer_record(state.bilayer), "pinned": _pin_records(state)}
    return json.dumps({"format": _FORMAT, "version": _VERSION} | fields, indent=2) + "\n"


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise ValueError(f"{check.shown(name)} is given twice")
        fields[name] = value
    return fields


def _parsed(what: str, data: bytes) -> Any:
    if len(data) > LARGEST_FILE:
        raise ValueError(
            f"{what} is larger than {LARGEST_FILE // 10**6} MB, so it is no saved state"
        )
    try:
        # Given bytes, json tells UTF-8, UTF-16 and UTF-32 apart, with or without a byte-order mark.
        return json.loads(data, object_pairs_hook=_once_each)
    except json.JSONDecodeError as fault:
        raise ValueError(f"{what} is not valid JSON at line {fault.lineno}: {fault.msg}") from None
    except UnicodeDecodeError:
        raise ValueError(f"{what} is not text in UTF-8 or UTF-16; save it as UTF-8") from None
    except RecursionError:
        raise ValueError(f"{what} is nested too deeply") from None


def from_json(data: bytes) -> State:
    known, fields = {f.name for f in dataclasses.fields(State)}, _parsed("the file", data)
    fields = respelled(fields, known) if isinstance(fields, dict) else {}
    if check.spelled(fields.pop("format", None), [_FORMAT]) != _FORMAT:
        raise ValueError(f"format must be {_FORMAT!r}: this is not a saved state")
    if (version := fields.pop("version", None)) != _VERSION:
        raise ValueError(
            f"version is {check.shown(version)}, and this twistviz reads version {_VERSION}"
        )
    if unknown := sorted(fields.keys() - known):
        raise ValueError(f"{check.shown(unknown[0])} is not a field of a saved state")
    if missing := sorted({"bilayer", "ef", "kT"} - fields.keys()):
        raise ValueError(f"the field {missing[0]!r} is missing")
    fields["bilayer"] = read_bilayer(fields["bilayer"])
    fields["pinned"] = _read_pins(fields.get("pinned", []))
    for name in CHOICES.keys() & fields.keys():
        fields[name] = check.spelled(fields[name], CHOICES[name])
    return State(**fields)


def read_state(path: Path) -> State:
    with path.open("rb") as stream:
        data = stream.read(LARGEST_FILE + 1)
    try:
        return from_json(data)
    except ValueError as fault:
        raise ValueError(f"{path}: {fault}") from None


def _packed(record: Any) -> str:
    return base64.urlsafe_b64encode(zlib.compress(json.dumps(record).encode())).decode().rstrip("=")


def _unpacked(name: str, text: str) -> Any:
    try:
        stream = zlib.decompressobj()
        data = stream.decompress(base64.urlsafe_b64decode(text + "=="), LARGEST_FILE)
    except (ValueError, zlib.error):
        data = b""
    if not data or not stream.eof:
        raise ValueError(f"{name} is damaged or cut short")
    return _parsed(name, data)


def _flat_bilayer(state: State) -> dict[str, Any]:
    """How the bilayer differs from the paper's: in named parameters if they can say it all."""
    start = State().bilayer
    kinds = _parameters.OF_A_MATERIAL if state.bilayer._is_material else ("lattice1", "lattice2")
    wanted = {name: state.get(name) for name in kinds}
    if None not in wanted.values():
        flat = {name: value for name, value in wanted.items() if value not in ("square", True)}
        start = _parameters.changed(start, flat)
        names = [
            *_parameters.OF_THE_STACK,
            *(n + w for n in _parameters.OF_A_LAYER[1:] for w in "12"),
        ]
        flat |= {
            n: v for n in names if (v := state.get(n)) not in (None, _parameters.value(start, n))
        }
        if _parameters.changed(State().bilayer, flat) == state.bilayer:
            for name in _parameters.OF_A_LAYER:
                if name + "1" in flat and flat[name + "1"] == flat.get(name + "2"):
                    flat[name], _ = flat.pop(name + "1"), flat.pop(name + "2")
            return flat
    return {"bilayer": _packed(bilayer_record(state.bilayer))}


def to_query(state: State) -> str:
    default = State().replace(bilayer=state.bilayer) if state.bilayer._is_material else State()
    names = ("ef", "kT", "gM", *FIELD_COMPONENTS, *CHOICES, *FLAGS)
    fields = _flat_bilayer(state) | {
        n: state.get(n) for n in names if state.get(n) != default.get(n)
    }
    if state.pinned:
        fields["pinned"] = _packed(_pin_records(state))
    query = urlencode({k: str(v).lower() if isinstance(v, bool) else v for k, v in fields.items()})
    if len(query) > _LONGEST_LINK:
        raise ValueError("this model is too large for a link; save the state as a file instead")
    return query


def _from_text(name: str, text: str, model: Bilayer | None = None) -> Any:
    """`model` says which units a number may have."""
    if name == "bilayer":
        return read_bilayer(_unpacked(name, text))
    if name == "pinned":
        return _read_pins(_unpacked(name, text))
    if name in _FLAGS:
        return check.choice(name, text, ("true", "false"), loose=True) == "true"
    if name in _WORDS:
        words = [*lattices.__all__, *materials.__all__, *chain(*STACK_CHOICES.values())]
        return check.spelled(text, CHOICES.get(name, words))
    if name not in _NUMBERS:
        raise ValueError(f"{check.shown(name)} is not a setting of the explorer")
    return parse_number(name, text, unit_of(name, model) if model else "")


def settings_in(query: str) -> dict[str, str]:
    """The query's fields, without those that belong to the server."""
    if len(query) > 2 * _LONGEST_LINK:
        raise ValueError("it is longer than any link that the explorer writes")
    names = _WORDS | _FLAGS | _NUMBERS | {"bilayer", "pinned"}
    pairs = parse_qsl(query.lstrip("?"), keep_blank_values=True)
    fields = _once_each([(check.spelled(name, names), text) for name, text in pairs])
    return {
        name: text for name, text in fields.items() if name not in ("token", "theme", "template")
    }


def from_query(query: str) -> State:
    texts = settings_in(query)
    words = {name: _from_text(name, text) for name, text in texts.items() if name not in _NUMBERS}
    model = words.get("bilayer") or _parameters.changed(
        State().bilayer, {k: v for k, v in words.items() if k == "material"}
    )
    numbers = {
        name: _from_text(name, text, model) for name, text in texts.items() if name in _NUMBERS
    }
    return State().replace(**words, **numbers)
