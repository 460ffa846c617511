"""The exchange within a layer, and how another layer changes it."""

from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz._control import progress_bar
from twistviz.compute import _engines
from twistviz.compute._methods import field_sizes
from twistviz.compute._request import checked, checked_kT, checked_rtol, warn_of_the_fit
from twistviz.compute._spin_model import SAME_SHELL, SpinModel
from twistviz.model import _geometry as geometry
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._conventions import conventions_of
from twistviz.model._layer import Layer

_NO_FIELD = "has no exchange field of its own: pass its splitting, such as gM=0.5"


def _check_partly_filled(layer: Layer, size: float, ef: float, kT: float) -> None:
    low, high = interface.bloch(layer).bounds(size)
    if not low - 20 * kT < ef < high + 20 * kT:
        raise ValueError(
            f"ef = {ef:g} is outside the bands, which lie within {low:.3g} to {high:.3g}, so the "
            "layer has no moment. A material's ef counts from its own Fermi level"
        )


def _result(
    atoms: _engines.Atoms, found: _engines.Found, ef: float, kT: float, rtol: float, is_change: bool
) -> SpinModel:
    """Without the far pairs that matter neither alone nor, together, to the stiffness."""
    layer, (i, j, steps, vectors) = atoms.layer, found.pairs
    distances = np.linalg.norm(vectors, axis=1)
    order = np.argsort((distances / np.sqrt(layer.area)).round(7), kind="stable")
    distances, sizes = distances[order], np.abs(found.couplings[order]).max(axis=1)
    tails = (sizes * distances**2 / (4 * layer.area))[::-1].cumsum()[::-1]
    least = max(rtol * sizes.max(), found.errors[3])
    matter = (sizes > least) | (tails > 10 * max(least, rtol * abs(found.continuum[0])))
    spacings = geometry.lengths(atoms.cell)
    farthest = distances[matter].max(initial=3 * spacings[1]) + SAME_SHELL * spacings[0]
    kept = order[distances <= farthest]
    cells = np.rint(steps[kept] @ atoms.cell @ np.linalg.inv(layer.cell)).astype(int)
    (stiffness, dmi, anisotropy), errors = found.continuum.tolist(), found.errors.tolist()
    return SpinModel(
        layer.cell, atoms.groups, atoms.positions, found.moments, np.column_stack([i, j])[kept],
        cells, found.couplings[kept, 0], found.couplings[kept, 1:] + 0.0,
        np.full(len(kept), errors[3]), stiffness, dmi, anisotropy, errors[0], errors[1], errors[2],
        ef, kT, found.mesh, conventions_of(layer).energy_unit, is_change,
    )  # fmt: skip


def spin_model(
    layer: Layer,
    ef: float | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    *,
    atoms: Any = None,
    gM: float | None = None,
    progress: bool | None = None,
) -> SpinModel:
    """J and D for each pair of one layer's magnetic atoms, by the magnetic force theorem.

    Parameters
    ----------
    layer : Layer
    ef, kT : float
        In eV for a material, whose `ef` counts from its own Fermi level and is 0 by default.
        Otherwise in the model's unit, and `ef` is 0.2 by default.
    rtol : float
        Relative to the largest coupling. A, K and D are found to ten times that.
    atoms : list of lists of int, optional
        The sites of each magnetic atom. By default sites that lie together form an atom, which is
        magnetic if its exchange field is at least a fifth of the strongest.
    gM : float, optional
        The exchange splitting, an energy. A layer that is no material needs it. For a material it
        is a factor on its own splitting, since ``g = |M| = 1``.
    progress : bool, optional
        Whether to show a bar; by default once it has taken two seconds.

    Returns
    -------
    SpinModel
        With `distances`, `J`, `D` and `error`, and `stiffness`, `anisotropy` and `dmi`.

    Examples
    --------
    >>> spins = tv.spin_model(tv.materials.cri3(spin_orbit=False).layer1, rtol=1e-3)
    >>> [round(1000 * shell.J, 3) for shell in spins.shells[:3]]  # meV
    [-3.761, -0.425, -0.019]
    """
    check.instance("layer", layer, Layer, "a Layer, such as bilayer.layer1")
    level = check.number("ef", conventions_of(layer).ef if ef is None else ef)
    kT, rtol, magnetic = checked_kT(kT, layer), checked_rtol(rtol), _engines.Atoms(layer, atoms)
    if gM is not None:
        size = check.positive("gM", gM) / abs(layer.g)
    elif layer.magnetisation:
        size = float(np.linalg.norm(layer.magnetisation))
    else:
        raise ValueError(f"layer {_NO_FIELD}")
    _check_partly_filled(layer, size, level, kT)
    with progress_bar(progress, "spin model"):
        found = _engines.own_exchange(magnetic, size, level, kT, rtol)
    return _result(magnetic, found, level, kT, rtol, False)


def intralayer_change(
    bilayer: Bilayer,
    ef: float | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    aligned: bool = True,
    *,
    atoms: Any = None,
    gM: Any = None,
    progress: bool | None = None,
) -> SpinModel:
    """What layer 2 adds to layer 1's spin model: at second order, and as a mean over the moiré.

    Parameters
    ----------
    bilayer : Bilayer
        At any twist. Its slide matters only where the layers share reciprocal vectors.
    ef, kT, atoms, progress
        As for `spin_model`: energies in eV for a material, and the atoms of layer 1.
    rtol : float
        Relative to the largest change.
    aligned : bool
        Whether layer 2's exchange field is along layer 1's, or against it.
    gM : float or pair, optional
        Each layer's exchange splitting, an energy. Layers that are no materials need it.

    Returns
    -------
    SpinModel
        Of changes, with its pairs in the order of `spin_model`'s. Its `anisotropy` is half of the
        change for the whole bilayer, with both fields turned together.

    Examples
    --------
    >>> stack = tv.materials.cri3(spin_orbit=False).replace(theta_deg=18, delta=(0, 0, 6.6))
    >>> round(1000 * tv.intralayer_change(stack, rtol=0.01).shells[0].J, 3)  # meV
    -0.316
    """
    request = checked(bilayer, ef if ef is None else check.number("ef", ef), kT, rtol)
    _engines.require("intralayer_change", bilayer)
    magnetic, level = _engines.Atoms(bilayer.layer1, atoms), float(request.ef)
    for name in ("layer1", "layer2"):
        if gM is None and not getattr(bilayer, name).magnetisation:
            raise ValueError(f"bilayer: {name} {_NO_FIELD}")
    sizes = field_sizes(bilayer, gM) * [1, 1 if check.flag("aligned", aligned) else -1]
    _check_partly_filled(bilayer.layer1, sizes[0], level, request.kT)
    with progress_bar(progress, "change"):
        _engines.begin(request, None)
        warn_of_the_fit(bilayer)
        found = _engines.added_exchange(magnetic, bilayer, sizes, level, request.kT, request.rtol)
    return _result(magnetic, found, level, request.kT, request.rtol, True)
