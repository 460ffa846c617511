"""Symbols spelled out in ASCII, on standard streams whose encoding does not have them.

On Windows, output to a file or a pipe is in a code page such as cp1252, and printing θ raises.
"""

import codecs
import io
import re
import sys
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

# Those that Python chooses itself. Any other is the user's choice.
_DEFAULT_HANDLERS = ("strict", "surrogateescape", "backslashreplace")
_SYMBOLS = {
    "−": "-", "–": "-", "±": "+/-", "∓": "-/+", "×": "x", "·": "*", "⋅": "*", "⊗": "(x)",
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "→": "->", "↑": "up", "↓": "down", "∈": "in",
    "√": "sqrt", "∫": "integral", "∂": "d", "∇": "grad", "∞": "inf", "†": "^dagger", "‖": "||",
    "⟨": "<", "⟩": ">", "′": "'", "“": '"', "”": '"', "’": "'", "•": "*", "⁄": "/",
    "°": " deg", "Å": "Angstrom", "λ": "lambda",
}  # fmt: skip


def _is_raised(letter: str) -> bool:
    return unicodedata.decomposition(letter).startswith("<super>")


def _spelled(text: str, i: int) -> str:
    letter = text[i]
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        name = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
        return name + "_" if text[i + 1 : i + 2].isalpha() else name  # εf is epsilon_f
    if (plain := unicodedata.normalize("NFKD", letter)) != letter:  # ₃, ², é and 𝒯
        caret = "^" if _is_raised(letter) and not (i and _is_raised(text[i - 1])) else ""
        return caret + "".join(_spelled(plain, j) for j in range(len(plain)))
    if unicodedata.combining(letter):
        return ""
    return letter.encode("ascii", "backslashreplace").decode()


def _spell(usual: Callable[[Any], Any], fault: Any) -> Any:
    text, end = fault.object, fault.start + 1
    if unicodedata.category(text[fault.start]) == "Cs":  # an undecodable byte of a file's name
        return usual(fault)
    while _is_raised(text[end - 1]) and end < len(text) and _is_raised(text[end]):
        end += 1  # cp1252 has the ² of cm⁻², but not its minus
    return "".join(_spelled(text, i) for i in range(fault.start, end)), end


def spell_what_streams_lack() -> None:
    """Only a stream's error handler changes, so all that it can encode is written as before."""
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper) or stream.errors not in _DEFAULT_HANDLERS:
            continue
        if not codecs.lookup(stream.encoding).name.startswith("utf"):
            name = f"twistviz-spell-or-{stream.errors}"
            codecs.register_error(name, partial(_spell, codecs.lookup_error(stream.errors)))
            with suppress(OSError, ValueError):  # it is closed
                stream.reconfigure(errors=name)
