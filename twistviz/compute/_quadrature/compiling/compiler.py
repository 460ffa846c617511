"""A process that compiles each kernel named on its input into the cache, and runs none."""

import gc
import importlib
import os
import queue
import sys
import threading
from typing import Any

import numba
import numpy as np

from twistviz.compute._quadrature.arguments import VERDICT, Boxes, Goal, Sink, Tail, Tiles
from twistviz.compute._quadrature.compiling.crew import KERNELS, MODULES
from twistviz.compute._quadrature.engine import interlayer_integral
from twistviz.compute._quadrature.integral import Stack
from twistviz.compute._quadrature.scratch import column_for, survey_for, work_for
from twistviz.model._parameters import papers_bilayer


def _examples() -> dict[str, tuple[Any, ...]]:
    """Arguments of the types that each kernel is called with."""
    integral = interlayer_integral(Stack(papers_bilayer(), kT=0.2, rtol=0.1))
    problem, patches = integral.problem, integral.patches
    a1, a2, a3, a4 = (np.zeros((2,) * dimensions) for dimensions in (1, 2, 3, 4))
    whole, verdicts, column = a1.astype(np.int64), np.zeros(2, VERDICT), column_for(patches)
    tiles, sink = Tiles(whole, a2, a2.astype(np.int64), whole), Sink(a3, a3, 0, a2)
    goal, survey = Goal(a1, 0.0, a1, a1), survey_for(problem)
    to_integrate = problem, patches, tiles, a4, column, work_for(problem, patches), sink
    return {f"{module}.integrate": to_integrate for module in MODULES} | {
        "planning.assess": (problem, patches, goal, Boxes(whole, a2), column, survey, verdicts),
        "rules.fill_rules": (a4,),
        "pixels.splat": (a2, a2, a2, 0.0, a3, a1),
        "energy_axis.spread_allowance": (a1,),
        "energy_axis.spread_errors": (verdicts, 0.0, a3, a1),
        "energy_axis.fold": (a3, a3, a3),
        "energy_axis.add_near_bins": (a3, whole, a3, a3),
        "energy_axis.add_tail": (a3, whole, Tail(1, a1, a2, a2), a1, a3),
        "energy_axis.add_polynomials": (a3, whole, a1, a2),
    }


def _leave_helpers_unfinished() -> None:
    """numba optimises and assembles each helper, and then again in every caller up the chain.

    Doing so once, in the kernel, saves a third of the time. It has no option for that, so this
    reaches into it. That is why it is done only here, where no helper is run and where a failure
    just leaves the compiling to numba as it is.
    """
    from numba import _dynfunc  # type: ignore[attr-defined]
    from numba.core import codegen, cpu

    finished = {"nrt", *(name.partition(".")[2] for name in KERNELS)}
    library: Any = codegen.JITCodeLibrary
    context: Any = cpu.CPUContext
    optimise, assemble = library._optimize_final_module, library._finalize_final_module
    executable = context.get_executable

    def get_executable(self: Any, code: Any, function: Any, environment: Any) -> Any:
        if code.name in finished:
            return executable(self, code, function, environment)
        return _dynfunc.make_function(function.lookup_module(), "", "", 0, environment, (code,))

    library._optimize_final_module = lambda code: code.name in finished and optimise(code)
    library._finalize_final_module = lambda code: (
        assemble(code) if code.name in finished else setattr(code, "_finalized", True)
    )
    context.get_executable = get_executable


def main() -> None:
    orders: queue.Queue[str] = queue.Queue()

    def listen() -> None:
        for line in sys.stdin:
            orders.put(line)
        os._exit(0)  # whoever asked is gone

    threading.Thread(target=listen, daemon=True).start()
    gc.disable()  # a tenth of the time, and this process is short-lived
    _leave_helpers_unfinished()
    examples = _examples()
    while True:
        name, when = orders.get().split()
        if when == "later" and hasattr(os, "nice"):
            os.nice(5)
        module, function = name.split(".")
        kernels = importlib.import_module(f"twistviz.compute._quadrature.kernels.{module}")
        getattr(kernels, function).compile(tuple(map(numba.typeof, examples[name])))
        print(name, flush=True)


if __name__ == "__main__":
    main()
