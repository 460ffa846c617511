"""A state as a JSON file and as a link."""

import base64
import dataclasses
import json
import zlib
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode

from twistviz import _checks as check
from twistviz.explorer._state import CHOICES, FIELD_COMPONENTS, FLAGS, Pin, State
from twistviz.formats._records import bilayer_record, read_bilayer
from twistviz.model import _parameters

LARGEST_FILE = 2_000_000
_LONGEST_LINK = 30_000
_FORMAT, _VERSION = "twistviz-state", 1
_WORDS = {*CHOICES, "spin_frame", "reciprocal_vectors", "lattice", "lattice1", "lattice2"}
_NUMBERS = {"ef", "kT", *FIELD_COMPONENTS, *_parameters.NAMES} - _WORDS


def _pin_records(state: State) -> list[dict[str, Any]]:
    return [pin._asdict() | {"bilayer": bilayer_record(pin.bilayer)} for pin in state.pinned]


def _read_pins(records: Any) -> list[Pin]:
    check.instance("pinned", records, list, "a list")
    try:
        return [
            Pin(**(record | {"bilayer": read_bilayer(record["bilayer"])})) for record in records
        ]
    except (TypeError, KeyError):
        raise ValueError("pinned: each entry needs just the fields bilayer, ef and kT") from None
    except ValueError as fault:
        raise ValueError(f"pinned: {fault}") from None


def to_json(state: State) -> str:
    fields = {f.name: getattr(state, f.name) for f in dataclasses.fields(state)}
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
    fields = _parsed("the file", data)
    if not isinstance(fields, dict) or fields.pop("format", None) != _FORMAT:
        raise ValueError(f"format must be {_FORMAT!r}: this is not a saved state")
    if (version := fields.pop("version", None)) != _VERSION:
        raise ValueError(
            f"version is {check.shown(version)}, and this twistviz reads version {_VERSION}"
        )
    known = {f.name for f in dataclasses.fields(State)}
    if unknown := sorted(fields.keys() - known):
        raise ValueError(f"{check.shown(unknown[0])} is not a field of a saved state")
    if missing := sorted({"bilayer", "ef", "kT"} - fields.keys()):
        raise ValueError(f"the field {missing[0]!r} is missing")
    fields["bilayer"] = read_bilayer(fields["bilayer"])
    fields["pinned"] = _read_pins(fields.get("pinned", []))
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
    wanted = {name: state.get(name) for name in ("lattice1", "lattice2")}
    if None not in wanted.values():
        flat = {name: value for name, value in wanted.items() if value != "square"}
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
    default = State()
    names = ("ef", "kT", *FIELD_COMPONENTS, *CHOICES, *FLAGS)
    fields = _flat_bilayer(state) | {
        n: state.get(n) for n in names if state.get(n) != default.get(n)
    }
    if state.pinned:
        fields["pinned"] = _packed(_pin_records(state))
    query = urlencode({k: str(v).lower() if isinstance(v, bool) else v for k, v in fields.items()})
    if len(query) > _LONGEST_LINK:
        raise ValueError("this model is too large for a link; save the state as a file instead")
    return query


def _from_text(name: str, text: str) -> Any:
    if name == "bilayer":
        return read_bilayer(_unpacked(name, text))
    if name == "pinned":
        return _read_pins(_unpacked(name, text))
    if name in FLAGS:
        return check.choice(name, text, ("true", "false")) == "true"
    if name in _WORDS:
        return text
    if name not in _NUMBERS:
        raise ValueError(f"{check.shown(name)} is not a setting of the explorer")
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{name} must be a number, got {check.shown(text)}") from None


def settings_in(query: str) -> dict[str, str]:
    """The query's fields, without those that belong to the server."""
    fields = _once_each(parse_qsl(query[: 2 * _LONGEST_LINK].lstrip("?"), keep_blank_values=True))
    return {
        name: text for name, text in fields.items() if name not in ("token", "theme", "template")
    }


def from_query(query: str) -> State:
    return State().replace(
        **{name: _from_text(name, text) for name, text in settings_in(query).items()}
    )
