"""Compiling in other processes, each time into an empty cache."""

import os
import subprocess
import sys

import pytest

from twistviz.cli._server.warm_up import compile_kernels
from twistviz.compute._quadrature.compiling.crew import KERNELS, NOTICE

ENTRIES = """
import importlib, pkgutil
from twistviz.compute._quadrature import kernels
entries = {
    f"{info.name}.{name}": item
    for info in pkgutil.iter_modules(kernels.__path__)
    for name, item in vars(importlib.import_module(f"{kernels.__name__}.{info.name}")).items()
    if hasattr(item, "signatures") and not item.targetoptions.get("no_cpython_wrapper")
}
"""
# One small kernel stands in for all, which would take half a minute.
SMALL = """
import sys
from twistviz.compute._quadrature.compiling import cache, crew
crew.KERNELS[:] = names = ["energy_axis.spread_allowance"]
"""
CALL = """
import numpy as np
from twistviz.compute._quadrature.kernels.energy_axis import spread_allowance
spread_allowance(values := np.array([1.0, 9]))
print(crew._here.crew is not None, len(spread_allowance.stats.cache_hits), values[1] == np.e)
"""


def start(code, cache=None):
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        env=os.environ
        | ({"NUMBA_CACHE_DIR": str(cache), "TWISTVIZ_PROGRESS": ""} if cache else {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_the_crew_knows_every_kernel_and_the_types_it_is_called_with():
    compile_kernels()
    code = """
import numba
from twistviz.cli._server.warm_up import compile_kernels
from twistviz.compute._quadrature.compiling.compiler import _examples
compile_kernels()
for name, arguments in _examples().items():
    assert entries[name].signatures == [tuple(map(numba.typeof, arguments))], name
print(*sorted(entries))
"""
    printed, errors = start(ENTRIES + code).communicate()
    assert printed.split() == sorted(KERNELS), errors


def test_processes_that_start_together_compile_once(tmp_path):
    runs = [start(SMALL + "crew._wait(names)" + CALL, tmp_path) for _ in range(3)]
    printed = sorted(run.communicate()[0].strip() for run in runs)
    assert printed == ["False 1 True", "False 1 True", "True 1 True"]


def test_without_compilers_a_kernel_compiles_where_it_is_called(tmp_path):
    code = SMALL + "sys.executable = 'no such program'; crew._wait(names)" + CALL
    assert start(code, tmp_path).communicate()[0].strip() == "True 0 True"


@pytest.mark.slow
def test_a_first_answer_is_announced_and_leaves_no_process(tmp_path):
    import psutil

    code = """
import twistviz as tv
print(f"{tv.couplings(tv.Bilayer(*[tv.lattices.square()] * 2), progress=False).J:.6f}")
"""
    run = start(
        code + ENTRIES + "print(sum(len(e.stats.cache_misses) for e in entries.values()))", tmp_path
    )
    assert NOTICE in run.stderr.readline()
    compilers = []
    while run.poll() is None and not compilers:
        compilers = psutil.Process(run.pid).children()
    assert run.communicate()[0].split() == ["-0.013532", "0"]
    assert compilers and not psutil.wait_procs(compilers, timeout=20)[1]
