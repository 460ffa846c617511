"""The library's refusals and warnings, with flags in place of Python's arguments."""

import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

# Advice that only Python can follow, and what takes its place.
_ADVICE = {
    r"[;,] or (pass )?sites=(, their Cartesian positions in Å)?": "",
    r"give it orbitals=\[\.\.\.\]": "give --projections",
    r"goes to read_wannier90, with a hopping of your own": "needs --bond and --delta-z",
    r"delta\[2\]": "delta_z",
    r"Leave (sites\d) out": r"Save the stack without \1",
}
_ALSO_WORDS = ("up", "down", "spinor", "cell", "projections", "method", "material", "lattice")


def with_flags(text: str, flags: Mapping[str, str]) -> str:
    for pattern, replacement in _ADVICE.items():
        text = re.sub(pattern, replacement, text)

    def flag(found: re.Match[str]) -> str:
        name, value = found[1], found[3] or ""
        # A name that is also a word counts only as the message's subject, or before "=".
        subject = re.match(r"(\w+, )*\w+(:| must| is| =)", text)
        is_word = len(name) == 1 or (name in _ALSO_WORDS and not found[2])
        if name not in flags or (is_word and not (subject and found.start() < subject.end())):
            return found[0]
        value = value if " " in value else value.strip("'")
        return f"{flags[name]} {value}" if value else flags[name]

    # Not within a path, a flag or quoted text.
    return re.sub(r"(?<![-\w/\\.'])(\w+)(?![\w/\\]|\.\w)(=('[^']*'|[-\d.e]*\d)?)?", flag, text)


@contextmanager
def speaking_of(flags: Mapping[str, str]) -> Iterator[None]:
    def show(message: Warning | str, *_: object, **__: object) -> None:
        print(f"twistviz: warning: {with_flags(str(message), flags)}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except (ValueError, FileNotFoundError) as fault:
            raise ValueError(with_flags(str(fault), flags)) from None
