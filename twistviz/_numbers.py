"""Numbers as people type and paste them: on the page, in a link, and on the command line."""

import math
import re
import unicodedata
from collections.abc import Mapping

from twistviz._checks import shown

EV_PER_KELVIN = 8.617333e-5
# For the unit that a setting is in: what may follow its number, and the factor for each.
_UNITS: dict[str, dict[str, float]] = {
    "deg": {"°": 1, "º": 1, "deg": 1, "degree": 1, "degrees": 1, "rad": 180 / math.pi},
    "eV": {"eV": 1, "ev": 1, "meV": 1e-3, "mev": 1e-3, "K": EV_PER_KELVIN},
    "Å": {"Å": 1, "A": 1, "angstrom": 1, "nm": 10, "pm": 0.01},
}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_LONGEST = 100

_DECIMAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_PLAIN = re.compile(
    rf"""(?P<mantissa>{_DECIMAL})
    (?: [eEdD](?P<e>[-+]?\d+)
      | \s*[×x*·⋅]\s*10\s*(?:\^|\*\*)\s*[({{]?(?P<power>[-+]?\d+)[)}}]?
      | \s*[×x*·⋅]\s*10(?P<signed>[-+]\d+)
      | ×10(?P<copied>[1-9]\d?)  # the page's own 1.1×10³ loses its superscript when it is copied
    )?""",
    re.VERBOSE | re.ASCII,
)


def _tidied(text: str) -> str:
    """With one kind of minus, space and exponent, and ½ as 1/2."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda run: "^" + run[0].translate(_SUPERSCRIPTS), text)
    # Without the space, 1½ would turn into 11/2.
    text = unicodedata.normalize("NFKC", re.sub("(?=[¼-¾⅐-⅞])", " ", text.replace("º", "°")))
    letters = (
        "-" if unicodedata.category(c) == "Pd" or c in "−˗➖" else "/" if c in "⁄∕" else c
        for c in text
        if unicodedata.category(c) != "Cf"
    )
    return re.sub(r"^([-+]?\s*)10(?=\^|\*\*)", r"\g<1>1×10", "".join(letters).strip())


def _unsigned(text: str) -> float | None:
    if not (found := _PLAIN.fullmatch(text.strip())):
        return None
    exponent = found["e"] or found["power"] or found["signed"] or found["copied"] or "0"
    return float(f"{found['mantissa'].replace(',', '.')}e{exponent}")


def _fraction(text: str, radians: bool) -> float | None:
    """Perhaps with a sign and a denominator; `radians` says that the numerator ends in π."""
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text.removeprefix("+"))
    above, slash, below = text.partition("/")
    if radians:
        if not (
            found := re.fullmatch(r"\s*(?:(.+?)\s*[×*·⋅]?\s*)?(?:π|pi)\s*", above, re.IGNORECASE)
        ):
            return None
        above = found[1] or "1"
    top, bottom = _unsigned(above), _unsigned(below) if slash else 1.0
    return None if top is None or not bottom else sign * top * (180 if radians else 1) / bottom


def parse_number(name: str, text: str, unit: str = "") -> float:
    """The value in `unit`, or a ValueError that names the setting. Nothing is ever skipped."""
    rest = _tidied(text[:_LONGEST])
    known: Mapping[str, float] = _UNITS.get(unit, {unit: 1} if unit else {})
    suffix = max((s for s in known if rest.endswith(s)), key=len, default="")
    if suffix == "K" and name.lstrip("-").lower() != "kt":  # only a temperature is given in kelvin
        suffix = ""
    radians = (
        unit == "deg" and suffix in ("", "rad") and bool(re.search("π|pi", rest, re.IGNORECASE))
    )
    value = _fraction(rest.removesuffix(suffix), radians) if len(text) <= _LONGEST else None
    if rest.lower().lstrip("-+") in ("nan", "inf", "infinity", "∞"):
        value = math.inf
    if value is None:
        has_unit = unit and _PLAIN.match(rest.lstrip("-+"))
        within = f" in {'degrees' if unit == 'deg' else unit}" if has_unit else ""
        raise ValueError(f"{name} must be a number{within}, got {shown(text)}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {shown(text)}")
    factor = 1 if radians else known.get(suffix, 1)
    return value + 0.0 if factor == 1 else float(f"{value * factor:.15g}")
