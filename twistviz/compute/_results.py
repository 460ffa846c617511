"""Immutable results that print well."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np

from twistviz._checks import Array, frozen


def sealed(values: Any) -> Any:
    """A read-only array, or a plain number if it has no axes."""
    return frozen(values) if np.ndim(values) else float(values)


class Sealed:
    """For frozen dataclasses: their arrays are read-only too, also after pickling."""

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        arrays = {
            k: sealed(v) for k, v in fields.items() if isinstance(v, np.ndarray | np.floating)
        }
        self.__dict__.update(fields | arrays)


def heisenberg(tensor: Array) -> Array:
    return np.trace(tensor, axis1=-2, axis2=-1) / 3


def dzyaloshinskii_moriya(tensor: Array) -> Array:
    return (tensor[..., [1, 2, 0], [2, 0, 1]] - tensor[..., [2, 0, 1], [1, 2, 0]]) / 2


def anisotropy(tensor: Array) -> Array:
    return (tensor + tensor.swapaxes(-1, -2)) / 2 - heisenberg(tensor)[..., None, None] * np.eye(3)


def alignment(j: float, error: float) -> str:
    """The order that J favours, if its sign is certain."""
    if abs(j) <= error:
        return "no preference"
    return "antiferromagnetic" if j > 0 else "ferromagnetic"


def to_known_digits(value: float, error: float) -> str:
    """At most six significant digits, and none that the error leaves in doubt."""
    if abs(value) <= error:
        return "0"
    digits = int(
        np.clip(np.floor(np.log10(abs(value))) - np.floor(np.log10(error or 1e-300)), 1, 6)
    )
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


class Decomposed(Sealed):
    """J, D and P of a tensor C: M₁ᵀC M₂ = J M₁·M₂ + D·(M₁×M₂) + M₁ᵀP M₂."""

    tensor: Array

    @property
    def J(self) -> Any:
        """Heisenberg exchange, tr C/3. Positive is antiferromagnetic."""
        return sealed(heisenberg(self.tensor))

    @property
    def D(self) -> Array:
        """The Dzyaloshinskii-Moriya vector, with Dz = (Cxy − Cyx)/2, and cyclic."""
        return frozen(dzyaloshinskii_moriya(self.tensor))

    @property
    def P(self) -> Array:
        """Anisotropic exchange, the traceless symmetric part of C."""
        return frozen(anisotropy(self.tensor))


@dataclass(frozen=True, eq=False, repr=False)
class Couplings(Decomposed):
    """The coupling per area between the exchange fields, E/area = M₁ᵀC M₂.

    Attributes
    ----------
    ef, kT, method
        As requested.
    tensor : ef's shape + (3, 3)
        C in layer 1's axes, an energy per area for unit fields. `J`, `D` and `P` are its parts.
    error : ef's shape
        An estimate of the integration error of each entry of C, in its unit.
    residual : ef's shape, or None
        For "least_squares", the root-mean-square misfit of the energies per area.
    standard_error : ef's shape + (3, 3), or None
        For "least_squares", the fit's standard error of each entry of C.
    unit : str
        "eV/Å²" for a material. Otherwise it is empty, and the model's own units apply.

    Examples
    --------
    >>> c = tv.couplings(tv.Bilayer(tv.lattices.square(), tv.lattices.square()), kT=0.1)
    >>> print(f"{c.J:.4f} {c.D[2]:.1e} {c.P[2, 2]:.1e}")
    -0.0155 1.5e-05 6.7e-04
    """

    ef: Any
    kT: float
    method: str
    tensor: Array
    error: Any
    residual: Any = None
    standard_error: Array | None = None
    unit: str = ""

    def _rows(self) -> list[tuple[str, str]]:
        if np.size(self.ef) == 0:
            return [("ef", "no values")]
        if np.ndim(self.ef):
            columns = {
                "ef": self.ef, "J": self.J, "|D|": np.linalg.norm(self.D, axis=-1),
                "P": self.P, "error": self.error,
            }  # fmt: skip
            ranges = [(k, f"{np.min(v):.4g} to {np.max(v):.4g}") for k, v in columns.items()]
            return [("shape", str(np.shape(self.ef))), *ranges]

        def listed(values: Array) -> str:
            return "(" + ", ".join(to_known_digits(x, self.error) for x in values) + ")"

        rows = [
            ("ef", f"{self.ef:g}"),
            ("J", f"{to_known_digits(self.J, self.error)}, {alignment(self.J, self.error)}"),
            ("D", listed(self.D)),
            ("P", "(" + ", ".join(map(listed, self.P)) + ")"),
            ("error", f"{self.error:.0e}"),
        ]
        if self.standard_error is not None:
            rows.append(("residual", f"{self.residual:.1e}"))
            rows.append(("standard error", f"up to {self.standard_error.max():.1e}"))
        return rows

    def _title(self) -> str:
        unit = f", in {self.unit}" if self.unit else ""
        return f"Couplings ({self.method}, kT = {self.kT:g}){unit}"

    def __repr__(self) -> str:
        return "\n".join([self._title(), *(f"  {k:<6} {v}" for k, v in self._rows())])

    def _repr_html_(self) -> str:
        cells = "".join(
            f"<tr><th>{k}</th><td style='text-align:left'>{html.escape(v)}</td></tr>"
            for k, v in self._rows()
        )
        return f"<table><caption>{html.escape(self._title())}</caption>{cells}</table>"


@dataclass(frozen=True, eq=False)
class Expansion(Sealed):
    """E/area = c00 + M₁ᵀ c11 M₂ + M₁ᵀ c20 M₁ + M₂ᵀ c02 M₂ + ...

    Terms odd in the fields are left out; they vanish if the hoppings respect time reversal.

    Attributes
    ----------
    ef, kT, method
        As requested.
    c00 : ef's shape
        The energy per area at zero field.
    c11, c20, c02 : ef's shape + (3, 3)
        Energies per area, for unit fields. `c11` is the tensor C of `couplings`.
    c00_error, error : ef's shape
        Estimates of the integration error of `c00`, and of each entry of the three tensors.

    Examples
    --------
    >>> series = tv.expansion(tv.Bilayer(tv.lattices.square(), tv.lattices.square()), kT=0.1)
    >>> series.c11.diagonal().round(3)
    array([-0.016, -0.016, -0.015])
    """

    ef: Any
    kT: float
    method: str
    c00: Any
    c11: Array
    c20: Array
    c02: Array
    c00_error: Any
    error: Any
