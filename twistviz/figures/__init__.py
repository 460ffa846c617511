"""Plotly figures, with no widgets: for a script, a notebook or a paper.

In the labels, t and a stand for the units of energy and length in which the model is written.
For a material they are eV and Å, and `ef` and the fields default to its own.

To save a figure as an image, use the camera in its toolbar. From a script,
``figure.write_image("j.pdf")`` needs Kaleido, which ``pip install ".[images]"`` adds, and a Chrome
or Chromium, which ``plotly_get_chrome`` fetches. ``figure.write_html("j.html")`` needs neither.
"""

from twistviz.figures._bands import band_path, band_surfaces, dispersions, spin_bands
from twistviz.figures._canting import canting
from twistviz.figures._curves import components, coupling_curves
from twistviz.figures._fermi import fermi_surfaces
from twistviz.figures._map import coupling_map
from twistviz.figures._moire import moire, stacking_map
from twistviz.figures._origin import contribution_map
from twistviz.figures._spin_model import spin_model
from twistviz.figures._texture import texture

__all__ = [
    "band_path", "band_surfaces", "canting", "components", "contribution_map", "coupling_curves",
    "coupling_map", "dispersions", "fermi_surfaces", "moire", "spin_bands", "spin_model",
    "stacking_map", "texture",
]  # fmt: skip
