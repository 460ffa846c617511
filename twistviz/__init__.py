"""Interlayer magnetic couplings of twisted ferromagnetic bilayers, after arXiv:2509.14122.

E/area = J M₁·M₂ + D·(M₁×M₂) + M₁ᵀP M₂, so J > 0 is antiferromagnetic.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from twistviz._version import __version__
from twistviz.compute import closed_forms
from twistviz.compute._contributions import Contributions, contributions
from twistviz.compute._couplings import couplings, energy, expansion
from twistviz.compute._results import Couplings, Expansion
from twistviz.compute._stacking import LocalStacking, local_stacking_approximation
from twistviz.compute._units import LargeSplittingWarning, PhysicalCouplings, physical_couplings
from twistviz.compute._validity import perturbation_strength
from twistviz.formats._sweep_files import load_sweep, save_sweep
from twistviz.model import lattices
from twistviz.model._bilayer import Bilayer, commensurate_angles
from twistviz.model._hopping import FlatHopping, RadialHopping, SlaterKoster
from twistviz.model._layer import Layer
from twistviz.sweeps._dataset import bilayer_from_sweep
from twistviz.sweeps._sweep import sweep

if TYPE_CHECKING:
    from twistviz import figures
    from twistviz.explorer import Explorer

__all__ = [
    "Bilayer", "Contributions", "Couplings", "Expansion", "Explorer", "FlatHopping",
    "LargeSplittingWarning", "Layer", "LocalStacking", "PhysicalCouplings", "RadialHopping",
    "SlaterKoster", "__version__", "bilayer_from_sweep", "closed_forms", "commensurate_angles",
    "contributions", "couplings", "energy", "expansion", "figures", "lattices", "load_sweep",
    "local_stacking_approximation", "perturbation_strength", "physical_couplings", "save_sweep",
    "sweep",
]  # fmt: skip

# So that `from twistviz.lattices import square` works, as `os.path` does.
sys.modules.update({"twistviz.lattices": lattices, "twistviz.closed_forms": closed_forms})


def __getattr__(name: str) -> Any:
    """Plotting and widget code is loaded on first use."""
    if name == "figures":
        return importlib.import_module("twistviz.figures")
    if name == "Explorer":
        return importlib.import_module("twistviz.explorer").Explorer
    raise AttributeError(f"module 'twistviz' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
