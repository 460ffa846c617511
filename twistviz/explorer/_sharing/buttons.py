"""The controls that take things off the page, and bring a saved state back."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import button, row, set_visible, styled
from twistviz.explorer._controls.more import heading
from twistviz.explorer._sharing import saving
from twistviz.explorer._sharing.page import FilePicker, Page
from twistviz.explorer._state import State


class Shareable(Protocol):
    """What these controls need of the session."""

    state: State
    page: Page

    def load(self, state: State) -> None: ...
    def say(self, text: str) -> None: ...
    def reporting(self, prefix: str = "") -> AbstractContextManager[None]: ...
    def link(self) -> str: ...
    def snippet(self) -> str: ...
    def request_csv(self) -> None: ...
    def export_figures(self, image_format: str) -> None: ...


def sharing_controls(session: Shareable) -> list[Any]:
    text = styled(widgets.Textarea(rows=7), "tv-shared", "tv-wide")
    set_visible(text, False)

    def offer(make: Callable[[], str]) -> None:
        with session.reporting():
            text.value = make()
            set_visible(text, True)
            session.page.copy(text.value)

    def load(data: bytes) -> None:
        with session.reporting("That file was not loaded: "):
            session.load(saving.from_upload(data))
            session.say("The file was loaded.")

    def save() -> None:
        session.page.download("twistviz-state.json", saving.to_json(session.state))

    def cell() -> str:
        return (
            f"import twistviz as tv\n\ntv.Explorer.from_link('?{session.link().partition('?')[2]}')"
        )

    buttons = row(
        button("Copy link", "An address that restores all of this", lambda: offer(session.link))
        if session.page.is_an_app
        else button("Copy as a cell", "Python that restores all of this", lambda: offer(cell)),
        button(
            "Copy Python", "A script that reproduces the numbers", lambda: offer(session.snippet)
        ),
        button("Save state", "As a JSON file", save),
        FilePicker("Load state", load),
        button(
            "CSV", "The curves against εf and θ, with parameters and units", session.request_csv
        ),
        button("SVG", "Each figure in this tab", lambda: session.export_figures("svg")),
        button("PNG", "Each figure in this tab", lambda: session.export_figures("png")),
    )
    return [heading("Share and export"), styled(buttons, "tv-wide"), text]
