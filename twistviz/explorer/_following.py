"""The kernel's half of `_static/hand.js`: it gives the page a table over θ and εf."""

from typing import Any

import numpy as np

from twistviz.explorer._encoding import packed
from twistviz.explorer._plan import Plan
from twistviz.explorer._sharing.page import Page
from twistviz.explorer._table import table_of
from twistviz.explorer._work.jobs import Priority
from twistviz.explorer._work.scheduler import Client


class Following:
    """The table is made of the points of the curve against θ, and so needs no work of its own."""

    def __init__(self, page: Page, client: Client) -> None:
        self._page, self._client = page, client
        self._sent_for: Any = None

    def forget(self) -> None:
        """A page that was just opened has no table."""
        self._sent_for = None

    def update(self, plan: Plan) -> None:
        """After each paint."""
        state, client = plan.state, self._client
        levels = plan.scale.steps() if plan.every_ef_at_once else (state.ef,)
        key = plan.untwisted, state.kT, state.gM, plan.theta_axis.window, levels
        if self._sent_for not in (None, key):
            self._sent_for = None
            self._page.send({"kind": "table"})
        is_final = plan.value(client).status == "converged" or bool(client.failure())
        here = {"theta": state.bilayer.theta_deg, "place": state.ef, "is_final": is_final}
        self._page.send({"kind": "painted", **here})
        if self._sent_for or plan.dragged:
            return
        if (grid := plan.theta_grid(Priority.BACKGROUND)).is_done(client.result):
            self._sent_for, points = key, grid.points(client.result)
            if not np.isnan(points.error).any():
                self._page.send({"kind": "table"}, [packed(table_of(plan, points, levels))])
