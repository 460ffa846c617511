"""The units in labels: the model's own t and a, or for a material eV, Å and meV a cell."""

from typing import NamedTuple

from twistviz.figures._style import plain
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer


class Units(NamedTuple):
    energy: str = "t"
    length: str = "a"
    coupling: str = "g²V²/t³a²"
    factor: float = 1.0
    """From a computed coupling, or energy per area, to the one that is shown."""

    def label(self, variable: str) -> str:
        labels = {
            "ef": f"ε<sub>f</sub> ({self.energy})",
            "doping": "doping (10<sup>13</sup> electrons/cm²)",
            "theta_deg": "θ (degrees)",
            "kT": f"kT ({self.energy})",
            "gM": f"gM ({self.energy})",
            **{f"delta_{a}": f"Δ<sub>{a}</sub> ({self.length})" for a in "xyz"},
        }
        return labels.get(variable) or plain(variable)

    @property
    def per_q_area(self) -> str:
        """Of a coupling for each unit area of the q plane."""
        return self.coupling.removesuffix("a²") if self.length == "a" else f"Å² {self.coupling}"

    @property
    def q_labels(self) -> tuple[str, str]:
        return f"q<sub>x</sub> (1/{self.length})", f"q<sub>y</sub> (1/{self.length})"


MODEL_UNITS = Units()
PER_AREA = Units("eV", "Å", "eV/Å²")  # for a material's results, which do not know its cell


def units_of(bilayer: Bilayer) -> Units:
    if interface.is_material(bilayer):
        return Units("eV", "Å", "meV/cell", 1000 * bilayer.layer1.area)
    return MODEL_UNITS


def units_of_result(result: object) -> Units:
    """Of `Couplings`, or of a sweep."""
    if hasattr(result, "data_vars"):
        return (
            PER_AREA if result.data_vars["J"].attrs.get("units") == "eV/angstrom^2" else MODEL_UNITS
        )
    return PER_AREA if getattr(result, "unit", "") else MODEL_UNITS
