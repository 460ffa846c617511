"""Interlayer magnetic couplings of twisted ferromagnetic bilayers, after arXiv:2509.14122.

E/area = J M₁·M₂ + D·(M₁×M₂) + M₁ᵀP M₂, so J > 0 is antiferromagnetic.

Use any consistent units; a material is in eV and Å. Models and results are immutable, and calls
from several threads at once are safe. Bad input raises a `ValueError` that names the argument.
Ctrl-C stops any computation. The examples assume ``import numpy as np, twistviz as tv``.

These environment variables are read:

``TWISTVIZ_THREADS``
    The threads for one computation; by default all cores, or a container's quota of them.
``TWISTVIZ_PROGRESS``
    0 stops progress bars, and the notice of compiling, from appearing unasked.
``NUMBA_CACHE_DIR``
    Where compiled code is kept. By default it is beside the package, or in the user's cache folder
    if that is read-only.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from twistviz._spelling import spell_what_streams_lack
from twistviz._version import __version__
from twistviz.compute import closed_forms
from twistviz.compute._bilayer_runs import read_wannier90_bilayer
from twistviz.compute._contributions import Contributions, contributions
from twistviz.compute._couplings import couplings, energy, expansion
from twistviz.compute._diagonalisation import diagonalised_energy
from twistviz.compute._doping import Doping, doping
from twistviz.compute._harmonics import HigherHarmonics, higher_harmonics
from twistviz.compute._intralayer import intralayer_change, spin_model
from twistviz.compute._request import SecondOrderWarning
from twistviz.compute._results import Couplings, Expansion
from twistviz.compute._spin_files import save_spin_model
from twistviz.compute._spin_model import SpinModel
from twistviz.compute._stacking import LocalStacking, local_stacking_approximation
from twistviz.compute._units import LargeSplittingWarning, PhysicalCouplings, physical_couplings
from twistviz.compute._validity import perturbation_strength
from twistviz.formats._bilayer_files import load_bilayer, save_bilayer
from twistviz.formats._pythtb import from_pythtb
from twistviz.formats._sweep_files import load_sweep, save_sweep
from twistviz.formats._wannier90.read import WannierWarning, read_wannier90
from twistviz.model import lattices, materials
from twistviz.model._bilayer import Bilayer, commensurate_angles
from twistviz.model._hopping import FlatHopping, RadialHopping, SlaterKoster
from twistviz.model._layer import Layer
from twistviz.model._snapping import SnappedCellWarning
from twistviz.model._two_centre import TwoCentre
from twistviz.sweeps._provenance import bilayer_from_sweep
from twistviz.sweeps._sweep import sweep
from twistviz.textures._inputs import TextureWarning
from twistviz.textures._ovf import save_ovf
from twistviz.textures._result import Texture
from twistviz.textures._search import collinear_angle, texture

if TYPE_CHECKING:
    from twistviz import figures
    from twistviz.explorer import Explorer

__all__ = [
    "Bilayer", "Contributions", "Couplings", "Doping", "Expansion", "Explorer", "FlatHopping",
    "HigherHarmonics", "LargeSplittingWarning", "Layer", "LocalStacking", "PhysicalCouplings",
    "RadialHopping", "SecondOrderWarning", "SlaterKoster", "SnappedCellWarning", "SpinModel",
    "Texture", "TextureWarning", "TwoCentre", "WannierWarning", "__version__", "bilayer_from_sweep",
    "closed_forms", "collinear_angle", "commensurate_angles", "contributions", "couplings",
    "diagonalised_energy", "doping", "energy", "expansion", "figures", "from_pythtb",
    "higher_harmonics", "intralayer_change", "lattices", "load_bilayer", "load_sweep",
    "local_stacking_approximation", "materials", "perturbation_strength", "physical_couplings",
    "read_wannier90", "read_wannier90_bilayer", "save_bilayer", "save_ovf", "save_spin_model",
    "save_sweep", "spin_model", "sweep", "texture",
]  # fmt: skip

spell_what_streams_lack()

# So that `from twistviz.lattices import square` works, as `os.path` does.
for _module in (closed_forms, lattices, materials):
    sys.modules[f"twistviz.{_module.__name__.rpartition('.')[2]}"] = _module


def __getattr__(name: str) -> Any:
    """Plotting and widget code is loaded on first use."""
    if name == "figures":
        return importlib.import_module("twistviz.figures")
    if name == "Explorer":
        return importlib.import_module("twistviz.explorer").Explorer
    raise AttributeError(f"module 'twistviz' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
