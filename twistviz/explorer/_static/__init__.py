"""The browser's half of the widgets."""

from importlib.resources import files


def static(*names: str) -> str:
    """Joined, since a widget's module cannot import its neighbours."""
    return "\n".join((files(__name__) / name).read_text(encoding="utf-8") for name in names)
