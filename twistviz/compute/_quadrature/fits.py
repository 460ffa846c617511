"""Coefficients from energies at finite fields, each accurate enough for them to meet rtol."""

import numpy as np

from twistviz._checks import Array
from twistviz._control import stage
from twistviz.compute._designs import COLUMNS, Design
from twistviz.compute._quadrature.energies import Energies
from twistviz.compute._quadrature.integral import allowed_error, warn_if_short
from twistviz.compute._request import FLOOR, Estimate, Fit, Request

_MOST_ENERGIES = 1.5e7  # 120 MB, and a few such arrays are held


def _solve(design: Design, names: list[str], energies: Array, errors: Array) -> dict[str, Estimate]:
    parts = {}
    for name in names:
        rows = design.solution[COLUMNS[name]]
        # Measured from the first energy, the constant cancels before it can round.
        values = (rows @ (energies - energies[0])).T + (
            energies[0][:, None] if name == "c00" else 0
        )
        parts[name] = Estimate(values, design.gain(name) * errors)
    return parts


def _lower_bound(part: Estimate) -> Array:
    return np.abs(part.values).max(axis=1) - part.errors


def _peaks(integral: Energies, design: Design, names: list[str]) -> list[float]:
    """Lower bounds on the peak of each coefficient over the band."""
    scan = integral.scan[:: 1 + len(integral.scan) * len(design.fields) // 10**6]
    allowed = 1e-3 * integral.peak * min((integral.integrand.slack / integral.kT / 5) ** 2, 1)
    while True:
        parts = _solve(design, names, *integral.all(scan, allowed)).values()
        peaks = [max(_lower_bound(part).max(), 0.0) for part in parts]
        if min(peaks) > 0 or allowed <= integral.floor:
            return peaks
        allowed /= 1000


def fit(request: Request, design: Design, names: list[str]) -> Fit:
    """The named coefficients, from energies that are accurate enough for them to meet rtol."""
    ef = request.ef.ravel()
    if len(design.fields) * len(ef) > _MOST_ENERGIES:
        raise ValueError(
            f"ef: {len(ef)} values for {len(design.fields)} configurations do not fit in memory; "
            f"pass at most {int(_MOST_ENERGIES / len(design.fields))} at a time"
        )
    integral = Energies(request, design.fields)
    peaks = [0.0] * len(names)
    if not integral.vanishes and len(ef):
        with integral.work_limit():
            integral.expected_work(ef)
        with stage(0, 0.05):
            peaks = _peaks(integral, design, names)
    gains = map(design.gain, names)
    allowed = min(
        request.rtol * FLOOR * peak / gain for peak, gain in zip(peaks, gains, strict=True)
    )
    with stage(0.05, 1):
        energies, errors = integral.all(ef, allowed)
    parts = _solve(design, names, energies, errors)
    for part, peak in zip(parts.values(), peaks, strict=True):
        warn_if_short(
            request.rtol, part.errors, allowed_error(request.rtol, _lower_bound(part), peak), peak
        )
    if design.model is None:
        return Fit(parts, None)
    energies -= energies[0].copy()
    energies -= design.model @ (design.solution @ energies)
    return Fit(parts, np.linalg.norm(energies, axis=0) / np.sqrt(len(energies)))
