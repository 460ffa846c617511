"""A stand-in for the browser, which sees an explorer through its widgets and their messages."""

import html
import re
import threading

import ipywidgets as widgets
import numpy as np


def _decoded(value, buffers):
    if isinstance(value, list):
        return [_decoded(item, buffers) for item in value]
    if not isinstance(value, dict):
        return value
    if "_buffer" in value:
        flat = np.frombuffer(buffers[value["_buffer"]], "<f4" if value["single"] else "<f8")
        return flat.reshape(value["shape"])
    return {key: _decoded(item, buffers) for key, item in value.items()}


def within(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from within(child)


class Screen:
    """`query` makes it an app at that address, and not a notebook's cell."""

    def __init__(self, root, query=None):
        self.root, self.figures, self.downloads, self.query = root, {}, [], None
        self._heard, self._busy = threading.Condition(), True
        (page,) = self.find("tv-page")
        page.send = self._from_page
        self.tell(page, kind="opened", **({} if query is None else {"address": "", "query": query}))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.root.close()

    def find(self, css_class, kind=None):
        found = [
            w for w in within(self.root) if css_class in w.get_state("_dom_classes")["_dom_classes"]
        ]
        return (
            [w for outer in found for w in within(outer) if isinstance(w, kind)] if kind else found
        )

    def tell(self, widget, **content):
        data = {"method": "custom", "content": content}
        widget._handle_msg({"content": {"data": data}, "buffers": []})

    def _from_page(self, message, buffers=None):
        with self._heard:
            self._busy = message.get("busy", self._busy)
            self.query = message.get("query", self.query)
            self.downloads += buffers if message["kind"] == "download" else ()
            self._heard.notify_all()

    def _watch(self, plot):
        figure = self.figures[plot.name] = {"data": [], "status": "stale"}

        def receive(message, buffers=None):
            if message["kind"] == "figure":
                figure.update({k: message[k] for k in ("status", "note", "layout") if k in message})
                count = message.get("count", len(figure["data"]))
                figure["data"] = [*figure["data"], *[None] * count][:count]
                for i, part in message["traces"].items():
                    figure["data"][i] = _decoded(part["trace"], buffers[part["first"] :])

        plot.send = receive
        self.tell(plot, kind="shown")
        self.tell(plot, kind="painted")

    def until(self, condition):
        for plot in self.find("tv-plot"):
            if plot.name not in self.figures:
                self._watch(plot)
        with self._heard:
            assert self._heard.wait_for(condition, 300), "gave up waiting"
        return self

    def settled(self):
        """Waits until the explorer says that nothing more is to come."""
        return self.until(lambda: not self._busy)

    def text(self, css_class):
        markup = " ".join(part.value for part in self.find(css_class, widgets.HTML))
        return html.unescape(re.sub("<[^>]*>", "", markup)).strip()

    def shown_j(self):
        found = re.search("converged.*?data-value='([^']+)'", self.find("tv-readout")[0].value)
        return found and float(found[1])

    def box(self, name):
        return self.find(f"tv-set-{name}", widgets.Text)[-1]

    def click(self, label):
        (button,) = (w for w in within(self.root) if getattr(w, "description", "") == label)
        button.click() if isinstance(button, widgets.Button) else setattr(button, "value", True)

    def choose_scene(self, name):
        self.find("tv-scenes")[0].value = name
