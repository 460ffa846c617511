"""Gauss rules under the map x = asin(αξ)/asin(α) (Kosloff and Tal-Ezer), which evens out the nodes.

The more even they are, the fewer resolve a Fermi line, but the map's own singularity limits the
accuracy. So rules have a precision p, and err by e^(−p·PRECISION_STEP) on a smooth function.
"""

import math
from functools import cache

import numpy as np

from twistviz._checks import Array
from twistviz.compute._quadrature.constants import MOST_NODES, PRECISION_STEP, PRECISIONS, RULE_STEP
from twistviz.compute._quadrature.kernels.jit import inline, routine
from twistviz.compute._quadrature.scratch import aligned_zeros


@inline
def _stretch(n: int, precision: int) -> float:
    return 1 / math.cosh(0.5 * PRECISION_STEP * precision / n)


@routine
def exponent(n: int, precision: int, reach: float) -> float:
    """A pole `reach` half-widths from the real axis leaves an error of order e^(−exponent)."""
    alpha = _stretch(n, precision)
    return (2 * n + 1) * math.asinh(math.sinh(min(reach * math.asin(alpha), 20.0)) / alpha)


@cache
def mapped_rules() -> Array:
    """[precision, n / RULE_STEP, nodes or weights, node], on [−1, 1]."""
    rules = aligned_zeros(PRECISIONS + 1, MOST_NODES // RULE_STEP + 1, 2, MOST_NODES)
    for n in range(RULE_STEP, MOST_NODES + 1, RULE_STEP):
        xi, weights = np.polynomial.legendre.leggauss(n)
        for precision in range(1, PRECISIONS + 1):
            alpha = _stretch.py_func(n, precision)
            mapped = np.arcsin(alpha * xi), weights * alpha / np.sqrt(1 - (alpha * xi) ** 2)
            rules[precision, n // RULE_STEP, :, :n] = np.array(mapped) / math.asin(alpha)
    return rules
