"""The supplement's two ways to extract the couplings from energies at finite fields.

Both are linear in the energies, so each is a list of fields and a matrix.
"""

from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from twistviz import _checks as check
from twistviz._checks import Array
from twistviz.model._bilayer import Bilayer

_UPPER = np.triu_indices(3)
# The columns of the quadratic model that make up each coefficient, flattened.
_SYMMETRIC = np.array([0, 1, 2, 1, 3, 4, 2, 4, 5])
COLUMNS = {
    "c00": np.array([0]),
    "c11": 1 + np.arange(9),
    "c20": 10 + _SYMMETRIC,
    "c02": 16 + _SYMMETRIC,
}


class Design(NamedTuple):
    fields: Array
    """(n, 2, 3): M₁ and M₂."""
    solution: Array
    """Energies → coefficients."""
    model: Array | None
    """Coefficients → energies, if there are more energies than coefficients."""

    def gain(self, name: str) -> float:
        """How much the coefficient may err, for an error of one in each energy."""
        rows = self.solution[COLUMNS[name]]
        worst = np.abs(rows).sum(axis=1).max()
        if self.model is None or name == "c00":
            return float(worst)
        # The energies' error estimates are well above the true errors, and random fields give those
        # random signs, so three times their sum in quadrature is ample.
        return float(min(worst, 3 * np.linalg.norm(rows, axis=1).max()))

    @property
    def spread(self) -> dict[str, Array]:
        """The standard errors for a residual of one."""
        count, unknowns = len(self.fields), len(self.solution)
        sizes = np.linalg.norm(self.solution, axis=1) * np.sqrt(count / (count - unknowns))
        return {name: sizes[columns] for name, columns in COLUMNS.items()}


def _even_terms(fields: Array) -> Array:
    m1, m2 = fields[:, 0], fields[:, 1]
    twice_off_diagonal = 2 - np.eye(3)[_UPPER]
    squares = (m[:, _UPPER[0]] * m[:, _UPPER[1]] * twice_off_diagonal for m in (m1, m2))
    mixed = (m1[:, :, None] * m2[:, None]).reshape(-1, 9)
    return np.column_stack([np.ones(len(fields)), mixed, *squares])


def _inverse(model: Array) -> Array:
    sizes = np.linalg.norm(model, axis=0)
    return np.linalg.pinv(model / sizes) / sizes[:, None]


def _matrix_design(sizes: Array) -> Design:
    axes, zero = np.eye(3), np.zeros(3)
    directions = [*axes, *((a + b) / np.sqrt(2) for a, b in combinations(axes, 2))]
    pairs = [(zero, zero), *((d, zero) for d in directions), *((zero, d) for d in directions)]
    fields = np.array([*pairs, *product(axes, axes)]) * sizes[:, None]
    solution = _inverse(_even_terms(fields))
    # Each energy is averaged with that of the reversed fields.
    solution = np.hstack([solution[:, :1], solution[:, 1:] / 2, solution[:, 1:] / 2])
    return Design(np.concatenate([fields, -fields[1:]]), solution, None)


def _random_design(low: Array, high: Array, count: int, seed: int) -> Design:
    """Directions uniform on the sphere, and lengths uniform in their range."""
    generator = np.random.default_rng(seed)
    fields = generator.normal(size=(count, 2, 3))
    lengths = low + (high - low) * generator.random((count, 2))
    fields *= (lengths / np.linalg.norm(fields, axis=2))[:, :, None]
    model = np.column_stack([_even_terms(fields), fields.reshape(-1, 6)])
    return Design(fields, _inverse(model), model)


def design(bilayer: Bilayer, method: str, gM: Any, configurations: Any, seed: Any) -> Design:
    """For "matrix" or "least_squares"."""
    g = np.abs([bilayer.layer1.g, bilayer.layer2.g])
    if g.min() < 1e-30:
        raise ValueError(f"method={method!r} needs a nonzero g in both layers, to reach gM")
    if method == "matrix":
        return _matrix_design(check.positive("gM", 0.05 if gM is None else gM) / g)
    low, high = check.array("gM", (0.001, 0.1) if gM is None else gM, (2,))
    if not 0 <= low < high or high < 1e-30:
        raise ValueError(f"gM must be (low, high) with 0 ≤ low < high, got ({low:g}, {high:g})")
    count = check.integer(
        "configurations", 800 if configurations is None else configurations, 40, 10**5
    )
    return _random_design(
        low / g, high / g, count, check.integer("seed", 0 if seed is None else seed, 0, 2**63 - 1)
    )


def linear_design(fields: Array, weights: Array) -> Design:
    """C as any weighted sum of energies. `weights` is [pair of fields, 3, 3]."""
    return Design(fields, np.vstack([np.zeros(len(fields)), weights.reshape(-1, 9).T]), None)
