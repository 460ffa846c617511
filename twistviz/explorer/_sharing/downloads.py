"""Files that a user has asked for. Those that take time download once they are complete."""

from collections.abc import Callable

from twistviz.explorer._controls.message import Message
from twistviz.explorer._plan import Plan
from twistviz.explorer._sharing import export
from twistviz.explorer._sharing.one_file import page_of
from twistviz.explorer._sharing.page import Page
from twistviz.explorer._state import CHOICES
from twistviz.explorer._views.base import View
from twistviz.explorer._views.texture import Texture
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.explorer._work.scheduler import Client


class Downloads:
    """`shown` gives the present plan and view.

    The HTML file is made by `own_client`, or every move of a slider would cancel it.
    """

    def __init__(
        self, page: Page, message: Message, shown: Callable[[], tuple[Plan, View]],
        own_client: Client,
    ) -> None:  # fmt: skip
        self._page, self._message, self._shown, self.client = page, message, shown, own_client
        self._curves_wanted = False

    def csv(self) -> None:
        plan, view = self._shown()
        if isinstance(view, Texture):
            table = export.texture_csv(plan, view.finished(plan))
            self._page.download("twistviz-texture.csv", table.encode())
        else:
            self._curves_wanted = True
            self._message.say("The CSV file will download as soon as both curves are complete.")

    def ovf(self) -> None:
        plan, view = self._shown()
        if isinstance(view, Texture):
            files = export.texture_ovf(plan, view.finished(plan))
            self._page.download("twistviz-texture.zip", files)
            if plan.kind.ovf_note:
                self._message.say(plan.kind.ovf_note)

    def figures(self, image_format: str) -> None:
        for plot in self._shown()[1].plots:
            plot.export(image_format)

    def html(self) -> None:
        self.client.want([Job(Priority.PICTURE, page_of, self._shown()[0].state)])

    def jobs(self, plan: Plan, client: Client) -> list[Job]:
        """For the page's own client, which may have the curves already."""
        wanted = CHOICES["against"] if self._curves_wanted else ()
        return [job for x in wanted for job in plan.curve_jobs(x, client, Priority.PICTURE)]

    def deliver(self, plan: Plan, client: Client, failed: bool) -> None:
        """After each paint."""
        if self._curves_wanted:
            self._deliver_curves(plan, client, failed)
        for job in self.client.jobs:
            self._message.say(self._deliver_html(job))

    def _deliver_curves(self, plan: Plan, client: Client, failed: bool) -> None:
        found = {x: plan.curve("", x, client) for x in CHOICES["against"]}
        curves = {x: c.curve for x, c in found.items() if c.curve and c.status == "converged"}
        if len(curves) == len(found) and (axis := plan.ef_axis(client.result)):
            table = export.curves_csv(plan, axis, curves)
            self._page.download("twistviz-curves.csv", table.encode())
        elif not failed:
            return
        self._curves_wanted = False
        self._message.say("")

    def _deliver_html(self, job: Job) -> str:
        data, failure = self.client.result(job), self.client.failure()
        if not (data or failure):
            return f"The HTML file takes a minute or more: {self.client.waiting_note(job)}"
        self.client.want([])
        if failure:
            return f"The HTML file was not made: {failure}"
        self._page.download("twistviz.html", data)
        return "The HTML file was downloaded. It opens with no Python, server or network."
