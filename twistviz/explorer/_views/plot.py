"""A widget that shows a figure's spec, and sends only the traces that changed.

Plotly's own FigureWidget sends 5 MB of plotly.js for each figure, and with several of them some
freeze. Here the first plot on a page asks for the library, and the others share it.
"""

import gzip
import hashlib
import json
import threading
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import anywidget
import traitlets

from twistviz.explorer._encoding import encoded
from twistviz.explorer._static import script
from twistviz.figures._style import Spec


@cache
def library(level: int = 1) -> bytes:
    """plotly.js, compressed at that level."""
    source = files("plotly") / "package_data" / "plotly.min.js"
    return gzip.compress(source.read_bytes(), level, mtime=0)


class Plot(anywidget.AnyWidget):
    _esm = script("plot.js")
    name = traitlets.Unicode().tag(sync=True)
    summary = traitlets.Unicode().tag(sync=True)
    clickable = traitlets.Bool(False).tag(sync=True)
    enlarged = traitlets.Bool(False).tag(sync=True)

    def __init__(self, name: str, summary: str, on_shown: Callable[[], None]) -> None:
        super().__init__(name=name, summary=summary)
        self.add_class("tv-plot").add_class(f"tv-plot-{name}")
        self.on_click: Callable[[float, float], None] | None = None
        self.on_move: Callable[[float], None] | None = None
        """For a cursor that was moved by hand."""
        self.about: list[str] = []
        """The settings, for a saved picture. They are taken up with the next figure shown."""
        self._about: list[str] = []
        self.last_move: float | None = None
        self._confirmed: float | None = None
        self._on_shown, self._sending = on_shown, threading.RLock()
        self._sent: dict[Any, Any] = {}
        self._last: tuple[Spec | None, str, str] = None, "stale", "computing…"
        self._watched = self.painted = self.narrow = False
        self.on_msg(self._receive)

    def _receive(self, _: Any, message: Any, buffers: Any) -> None:
        kind = message.get("kind")
        if kind == "library":
            self.send({"kind": "library"}, [library()])
        elif kind == "shown":
            self._watched = True
            self.resend()
            self._on_shown()
        elif kind == "painted":
            self.painted = True
            self._on_shown()
        elif kind == "click" and self.on_click is not None:
            self.on_click(message["x"], message["y"])
        elif kind == "move" and self.on_move is not None:
            self.on_move(message["place"])
            self.last_move = message["number"]
            self._on_shown()
        elif kind == "narrow":
            self.narrow = bool(message["narrow"])
            self._on_shown()

    def show(self, spec: Spec | None, status: str = "converged", note: str = "") -> None:
        """With no spec, the last picture stays. The status is converged, provisional or stale."""
        with self._sending:
            self._last = spec, status, note = spec or self._last[0], status, note
            if status != "stale":
                self._about = self.about
            if not self._watched:
                return
            message: Spec = {"kind": "figure", "status": status, "note": note, "traces": {}}
            message["about"] = self._about
            sent: dict[Any, Any] = {"status": (status, note, self._about)}
            buffers: list[bytes] = []
            if spec is not None:
                for i, trace in enumerate(spec["data"]):
                    own: list[bytes] = []
                    text = json.dumps(data := encoded(trace, own), allow_nan=False)
                    sent[i] = hashlib.sha1(
                        b"".join([text.encode(), *own]), usedforsecurity=False
                    ).digest()
                    if sent[i] != self._sent.get(i):
                        message["traces"][i] = {"trace": data, "first": len(buffers)}
                        buffers += own
                sent["layout"] = encoded(spec["layout"], [])
                if sent | {"status": None} != self._sent | {"status": None}:
                    message |= {"layout": sent["layout"], "count": len(spec["data"])}
            if sent != self._sent:
                self._sent = sent
                self.send(message, buffers)

    def resend(self) -> None:
        with self._sending:
            self._sent, self._confirmed = {}, None
            self.show(*self._last)

    def confirm(self, move: float | None) -> None:
        """Tell the page that what it has been sent takes in that move of its cursor."""
        if move != self._confirmed:
            self._confirmed = move
            self.send({"kind": "moved", "number": move})

    def export(self, image_format: str) -> None:
        self.send({"kind": "export", "format": image_format})

    def reset_zoom(self) -> None:
        self.send({"kind": "unzoom"})
