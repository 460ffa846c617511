"""A guided lesson for a class: where J, D and P come from."""

from typing import Any, NamedTuple

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import button, styled
from twistviz.explorer._explorer import Explorer
from twistviz.explorer._state import State


class _Step(NamedTuple):
    title: str
    settings: dict[str, Any]
    text: str
    task: str
    answer: str


_STEPS = [
    _Step(
        "Two magnets and the electrons between them",
        {},
        "Electrons hop between the layers and carry news of one layer's exchange field to the "
        "other. That costs J M<sub>1</sub>·M<sub>2</sub> per area, so J &lt; 0 aligns the fields.",
        "Drag ε<sub>f</sub> down from 0.2. Where do the fields prefer to oppose each other?",
        "J is positive only in a narrow range, from about −0.05 down to −0.12.",
    ),
    _Step(
        "Only some electrons take part",
        {"view": "origin"},
        "An electron keeps its wave vector q as it hops, and it needs an empty state to land in. "
        "The colours show how much each q adds to J.",
        "Where is the colour? Why is there almost none on the outer Fermi lines?",
        "It lies on and between the two layers' Fermi lines, where a state is full in one layer "
        "and empty in the other. The hopping is smooth in space, so it hardly reaches large q.",
    ),
    _Step(
        "D and P need spin-orbit coupling",
        {"view": "components", "t_ud": 0},
        "With t<sub>↑↓</sub> = 0 nothing ties spin to the lattice. The energy can then depend only "
        "on the angle between the fields, and J says it all.",
        "Raise t<sub>↑↓</sub> to 0.1. Which components wake up? Then set θ to 0.",
        "D<sub>z</sub> and the diagonal of P appear. With no twist the stack has no handedness, "
        "and D<sub>z</sub> vanishes again.",
    ),
    _Step(
        "Symmetry decides what may appear",
        {"view": "components", "lattice": "rectangular", "theta_deg": 14, "kT": 0.02},
        "The square stack looks the same after a quarter turn, which left three free numbers. "
        "These layers are rectangular, and only a half turn is left.",
        "Which components are new? Which still vanish, and why?",
        "P<sub>xx</sub> now differs from P<sub>yy</sub>, and P<sub>xy</sub> appears. A half turn "
        "reverses x and y but not z, so every term that mixes z with x or y stays zero.",
    ),
    _Step(
        "The antiferromagnetic ridge",
        {"view": "map", "ef": -0.1},
        "Back to square layers. The map shows J for every twist and Fermi energy at once.",
        "Click along the purple ridge. Where does it start, and how does it bend?",
        "It starts at ε<sub>f</sub> = 0, the band's saddle point, falls as θ², and reaches "
        "−0.81 at 45°.",
    ),
    _Step(
        "What the Fermi surfaces do on the ridge",
        {"t_ud": 0, "theta_deg": 30, "ef": -0.25},
        "Spin splitting is off, to leave one Fermi line for each layer. The dots are where the "
        "lines cross.",
        "Lower ε<sub>f</sub> slowly to −0.45. What happens to the dots as J peaks?",
        "Four pairs of crossings draw together, merge at ε<sub>f</sub> = −0.355 and vanish. On the "
        "ridge the two Fermi surfaces just touch, so a whole stretch of states can hop at no cost.",
    ),
]


class Lesson(widgets.VBox):
    """Six steps, each with a task, above an explorer that is set up for it."""

    def __init__(self) -> None:
        self.explorer = Explorer()
        self.explorer._session.follows_address = False
        self._text = widgets.HTML()
        self._back = button("Back", "The step before", lambda: self._go(self._index - 1))
        self._next = button("Next step", "", lambda: self._go(self._index + 1))
        buttons = widgets.HBox([self._back, self._next])
        super().__init__([styled(widgets.Box([self._text, buttons]), "tv-step"), self.explorer])
        self.add_class("tv-lesson")
        self._go(0)

    def __repr__(self) -> str:
        return f"<Lesson: step {self._index + 1} of {len(_STEPS)}>"

    def _go(self, index: int) -> None:
        self._index = index = min(max(index, 0), len(_STEPS) - 1)
        step = _STEPS[index]
        self._text.value = (
            f"<h2>{index + 1} of {len(_STEPS)}. {step.title}</h2><p>{step.text}</p>"
            f"<p><b>Try it.</b> {step.task}</p>"
            f"<details><summary>Answer</summary><p>{step.answer}</p></details>"
        )
        self._back.disabled, self._next.disabled = index == 0, index == len(_STEPS) - 1
        self.explorer._session.begin(State().replace(**step.settings))
