"""The running explorer: it owns the state, and keeps controls, work and views in step."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import ipywidgets as widgets

from twistviz.explorer._controls.explanation import tools
from twistviz.explorer._controls.inputs import (
    Input,
    descendants,
    set_class,
    set_visible,
    styled,
    switch,
)
from twistviz.explorer._controls.main import Controls
from twistviz.explorer._controls.message import Message
from twistviz.explorer._controls.more import More
from twistviz.explorer._controls.player import Player
from twistviz.explorer._controls.ranges import Ranges
from twistviz.explorer._controls.readout import readout
from twistviz.explorer._following import Following
from twistviz.explorer._kinds import kind_of
from twistviz.explorer._phrases import adjustments, settings_of
from twistviz.explorer._plan import Plan
from twistviz.explorer._scenes import FLIP, SCENES
from twistviz.explorer._sharing import export, saving
from twistviz.explorer._sharing.buttons import Sharing
from twistviz.explorer._sharing.downloads import Downloads
from twistviz.explorer._sharing.page import Page
from twistviz.explorer._state import State
from twistviz.explorer._views import VIEWS
from twistviz.explorer._views.base import View
from twistviz.explorer._words import sentence
from twistviz.explorer._work import remote
from twistviz.explorer._work.grid import is_grid_job
from twistviz.explorer._work.jobs import run_here
from twistviz.explorer._work.scheduler import Client, Scheduler
from twistviz.explorer._work.timer import Timer
from twistviz.figures._units import units_of
from twistviz.model._bilayer import Bilayer

_LOCAL_SERVER = "http://127.0.0.1:8866/"  # where a link leads from a notebook
_FILLING_PAUSE = 0.4  # between paints of a curve that is filling in
_FOLLOWED_PAUSE = 0.5  # between paints while the page follows the hand by itself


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
        self.address: str | None = None
        """Of the page, unless it is a notebook."""
        self._linkable, self._new_entry = True, False
        self.lock = threading.RLock()
        self.screens, self._opened = 0, False
        self._pause = 0.0
        self._views: dict[str, View] = {}
        self._plan: Plan | None = None
        self._dragged = self._followed = False
        self.timer = Timer(self._report)
        # Colab drops what threads send, so there the page must ask for its updates.
        self.timer.threaded = "google.colab" not in sys.modules
        self.page = Page(
            opened=self._on_open,
            closed=self._on_close,
            poll=self._on_poll,
            history=self._open_address,
            table=self._on_table_wanted,
            hand=self._on_hand,
        )
        self._scheduler = Scheduler(
            remote.Remote() if remote.ADDRESS_FILE in os.environ else run_here
        )
        self.client = Client(self._scheduler, self._on_news)
        self._following = Following(self.page, self.client)
        self._ranges = Ranges(state)
        self._controls = Controls(self._ranges, self.change, self._on_scene, self._reset, self.say)
        self._controls.share.observe(self._on_share, "value")
        self._controls.more.observe(self._on_more, "value")
        self._player = Player(self, self._ranges, self._controls.play)
        tabs = switch("view", [(view.title, name) for name, view in VIEWS.items()], self.change)
        self._inputs: list[Input] = [*self._controls.inputs, tabs]
        self._message = Message()
        self.downloads = Downloads(
            self.page, self._message, lambda: (self.plan, self._views[self.state.view]),
            Client(self._scheduler, self.repaint),
        )  # fmt: skip
        self._readout = styled(
            widgets.HTML(readout(None, 0, "stale", units_of(state.bilayer))), "tv-readout"
        )
        self._tools = styled(widgets.HTML(), "tv-tools")
        bar = styled(widgets.Box([styled(tabs.widget, "tv-tabs"), self._tools]), "tv-bar")
        self._main = styled(widgets.VBox([bar, self._readout, self._message.widget]), "tv-main")
        frame = widgets.Box([self._controls.head, self._controls.side, self._main])
        self.widgets = [self.page, styled(frame, "tv-frame")]
        with self.lock:
            self._adopt(state)

    @property
    def plan(self) -> Plan:
        """Made when first needed, so that the states which a drag passes through cost nothing."""
        plan, state = self._plan, self.state
        if plan is None or plan.state is not state or plan.dragged != self._dragged:
            plan = self._plan = Plan(state, self._dragged)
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
            self._new_entry |= state.view != self.state.view
            self._adopt(state)

    def load(self, state: State) -> None:
        with self.lock:
            self._controls.play.value = False
            self._forget_scene()
            self._ranges.anchor(state)
            self._reset_zoom()
            self.enlarge("")
            self._new_entry = True
            self._adopt(state)

    def begin(self, state: State) -> None:
        """Load a state, and make it the one that Reset returns to."""
        self._start = state
        self.load(state)

    def _adopt(self, state: State) -> None:
        if state.view != self.state.view:
            self.enlarge("")
        self.state, self._pause = state, 0.0
        self.client.retry()
        self.repaint()
        if state.view not in self._views:
            view = self._views[state.view] = VIEWS[state.view](
                self.change, self.repaint, self.client, self._demonstrate
            )
            self._inputs += view.inputs
            self._controls.of_views.children += (view.side,)
            self._main.children += (view.widget,)
        for name, view in self._views.items():
            for part in (view.widget, view.side):
                set_visible(part, name == state.view)
        set_class(self._main, "tv-on-texture", state.view == "texture")
        self._tools.value = tools(
            kind_of(state.bilayer), VIEWS[state.view].title, VIEWS[state.view].key
        )
        self._show_inputs()
        self.timer.ask(self.update_address, 0.0 if self._new_entry else 0.5)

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

    def enlarge(self, name: str) -> None:
        """Give the view's whole room to the plot of that name, if there is one."""
        for plot in self._views[self.state.view].plots:
            plot.enlarged = plot.name == name

    def _reset(self) -> None:
        with self.lock:
            self.load(self._start)
            if self._start == SCENES[FLIP].start and not self.address_owner:
                self._on_scene(FLIP)  # the served page opens on it, with its caption

    def _on_scene(self, name: str) -> None:
        if self._message.text != (notice := f"{name}. {SCENES[name].look}"):
            self.load(SCENES[name].start)
            self.say(notice)
            self._controls.scenes.value = name

    def _demonstrate(self, name: str) -> None:
        with self.lock:
            self._forget_scene()
            self._on_scene(name)
            if (end := SCENES[name].play_to) is not None:
                self._player.play_to(end)

    # These two panels are built late, to keep the first page light.

    def _on_share(self, event: Any) -> None:
        with self.lock:
            if not (panel := self._controls.share_panel).children:
                self._inputs.append(sharing := Sharing(self))
                panel.children = sharing.widgets
            set_visible(panel, event.new)

    def _on_more(self, event: Any) -> None:
        with self.lock:
            if not (panel := self._controls.more_panel).children:
                more = More(self._ranges, self.change)
                self._inputs += more.inputs
                self._show_inputs()
                panel.children = more.widgets
            set_visible(panel, event.new)
            if event.new:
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

    def _on_open(self, address: str | None = None, query: str | None = None) -> None:
        with self.lock:
            self.address = address
            self.screens += 1
            if not self._opened and query is not None:
                self._open_address(query)
            self._opened = True
        self.repaint()
        self._on_poll()

    def _open_address(self, query: str) -> None:
        """The one that the page was loaded at, or that the browser's Back or Forward led to."""
        with self.lock:
            with self.reporting("This link was not opened: "):
                if self.address_owner:
                    self.address_owner.open(query)
                elif settings := saving.settings_in(query):
                    self.load(saving.from_query(query, self.served))
                    self._message.say(adjustments(State(), self.state, settings))
                else:
                    self._reset()
            self._new_entry = False

    def _on_close(self) -> None:
        self.screens = max(self.screens - 1, 0)
        self._on_hand()

    def _on_hand(self, dragged: bool = False, followed: bool = False) -> None:
        """Whether a drag is under way, and whether the page follows it by itself."""
        self._dragged = dragged
        self._followed = followed and VIEWS[self.state.view].follows_the_hand
        self.repaint()
        self.timer.ask(self.update_address, 0.5)

    def _on_table_wanted(self) -> None:
        self._following.forget()
        self._on_hand()

    def _on_poll(self, lost: bool = False) -> None:
        """The page asks for what it has not heard of. If anything was lost, it asks from now on."""
        if lost and self.timer.threaded:
            self.timer.threaded = False
            for view in self._views.values():
                for plot in view.plots:
                    plot.resend()
            for widget in descendants(self.widgets[1]):
                widget.send_state()
            self.timer.ask(self.update_address)
            self._on_table_wanted()
        if self.timer.threaded:
            self._report()
        else:
            self.timer.run_due()

    def _report(self) -> None:
        # Under the scheduler's lock, a job cannot end between the two questions.
        with self._scheduler.lock:
            if self.screens:
                jobs = self.client.next_job(), self.downloads.client.next_job()
                busy = any(jobs) or self.timer.is_busy()
                self.page.report(busy, polled=not self.timer.threaded)

    def _query(self) -> str:
        query = saving.to_query(self.state, self.served)
        return self.address_owner.query(query) if self.address_owner else query

    def update_address(self) -> None:
        with self.lock:
            if not self.screens or self._dragged:
                return
            try:
                query, self._linkable = self._query(), True
            except ValueError as fault:  # better no link than an old one
                if self._linkable:
                    self.say(f"{self._message.text} {sentence(fault)}".strip())
                query = self.address_owner.query("") if self.address_owner else ""
                self._linkable = False
            if self._controls.scenes.value == FLIP and self.state == self._start:
                query = ""  # so that a reload brings the caption back
            self.page.show_query(query, self._new_entry)
            self._new_entry = False

    def link(self) -> str:
        if self.address is None:
            return f"{_LOCAL_SERVER}?{saving.to_query(self.state, self.served)}"
        return f"{self.address}?{self._query()}"

    def snippet(self) -> str:
        return export.snippet(self.plan, self.plan.curve_levels(self.client))

    def close(self) -> None:
        self.screens = 0
        self.client.want([])
        self.downloads.client.want([])

    # Painting

    def repaint(self, delay: float = 0.0) -> None:
        self.timer.ask(self._paint, _FOLLOWED_PAUSE if self._followed else delay)

    def _on_news(self) -> None:
        self.repaint(self._pause if self.client.next_job() else 0.0)

    def _paint(self) -> None:
        with self.lock:
            plan, view, client = self.plan, self._views[self.state.view], self.client
            moves = [plot.last_move for plot in view.plots]
        if not self.screens:
            client.want([])
            self.downloads.client.want([])
            return
        jobs = [*plan.value_jobs(client), *view.jobs(plan)]
        jobs += self.downloads.jobs(plan, client)
        client.want([] if self._followed else jobs)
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
        self.downloads.deliver(plan, client, failed=bool(failure))
        self._message.show(failure, client.running[1].compiling)
        self._following.update(plan)
