"""`twistviz export`: the explorer as one HTML file."""

import argparse
import sys
from functools import partial
from pathlib import Path

from twistviz._control import progress_bar
from twistviz.cli._flags import speaking_of
from twistviz.formats._files import check_writable, replacing

DESCRIPTION = (
    "Write the explorer's Overview and Map as one HTML file, which needs no Python, server or "
    "network. Everything in it is computed now."
)
EXAMPLES = """\
examples:
  twistviz export -o page.html
  twistviz export --lesson couplings --title "Week 9" -o lesson.html
  twistviz export --open stack.json -o stack.html"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="ending in .html")
    add("--overwrite", action="store_true", help="replace an output file that exists")
    add("--quiet", action="store_true", help="no progress bar or closing line")
    # Not to undo the same flags before the word "export".
    add = partial(add, default=argparse.SUPPRESS)
    add("--open", type=Path, metavar="FILE", help="a saved bilayer or state, not the paper's model")
    add("--lesson", type=Path, metavar="FILE", help="its steps that fit; 'couplings' is our own")
    add("--title", default="twistviz", metavar="TEXT", help="the page's heading")


def run(arguments: argparse.Namespace) -> None:
    # Late, since they load the widgets.
    from twistviz.explorer._lesson.course import BUILT_IN, read_steps
    from twistviz.explorer._scenes import FLIP, SCENES
    from twistviz.explorer._sharing.one_file import offered_steps, page_of
    from twistviz.explorer._sharing.saving import read_state

    if arguments.output.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{arguments.output} must end in .html, for a browser to open it")
    check_writable(arguments.output, arguments.overwrite, "pass --overwrite")
    state, steps = read_state(arguments.open) if arguments.open else SCENES[FLIP].start, []
    if lesson := arguments.lesson:
        path = lesson if lesson.exists() else BUILT_IN.get(str(lesson), lesson)
        every = read_steps(path, state.bilayer if arguments.open else None)
        if not arguments.open:  # the model that the most steps are about
            state = max((step.state for step in every), key=lambda s: len(offered_steps(every, s)))
        if not (steps := offered_steps(every, state)):
            raise ValueError(
                f"no step of {lesson} fits the file, which has one model, the Overview and the "
                "Map, and sliders for θ, εf, t↑↓ and Δz"
            )
        if left_out := [str(i) for i, step in enumerate(every, 1) if step not in steps]:
            print(f"Steps left out, which need more: {', '.join(left_out)}", file=sys.stderr)
    with speaking_of({}), progress_bar(False if arguments.quiet else None, "exporting"):
        data = page_of(state, arguments.title, tuple(steps))
    with replacing(arguments.output, arguments.overwrite) as draft:
        draft.write_bytes(data)
    if not arguments.quiet:
        print(f"Wrote {len(data) / 1e6:.1f} MB to {arguments.output}")
