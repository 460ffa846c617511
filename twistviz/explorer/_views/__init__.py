"""The tabs. A new view is one file here, a line below, and its name in the state's choices."""

from twistviz.explorer._views.bands import Bands
from twistviz.explorer._views.base import View
from twistviz.explorer._views.canting import Canting
from twistviz.explorer._views.components import Components
from twistviz.explorer._views.map import Map
from twistviz.explorer._views.moire import Moire
from twistviz.explorer._views.origin import Origin
from twistviz.explorer._views.overview import Overview
from twistviz.explorer._views.texture import Texture

VIEWS: dict[str, type[View]] = {
    view.name: view for view in (Overview, Map, Components, Origin, Bands, Moire, Canting, Texture)
}
