"""The browser's half of the widgets."""

from importlib.resources import files


def static(name: str) -> str:
    return (files(__name__) / name).read_text(encoding="utf-8")
