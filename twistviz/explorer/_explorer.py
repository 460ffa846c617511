"""The explorer as Python sees it."""

import os
from typing import Any

import ipywidgets as widgets

from twistviz import _checks as check
from twistviz._control import progress_bar
from twistviz.compute._couplings import couplings
from twistviz.compute._results import Couplings
from twistviz.explorer._session import Session
from twistviz.explorer._sharing import saving
from twistviz.explorer._sharing.one_file import page_of
from twistviz.explorer._state import State
from twistviz.formats._files import as_path, check_writable, replacing
from twistviz.model._bilayer import Bilayer


class Explorer(widgets.Box):
    """Sliders and live views of a bilayer, for JupyterLab or Voila.

    Parameters
    ----------
    bilayer : Bilayer or path, optional
        By default the paper's system. A path is that of a saved bilayer or state.
    **settings
        Anything that `State.replace` takes, such as ``ef=-0.1, view="map"``.

    Examples
    --------
    >>> explorer = tv.Explorer(theta_deg=9)
    >>> explorer.set(ef=-0.01)
    >>> round(explorer.couplings.J, 4)
    0.0654
    >>> explorer.close()
    """

    def __init__(
        self, bilayer: Bilayer | str | os.PathLike[str] | None = None, **settings: Any
    ) -> None:
        if isinstance(bilayer, str | os.PathLike):
            state = saving.read_state(as_path("bilayer", bilayer)).replace(**settings)
        else:
            state = State().replace(**({} if bilayer is None else {"bilayer": bilayer}), **settings)
        self._session = Session(state)
        if bilayer is not None and bilayer == os.environ.get("TWISTVIZ_OPEN"):
            self._session.served = state.bilayer
        super().__init__(self._session.widgets)
        self.add_class("tv-root")

    @classmethod
    def from_link(cls, link: str) -> "Explorer":
        """An explorer in the state of a link.

        Parameters
        ----------
        link : str
            The whole address, or just its part from the question mark on.

        Returns
        -------
        Explorer
        """
        state = saving.from_link(link)
        explorer = cls()
        explorer._session.begin(state)
        return explorer

    def __repr__(self) -> str:
        state = self.state
        return f"<Explorer: θ = {state.bilayer.theta_deg:g}°, εf = {state.ef:g}, {state.view} view>"

    @property
    def state(self) -> State:
        """All that is shown, as an immutable value. Assign to it to show another."""
        return self._session.state

    @state.setter
    def state(self, state: State) -> None:
        check.instance("state", state, State, "a State")
        self._session.load(state)

    @property
    def bilayer(self) -> Bilayer:
        """The model on the page. It can be assigned to."""
        return self.state.bilayer

    @bilayer.setter
    def bilayer(self, bilayer: Bilayer) -> None:
        self.set(bilayer=bilayer)

    def set(self, **settings: Any) -> None:
        """Move controls. A bad value changes nothing.

        Parameters
        ----------
        **settings
            Anything that `State.replace` takes.
        """
        self._session.set(**settings)

    @property
    def couplings(self) -> Couplings:
        """The converged couplings at the present settings."""
        state, plan = self.state, self._session.plan
        return couplings(state.bilayer, state.ef, state.kT, plan.effort.value[-1], **plan.method)

    @property
    def curve(self) -> Couplings:
        """The couplings against εf, over the whole band, or for a real magnet as on the page."""
        state, plan = self.state, self._session.plan
        levels = plan.curve_levels(self._session.client)
        return couplings(state.bilayer, levels, state.kT, plan.effort.along_ef, **plan.method)

    def link(self) -> str:
        """An address that restores the state. From a notebook it leads to a local `twistviz`.

        Returns
        -------
        str
        """
        return self._session.link()

    def snippet(self) -> str:
        """Python that reproduces the numbers.

        Returns
        -------
        str
        """
        return self._session.snippet()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the state as JSON.

        Parameters
        ----------
        path : str or path-like
        overwrite : bool
            Whether to replace a file that exists.
        """
        with replacing(as_path("path", path), overwrite) as draft:
            draft.write_text(saving.to_json(self.state), encoding="utf-8")

    def export(
        self, path: str | os.PathLike[str], *, title: str = "twistviz", overwrite: bool = False,
        progress: bool | None = None,
    ) -> None:  # fmt: skip
        """Write this model's Overview and Map as one HTML file, which needs no Python or network.

        Everything in it is computed now, which takes about a minute for the paper's model.

        Parameters
        ----------
        path : str or path-like
        title : str
            The page's title.
        overwrite : bool
            Whether to replace a file that exists.
        progress : bool, optional
            As for `twistviz.couplings`.
        """
        check.instance("title", title, str, "text")
        check_writable(target := as_path("path", path), overwrite)
        with progress_bar(progress, "exporting"):
            data = page_of(self.state, title)
        with replacing(target, overwrite) as draft:
            draft.write_bytes(data)

    def load(self, path: str | os.PathLike[str]) -> None:
        """Show a saved state or bilayer. A bad file raises ValueError and changes nothing.

        Parameters
        ----------
        path : str or path-like
            A file of `save`, or of `twistviz.save_bilayer`.
        """
        self.state = saving.read_state(as_path("path", path))

    def close(self) -> None:
        """Stop the background work and remove the widget."""
        if hasattr(self, "_session"):
            self._session.close()
        super().close()
