"""The explorer as one HTML file, which needs no Python, server or network."""

import base64
import html
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

from twistviz._control import stages
from twistviz._version import __version__
from twistviz.explorer._controls.explanation import ABOUT, CREDIT, explanation
from twistviz.explorer._controls.readout import readout
from twistviz.explorer._encoding import packed
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._lesson.course import Step
from twistviz.explorer._lesson.words import outcome_of, question_of, words_of
from twistviz.explorer._plan import Plan
from twistviz.explorer._scenes import FLIP, SCENES
from twistviz.explorer._sharing.tabulated import Tabulated, tabulated
from twistviz.explorer._state import State
from twistviz.explorer._static import script, styles, text_of
from twistviz.explorer._views import VIEWS
from twistviz.explorer._views.plot import library
from twistviz.explorer._words import LABELS, symbol, unit_of
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer

_TABS = ("overview", "map")
_OVERVIEW = ("theta", "fermi", "ef", "dispersions")  # in the order of a phone
_OWN_KEY = {
    "Fermi surfaces": "Where each layer's bands meet ε<sub>f</sub>. In a gap there are none.",
    "Curves": "The ring on the dotted upright line is the present setting: drag it, or click "
    "elsewhere.",
    "Colours": "In the Map, purple is positive and green negative, on a scale that is logarithmic "
    "away from zero.",
}
_NOT_OFFERED = ("delta_x", "delta_y", "kT", "gM", "stiffness", "anisotropy", "field_z")


def _stepped(state: State) -> list[str]:
    """The settings that take a few values each. One t↑↓ must stand for both layers'."""
    t_ud = state.get("t_ud1")
    return ["t_ud", "delta_z"] if t_ud is not None and t_ud == state.get("t_ud2") else ["delta_z"]


def _is_offered(step: Step, state: State) -> bool:
    """Whether the file has its model and its tab, and every control and tab that its task names."""
    absent = [
        *map(symbol, _NOT_OFFERED),
        *(v.title for name, v in VIEWS.items() if name not in _TABS),
    ]
    task = step.task.replace("_", "")
    if step.state.view not in _TABS or any(
        re.search(rf"\b{word.replace('_', '')}\b", task) for word in absent
    ):
        return False
    free = {name: step.state.get(name) for name in ("theta_deg", *_stepped(state))}
    with suppress(ValueError):  # it is some other model
        moved, own = state.replace(**free), step.state
        return (moved.bilayer, moved.kT, moved.gM) == (own.bilayer, own.kT, own.gM)
    return False


def _doubts(bilayer: Bilayer) -> int:
    return len(interface.warnings_of(bilayer.replace(theta_deg=1)))


def _choices(state: State, others: Sequence[State]) -> dict[str, list[float]]:
    """Around the present values, and those that the other states need."""
    t, distances = abs(state.get("t1") or 1), kind_of(state.bilayer).distances
    wished = {"t_ud": (0, 0.1 * t, 0.2 * t), "delta_z": distances(state.bilayer.delta[2])}
    found = {}
    for name in _stepped(state):
        values = {one.get(name) for one in (state, *others)}
        for value in wished[name]:
            with suppress(ValueError):
                bilayer = state.replace(**{name: round(value, 3)}).bilayer
                is_apart = bilayer.delta[2] >= interface.least_distance(bilayer)
                if is_apart and _doubts(bilayer) <= _doubts(state.bilayer):
                    values.add(round(value, 3) + 0.0)
        found[name] = sorted(values)
    return found


def _slider(name: str, sign: str, meaning: str, unit: str, count: int = 0) -> str:
    """With that many values, or else with the range of each table."""
    label = f"aria-label='{meaning}'"
    ends = f"min='0' max='{count - 1}'" if count else ""
    steps = (("−", "down", -1), ("+", "up", 1)) if name == "place" else ()
    buttons = "".join(
        f"<button class='jupyter-button tv-{way}' value='{by}' "
        f"aria-label='{meaning}: one step {way}'>{mark}</button>"
        for mark, way, by in steps
    )
    return (
        f"<div class='tv-slider {'tv-fine' if buttons else ''}' data-name='{name}'>"
        f"<div class='tv-name'><b>{sign}</b> <span>{meaning}</span></div>"
        f"<div class='widget-text'><input {label}></div><div class='tv-note'>{unit}</div>"
        f"<input type='range' {label} {ends}>{buttons}"
        "<div class='tv-fault' role='alert'></div></div>"
    )


def _buttons(name: str, labels: dict[str, str]) -> str:
    return "".join(
        f"<button class='jupyter-button' data-sets='{name}' value='{value}'>{label}</button>"
        for value, label in labels.items()
    )


def _controls(plan: Plan, choices: dict[str, list[float]]) -> str:
    def of_setting(name: str) -> tuple[str, str, str]:
        return *LABELS[name][:2], unit_of(name, plan.bilayer)

    filling = of_setting("ef") if "doping" in plan.kind.lacks else ("n", "doping", "10¹³/cm²")
    stepped = (_slider(name, *of_setting(name), len(values)) for name, values in choices.items())
    return "".join(
        [_slider("theta", *of_setting("theta_deg")), _slider("place", *filling), *stepped]
    )


def _plots(summaries: dict[str, str]) -> str:
    return "".join(
        f"<div class='tv-plot tv-plot-{name}' data-name='{name}' "
        f"data-summary='{html.escape(text)}'></div>"
        for name, text in summaries.items()
    )


def _data_block(name: str, data: bytes) -> str:
    return f"<script type='text/plain' id='{name}'>{base64.b64encode(data).decode()}</script>"


def _start_of(state: State, stack: Tabulated, choices: dict[str, list[float]]) -> dict[str, Any]:
    quantity = state.map_quantity if state.map_quantity in stack.map_quantities else "J"
    return {name: state.get(name) for name in choices} | {
        "theta": state.bilayer.theta_deg,
        "place": float(stack.axis.rounded_place(state.ef)),
        "view": state.view if state.view in _TABS else _TABS[0],
        "quantity": quantity,
    }


def offered_steps(steps: Sequence[Step], state: State) -> list[Step]:
    return [step for step in steps if _is_offered(step, state)]


def page_of(state: State, title: str = "twistviz", steps: tuple[Step, ...] = ()) -> bytes:
    """`steps` are those of a lesson that `offered_steps` gave."""
    plan, others = Plan(state), [step.state for step in steps]
    choices, angles = _choices(state, others), [one.bilayer.theta_deg for one in (state, *others)]
    picks = list(product(*map(enumerate, choices.values())))

    def stack_at(pick: tuple[tuple[int, float], ...]) -> Tabulated:
        return tabulated(
            state.replace(**dict(zip(choices, (value for _, value in pick), strict=True))), angles
        )

    stacks = list(stages(picks, len(picks), stack_at))
    setup = {
        "choices": choices,
        "start": _start_of(state, stacks[0], choices),
        "steps": [
            {
                "words": words_of(step, i, len(steps)),
                "question": question_of(step),
                "choices": step.choices,
                "outcomes": [
                    outcome_of(step, guess) for guess in range(len(step.choices)) or [None]
                ],
                "hide_curves": step.hide_curves,
                "enlarge": step.enlarge,
                "start": _start_of(step.state, stacks[0], choices),
            }
            for i, step in enumerate(steps)
        ],
    }
    data = [
        *(
            _data_block("stack " + ",".join(str(i) for i, _ in pick), packed(stack.content, 6))
            for pick, stack in zip(picks, stacks, strict=True)
        ),
        _data_block("plotly", library(9)),
    ]
    key = VIEWS["overview"].key | VIEWS["map"].key | _OWN_KEY
    summaries = VIEWS["overview"].summaries | {"dispersions": stacks[0].bands_summary}
    hint = ABOUT.get(state.get("material"), "")
    if state == SCENES[FLIP].start and not steps:
        hint = f"{FLIP}, at the opening settings. {SCENES[FLIP].look}"
    parts = {
        "title": html.escape(title),
        "styles": styles("one_file.css"),
        "frame": "tv-lesson" if steps else "",
        "lesson": "" if steps else "hidden",
        "controls": _controls(plan, choices),
        "hint": hint,
        "about": html.escape(stacks[0].description),
        "credit": f"{CREDIT} Made with twistviz {__version__}.",
        "tabs": _buttons("view", {name: VIEWS[name].title for name in _TABS}),
        "explanation": explanation(plan.kind, "the plots", key),
        "numbers": readout(None, 0, "stale", plan.units),
        "overview": _plots({name: summaries[name] for name in _OVERVIEW}),
        "quantities": _buttons(
            "quantity", {q: q.replace("_", "") for q in stacks[0].map_quantities}
        ),
        "map": _plots(VIEWS["map"].summaries),
        "setup": json.dumps(setup).replace("<", "\\u003c"),
        "data": "\n".join(data),
        "script": script("one_file.js"),
    }
    return text_of("one_file.html").format(**parts).encode()
