"""Sphinx's settings. Build with docs/build.py, which prepares the pages."""

import inspect
from typing import Any

from docutils import nodes
from ipywidgets import Widget
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging

import twistviz

project = html_title = "twistviz"
release = twistviz.__version__
copyright = "The twistviz developers"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]

# Markdown as GitHub reads it.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only, since a quoted word in a docstring is Python's string

nb_execution_mode = "off"
nb_code_prompt_show = "Code"
nb_code_prompt_hide = "Code"

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give types, with their shapes
autodoc_inherit_docstrings = False
autosummary_generate = False
napoleon_google_docstring = False
# Names that share a description, as in "J, D, error", stay together.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_math_renderer = "mathml"
copybutton_exclude = ".linenos, .gp, .go"

_MATHML = LatexToMathML(fancy_error=False)


def _typeset(writer: Any, node: nodes.Element) -> None:
    """As MathML, which a browser draws with no script and no network."""
    block = isinstance(node, nodes.math_block)
    try:
        formula = _MATHML.convert_with_local_state(node.astext(), displaystyle=block)
    except LatexError as error:
        logging.getLogger(__name__).warning("%s", error, location=node)
    else:
        writer.body.append(f'<div class="formula">{formula}</div>' if block else formula)
    raise nodes.SkipNode


def _signature(app: Sphinx, what: str, name: str, thing: Any, *_: Any) -> tuple[str, None] | None:
    """A widget's is that of __init__, and not of the __new__ that it inherits."""
    if what != "class" or not issubclass(thing, Widget):
        return None
    parameters = list(inspect.signature(thing.__init__).parameters.values())[1:]
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])), None


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("autodoc-process-signature", _signature)
