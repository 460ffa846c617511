"""The one parser of typed numbers."""

import numpy as np
import pytest

from twistviz._numbers import parse_number

READ = {
    "t": {
        "0,2": 0.2, ",5": 0.5, "5.": 5, " +1E3 ": 1000, "1d-2": 0.01, "−0.1": -0.1, "–0,1": -0.1,
        "— 2": -2, "‑3": -3, "－４": -4, "\u200e-1\u00a0": -1, "1/10": 0.1, "-1 / 4": -0.25,
        "½": 0.5, "1⁄4": 0.25, "0.2 t": 0.2, "2.03×10⁻⁵": 2.03e-5, "2.03×10−5": 2.03e-5,
        "1.1×103": 1100, "2 x 10^-3": 2e-3, "2·10**(-3)": 2e-3, "10⁻³": 1e-3, "-10^2": -100,
        "1,5e−2t": 0.015,
    },
    "deg": {
        "1,5": 1.5, "18°": 18, "18 deg": 18, "18º": 18, "π/10": 18, "-pi/10": -18, "2π/3": 120,
        "0,5*Pi": 90, "π/10 rad": 18, "1 rad": 57.2957795130823,
    },
    "eV": {"25 meV": 0.025, "1eV": 1, "300 K": 0.025851999},
    "Å": {"6,6 Å": 6.6, "6.6 \u212b": 6.6, "0.7 nm": 7},
}  # fmt: skip
REFUSED = {
    "t": [
        "", "-", "abc", "1,2,3", "1.2,3", "1 2", "1 000", "1½", "1/0", "1/2/3", "--1", "1-", "10−3",
        "2×100", "2x3", "2²", "0.2 eV", "π", "1e", "0x10", "1_0", "1e999", "nan", "5%", "9" * 200,
    ],
    "deg": ["π/10°", "π10", "18 t", "18°30′", "10/π"],
    "eV": ["1 MeV", "1 Å"],
}  # fmt: skip


@pytest.mark.parametrize("unit", READ)
def test_what_is_read(unit):
    assert {text: parse_number("kT", text, unit) for text in READ[unit]} == READ[unit]


@pytest.mark.parametrize("unit, text", [(unit, text) for unit in REFUSED for text in REFUSED[unit]])
def test_what_is_refused(unit, text):
    with pytest.raises(ValueError, match=r"^x must be"):
        parse_number("x", text, unit)


def test_only_a_temperature_is_in_kelvin():
    with pytest.raises(ValueError, match="ef must be a number in eV"):
        parse_number("ef", "300 K", "eV")


def test_python_reads_the_same_and_junk_is_never_skipped():
    rng = np.random.default_rng(0)
    for value in (rng.normal(size=300) * 10.0 ** rng.integers(-20, 20, 300)).tolist():
        text = repr(value)
        assert parse_number("x", text) == parse_number("x", text.replace(".", ",")) == value
        cut = rng.integers(len(text) + 1)
        with pytest.raises(ValueError, match="must be a number"):
            parse_number("x", text[:cut] + rng.choice(list("q#'(=_")) + text[cut:])
