"""The `twistviz` command."""

import argparse
import sys
from collections.abc import Sequence

from twistviz._version import __version__
from twistviz.cli import _serve, _sweep

__all__ = ["main"]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="twistviz",
        description="Serve the explorer of twisted magnetic bilayers, and print its address.",
    )
    parser.add_argument("--version", action="version", version=f"twistviz {__version__}")
    _serve.add_arguments(parser)
    sweep = parser.add_subparsers(
        dest="command", title="other commands", metavar="[sweep]"
    ).add_parser(
        "sweep",
        help="compute couplings over a grid, into a file",
        description=_sweep.DESCRIPTION,
        epilog=_sweep.EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        usage="twistviz sweep [options] -o FILE",
        prog="twistviz sweep",
        allow_abbrev=False,
    )
    _sweep.add_arguments(sweep)
    return parser


def _with_values_attached(words: Sequence[str]) -> list[str]:
    """argparse would take the -1:1:401 in "--ef -1:1:401" for another flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in _sweep.VALUE_FLAGS:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(_with_values_attached(sys.argv[1:] if argv is None else argv))
    try:
        (_sweep if arguments.command else _serve).run(arguments)
    except (ValueError, OSError) as fault:
        print(f"twistviz: {fault}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        resumable = getattr(arguments, "checkpoint", None)
        print(
            "twistviz: stopped" + ("; run the same command to resume" if resumable else ""),
            file=sys.stderr,
        )
        return 130
    return 0
