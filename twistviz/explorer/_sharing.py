"""The controls that take things off the page, and bring a saved state back."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import ipywidgets as widgets

from twistviz.explorer import _saving
from twistviz.explorer._inputs import button, row, set_visible, styled
from twistviz.explorer._more import heading
from twistviz.explorer._page import FilePicker

if TYPE_CHECKING:
    from twistviz.explorer._session import Session


def sharing_controls(session: "Session") -> list[Any]:
    text = styled(widgets.Textarea(rows=7, tooltip="Select and copy"), "tv-shared", "tv-wide")
    set_visible(text, False)

    def offer(make: Callable[[], str]) -> None:
        with session.reporting():
            text.value = make()
            set_visible(text, True)
            session.page.copy(text.value)

    def load(data: bytes) -> None:
        with session.reporting("That file was not loaded: "):
            session.load(_saving.from_json(data))
            session.say("The saved state was loaded.")

    def save() -> None:
        session.page.download("twistviz-state.json", _saving.to_json(session.state))

    buttons = row(
        button("Copy link", "An address that restores all of this", lambda: offer(session.link)),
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
