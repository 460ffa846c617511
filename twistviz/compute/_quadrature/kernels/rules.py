"""Gauss rules under the map x = asin(αξ)/asin(α) (Kosloff and Tal-Ezer), which evens out the nodes.

The more even they are, the fewer resolve a Fermi line, but the map's own singularity limits the
accuracy. So rules have a precision p, and err by e^(−p·PRECISION_STEP) on a smooth function.
"""

import math

from twistviz._checks import Array
from twistviz.compute._quadrature.constants import MOST_NODES, PRECISION_STEP, PRECISIONS, RULE_STEP
from twistviz.compute._quadrature.kernels.jit import inline, kernel, routine


@inline
def _stretch(n: int, precision: int) -> float:
    return 1 / math.cosh(0.5 * PRECISION_STEP * precision / n)


@routine
def exponent(n: int, precision: int, reach: float) -> float:
    """A pole `reach` half-widths from the real axis leaves an error of order e^(−exponent)."""
    alpha = _stretch(n, precision)
    return (2 * n + 1) * math.asinh(math.sinh(min(reach * math.asin(alpha), 20.0)) / alpha)


@kernel
def fill_rules(rules: Array) -> None:
    """rules[precision, n / RULE_STEP] = nodes and weights on [−1, 1]."""
    for n in range(RULE_STEP, MOST_NODES + 1, RULE_STEP):
        for i in range(n // 2):
            xi, slope = math.cos(math.pi * (i + 0.75) / (n + 0.5)), 1.0
            for _ in range(5):
                before, legendre = 1.0, xi
                for k in range(2, n + 1):
                    before, legendre = (
                        legendre,
                        ((2 * k - 1) * xi * legendre - (k - 1) * before) / k,
                    )
                slope = n * (before - xi * legendre) / ((1 - xi) * (1 + xi))
                xi -= legendre / slope
            for precision in range(1, PRECISIONS + 1):
                alpha, rule = _stretch(n, precision), n // RULE_STEP
                weight = 2 / ((1 - xi) * (1 + xi) * slope**2)
                weight *= alpha / math.sqrt(1 - (alpha * xi) ** 2) / math.asin(alpha)
                node = math.asin(alpha * xi) / math.asin(alpha)
                rules[precision, rule, 0, i], rules[precision, rule, 0, n - 1 - i] = -node, node
                rules[precision, rule, 1, i] = rules[precision, rule, 1, n - 1 - i] = weight
