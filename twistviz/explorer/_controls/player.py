"""The play button: it steps θ through its range, once, or up to a given angle."""

import math
from typing import Any, Protocol

from twistviz.explorer._controls.ranges import Ranges
from twistviz.explorer._plan import Plan
from twistviz.explorer._scales import multiple
from twistviz.explorer._state import State
from twistviz.explorer._work.scheduler import Client
from twistviz.explorer._work.timer import Timer

_STEP_DEG, _PAUSE = 0.5, 0.12


class Playable(Protocol):
    """What the player needs of the session."""

    state: State
    client: Client
    timer: Timer
    screens: int
    lock: Any

    @property
    def plan(self) -> Plan: ...
    def change(self, **changes: Any) -> None: ...


class Player:
    def __init__(self, session: Playable, ranges: Ranges, button: Any) -> None:
        self._session, self._ranges, self._button = session, ranges, button
        self._end = math.inf
        button.observe(self._pressed, "value")

    def play_to(self, end: float) -> None:
        self._button.value = True
        self._end = end

    def _pressed(self, event: Any) -> None:
        self._button.description = "Pause" if event.new else "Play θ"
        self._end = math.inf
        if event.new:
            low, high, _ = self._ranges.theta(self._session.state)
            if self._session.state.bilayer.theta_deg >= high:
                self._session.change(theta_deg=low)
            self._session.timer.ask(self._step)

    def _step(self) -> None:
        session = self._session
        with session.lock:
            theta = session.state.bilayer.theta_deg
            high = min(self._ranges.theta(session.state).high, self._end)
            if not session.screens or theta >= high or session.client.failure():
                self._button.value = False
            if not self._button.value:
                return
            # It waits for each curve, so a heavy model plays slowly and not blindly.
            if session.plan.value(session.client).status != "stale":
                session.change(theta_deg=min(multiple(theta // _STEP_DEG + 1, _STEP_DEG), high))
            session.timer.ask(self._step, _PAUSE)
