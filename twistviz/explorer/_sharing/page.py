"""What only the browser can do: read and write the address, download, and pick a file."""

from collections.abc import Callable

import anywidget
import traitlets

from twistviz.explorer._sharing.saving import LARGEST_FILE
from twistviz.explorer._static import script, styles


class Page(anywidget.AnyWidget):
    """Invisible. It also brings the style sheet, and tells when the explorer is on screen."""

    _esm = script("page.js")
    _css = styles()

    def __init__(self, **handlers: Callable[..., None]) -> None:
        """Each kind of message from the page has a handler, which takes its other fields."""
        super().__init__()
        self.add_class("tv-page")
        self._reports = 0
        self.on_msg(lambda _, message, buffers: handlers[message.pop("kind")](**message))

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
