"""A layer from a PythTB model, without importing PythTB."""

from typing import Any

import numpy as np

from twistviz import _checks as check
from twistviz.model._layer import Layer


def _tables(model: Any) -> tuple[Any, Any, Any, Any, list[tuple[Any, ...]]]:
    """The lattice, the periodic directions, the orbitals, their energies, and (t, i, j, R)."""
    if hasattr(model, "lat_vecs"):  # version 2
        if unset := sorted({name for term in model.parameters for name in term["names"]}):
            raise ValueError(
                f"model: {', '.join(unset)} has no value; pass model.with_parameters(...)"
            )
        hops = [
            (
                hop["amplitude"],
                hop["from_orbital"],
                hop["to_orbital"],
                hop.get("lattice_vector", [0] * model.dim_r),
            )
            for hop in model.hoppings
        ]
        return model.lat_vecs, model.periodic_dirs, model.orb_vecs, model.onsite, hops
    if hasattr(model, "_site_energies"):  # version 1 has no public way to read its tables
        return model._lat, model._per, model._orb, model._site_energies, model._hoppings
    raise ValueError(f"model must be a PythTB tb_model or TBModel, got {check.shown(model)}")


def from_pythtb(model: Any, **options: Any) -> Layer:
    """A layer from a model of PythTB 1.8 or 2.

    Its hops keep their meaning in real space, so its bands at k are PythTB's at −k.

    Parameters
    ----------
    model : pythtb.tb_model or pythtb.TBModel
        Periodic in two directions. A spinless one gets both spins.
    **options
        `Layer`'s other arguments, such as `orbitals` and `exchange`.

    Returns
    -------
    Layer
        In the model's units.

    Examples
    --------
    >>> import pythtb
    >>> model = pythtb.tb_model(2, 2, [[1, 0], [0, 1]], [[0, 0]])
    >>> model.set_hop(0.5, 0, 0, [1, 0])
    >>> tv.from_pythtb(model).bands([0, 0])
    array([1., 1.])
    """
    lattice, periodic, orbitals, onsite, hops = _tables(model)
    if len(periodic := list(periodic)) != 2:
        raise ValueError(f"model must be periodic in two directions, and is in {len(periodic)}")
    cell = np.asarray(lattice)[periodic]
    if len(lattice) > 3 or np.abs(cell[:, 2:]).max(initial=0) > 1e-9 * np.abs(cell).max():
        raise ValueError("model: its periodic lattice vectors must lie in the plane of x and y")
    energies = np.array([np.eye(2) * e if np.ndim(e) == 0 else e for e in onsite], complex)
    table: dict[tuple[int, int, tuple[int, int]], Any] = {}
    for amplitude, i, j, step in hops:
        # PythTB's amplitude is ⟨i, 0|H|j, R⟩: the hop from j to the i of the cell −R.
        block = amplitude * np.eye(2) if np.ndim(amplitude) == 0 else np.asarray(amplitude)
        n1, n2 = (int(step[axis]) for axis in periodic)
        if (i, n1, n2) == (j, 0, 0):
            energies[i] += block + block.conj().T
        elif (reverse := (i, j, (n1, n2))) in table:  # listed in both directions, they add up
            table[reverse] = table[reverse] + block.conj().T
        else:
            table[j, i, (-n1, -n2)] = table.get((j, i, (-n1, -n2)), 0) + block
    options.setdefault("name", "PythTB")
    rows = [(*place, block) for place, block in table.items()]
    return Layer(cell[:, :2], np.asarray(orbitals) @ lattice, rows, energies, **options)
