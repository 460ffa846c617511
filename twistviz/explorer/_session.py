"""The running explorer: it owns the state, and keeps the controls, the work and the views in step."""

import html
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ipywidgets as widgets

from twistviz.explorer import _export, _jobs, _saving
from twistviz.explorer._background import Repeater, Worker, sentence
from twistviz.explorer._controls import Controls
from twistviz.explorer._inputs import Input, set_visible, styled, switch
from twistviz.explorer._more import More
from twistviz.explorer._page import Page
from twistviz.explorer._ranges import Ranges
from twistviz.explorer._readout import readout
from twistviz.explorer._scales import multiple
from twistviz.explorer._scenes import SCENES
from twistviz.explorer._sharing import sharing_controls
from twistviz.explorer._state import State
from twistviz.explorer._views import VIEWS
from twistviz.explorer._views.base import View

_PLAY_STEP_DEG, _PLAY_PAUSE = 0.5, 0.12
_FILLING_PAUSE = 0.4  # between paints of a curve that is filling in


class Session:
    def __init__(self, state: State) -> None:
        self.state = self._start = state
        self.follows_address = True
        self._lock = threading.RLock()
        self._screens, self._opened = 0, False
        self._notice, self._csv_wanted, self._urgent = "", False, True
        self._views: dict[str, View] = {}
        self._more: Any = None
        self._painter = Repeater(self._paint, "twistviz-painter")
        self._player = Repeater(self._play_on, "twistviz-player")
        self._address = Repeater(self._update_address, "twistviz-address")
        self.worker = Worker(lambda: self._painter.ask(0 if self._urgent else _FILLING_PAUSE))

        self.page = Page(self._on_open, self._on_close)
        self._ranges = Ranges(state)
        self._controls = Controls(
            self._ranges,
            self.change,
            self._on_scene,
            self._on_play,
            self._reset,
            self._on_more,
            self.say,
        )
        tabs = switch("view", [(view.title, name) for name, view in VIEWS.items()], self.change)
        self._inputs: list[Input] = [*self._controls.inputs, tabs]
        self._message = styled(widgets.HTML(), "tv-message")
        self._readout = styled(widgets.HTML(readout(None, 0, "stale")), "tv-readout")
        self._side = styled(widgets.VBox(self._controls.widgets), "tv-side")
        self._main = styled(
            widgets.VBox([styled(tabs.widget, "tv-tabs"), self._readout, self._message]), "tv-main"
        )
        self.widgets = [self.page, styled(widgets.Box([self._side, self._main]), "tv-frame")]
        self._show_message(None)
        self._adopt(state)

    # Changing the state

    def change(self, **changes: Any) -> None:
        """From a control. A refused value is explained, and the control springs back."""
        with self._lock, self.reporting():
            self.set(**changes)

    def set(self, **changes: Any) -> None:
        with self._lock:
            state = self.state.replace(**changes)
            if "bilayer" in changes:
                self.load(state)
                return
            if "role='alert'" in self._notice or not self._controls.scenes.value:
                self._notice = ""
            if any(name.startswith("lattice") for name in changes):
                self._forget_scene()
                self._reset_zoom()
            self._adopt(state)

    def load(self, state: State) -> None:
        with self._lock:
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
        self._notice, self._controls.scenes.value = "", ""

    def _reset_zoom(self) -> None:
        for view in self._views.values():
            for plot in view.plots:
                plot.reset_zoom()

    def _reset(self) -> None:
        self.load(self._start)

    def _on_scene(self, name: str) -> None:
        if self._notice != (notice := _paragraph(f"{name}. {SCENES[name].look}")):
            self.load(State().replace(**SCENES[name].settings))
            self._notice = notice
            self._controls.scenes.value = name
            self._painter.ask()

    def _on_more(self, shown: bool) -> None:
        with self._lock:
            if self._more is None:  # built late, to keep the first page light
                more = More(self._ranges, self.change)
                self._inputs += more.inputs
                self._show_inputs()
                self._more = styled(
                    widgets.VBox([*sharing_controls(self), *more.widgets]), "tv-group", "tv-more"
                )
                self._side.children += (self._more,)
            set_visible(self._more, shown)

    def _on_play(self, playing: bool) -> None:
        self._controls.play.description = "Pause" if playing else "Play θ"
        if playing:
            low, high, _ = self._ranges.theta(self.state)
            if self.state.bilayer.theta_deg >= high:
                self.change(theta_deg=low)
            self._player.ask()

    def _play_on(self) -> None:
        with self._lock:
            theta, high = self.state.bilayer.theta_deg, self._ranges.theta(self.state).high
            if not self._screens or theta >= high or self.worker.failure():
                self._controls.play.value = False
            if not self._controls.play.value:
                return
            # It waits for each curve, so a heavy model plays slowly and not blindly.
            if _jobs.ef_curve(self.state, self.worker)[1] != "stale":
                self.change(
                    theta_deg=min(multiple(theta // _PLAY_STEP_DEG + 1, _PLAY_STEP_DEG), high)
                )
            self._player.ask(_PLAY_PAUSE)

    # Messages

    def say(self, text: str, alert: bool = False) -> None:
        self._notice = _paragraph(text, alert)
        self._painter.ask()

    @contextmanager
    def reporting(self, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as fault:
            self.say(prefix + sentence(fault), alert=True)
            with self._lock:
                self._show_inputs()

    def _show_message(self, failure: str | None) -> None:
        self._message.value = _paragraph(failure, alert=True) if failure else self._notice
        set_visible(self._message, bool(self._message.value))

    # The page

    def _on_open(self, query: str | None) -> None:
        self._screens += 1
        first, self._opened = not self._opened, True
        if first and query and self.follows_address:
            with self.reporting("This link was not opened: "):
                if _saving.settings_in(query):
                    self.load(_saving.from_query(query))
        self._painter.ask()

    def _on_close(self) -> None:
        self._screens = max(self._screens - 1, 0)
        self._painter.ask()

    def _update_address(self) -> None:
        if self._screens and self.follows_address:
            try:
                self.page.show_query(_saving.to_query(self.state))
            except ValueError:  # too long: better no link than an old one
                self.page.show_query("")

    def link(self) -> str:
        return f"{self.page.address}?{_saving.to_query(self.state)}".removesuffix("?")

    def snippet(self) -> str:
        return _export.snippet(self.state)

    def request_csv(self) -> None:
        self._csv_wanted = True
        self.say("The CSV file will download as soon as both curves are complete.")

    def export_figures(self, image_format: str) -> None:
        for plot in self._views[self.state.view].plots:
            plot.export(image_format)

    def close(self) -> None:
        self._screens = 0
        self.worker.want([])

    # Painting

    def _paint(self) -> None:
        with self._lock:
            state, view = self.state, self._views[self.state.view]
        if not self._screens:
            self.worker.want([])
            return
        jobs = [*_jobs.ef_jobs(state, self.worker), *view.jobs(state)]
        self.worker.want(
            [*jobs, *(_jobs.theta_jobs(state, filling=False) if self._csv_wanted else [])]
        )
        self._urgent = any(job.kind != "theta" and not self.worker.result(job) for job in jobs)
        curve, status = _jobs.ef_curve(state, self.worker)
        if curve is not None:
            i = _jobs.index_of(curve, state.ef)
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
        self._show_message(failure)

    def _deliver_csv(self, state: State, failed: bool) -> None:
        along_ef = self.worker.result(_jobs.ef_job(state))
        along_theta = _jobs.theta_curve("", state, self.worker)
        if along_ef and along_theta and not along_theta.provisional:
            curves = {"ef": _jobs.as_curve("", along_ef), "theta_deg": along_theta}
            self.page.download("twistviz-curves.csv", _export.curves_csv(state, curves))
        elif not failed:
            return
        self._csv_wanted, self._notice = False, ""


def _paragraph(text: str, alert: bool = False) -> str:
    # A notebook typesets what stands between dollar signs unless it is told not to.
    return f"<p class='tex2jax_ignore mathjax_ignore' role='{'alert' if alert else 'status'}'>{html.escape(text)}</p>"
