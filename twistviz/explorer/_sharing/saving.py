"""A state as a JSON file and as a link."""

import base64
import dataclasses
import json
import re
import zlib
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode

from twistviz import _checks as check
from twistviz._numbers import parse_number
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._state import CHOICES, FIELD_COMPONENTS, FLAGS, OF_THE_TEXTURE, Pin, State
from twistviz.explorer._words import unit_of
from twistviz.formats._bilayer_files import (
    STATE_FORMAT,
    VERSION,
    parsed_json,
    read_saved,
    saved_fields,
)
from twistviz.formats._records import bilayer_record, once_each, read_bilayer, respelled
from twistviz.model import _interface as interface
from twistviz.model import _parameters, lattices, materials
from twistviz.model._bilayer import STACK_CHOICES, Bilayer

LARGEST_FILE = 8_000_000  # a larger message would never arrive
_LONGEST_LINK = 30_000
_SERVED = "served"  # in a link: the layers and hopping that the server was started with
TOO_LARGE = "This model is too large for a link, so keep it with Save state, under Share"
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
_NUMBERS = (
    {"ef", "kT", "gM", *OF_THE_TEXTURE, *FIELD_COMPONENTS, *_parameters.NAMES} - _WORDS - _FLAGS
)


def _without_new_defaults(fields: dict[str, Any]) -> dict[str, Any]:
    """They are left out, so that any release reads what needs nothing new."""
    new = ("gM", *OF_THE_TEXTURE, "from_electrons")
    return {k: v for k, v in fields.items() if k not in new or v != getattr(State, k)}


def _pin_records(state: State) -> list[dict[str, Any]]:
    return [
        _without_new_defaults(pin._asdict()) | {"bilayer": bilayer_record(pin.bilayer)}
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
    fields = _without_new_defaults(
        {f.name: getattr(state, f.name) for f in dataclasses.fields(state)}
    )
    fields |= {"bilayer": bilayer_record(state.bilayer), "pinned": _pin_records(state)}
    return json.dumps({"format": STATE_FORMAT, "version": VERSION} | fields, indent=2) + "\n"


def from_json(data: bytes) -> State:
    """From a saved state, or from a saved bilayer, which gets the settings that suit it."""
    if re.match(rb"[^{[]*\w", data[:200]):
        raise ValueError(
            "it is not a saved state. A table of results, such as a CSV, cannot be loaded; "
            "use the JSON file that Save state writes"
        )
    kind, fields = saved_fields(data)
    known = {f.name for f in dataclasses.fields(State)} if kind == STATE_FORMAT else {"bilayer"}
    if unknown := sorted(fields.keys() - known):
        raise ValueError(f"{check.shown(unknown[0])} is not a field of a saved state")
    if missing := sorted(known & {"ef", "kT"} - fields.keys()):
        raise ValueError(f"the field {missing[0]!r} is missing")
    fields["bilayer"] = read_bilayer(fields["bilayer"])
    if kind != STATE_FORMAT:
        return State().replace(**fields)
    fields["pinned"] = _read_pins(fields.get("pinned", []))
    for name in CHOICES.keys() & fields.keys():
        fields[name] = check.spelled(fields[name], CHOICES[name])
    return State(**fields)


def from_upload(data: bytes) -> State:
    if len(data) > LARGEST_FILE:
        raise ValueError(
            f"it is larger than the {LARGEST_FILE // 10**6} MB that a page can take; "
            "start twistviz with --open instead"
        )
    return from_json(data)


def read_state(path: Path) -> State:
    try:
        return from_json(read_saved(path))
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
    return parsed_json(name, data)


def _flat_bilayer(state: State, served: Bilayer | None) -> dict[str, Any]:
    """How the bilayer differs from the paper's: in named parameters if they can say it all."""
    if served is not None:
        flat = {
            n: v
            for n in _parameters.OF_THE_STACK
            if (v := state.get(n)) not in (None, _parameters.value(served, n))
        }
        with suppress(ValueError):  # it is some other model
            if _parameters.changed(served, flat) == state.bilayer:
                return {"bilayer": _SERVED} | flat
    start = State().bilayer
    wanted = {name: state.get(name) for name in kind_of(state.bilayer).named_by}
    if None not in wanted.values():
        flat = {name: value for name, value in wanted.items() if value != "square"}
        if "material" in flat:
            preset = _parameters.changed(start, {"material": flat["material"]})
            if flat["spin_orbit"] == _parameters.value(preset, "spin_orbit"):
                del flat["spin_orbit"]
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
    if (
        max(
            len(interface.hop_table(layer))
            for layer in (state.bilayer.layer1, state.bilayer.layer2)
        )
        > _LONGEST_LINK / 3
    ):
        raise ValueError(TOO_LARGE)  # without the work of packing it
    return {"bilayer": _packed(bilayer_record(state.bilayer))}


def to_query(state: State, served: Bilayer | None = None) -> str:
    default = (
        State().replace(bilayer=state.bilayer) if kind_of(state.bilayer).is_magnetised else State()
    )
    names = ("ef", "kT", "gM", *OF_THE_TEXTURE, *FIELD_COMPONENTS, *CHOICES, *FLAGS)
    if "bilayer" in (fields := _flat_bilayer(state, served)) and state.view == "texture":
        default = default.replace(from_electrons=False)
    fields |= {n: state.get(n) for n in names if state.get(n) != default.get(n)}
    if state == State():  # the bare address is the served page's opening scene
        fields["theta_deg"] = state.bilayer.theta_deg
    if state.pinned:
        fields["pinned"] = _packed(_pin_records(state))
    query = urlencode({k: str(v).lower() if isinstance(v, bool) else v for k, v in fields.items()})
    if len(query) > _LONGEST_LINK:
        raise ValueError(TOO_LARGE)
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
    fields = once_each([(check.spelled(name, names), text) for name, text in pairs])
    return {
        name: text for name, text in fields.items() if name not in ("token", "theme", "template")
    }


def from_query(query: str, served: Bilayer | None = None) -> State:
    texts = settings_in(query)
    if is_served := texts.get("bilayer") == _SERVED:
        if served is None:
            raise ValueError("it belongs to a server that was started with a model of its own")
        del texts["bilayer"]
    words = {name: _from_text(name, text) for name, text in texts.items() if name not in _NUMBERS}
    words |= {"bilayer": served} if is_served else {}
    # A link to a texture that is older than this setting must show what it did.
    if "bilayer" in words and words.get("view") == "texture":
        words.setdefault("from_electrons", False)
    model = words.get("bilayer") or _parameters.changed(
        State().bilayer, {k: v for k, v in words.items() if k == "material"}
    )
    numbers = {
        name: _from_text(name, text, model) for name, text in texts.items() if name in _NUMBERS
    }
    return State().replace(**words, **numbers)


def from_link(link: str, served: Bilayer | None = None) -> State:
    """From a whole address, or from just its query."""
    check.instance("link", link, str, "a string")
    address, mark, query = link.strip().partition("#")[0].partition("?")
    return from_query(query if mark or "://" in address else address, served)
