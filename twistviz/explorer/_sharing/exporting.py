"""The page's button for the single file, which is made while the page stays in use."""

from collections.abc import Callable

from twistviz.explorer._sharing.one_file import page_of
from twistviz.explorer._sharing.page import Page
from twistviz.explorer._state import State
from twistviz.explorer._work.jobs import Job, Priority
from twistviz.explorer._work.scheduler import Client, Scheduler


class Exporting:
    """It has a client of its own, or every move of a slider would cancel it."""

    def __init__(self, scheduler: Scheduler, page: Page, on_news: Callable[[], None]) -> None:
        self.client, self._page = Client(scheduler, on_news), page

    def start(self, state: State) -> None:
        self.client.want([Job(Priority.PICTURE, page_of, state)])

    def deliver(self) -> str | None:
        """Download the file if it is there. Returns what to tell the user, if anything."""
        if not (jobs := self.client.jobs):
            return None
        data, failure = self.client.result(jobs[0]), self.client.failure()
        if not (data or failure):
            return f"The HTML file takes a minute or more: {self.client.waiting_note(jobs[0])}"
        self.client.want([])
        if failure:
            return f"The HTML file was not made: {failure}"
        self._page.download("twistviz.html", data)
        return "The HTML file was downloaded. It opens with no Python, server or network."
