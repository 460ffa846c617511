"""What every view has: plots, the jobs that they need, and a way to paint them."""

from collections.abc import Callable
from typing import Any, ClassVar

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import Change, Input, button, note, row, styled
from twistviz.explorer._plan import Plan
from twistviz.explorer._views.plot import Plot
from twistviz.explorer._work.jobs import Job
from twistviz.explorer._work.scheduler import Client
from twistviz.figures._style import Spec, notice


class View:
    name: ClassVar[str]
    title: ClassVar[str]
    summaries: ClassVar[dict[str, str]]
    """For each plot, its name and what a screen reader says of it."""
    hint: ClassVar[str] = ""
    follows_the_hand: ClassVar[bool] = False
    """Whether the page can redraw its plots under θ and εf, from the table of `Following`."""
    key: ClassVar[dict[str, str]]
    """What its lines, colours and marks mean, for the page's explanation."""

    def __init__(
        self, change: Change, repaint: Callable[[], None], client: Client,
        demonstrate: Callable[[str], None],
    ) -> None:  # fmt: skip
        self.change, self.repaint, self.client = change, repaint, client
        self._demonstrate = demonstrate
        self.plots = [Plot(name, summary, repaint) for name, summary in self.summaries.items()]
        self.inputs: list[Input] = []
        self.side = styled(widgets.VBox(self.offer(*self.sliders())), "tv-group")
        toolbar = [*self.toolbar(), *([note(self.hint, "tv-hint")] if self.hint else [])]
        parts = [
            *([row(*toolbar)] if toolbar else []),
            styled(widgets.Box(self.panels()), "tv-plots"),
            *self.footer(),
        ]
        self.widget = styled(widgets.VBox(parts), "tv-view", f"tv-{self.name}")
        self._drawn_for: dict[str, Any] = {}

    def toolbar(self) -> list[Any]:
        """Widgets above the plots."""
        return []

    def footer(self) -> list[Any]:
        """Widgets below the plots."""
        return []

    def sliders(self) -> list[Any]:
        """Its own, which stand above the page's."""
        return []

    def scene_button(self, label: str, tooltip: str, scene: str) -> Any:
        return styled(button(label, tooltip, lambda: self._demonstrate(scene)), "tv-demo")

    def panels(self) -> list[Any]:
        return self.plots

    def offer(self, *controls: Any) -> list[Any]:
        self.inputs += controls
        return [control.widget for control in controls]

    def jobs(self, plan: Plan) -> list[Job]:
        """Slow work, most urgent first. It runs only while this view is the one on screen."""
        return []

    def paint(self, plan: Plan) -> None:
        """Show what there is so far. Called after every change, and as results come in."""
        raise NotImplementedError

    def draw(self, plot: Plot, spec: Callable[..., Spec], *arguments: Any) -> None:
        """A figure that needs no slow work, built again only if its arguments changed."""
        self._show(plot, (spec, arguments), lambda: spec(*arguments))

    def _show(self, plot: Plot, key: tuple[Any, ...], build: Callable[[], Spec]) -> None:
        plot.show(build() if self._drawn_for.get(plot.name) != key else None)
        self._drawn_for[plot.name] = key

    def draw_result(self, plot: Plot, job: Job, spec: Callable[..., Spec], *arguments: Any) -> None:
        """A figure of one job's result. Until that is there, the last picture stays, dimmed."""
        if (result := self.client.result(job)) is not None:
            self._show(plot, (spec, job, arguments), lambda: spec(result, *arguments))
            return
        placeholder = None
        if self._drawn_for.get(plot.name, [spec])[0] is not spec:  # a picture of something else
            del self._drawn_for[plot.name]
            placeholder = notice(self.title, plot.summary)
        plot.show(placeholder, "stale", self.client.waiting_note(job))
