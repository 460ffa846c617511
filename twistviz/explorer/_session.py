"""The running explorer: it owns the state, and keeps controls, work and views in step."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import ipywidgets as widgets

from twistviz.explorer._controls.explanation import tools
from twistviz.explorer._controls.inputs import Input, descendants, set_visible, styled, switch
from twistviz.explorer._controls.main import Controls
from twistviz.explorer._controls.message import Message
from twistviz.explorer._controls.more import More
from twistviz.explorer._controls.player import Player
from twistviz.explorer._controls.ranges import Ranges
from twistviz.explorer._controls.readout import readout
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._phrases import adjustments, settings_of
from twistviz.explorer._plan import Plan
from twistviz.explorer._scenes import FLIP, SCENES
from twistviz.explorer._sharing import export, saving
from twistviz.explorer._sharing.buttons import sharing_controls
from twistviz.explorer._sharing.page import Page
from twistviz.explorer._state import CHOICES, State
from twistviz.explorer._views import VIEWS
from twistviz.explorer._views.base import View
from twistviz.explorer._views.overview import Overview
from twistviz.explorer._words import sentence
from twistviz.explorer._work import remote
from twistviz.explorer._work.grid import is_grid_job
from twistviz.explorer._work.jobs import Priority, run_here
from twistviz.explorer._work.scheduler import Client, Scheduler
from twistviz.explorer._work.timer import Timer
from twistviz.figures._units import units_of
from twistviz.model._bilayer import Bilayer

_FILLING_PAUSE = 0.4  # between paints of a curve that is filling in


class AddressOwner(NamedTuple):
    """A lesson, which keeps its own place in the page's address beside the explorer's state."""

    open: Callable[[str], None]
    query: Callable[[str], str]
    """From the state's own query."""


class Session:
    def __init__(self, state: State) -> None:
        self.state = self._start = state
        self.address_owner: AddressOwner | None = None
        self.served: Bilayer | None = None
        """A model that every visitor of this server starts from, and that links can so name."""
        self._linkable = True
        self.lock = threading.RLock()
        self.screens, self._opened = 0, False
        self._csv_wanted, self._pause = False, 0.0
        self._views: dict[str, View] = {}
        self._more: Any = None
        self._plan: Plan | None = None
        self.timer = Timer(self._report)
        self.page = Page(self._on_open, self._on_close, self._on_poll)
        self.timer.threaded = not self.page.is_polled
        self._scheduler = Scheduler(
            remote.Remote() if remote.ADDRESS_FILE in os.environ else run_here
        )
        self.client = Client(self._scheduler, self._on_news)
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
        self._readout = styled(
            widgets.HTML(readout(None, 0, "stale", units_of(state.bilayer))), "tv-readout"
        )
        self._side = styled(widgets.VBox(self._controls.widgets), "tv-side")
        self._tools = styled(widgets.HTML(), "tv-tools")
        bar = styled(widgets.Box([styled(tabs.widget, "tv-tabs"), self._tools]), "tv-bar")
        self._main = styled(widgets.VBox([bar, self._readout, self._message.widget]), "tv-main")
        self.widgets = [self.page, styled(widgets.Box([self._side, self._main]), "tv-frame")]
        with self.lock:
            self._adopt(state)

    @property
    def plan(self) -> Plan:
        """Made when first needed, so that the states which a drag passes through cost nothing."""
        plan, state = self._plan, self.state
        if plan is None or plan.state is not state:
            plan = self._plan = Plan(state)
        return plan

    # Changing the state

    def change(self, **changes: Any) -> None:
        """From a control. A refused value is explained, and the control springs back."""
        with self.lock, self.reporting():
            self.set(**changes)

    def set(self, **changes: Any) -> None:
        with self.lock:
            state = self.state.replace(**changes)
            if "bilayer" in changes or state.get("material") != self.state.get("material"):
                notice = adjustments(self.state, state, changes)
                self.load(state)
                self._message.say(notice)
                return
            scene = SCENES.get(self._controls.scenes.value)
            if self._message.alert or not (scene and scene.describes(state)):
                self._forget_scene()
            if any(name.startswith("lattice") for name in changes):
                self._reset_zoom()
            if notice := adjustments(self.state, state, changes):
                self._message.say(notice)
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
        self.state, self._pause = state, 0.0
        self.client.retry()
        self.repaint()
        if state.view not in self._views:
            view = self._views[state.view] = VIEWS[state.view](
                self.change, self.repaint, self.client
            )
            self._inputs += view.inputs
            if isinstance(view, Overview):
                view.flip.on_click(lambda _: self._show_a_flip())
            self._main.children += (view.widget,)
        for name, view in self._views.items():
            set_visible(view.widget, name == state.view)
        self._tools.value = tools(
            kind_of(state.bilayer), VIEWS[state.view].title, VIEWS[state.view].key
        )
        self._show_inputs()
        self.timer.ask(self.update_address, 0.5)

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
            self.load(SCENES[name].start)
            self.say(notice)
            self._controls.scenes.value = name

    def _show_a_flip(self) -> None:
        self._forget_scene()
        self._on_scene(FLIP)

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
            if shown:
                self.page.reveal("tv-more")

    # Messages

    def say(self, text: str, alert: bool = False) -> None:
        self._message.say(text, alert)
        self.repaint()

    @contextmanager
    def reporting(self, prefix: str = "") -> Iterator[None]:
        try:
            yield
        except Exception as fault:
            self.say(prefix + sentence(fault, keep_names=bool(prefix)), alert=True)
            with self.lock:
                self._show_inputs()

    # The page

    def _on_open(self, query: str | None) -> None:
        self.screens += 1
        first, self._opened = not self._opened, True
        if first and query is not None and self.address_owner:
            self.address_owner.open(query)
        elif first and query:
            with self.reporting("This link was not opened: "):
                if settings := saving.settings_in(query):
                    self.load(saving.from_query(query, self.served))
                    self._message.say(adjustments(State(), self.state, settings))
        self.repaint()

    def _on_close(self) -> None:
        self.screens = max(self.screens - 1, 0)
        self.repaint()

    def _on_poll(self, resend: bool) -> None:
        """The page asks for what it has not heard of. If anything was lost, it asks from now on."""
        if resend:
            self.timer.threaded = False
            for view in self._views.values():
                for plot in view.plots:
                    plot.resend()
            for widget in descendants(self.widgets[1]):
                widget.send_state()
            self.timer.ask(self.update_address)
        if self.timer.threaded:
            self._report()
        else:
            self.timer.run_due()

    def _report(self) -> None:
        # Under the scheduler's lock, a job cannot end between the two questions.
        with self._scheduler.lock:
            if self.screens:
                self.page.report(self.client.next_job() is not None or self.timer.is_busy())

    def update_address(self) -> None:
        if self.screens:
            try:
                query, self._linkable = saving.to_query(self.state, self.served), True
            except ValueError as fault:  # better no link than an old one
                if self._linkable:
                    self.say(f"{self._message.text} {sentence(fault)}".strip())
                query, self._linkable = "", False
            self.page.show_query(self.address_owner.query(query) if self.address_owner else query)

    def link(self) -> str:
        return f"{self.page.address}?{saving.to_query(self.state, self.served)}".removesuffix("?")

    def snippet(self) -> str:
        return export.snippet(self.plan, self.plan.curve_levels(self.client))

    def request_csv(self) -> None:
        self._csv_wanted = True
        self.say("The CSV file will download as soon as both curves are complete.")

    def export_figures(self, image_format: str) -> None:
        for plot in self._views[self.state.view].plots:
            plot.export(image_format)

    def close(self) -> None:
        self.screens = 0
        self.client.want([])

    # Painting

    def repaint(self, delay: float = 0.0) -> None:
        self.timer.ask(self._paint, delay)

    def _on_news(self) -> None:
        self.repaint(self._pause if self.client.next_job() else 0.0)

    def _paint(self) -> None:
        with self.lock:
            plan, view, client = self.plan, self._views[self.state.view], self.client
            moves = [plot.last_move for plot in view.plots]
        if not self.screens:
            client.want([])
            return
        jobs = [*plan.value_jobs(client), *view.jobs(plan)]
        for against in CHOICES["against"] if self._csv_wanted else ():
            jobs += plan.curve_jobs(against, client, Priority.PICTURE)
        client.want(jobs)
        filling = is_grid_job(client.next_job())
        self._pause = _FILLING_PAUSE if filling and plan.state is self.state else 0.0
        self._readout.value = readout(*plan.value(client), plan.units)
        failure, about = client.failure(), settings_of(plan.state)
        for plot in view.plots:
            plot.about = about
        try:
            view.paint(plan)
        except Exception as fault:
            failure = sentence(fault)
            for plot in view.plots:
                plot.show(None, "stale", "not updated")
        for plot, move in zip(view.plots, moves, strict=True):
            plot.confirm(move)
        if self._csv_wanted:
            self._deliver_csv(plan, failed=bool(failure))
        self._message.show(failure, client.running[1].compiling)

    def _deliver_csv(self, plan: Plan, failed: bool) -> None:
        found = {x: plan.curve("", x, self.client) for x in CHOICES["against"]}
        curves = {x: c.curve for x, c in found.items() if c.curve and c.status == "converged"}
        if len(curves) == len(found) and (axis := plan.ef_axis(self.client)):
            self.page.download("twistviz-curves.csv", export.curves_csv(plan, axis, curves))
        elif not failed:
            return
        self._csv_wanted = False
        self._message.say("")
