"""The `twistviz` command."""

import argparse
import sys
from collections.abc import Sequence

from twistviz._version import __version__
from twistviz.cli import _export, _serve, _spins, _sweep

__all__ = ["main"]

_COMMANDS = {
    "sweep": (_sweep, "compute couplings over a grid, into a file", "[options] -o FILE"),
    "spins": (_spins, "compute the spin model of one layer", "[options] [-o FILE]"),
    "export": (_export, "write the explorer as one HTML file", "[options] -o FILE"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="twistviz",
        description="Serve the explorer of twisted magnetic bilayers, and print its address.",
    )
    parser.add_argument("--version", action="version", version=f"twistviz {__version__}")
    _serve.add_arguments(parser)
    commands = parser.add_subparsers(
        dest="command", title="other commands", metavar=f"[{' | '.join(_COMMANDS)}]"
    )
    for name, (module, summary, usage) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=module.DESCRIPTION,
            epilog=module.EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            usage=f"twistviz {name} {usage}",
            prog=f"twistviz {name}",
            allow_abbrev=False,
        )
        module.add_arguments(command)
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
        (_COMMANDS[arguments.command][0] if arguments.command else _serve).run(arguments)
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
