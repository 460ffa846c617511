"""A process that compiles each kernel named in its arguments into the cache, and runs none."""

import gc
import importlib
import sys
from typing import Any

import numba
import numpy as np

from twistviz._processes import end_with_parent
from twistviz.compute._compiling.compilers import MODULES
from twistviz.compute._quadrature.arguments import ASSESSMENT, Boxes, Sums, Tail, Target, Tiles
from twistviz.compute._quadrature.engine import interlayer_integral
from twistviz.compute._quadrature.scratch import column_for, samples_for, work_for
from twistviz.compute._request import checked
from twistviz.model._parameters import papers_bilayer


def example_arguments() -> dict[str, tuple[Any, ...]]:
    """Arguments of the types that each kernel is called with."""
    integral = interlayer_integral(checked(papers_bilayer(), None, kT=0.2, rtol=0.1))
    problem, patches = integral.problem, integral.patches
    a1, a2, a3, a4 = (np.zeros((2,) * dimensions) for dimensions in (1, 2, 3, 4))
    whole, assessments, column = a1.astype(np.int64), np.zeros(2, ASSESSMENT), column_for(patches)
    tiles, sums = Tiles(whole, a2, a2.astype(np.int64), whole), Sums(a3, a3, 0, a2)
    target, samples = Target(a1, 0.0, a1, a1), samples_for(problem)
    to_integrate = problem, (patches, tiles, a4), column, work_for(problem, patches), sums
    return {f"{module}.integrate": to_integrate for module in MODULES} | {
        "planning.assess": (
            problem,
            patches,
            target,
            Boxes(whole, a2),
            column,
            samples,
            assessments,
        ),
        "pixels.splat": (a2, a2, a2, 0.0, a3, a1),
        "energy_axis.spread_allowance": (a1,),
        "energy_axis.spread_errors": (assessments, 0.0, a3, a1),
        "energy_axis.fold": (a3, a3, a3),
        "energy_axis.add_near_bins": (a3, whole, a3, a3),
        "energy_axis.add_tail": (a3, whole, Tail(1, a1, a2, a2), a1, a3),
        "energy_axis.add_polynomials": (a3, whole, a1, a2),
    }


def main() -> None:
    end_with_parent()
    gc.disable()  # a tenth of the time, and this process is short-lived
    examples = example_arguments()
    for name in sys.argv[1:]:
        module, function = name.split(".")
        kernels = importlib.import_module(f"{__package__}.kernels.{module}")
        getattr(kernels, function).compile(tuple(map(numba.typeof, examples[name])))


if __name__ == "__main__":
    main()
