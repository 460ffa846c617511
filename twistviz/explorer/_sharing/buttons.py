"""The controls that take things off the page, and bring a saved state back."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import button, row, set_visible, styled
from twistviz.explorer._sharing import saving
from twistviz.explorer._sharing.downloads import Downloads
from twistviz.explorer._sharing.page import FilePicker, Page
from twistviz.explorer._state import State


class Shareable(Protocol):
    """What these controls need of the session."""

    state: State
    address: str | None
    page: Page
    downloads: Downloads

    def load(self, state: State) -> None: ...
    def say(self, text: str) -> None: ...
    def reporting(self, prefix: str = "") -> AbstractContextManager[None]: ...
    def link(self) -> str: ...
    def snippet(self) -> str: ...
    def repaint(self) -> None: ...


class Sharing:
    def __init__(self, session: Shareable) -> None:
        self._session, self._copied_for = session, session.state
        self._text = styled(widgets.Textarea(rows=7), "tv-shared")

        def action(label: str, tooltip: str, act: Callable[[], None]) -> Any:
            def reported() -> None:
                with session.reporting():
                    act()
                session.repaint()

            return button(label, tooltip, reported)

        def copier(label: str, tooltip: str, make: Callable[[], str]) -> Any:
            return action(label, tooltip, lambda: self._copy(make()))

        files = session.downloads
        self._ovf = action("OVF", "The texture, for micromagnetic programs", files.ovf)
        buttons = row(
            copier("Copy link", "An address that restores all of this", session.link)
            if session.address is not None
            else copier("Copy as a cell", "Python that restores all of this", self._cell),
            copier("Copy Python", "A script that reproduces the numbers", session.snippet),
            action("Save state", "As a JSON file", self._save),
            FilePicker("Load state", self._load),
            action("CSV", "The curves against εf and θ, or the texture", files.csv),
            action("SVG", "Each figure in this tab", lambda: files.figures("svg")),
            action("PNG", "Each figure in this tab", lambda: files.figures("png")),
            action("HTML", "This model's Overview and Map, as one file", files.html),
            self._ovf,
        )
        self.widgets = [buttons, self._text]
        self.show(session.state)

    def show(self, state: State) -> None:
        """Text that was copied for other settings is no longer true, and goes."""
        if state != self._copied_for:
            self._text.value = ""
        set_visible(self._text, bool(self._text.value))
        set_visible(self._ovf, state.view == "texture")

    def _copy(self, text: str) -> None:
        self._text.value, self._copied_for = text, self._session.state
        self.show(self._copied_for)
        self._session.page.copy(text)

    def _cell(self) -> str:
        query = self._session.link().partition("?")[2]
        return f"import twistviz as tv\n\ntv.Explorer.from_link('?{query}')"

    def _save(self) -> None:
        data = saving.to_json(self._session.state).encode()
        self._session.page.download("twistviz-state.json", data)

    def _load(self, data: bytes) -> None:
        with self._session.reporting("That file was not loaded: "):
            self._session.load(saving.from_upload(data))
            self._session.say("The file was loaded.")
