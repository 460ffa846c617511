"""A step's texts, as markup in which a teacher's words stay text."""

import html
import re

from twistviz.explorer._lesson.course import Step


def _typeset(text: str) -> str:
    """Plain text, in which a letter's subscript may be written as in D_z."""
    return re.sub(
        r"(?<!\w)([^\W\d_])_([a-z0-9↑↓]{1,2})(?!\w)", r"\1<sub>\2</sub>", html.escape(text)
    )


def _paragraph(lead: str, text: str) -> str:
    opening = f"<b>{lead}</b> " if lead else ""
    return f"<p>{opening}{_typeset(text)}</p>" if text else ""


def words_of(step: Step, index: int, count: int) -> str:
    return f"<h1>{index + 1} of {count}. {_typeset(step.title)}</h1>" + _paragraph("", step.text)


def question_of(step: Step) -> str:
    return _paragraph("Predict.", step.predict)


def outcome_of(step: Step, guess: int | None) -> str:
    """What follows that prediction: the task, and the answer behind a fold."""
    judgement, said = "", ""
    if guess is not None:
        said = _paragraph("You predict:", step.choices[guess])
        if step.right is not None:
            judgement = "As you predicted." if guess == step.right else "Not as you predicted."
    answer = _paragraph(judgement, step.answer) or _paragraph("", judgement)
    if answer and (step.task or step.choices):
        answer = f"<details><summary>Answer</summary>{answer}</details>"
    return said + _paragraph("Try it.", step.task) + answer
