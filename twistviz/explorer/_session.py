"""The running explorer: it owns the state, and keeps controls, work and views in step."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import Input, set_visible, styled, switch
from twistviz.explorer._controls.main import Controls
from twistviz.explorer._controls.message import Message
from twistviz.explorer._controls.more import More
from twistviz.explorer._controls.player import Player
from twistviz.explorer._controls.ranges import Ranges
from twistviz.explorer._controls.readout import readout
from twistviz.explorer._scenes import SCENES
from twistviz.explorer._sharing import export, saving
from twistviz.explorer._sharing.buttons import sharing_controls
from twistviz.explorer._sharing.page import Page
from twistviz.explorer._state import State
from twistviz.explorer._views import VIEWS
from twistviz.explorer._views.base import View
from twistviz.explorer._work import jobs
from twistviz.explorer._work.background import Repeater, Worker, sentence

_FILLING_PAUSE = 0.4  # between paints of a curve that is filling in


class Session:
    def __init__(self, state: State) -> None:
        self.state = self._start = state
        self.follows_address = True
        self.lock = threading.RLock()
        self.screens, self._opened = 0, False
        self._csv_wanted, self._urgent = False, True
        self._views: dict[str, View] = {}
        self._more: Any = None
        self._painter = Repeater(self._paint, "twistviz-painter")
        self._address = Repeater(self._update_address, "twistviz-address")
        self.worker = Worker(lambda: self._painter.ask(0 if self._urgent else _FILLING_PAUSE))

        self.page = Page(self._on_open, self._on_close)
        self._ranges = Ranges(state)
        self._controls = Controls(
            self._ranges,
            self.change,
            self._on_scene,
            self._reset,
            self._on_more,
            self.say,
        )
        self._player = Player(self, self._ranges, self._controls.play)
        tabs = switch("view", [(view.title, name) for name, view in VIEWS.items()], self.change)
        self._inputs: list[Input] = [*self._controls.inputs, tabs]
        self._message = Message()
        self._readout = styled(widgets.HTML(readout(None, 0, "stale")), "tv-readout")
        self._side = styled(widgets.VBox(self._controls.widgets), "tv-side")
        self._main = styled(
            widgets.VBox([styled(tabs.widget, "tv-tabs"), self._readout, self._message.widget]),
            "tv-main",
        )
        self.widgets = [self.page, styled(widgets.Box([self._side, self._main]), "tv-frame")]
        with self.lock:
            self._adopt(state)

    # Changing the state

    def change(self, **changes: Any) -> None:
        """From a control. A refused value is explained, and the control springs back."""
        with self.lock, self.reporting():
            self.set(**changes)

    def set(self, **changes: Any) -> None:
        with self.lock:
            state = self.state.replace(**changes)
            if "bilayer" in changes:
                self.load(state)
                return
            if self._message.alert or not self._controls.scenes.value:
                self._message.say("")
            if any(name.startswith("lattice") for name in changes):
                self._forget_scene()
                self._reset_zoom()
            self._adopt(state)

    def load(self, state: State) -> None:
        with self.lock:
            self._controls.play.value = False
            self._forget_scene()
            self._ranges.anchor(state)
            self._reset_zoom()
            self._adopt(state)

    def begin(self, state: State) -> None:
        """Load a state, and make it the one that Reset returns to."""
        self._start = state
        self.load(state)

    def _adopt(self, state: State) -> None:
        self.state, self._urgent = state, True
        self._painter.ask()
        if state.view not in self._views:
            view = self._views[state.view] = VIEWS[state.view](self.change, self._painter.ask)
            self._inputs += view.inputs
            self._main.children += (view.widget,)
        for name, view in self._views.items():
            set_visible(view.widget, name == state.view)
        self._show_inputs()
        self._address.ask(0.5)

    def _show_inputs(self) -> None:
        for control in self._inputs:
            control.show(self.state)

    def _forget_scene(self) -> None:
        self._message.say("")
        self._controls.scenes.value = ""

    def _reset_zoom(self) -> None:
        for view in self._views.values():
            for plot in view.plots:
                plot.reset_zoom()

    def _reset(self) -> None:
        self.load(self._start)

    def _on_scene(self, name: str) -> None:
        if self._message.text != (notice := f"{name}. {SCENES[name].look}"):
            self.load(State().replace(**SCENES[name].settings))
            self.say(notice)
            self._controls.scenes.value = name

    def _on_more(self, shown: bool) -> None:
        with self.lock:
            if self._more is None:  # built late, to keep the first page light
                more = More(self._ranges, self.change)
                self._inputs += more.inputs
                self._show_inputs()
                self._more = styled(
                    widgets.VBox([*sharing_controls(self), *more.widgets]), "tv-group", "tv-more"
                )
                self._side.children += (self._more,)
            set_visible(self._more, shown)

    # Messages

    def say(self, text: str, alert: bool = False) -> None:
        self._message.say(text, alert)
        self._painter.ask()

    @contextmanager
    def reporting(self, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as fault:
            self.say(prefix + sentence(fault), alert=True)
            with self.lock:
                self._show_inputs()

    # The page

    def _on_open(self, query: str | None) -> None:
        self.screens += 1
        first, self._opened = not self._opened, True
        if first and query and self.follows_address:
            with self.reporting("This link was not opened: "):
                if saving.settings_in(query):
                    self.load(saving.from_query(query))
        self._painter.ask()

    def _on_close(self) -> None:
        self.screens = max(self.screens - 1, 0)
        self._painter.ask()

    def _update_address(self) -> None:
        if self.screens and self.follows_address:
            try:
                self.page.show_query(saving.to_query(self.state))
            except ValueError:  # too long: better no link than an old one
                self.page.show_query("")

    def link(self) -> str:
        return f"{self.page.address}?{saving.to_query(self.state)}".removesuffix("?")

    def snippet(self) -> str:
        return export.snippet(self.state)

    def request_csv(self) -> None:
        self._csv_wanted = True
        self.say("The CSV file will download as soon as both curves are complete.")

    def export_figures(self, image_format: str) -> None:
        for plot in self._views[self.state.view].plots:
            plot.export(image_format)

    def close(self) -> None:
        self.screens = 0
        self.worker.want([])

    # Painting

    def _paint(self) -> None:
        with self.lock:
            state, view = self.state, self._views[self.state.view]
        if not self.screens:
            self.worker.want([])
            return
        wanted = [*jobs.ef_jobs(state, self.worker), *view.jobs(state)]
        self.worker.want(
            [*wanted, *(jobs.theta_jobs(state, filling=False) if self._csv_wanted else [])]
        )
        self._urgent = any(job.kind != "theta" and not self.worker.result(job) for job in wanted)
        curve, status = jobs.ef_curve(state, self.worker)
        if curve is not None:
            i = jobs.index_of(curve, state.ef)
            self._readout.value = readout(curve.tensor[i], curve.error[i], status)
        failure = self.worker.failure()
        try:
            view.paint(state, self.worker)
        except Exception as fault:
            failure = sentence(fault)
            for plot in view.plots:
                plot.show(None, "stale", "not updated")
        if self._csv_wanted:
            self._deliver_csv(state, failed=bool(failure))
        self._message.show(failure)

    def _deliver_csv(self, state: State, failed: bool) -> None:
        along_ef = self.worker.result(jobs.ef_job(state))
        along_theta = jobs.theta_curve("", state, self.worker)
        if along_ef and along_theta and not along_theta.provisional:
            curves = {"ef": jobs.as_curve("", along_ef), "theta_deg": along_theta}
            self.page.download("twistviz-curves.csv", export.curves_csv(state, curves))
        elif not failed:
            return
        self._csv_wanted = False
        self._message.say("")
