"""Settings in words: what a saved figure shows, and what the page changed by itself."""

from collections.abc import Container

from twistviz.explorer._kinds import is_fresh_start
from twistviz.explorer._state import OF_THE_TEXTURE, State
from twistviz.explorer._words import symbol, unit_of
from twistviz.figures._style import plain
from twistviz.model import _parameters

_ALWAYS = ("theta_deg", "ef", "kT", "gM", "delta_z", "delta_x", "delta_y", "r0", "spin_orbit")
_IF_UNUSUAL = ("v", "spin_frame", "reciprocal_vectors")
_OF_A_VIEW = {"texture": OF_THE_TEXTURE, "bands": ("m1", "m2"), "canting": ("m1", "m2")}
_PAPER = State()


def _written(value: float | tuple[float, ...], digits: int = 6) -> str:
    return (
        f"({', '.join(map(_written, value))})"
        if isinstance(value, tuple)
        else f"{value:.{digits}g}"
    )


def phrase(state: State, name: str, digits: int = 6) -> str:
    if isinstance(value := state.get(name), bool):
        return f"{'with' if value else 'no'} {symbol(name)}"
    if isinstance(value, str):
        return f"{symbol(name)}: {value}"
    unit = f" {unit_of(name, state.bilayer)}".replace(" deg", "°").rstrip()
    return f"{symbol(name)} = {_written(value, digits)}{unit}".replace("-", "−")


def settings_of(state: State, without: Container[str] = ()) -> list[str]:
    """As Plotly's markup."""
    bilayer = state.bilayer
    layers = " on ".join(dict.fromkeys(x.name for x in (bilayer.layer2, bilayer.layer1)))
    names = [*_ALWAYS, *(n for n in _IF_UNUSUAL if state.get(n) != _PAPER.get(n))]
    for name in _parameters.OF_A_LAYER[1:]:
        if state.get(name + "1") != state.get(name + "2"):
            names += [name + "1", name + "2"]
        elif name == "t_ud" or state.get(name) != _PAPER.get(name):
            names.append(name)
    names += _OF_A_VIEW.get(state.view, ())
    if state.view == "texture" and state.from_electrons:
        names[-3:-1] = ["from_electrons"]
    phrases = (phrase(state, n) for n in names if n not in without and state.get(n) is not None)
    return [plain(text) for text in (layers, *phrases)]


def adjustments(old: State, new: State, given: Container[str]) -> str:
    """What was changed unasked, to fit the rest."""
    if is_fresh_start(old.bilayer, new.bilayer):
        return ""
    names = {"ef": ["ef"], "kT": ["kT"], "gM": ["gM"]}
    names |= {m: [m, *(f"{m}_{axis}" for axis in "xyz")] for m in ("m1", "m2")}
    moved = [
        f"{symbol(name)} from {_written(getattr(old, name))} to {_written(getattr(new, name))}"
        for name, forms in names.items()
        if getattr(old, name) != getattr(new, name) and not any(form in given for form in forms)
    ]
    return f"To fit the new bands, the page changed {' and '.join(moved)}." if moved else ""
