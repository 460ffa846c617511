"""A visitor without a browser, who sends the kernel what the page would.

Thirty browsers would need more cores than the server that they are meant to test.
"""

import asyncio
import json
import re
import time
import uuid

from jupyter_server.services.kernels.connection.base import (
    deserialize_msg_from_ws_v1,
    serialize_msg_to_ws_v1,
)
from tornado.httpclient import AsyncHTTPClient, HTTPRequest
from tornado.websocket import websocket_connect


class ScriptedVisitor:
    def __init__(self):
        self.final_angle = None
        self.widgets, self.plots = {}, {}
        self._news, self._library_asked = asyncio.Event(), False

    async def arrive(self, link, path="", query=""):
        root, _, token = link.partition("?")
        page = await AsyncHTTPClient(max_clients=100).fetch(
            f"{root}{path}?{token}", request_timeout=180
        )
        kernel = re.search(r'"kernelId": "([^"]+)"', page.body.decode())[1]
        address = f"ws{root[4:]}api/kernels/{kernel}/channels?session_id={uuid.uuid4()}&{token}"
        self._socket = await websocket_connect(
            HTTPRequest(address, connect_timeout=180, request_timeout=180),
            max_message_size=10**8,
            subprotocols=["v1.kernel.websocket.jupyter.org"],
        )
        self._listening = asyncio.ensure_future(self._listen())
        control = {"comm_id": "control", "target_name": "jupyter.widget.control", "data": {}}
        self._send("comm_open", control, {"version": "1.0.0"})
        self._send("comm_msg", {"comm_id": "control", "data": {"method": "request_states"}})
        await self.until(lambda: self.widgets)
        for widget in self.find("tv-page"):
            self.tell(widget, kind="opened", address=root + path, query=query)

    def leave(self):
        self._socket.close()

    def _send(self, kind, content, metadata=None):
        header = {"msg_id": str(uuid.uuid4()), "msg_type": kind, "session": "", "version": "5.3"}
        parts = [json.dumps(part).encode() for part in (header, {}, metadata or {}, content)]
        self._socket.write_message(serialize_msg_to_ws_v1(parts, "shell"), binary=True)

    def tell(self, widget, **content):
        self._send(
            "comm_msg", {"comm_id": widget, "data": {"method": "custom", "content": content}}
        )

    def update(self, widget, **state):
        data = {"method": "update", "state": state, "buffer_paths": []}
        self._send("comm_msg", {"comm_id": widget, "data": data})

    async def _listen(self):
        while (frame := await self._socket.read_message()) is not None:
            content = json.loads(deserialize_msg_from_ws_v1(frame)[1][3])
            widget, data = content.get("comm_id"), content.get("data")
            if not widget or not data:
                continue
            if "states" in data:
                for other, record in data["states"].items():
                    self._adopt(other, record["state"])
            elif "state" in data:
                self._adopt(widget, data["state"])
            elif data.get("content", {}).get("kind") == "figure":
                figure, plot = data["content"], self.plots[widget]
                if "layout" in figure and not plot["drawn"]:
                    self.tell(widget, kind="painted")
                plot |= {"status": figure["status"], "drawn": plot["drawn"] or "layout" in figure}
            elif data.get("content", {}).get("is_final"):
                self.final_angle = data["content"]["theta"]
            self._news.set()

    def _adopt(self, widget, state):
        self.widgets.setdefault(widget, {}).update(state)
        if "tv-plot" in state.get("_dom_classes", ()) and widget not in self.plots:
            self.plots[widget] = {"status": "stale", "drawn": False}
            if not self._library_asked:
                self._library_asked = True
                self.tell(widget, kind="library")
            self.tell(widget, kind="shown")

    async def until(self, condition, seconds=120):
        """Returns how long it took."""
        start = time.perf_counter()
        async with asyncio.timeout(seconds):
            while not condition():
                self._news.clear()
                await self._news.wait()
        return time.perf_counter() - start

    def find(self, css_class):
        return [
            w for w, state in self.widgets.items() if css_class in state.get("_dom_classes", ())
        ]

    def inside(self, widget):
        """Its descendants."""
        for child in self.widgets[widget].get("children", ()):
            yield (child := child.removeprefix("IPY_MODEL_"))
            yield from self.inside(child)

    def part(self, name, model):
        """Of the row for a setting."""
        row = self.inside(self.find(f"tv-set-{name}")[0])
        return next(widget for widget in row if self.widgets[widget]["_model_name"] == model)

    def value(self, name):
        return float(self.widgets[self.part(name, "TextModel")]["value"])

    def buttons(self, label):
        return [w for w, state in self.widgets.items() if state.get("description") == label]

    def click(self, label):
        self.tell(self.buttons(label)[-1], event="click")

    def readout(self):
        """The status of the numbers, and J as it is written."""
        html = self.widgets[self.find("tv-readout")[0]]["value"]
        return re.search(r"data-status='(\w+)'.*?data-value='([^']*)'", html).groups()

    def visible_plots(self):
        def is_shown(view):
            layout = self.widgets[view]["layout"].removeprefix("IPY_MODEL_")
            return self.widgets[layout]["display"] != "none"

        views = filter(is_shown, self.find("tv-view"))
        return [self.plots[w] for view in views for w in self.inside(view) if w in self.plots]

    async def move(self, name, steps):
        """Moves a slider, and returns the seconds until the page has numbers for the new place."""
        slider, before = self.part(name, "IntSliderModel"), (self.value(name), self.readout())
        state = self.widgets[slider]
        if not state["min"] <= state["value"] + steps <= state["max"]:
            steps = -steps
        self.update(slider, value=state["value"] + steps)

        def is_answered():
            # J is even in θ about 45°, so there a move may leave all of its digits as they were.
            is_final = name == "theta_deg" and self.final_angle == self.value(name)
            is_new = self.readout() != before[1] and self.readout()[0] != "stale"
            return self.value(name) != before[0] and (is_new or is_final)

        return await self.until(is_answered)
