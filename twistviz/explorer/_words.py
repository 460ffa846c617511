"""What the page calls each setting, and messages put into those words."""

import logging
import re

from twistviz.explorer._kinds import kind_of
from twistviz.model._bilayer import Bilayer

# Each setting's symbol, its meaning, and the kind of its unit.
LABELS = {
    "theta_deg": ("θ", "twist", "deg"),
    "ef": ("ε<sub>f</sub>", "Fermi energy", "energy"),
    "t_ud": ("t<sub>↑↓</sub>", "spin flip", "energy"),
    "gM": ("gM", "exchange splitting", "energy"),
    "delta_z": ("Δz", "layer distance", "length"),
    "delta_x": ("Δx", "slide", "length"),
    "delta_y": ("Δy", "slide", "length"),
    "a": ("a", "lattice constant", "length"),
    "b": ("b", "second length", "length"),
    "c": ("c", "third length", "length"),
    "t": ("t", "hopping", "energy"),
    "offset": ("ε<sub>0</sub>", "band offset", "energy"),
    "kT": ("kT", "temperature", "energy"),
    "stiffness": ("A", "stiffness", "stiffness"),
    "anisotropy": ("K", "anisotropy", "density"),
    "field_z": ("b<sub>z</sub>", "field", "density"),
    "r0": ("r<sub>0</sub>", "hopping range", "length"),
    **{
        f"m{layer}_{axis}": (f"M<sub>{layer}{axis}</sub>", f"layer {layer}", "field")
        for layer in "12"
        for axis in "xyz"
    },
}
_OTHERS = {
    "m1": "M₁", "m2": "M₂", "layer1": "layer 1", "layer2": "layer 2", "delta[2]": "Δz",
    "spin_frame": "Spin frame", "reciprocal_vectors": "Umklapp",
    "spin_orbit": "spin-orbit coupling", "from_electrons": "A, K and D from the electrons",
}  # fmt: skip
_SUBSCRIPTS = str.maketrans("012", "₀₁₂")
# Advice that is for callers from Python.
_FOR_CALLERS = (
    r" at rtol = \S+|, rtol| or rtol|, or ask for fewer values of ef|: it needs [^.]*(?:\.\d[^.]*)*"
)


def unit_of(name: str, bilayer: Bilayer) -> str:
    kind = LABELS.get(name if name in LABELS else name.rstrip("12"), ("", "", ""))[2]
    return kind_of(bilayer).units.get(kind, kind)


def symbol(name: str) -> str:
    """As plain text."""
    if name in LABELS:
        return re.sub("</?sub>", "", LABELS[name][0]).translate(_SUBSCRIPTS)
    if name not in _OTHERS and name[-1] in "12" and name[:-1] in LABELS:
        return f"layer {name[-1]}'s {symbol(name[:-1])}"
    return _OTHERS.get(name, name)


def in_page_words(message: str, keep_names: bool = False) -> str:
    """`keep_names` is for links and files, where the name is what must be corrected."""

    def reworded(found: re.Match[str]) -> str:
        word = found[0] if found[0].startswith("'") else symbol(found[0])
        return f"{word} ({found[0]})" if keep_names and word != found[0] else word

    message = re.sub(r"^([a-z_]+)([12]?): \1 ", r"\1\2 ", re.sub(_FOR_CALLERS, "", message))
    return re.sub(r"(?<!\w)'.*?'(?!\w)|delta\[2\]|\b[a-z]\w*", reworded, message)


def sentence(fault: Exception, keep_names: bool = False) -> str:
    if isinstance(fault, ValueError):
        return in_page_words(str(fault), keep_names).replace(". Raise", "; raise").rstrip(".") + "."
    if isinstance(fault, MemoryError):
        return "The computer ran out of memory. Move a control to try again."
    logging.getLogger("twistviz").error("the explorer met a fault", exc_info=fault)
    return "Something went wrong in this view. Move a control to try again."
