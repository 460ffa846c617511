"""Interlayer magnetic couplings of twisted ferromagnetic bilayers, after arXiv:2509.14122."""

from twistviz._version import __version__
from twistviz.compute._couplings import couplings, energy, expansion
from twistviz.compute._results import Couplings, Expansion
from twistviz.model import lattices
from twistviz.model._bilayer import Bilayer, commensurate_angles
from twistviz.model._hopping import FlatHopping, RadialHopping, SlaterKoster
from twistviz.model._layer import Layer
