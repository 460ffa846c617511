"""What only the browser can do: read and write the address, download, and pick a file."""

from collections.abc import Callable
from typing import Any

import anywidget
import traitlets

from twistviz.explorer._sharing.saving import LARGEST_FILE
from twistviz.explorer._static import script, styles


class Page(anywidget.AnyWidget):
    """Invisible. It also brings the style sheet, and tells when the explorer is on screen."""

    _esm = script("page.js")
    _css = styles()

    def __init__(
        self,
        on_open: Callable[[str | None], None],
        on_close: Callable[[], None],
        on_poll: Callable[[bool], None],
        on_history: Callable[[str], None],
    ) -> None:
        super().__init__()
        self.add_class("tv-page")
        # Where a link should lead from a notebook, which is no app of its own.
        self.address = "http://127.0.0.1:8866/"
        self.is_an_app = False
        self._on_open, self._on_close, self._on_poll = on_open, on_close, on_poll
        self._on_history, self._reports = on_history, 0
        self.on_table_wanted: Callable[[], None] = lambda: None
        self.on_hand: Callable[[bool, bool], None] = lambda dragged, followed: None
        """Whether a drag is under way, and whether the page follows it by itself."""
        self.on_msg(self._receive)

    def _receive(self, _: Any, message: Any, buffers: Any) -> None:
        if message.get("kind") == "closed":
            self._on_close()
        elif message.get("kind") == "opened":
            self.is_an_app = "address" in message
            self.address = str(message.get("address") or self.address)
            self._on_open(message.get("query"))
            self._on_poll(False)
        elif message.get("kind") == "poll":
            self._on_poll(bool(message.get("lost")))
        elif message.get("kind") == "history":
            self._on_history(str(message["query"]))
        elif message.get("kind") == "table":
            self.on_table_wanted()
        elif message.get("kind") == "hand":
            self.on_hand(bool(message["dragged"]), bool(message["followed"]))

    def report(self, busy: bool, polled: bool) -> None:
        """Whether more is to come. Reports are numbered, so that the page can tell of a loss."""
        self._reports += 1
        self.send({"kind": "report", "number": self._reports, "busy": busy, "polled": polled})

    def show_query(self, query: str, new_entry: bool) -> None:
        """With `new_entry`, the browser's Back returns to the address before."""
        self.send({"kind": "query", "query": query, "new_entry": new_entry})

    def reveal(self, css_class: str) -> None:
        self.send({"kind": "reveal", "name": css_class})

    def download(self, name: str, data: bytes) -> None:
        self.send({"kind": "download", "name": name}, [data])

    def copy(self, text: str) -> None:
        self.send({"kind": "copy", "text": text})


class FilePicker(anywidget.AnyWidget):
    """ipywidgets' own upload loses a large file without a word; this one sends just its start."""

    _esm = script("picker.js")
    label = traitlets.Unicode().tag(sync=True)
    most_bytes = traitlets.Int(LARGEST_FILE + 1).tag(sync=True)

    def __init__(self, label: str, on_file: Callable[[bytes], None]) -> None:
        super().__init__(label=label)
        self.on_msg(lambda _, message, buffers: on_file(bytes(buffers[0]) if buffers else b""))
