"""A lesson's file: its steps, each with settings, a prediction and an answer."""

import codecs
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from twistviz import _checks as check
from twistviz.explorer._sharing import saving
from twistviz.explorer._state import State
from twistviz.explorer._views import VIEWS
from twistviz.formats._records import once_each
from twistviz.model._bilayer import Bilayer

BUILT_IN = {name: Path(__file__).with_name(f"{name}.toml") for name in ("couplings", "cri3")}
_VERSION, _LARGEST = 1, 1_000_000
_TEXTS = ("title", "text", "link", "predict", "task", "answer")


class Step(NamedTuple):
    title: str
    state: State
    text: str
    predict: str
    choices: list[str]
    right: int | None
    """An index into `choices`."""
    task: str
    answer: str
    hide_curves: bool
    """Until there is a prediction."""
    enlarge: str
    """The name of a plot, or nothing."""


def _fields(table: Any, known: tuple[str, ...]) -> dict[str, Any]:
    check.instance("it", table, dict, "a table under [[step]]")
    fields = once_each([(check.spelled(name, known), value) for name, value in table.items()])
    if unknown := sorted(fields.keys() - set(known)):
        raise ValueError(f"{check.shown(unknown[0])} is not one of {', '.join(known)}")
    return fields


def _step(table: Any, before: State, served: Bilayer | None) -> Step:
    fields = _fields(table, (*_TEXTS, "choices", "right", "hide_curves", "enlarge"))
    for name in _TEXTS:
        check.instance(name, fields.get(name, ""), str, "text in quotes")
    title, text, link, predict, task, answer = (fields.get(name, "").strip() for name in _TEXTS)
    if not title:
        raise ValueError("it needs a title")
    choices, right = fields.get("choices", []), fields.get("right")
    if not isinstance(choices, list) or not all(isinstance(c, str) and c.strip() for c in choices):
        raise ValueError('choices must be a list of texts, such as ["aligned", "opposed"]')
    if bool(predict) != bool(choices) or len(choices) == 1:
        raise ValueError("predict and two or more choices go together")
    choices = [choice.strip() for choice in choices]
    if right is not None:
        right = choices.index(check.choice("right", right, choices, loose=True))
    state = saving.from_link(link, served) if "link" in fields else before
    hide_curves, enlarge = check.flag("hide_curves", fields.get("hide_curves", False)), ""
    if "enlarge" in fields:
        plots = list(VIEWS[state.view].summaries)
        enlarge = check.choice("enlarge", fields["enlarge"], plots, loose=True)
    return Step(title, state, text, predict, choices, right, task, answer, hide_curves, enlarge)


def _parsed(data: bytes) -> dict[str, Any]:
    if len(data) > _LARGEST:
        raise ValueError("it is larger than 1 MB, which no lesson is")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError:
        raise ValueError("it is not text in UTF-8 or UTF-16; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as fault:
        hint = '; texts need straight quotes (")' if "“".encode() in data else ""
        raise ValueError(f"it is not valid TOML: {fault}{hint}") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def read_steps(path: Path, served: Bilayer | None = None) -> list[Step]:
    """`served` is the model that the server was started with, which links may name."""
    with path.open("rb") as stream:
        data = stream.read(_LARGEST + 1)
    steps: list[Step] = []
    place = ""
    try:
        fields = _fields(_parsed(data), ("version", "step"))
        if (version := fields.get("version", _VERSION)) != _VERSION:
            raise ValueError(f"version is {check.shown(version)}, and this twistviz reads 1")
        if not (tables := fields.get("step")) or not isinstance(tables, list):
            raise ValueError("it has no step; begin each with a line [[step]]")
        state = State() if served is None else State().replace(bilayer=served)
        for number, table in enumerate(tables, 1):
            place = f", step {number}"
            steps.append(_step(table, steps[-1].state if steps else state, served))
    except ValueError as fault:
        raise ValueError(f"{path}{place}: {fault}") from None
    return steps
