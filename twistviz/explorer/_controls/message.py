"""The line of text above the plots."""

import ipywidgets as widgets

from twistviz.explorer._controls.inputs import inert, styled


class Message:
    """A notice, unless there is a failure to tell of."""

    def __init__(self) -> None:
        self.widget = styled(widgets.HTML(), "tv-message")
        self.say("")
        self.show(None)

    def say(self, text: str, alert: bool = False) -> None:
        self.text, self.alert = text, alert

    def show(self, failure: str | None, news: str = "") -> None:
        text, role = failure or self.text, "alert" if failure or self.alert else "status"
        if news and role == "status":
            text = f"{news} The page will go on by itself."
        self.widget.value = inert(text, role) if text else ""
