"""A guided lesson: words and a prediction for each step, above an explorer set up for it."""

import os
import re
from functools import partial
from urllib.parse import parse_qsl, urlencode

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import button, set_class, set_visible, styled
from twistviz.explorer._explorer import Explorer
from twistviz.explorer._lesson.course import BUILT_IN, read_steps
from twistviz.explorer._lesson.words import outcome_of, question_of, words_of
from twistviz.explorer._session import AddressOwner
from twistviz.explorer._sharing.saving import from_query, read_state
from twistviz.formats._files import as_path

_FIRST, _OWN = "couplings", "own"


class Lesson(widgets.VBox):
    """Steps that each ask for a prediction, above an explorer that is set up to test it.

    Parameters
    ----------
    topic : "couplings", "cri3" or path
        Where J, D and P come from; from a real magnet's stacking to its domains; or a lesson file.

    Examples
    --------
    >>> from twistviz.explorer import Lesson
    >>> (lesson := Lesson("couplings"))
    <Lesson: step 1 of ...>
    >>> lesson.close()
    """

    def __init__(self, topic: str | os.PathLike[str] = _FIRST) -> None:
        self._topic = topic if isinstance(topic, str) and topic in BUILT_IN else _OWN
        self._steps = read_steps(BUILT_IN.get(self._topic) or as_path("topic", topic))
        self._guesses: dict[int, int] = {}
        self.explorer = Explorer()
        self._session = self.explorer._session
        self._session.address_owner = AddressOwner(self._open, self._query)
        self._text, self._question, self._outcome = (
            styled(widgets.HTML(), f"tv-{name}", "tex2jax_ignore", "mathjax_ignore")
            for name in ("words", "question", "outcome")
        )
        self._choices = widgets.HBox()
        self._back = button("Back", "The step before", lambda: self._go(self._index - 1))
        self._next = button("Next step", "", lambda: self._go(self._index + 1))
        self._leave = styled(widgets.HTML(), "tv-leave")
        columns = [
            self._text,
            styled(widgets.VBox([self._question, self._choices, self._outcome]), "tv-predict"),
            widgets.VBox([widgets.HBox([self._back, self._next]), self._leave]),
        ]
        super().__init__([styled(widgets.Box(columns), "tv-step"), self.explorer])
        self.add_class("tv-lesson")
        self._go(0)

    def __repr__(self) -> str:
        return f"<Lesson: step {self._index + 1} of {len(self._steps)}>"

    def close(self) -> None:
        """Stop the background work and remove the widget."""
        if hasattr(self, "explorer"):
            self.explorer.close()
        super().close()

    def _open(self, query: str) -> None:
        fields = {key.lower(): value.strip() for key, value in parse_qsl(query.lstrip("?"), True)}
        topic, step = fields.get("topic", self._topic).lower(), fields.get("step", "1")
        topics = [*BUILT_IN, _OWN if "TWISTVIZ_LESSON" in os.environ else self._topic]
        if topic in topics and topic != self._topic:
            if topic == _OWN and (opened := os.environ.get("TWISTVIZ_OPEN")):
                self._session.served = read_state(as_path("--open", opened)).bilayer
            path = BUILT_IN.get(topic) or as_path("--lesson", os.environ["TWISTVIZ_LESSON"])
            self._topic, self._steps = topic, read_steps(path, self._session.served)
        numbers = [str(number + 1) for number in range(len(self._steps))]
        for number, choice in re.findall(r"(\d{1,4})-(\d{1,4})", fields.get("predicted", "")):
            if number in numbers and 0 < int(choice) <= len(self._steps[int(number) - 1].choices):
                self._guesses[int(number) - 1] = int(choice) - 1
        self._go(numbers.index(step) if topic in topics and step in numbers else 0)
        if topic not in topics or step not in numbers:
            missing = f"step {step[:40]!r}" if topic in topics else f"lesson {topic[:40]!r}"
            self._session.say(f"There is no {missing}, so this is the beginning.", alert=True)
        elif "state" in fields:
            with self._session.reporting("The settings in this link were not opened: "):
                self._session.load(from_query(fields["state"], self._session.served))
            self._session.enlarge(self._steps[self._index].enlarge)

    def _query(self, of_state: str) -> str:
        """All that a reload needs: the step, the predictions, and the sliders if they moved."""
        fields = {"topic": self._topic} if self._topic != _FIRST else {}
        fields["step"] = str(self._index + 1)
        if self._guesses:
            fields["predicted"] = ".".join(f"{i + 1}-{c + 1}" for i, c in self._guesses.items())
        if self._session.state != self._steps[self._index].state:
            fields["state"] = of_state
        return urlencode(fields)

    def _go(self, index: int) -> None:
        index = min(max(index, 0), len(self._steps) - 1)
        step, last = self._steps[index], index == len(self._steps) - 1
        with self._session.lock:  # the address must not hold one step and the settings of another
            self._index = index
            self._session.begin(step.state)
            self._session.enlarge(step.enlarge)
        self._question.value = question_of(step)
        self._text.value = words_of(step, index, len(self._steps))
        self._back.disabled, self._next.disabled = index == 0, last
        for old in self._choices.children:
            old.close()
        self._choices.children = [
            button(choice, "", partial(self._guess, index, i))
            for i, choice in enumerate(step.choices)
        ]
        self._ask()
        if os.environ.get("TWISTVIZ_SERVED"):
            onwards = "<p><a href='lesson?topic=cri3'>On to a real magnet</a></p>"
            back = "<p><a href='./'>Back to the explorer</a></p>"
            self._leave.value = back + (onwards if last and self._topic == _FIRST else "")

    def _guess(self, index: int, choice: int) -> None:
        self._guesses.setdefault(index, choice)
        self._session.update_address()
        self._ask()

    def _ask(self) -> None:
        """The answer is not sent to the page before there is a prediction."""
        step, guess = self._steps[self._index], self._guesses.get(self._index)
        set_visible(self._choices, waiting := bool(step.choices) and guess is None)
        set_class(self, "tv-waiting", waiting)
        set_class(self, "tv-hide-curves", waiting and step.hide_curves)
        self._outcome.value = "" if waiting else outcome_of(step, guess)
