"""What every view has: plots, the jobs that they need, and a way to paint them."""

from collections.abc import Callable
from typing import Any, ClassVar

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import Change, Input, note, row, set_visible, styled
from twistviz.explorer._state import State
from twistviz.explorer._views.plot import Plot
from twistviz.explorer._work.background import Worker, waiting_note
from twistviz.explorer._work.running import Job
from twistviz.figures._style import Spec, notice


class View:
    name: ClassVar[str]
    title: ClassVar[str]
    summaries: ClassVar[dict[str, str]]
    """For each plot, its name and what a screen reader says of it."""
    hint: ClassVar[str] = ""
    key: ClassVar[dict[str, str]]
    """What its lines, colours and marks mean, for the page's explanation."""

    def __init__(self, change: Change, repaint: Callable[[], None]) -> None:
        self.change, self.repaint = change, repaint
        self.plots = [Plot(name, summary, repaint) for name, summary in self.summaries.items()]
        self.inputs: list[Input] = []
        toolbar = [*self.toolbar(), *([note(self.hint)] if self.hint else [])]
        self._toolbar = row(*toolbar)
        parts = [
            *([self._toolbar] if toolbar else []),
            styled(widgets.Box(self.panels()), "tv-plots"),
        ]
        self.widget = styled(widgets.VBox(parts), "tv-view", f"tv-{self.name}")
        self._drawn_for: dict[str, Any] = {}

    def toolbar(self) -> list[Any]:
        """Widgets above the plots."""
        return []

    def panels(self) -> list[Any]:
        return self.plots

    def offer(self, *controls: Any) -> list[Any]:
        self.inputs += controls
        return [control.widget for control in controls]

    def jobs(self, state: State) -> list[Job]:
        """Slow work, most urgent first. It runs only while this view is the one on screen."""
        return []

    def paint(self, state: State, worker: Worker) -> None:
        """Show what there is so far. Called off the main thread, after every change."""
        raise NotImplementedError

    def draw(self, plot: Plot, spec: Callable[..., Spec], *arguments: Any) -> None:
        """A figure that needs no slow work, built again only if its arguments changed."""
        self._show(plot, (spec, arguments), lambda: spec(*arguments))

    def _show(self, plot: Plot, key: tuple[Any, ...], build: Callable[[], Spec]) -> None:
        plot.show(build() if self._drawn_for.get(plot.name) != key else None)
        self._drawn_for[plot.name] = key

    def explain(self, reason: str | None) -> bool:
        """If there is a reason why this view does not apply, show it in the view's place."""
        set_visible(self._toolbar, reason is None)
        if reason is not None:
            self._drawn_for.clear()
            self.plots[0].show(notice(self.title, reason))
        return reason is not None

    def draw_result(
        self, plot: Plot, worker: Worker, job: Job, spec: Callable[..., Spec], *arguments: Any
    ) -> None:
        """A figure of one job's result. Until that is there, the last picture stays, dimmed."""
        if (result := worker.result(job)) is None:
            # Unless it is a picture of something else.
            other = self._drawn_for.get(plot.name, [spec])[0] is not spec
            if other:
                del self._drawn_for[plot.name]
            plot.show(
                notice(self.title, plot.summary) if other else None,
                "stale",
                waiting_note(worker, job),
            )
        else:
            self._show(plot, (spec, job.key, arguments), lambda: spec(result, *arguments))
