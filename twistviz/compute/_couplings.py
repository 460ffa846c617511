"""The second-order energy and its expansion in the exchange fields."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twistviz._checks import Array
from twistviz._control import progress_bar
from twistviz.compute import _engines
from twistviz.compute._methods import checked_method
from twistviz.compute._request import Method, Request, checked
from twistviz.compute._results import Couplings, Expansion, sealed
from twistviz.model import _interface as interface
from twistviz.model._bilayer import Bilayer
from twistviz.model._layer import field_or_own


def _tensors(values: Array, ef: Array) -> Array:
    return values.reshape(*ef.shape, 3, 3)


def required_fields(bilayer: Bilayer, m1: ArrayLike | None, m2: ArrayLike | None) -> list[Array]:
    given = {"m1": (bilayer.layer1, m1), "m2": (bilayer.layer2, m2)}
    for name, (layer, m) in given.items():
        if m is None and layer.magnetisation is None:
            raise ValueError(f"{name} must be given: only a material has a field of its own")
    return [field_or_own(layer, name, m) for name, (layer, m) in given.items()]


def energy(
    bilayer: Bilayer,
    m1: ArrayLike | None = None,
    m2: ArrayLike | None = None,
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    *,
    return_error: bool = False,
    progress: bool | None = None,
) -> Any:
    """The energy per area at second order in the interlayer hopping, and any order in the fields.

    Parameters
    ----------
    bilayer : Bilayer
    m1, m2 : (3,) array_like
        The exchange fields in layer 1's axes, with g·m an energy. A material has its own.
    ef, kT
        The Fermi energy and the temperature, both energies, as for `couplings`.
    rtol : float
        The error allowed, relative to the energy.
    return_error : bool
        Return ``(energy, error)``, with an estimate of the integration error.
    progress : bool, optional
        As for `couplings`.

    Returns
    -------
    float or ndarray
        The energy per area in the shape of `ef`; in eV/Å² for a material.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> round(tv.energy(stack, m1=[0, 0, 0.1], m2=[0, 0, 0.1], kT=0.1), 4)
    -0.0153
    """
    request = checked(bilayer, ef, kT, rtol)._replace(fields_from="m1 or m2")
    levels, fields = request.ef, required_fields(bilayer, m1, m2)
    with progress_bar(progress, "energy"):
        _engines.begin(request, "energy")
        values, errors = _engines.choose(request, "energy").energy(request, *fields)
    result = sealed(values.reshape(levels.shape))
    return (result, sealed(errors.reshape(levels.shape))) if return_error else result


def couplings(
    bilayer: Bilayer,
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    method: str | None = None,
    *,
    gM: Any = None,
    configurations: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Couplings:
    """J, D and P in E/area = J M₁·M₂ + D·(M₁×M₂) + M₁ᵀP M₂. J > 0 is antiferromagnetic.

    Parameters
    ----------
    bilayer : Bilayer
        Its unit of energy is that of `ef`, `kT` and `gM`: eV for a material.
    ef : number or array_like
        The Fermi energy: by default 0.2, or 0 for a material. With few bands a whole array costs
        one pass. For a real magnet each value is a computation of its own.
    kT : float
        The temperature, as an energy. One that looks like kelvin gets a hint.
    rtol : float
        The error allowed in each entry of the tensor, relative to its largest entry at that εf.
        Where that all but vanishes there is a floor; see the manual's page on the method.
    method : {"exact", "projected", "matrix", "least_squares"}
        "exact" is the derivative at zero field, and the default. "projected" holds at any
        splitting, and is the default for a material. The others are the paper's fits.
    gM : float or pair, optional
        The exchange splitting ``g|M|``, an energy. For "projected" it is that of both layers or of
        each, by default at ``|M| = 1`` or a material's own. It is 0.05 for "matrix", and the range
        (0.001, 0.1) for "least_squares".
    configurations, seed : int, optional
        For "least_squares": 800 random pairs of fields, from seed 0.
    progress : bool, optional
        Whether to show a progress bar. By default one appears after two seconds, and a run that
        will be long says so at its start.

    Returns
    -------
    Couplings
        With `J`, `D`, `P`, `tensor` and `error` for each `ef`: energies per area, for unit fields.

    Warns
    -----
    SecondOrderWarning
        If a material's layers are coupled too strongly for second order in their hopping.

    References
    ----------
    Osterholt, Oriekhov, Eek, Morais Smith and Duine, arXiv:2509.14122.

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> tv.couplings(stack, ef=[0.2, 1], kT=0.1).J.round(4)
    array([-0.0155, -0.2384])
    """
    request = checked(bilayer, ef, kT, rtol)
    how = checked_method(bilayer, method, gM, configurations, seed)
    with progress_bar(progress, "couplings"):
        _engines.begin(request, how.task, how.passes)
        return couplings_of(request, how)


def couplings_of(request: Request, method: Method) -> Couplings:
    levels, residual, standard_error = request.ef, None, None
    if method.design is None:
        values, errors = _engines.choose(request, method.name).couplings(request, method.sizes)
    else:
        fit = _engines.fit(request, method.design, ["c11"])
        values, errors = fit.parts["c11"]
        if fit.residual is not None:
            residual = fit.residual.reshape(levels.shape)
            standard_error = _tensors(np.outer(fit.residual, method.design.spread["c11"]), levels)
    return Couplings(
        levels, request.kT, method.name, _tensors(values, levels), errors.reshape(levels.shape),
        residual, standard_error, interface.conventions(request.bilayer).coupling_unit,
    )  # fmt: skip


def expansion(
    bilayer: Bilayer,
    ef: ArrayLike | None = None,
    kT: float = 0.01,
    rtol: float = 1e-5,
    method: str = "exact",
    *,
    gM: Any = None,
    configurations: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Expansion:
    """C⁽⁰⁰⁾, C⁽¹¹⁾, C⁽²⁰⁾ and C⁽⁰²⁾, the energy's coefficients about zero field.

    Parameters
    ----------
    bilayer : Bilayer
        Of flat layers with no exchange table, and a hopping that depends on distance alone.
    ef, kT
        The Fermi energy and the temperature, both energies, as for `couplings`.
    rtol, method, gM, configurations, seed, progress
        As for `couplings`, but the method cannot be "projected".

    Returns
    -------
    Expansion

    Examples
    --------
    >>> stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    >>> round(tv.expansion(stack, kT=0.1).c00, 4)
    -0.0148
    """
    request = checked(bilayer, ef, kT, rtol)
    _engines.require("expansion", bilayer)
    how = checked_method(bilayer, method, gM, configurations, seed)
    if how.name == "projected":
        raise ValueError(
            "method='projected' is no expansion about zero field; "
            "at a finite splitting use couplings and higher_harmonics"
        )
    with progress_bar(progress, "expansion"):
        _engines.begin(request, how.task, max(how.passes, 4))
        levels, (constant, *tensors) = request.ef, _engines.expansion(request, how.design)
    c11, c20, c02 = (_tensors(part.values, levels) for part in tensors)
    return Expansion(
        levels, request.kT, how.name, constant.values.reshape(levels.shape), c11, c20, c02,
        constant.errors.reshape(levels.shape),
        np.max([part.errors for part in tensors], axis=0).reshape(levels.shape),
    )  # fmt: skip
