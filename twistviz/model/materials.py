"""Real magnets, as bilayers in eV and Å whose energies count from their own Fermi level."""

import json
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz.model._bilayer import Bilayer
from twistviz.model._fitted import FittedHopping
from twistviz.model._layer import Layer
from twistviz.model._tables import table_of
from twistviz.model._two_centre import TwoCentre

__all__ = ["cri3", "nibr2"]


def cri3(spin_orbit: bool = True) -> Bilayer:
    """Two layers of CrI₃ with 56 bands each: untwisted, AA stacked, and 7.295 Å apart.

    Electrons hop between the p orbitals of the facing iodine atoms. Use `Bilayer.replace` to twist,
    slide or press the layers.

    Parameters
    ----------
    spin_orbit : bool
        Without spin-orbit coupling only J remains, and computing is several times faster.

    Returns
    -------
    Bilayer
        In eV and Å.

    References
    ----------
    The d-p model of Yananose, Radaelli, Cuoco, Yu and Stroppa, Phys. Rev. B 106, 184408 (2022),
    with the numbers that they publish at github.com/knhr0727/TBmodel_CrI3.

    Examples
    --------
    >>> stack = tv.materials.cri3().replace(theta_deg=5)
    >>> stack.layer1.n_bands, stack.delta
    (56, (0.0, 0.0, 7.295))
    """
    return _from_file("cri3", "CrI₃", check.flag("spin_orbit", spin_orbit))


def nibr2(spin_orbit: bool = False) -> Bilayer:
    """Two layers of NiBr₂ with 22 bands each, stacked as in the crystal and 6.11 Å apart.

    The layers and their hopping come from two runs of the bilayer by density functional theory:
    PBE with no U, light settings and unrelaxed atoms. It reproduces that theory's total energies,
    which are not converged for comparison with experiment. The layers are held ferromagnetic,
    though by itself each prefers a spiral.

    Parameters
    ----------
    spin_orbit : bool
        The runs have no spin-orbit coupling. This adds the free atoms' on each site, which gives D
        and P, and which no run has checked.

    Returns
    -------
    Bilayer
        In eV and Å.

    Examples
    --------
    >>> stack = tv.materials.nibr2()
    >>> stack.layer1.n_bands, round(stack.delta[2], 2)
    (22, 6.11)
    """
    return _from_file("nibr2", "NiBr₂", check.flag("spin_orbit", spin_orbit))


def _layer(data: dict[str, Any], title: str, spin_orbit: bool) -> Layer:
    """A ferromagnet with hoppings for each spin."""
    atoms = [atom for atom in data["atoms"] for _ in atom["orbitals"]]
    rows = np.array(data["hoppings"])
    majority, minority = rows[:, 4:].T
    h0 = table_of(rows[:, :4], (majority + minority)[:, None, None] / 2 * np.eye(2), (2, 2))
    onsite = np.zeros(len(atoms))
    onsite[h0.source[h0.on_site]] = h0.values[h0.on_site, 0, 0].real
    return Layer(
        data["cell"],
        [atom["position"] for atom in atoms],
        h0[~h0.on_site],
        onsite - data["ef"],
        name=title,
        orbitals=[kind for atom in data["atoms"] for kind in atom["orbitals"]],
        exchange=table_of(rows[:, :4], (minority - majority) / 2),
        spin_orbit=[data["spin_orbit"][atom["element"]] * spin_orbit for atom in atoms],
        magnetisation=(0, 0, 1),
    )


@cache
def _from_file(material: str, title: str, spin_orbit: bool) -> Bilayer:
    """A file has one layer, whose outermost atoms hop; or two, and the hopping fitted to them."""
    source = files("twistviz.model") / "_data" / f"{material}.json"
    data: dict[str, Any] = json.loads(source.read_text(encoding="utf-8"))
    recipe = {"material": material, "spin_orbit": spin_orbit}
    layer = _layer(data, title, spin_orbit)._with(_recipe=recipe)
    if "layer2" in data:
        other = _layer(data | data["layer2"], title, spin_orbit)._with(
            _recipe=recipe | {"layer": 2}
        )
        fitted = FittedHopping(**data["interlayer"], material=material)
        return Bilayer(layer, other, 0, data["delta"], fitted)
    top, bottom = (np.flatnonzero(z == z.max()) for z in (layer.heights, -layer.heights))
    hopping = TwoCentre(**data["interlayer"], sites1=top, sites2=bottom)
    return Bilayer(layer, layer, 0, (0, 0, data["layer_distance"]), hopping)
