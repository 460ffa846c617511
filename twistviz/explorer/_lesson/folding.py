"""For a tutorial's tasks, whose results must not show before they are wanted."""

import html


def folded(*lines: object) -> None:
    """Like `print` for each line, but in a notebook they stay under a fold until it is clicked.

    Parameters
    ----------
    *lines : object
        Each is shown as text, on a line of its own.

    Examples
    --------
    >>> from twistviz.explorer import folded
    >>> folded("J changes sign")
    {...'text/plain': 'J changes sign'}
    """
    from IPython.display import display

    text = "\n".join(map(str, lines))
    fold = f"<details><summary>Result</summary><pre>{html.escape(text)}</pre></details>"
    display({"text/html": fold, "text/plain": text}, raw=True)
