"""Compiling in other processes, each time into an empty cache."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from driving import eventually

from twistviz._processes import start_python
from twistviz.cli._server.warm_up import compile_kernels
from twistviz.compute._compiling.cache import cache_folder
from twistviz.compute._compiling.compilers import KERNELS, NOTICE

ENTRIES = """
import importlib, pkgutil
from twistviz.compute._quadrature import kernels
entries = {
    f"{info.name}.{name}": item
    for info in pkgutil.iter_modules(kernels.__path__)
    for name, item in vars(importlib.import_module(f"{kernels.__name__}.{info.name}")).items()
    if hasattr(item, "signatures") and not item.targetoptions.get("no_cpython_wrapper")
    and item.targetoptions.get("inline") != "always"
}
"""
# One small kernel stands in for all, which would take half a minute.
SMALL = """
import sys, numpy as np
from twistviz.compute._compiling.compilers import compile_side_by_side
started = []
sys.addaudithook(lambda event, args: event == "subprocess.Popen" and started.append(str(args[1])))
compile_side_by_side(("energy_axis.spread_allowance",))
from twistviz.compute._quadrature.kernels.energy_axis import spread_allowance
spread_allowance(values := np.array([1.0, 9]))
print("compiler" in str(started), len(spread_allowance.stats.cache_hits), values[1] == np.e)
"""


def start(code, cache=None):
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        env=os.environ
        | ({"NUMBA_CACHE_DIR": str(cache), "TWISTVIZ_PROGRESS": ""} if cache else {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )


def test_the_compilers_know_every_kernel_and_the_types_it_is_called_with():
    compile_kernels()
    code = """
import numba
from twistviz.cli._server.warm_up import compile_kernels
from twistviz.compute._quadrature.compiler import example_arguments
compile_kernels()
for name, arguments in example_arguments().items():
    assert entries[name].signatures == [tuple(map(numba.typeof, arguments))], name
print(*sorted(entries))
"""
    printed, errors = start(ENTRIES + code).communicate()
    assert printed.split() == sorted(KERNELS), errors


def test_processes_that_start_together_compile_once(tmp_path):
    runs = [start(SMALL, tmp_path) for _ in range(3)]
    printed = sorted(run.communicate()[0].strip() for run in runs)
    assert printed == ["False 1 True", "False 1 True", "True 1 True"]


def test_without_compilers_a_kernel_compiles_where_it_is_called(tmp_path):
    code = "import sys; sys.executable = 'no such program'" + SMALL
    assert start(code, tmp_path).communicate()[0].strip() == "True 0 True"


def test_on_windows_the_cache_leaves_room_for_numbas_names(tmp_path, monkeypatch):
    compile_kernels()
    files = cache_folder().rglob("*.nb[ic]")
    longest = max(len(str(path.relative_to(cache_folder()))) for path in files)
    longest += len("/.tmp.0123456789abcdef")  # each is written under this name first
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
    taken = []
    for length in range(1, 140, 6):
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(wanted := tmp_path / ("x" * length)))
        if (folder := cache_folder.__wrapped__()) is not None:
            assert len(str(folder)) + longest < 260
        taken.append(wanted in getattr(folder, "parents", ()))
    assert taken[0] == (len(str(tmp_path)) <= 110) and not taken[-1]


def test_a_child_leaves_its_input_free_ignores_ctrl_c_and_ends_with_its_parent(tmp_path):
    """A thread that reads descriptor 0 is what stalls the loading of SciPy on Windows."""
    (tmp_path / "child.py").write_text(
        "import os, sys, threading\n"
        "from twistviz._processes import end_with_parent\n"
        "end_with_parent()\n"
        "import scipy.linalg\n"
        "print(os.read(0, 1), os.name == 'nt' or os.getsid(0) == os.getpid(), flush=True)\n"
        "threading.Event().wait()\n",
        encoding="utf-8",
    )
    paths = os.pathsep.join([str(tmp_path), str(Path(sys.modules["twistviz"].__path__[0]).parent)])
    with start_python("child", environment={"PYTHONPATH": paths}, stdout=subprocess.PIPE) as child:
        assert child.stdout.readline().split() == [b"b''", b"True"]
        assert child.poll() is None
        child.stdin.close()
        assert child.wait(30) == 0


@pytest.mark.slow
def test_a_first_answer_is_announced_and_leaves_no_process(tmp_path):
    code = """
import twistviz as tv
print(f"{tv.couplings(tv.Bilayer(*[tv.lattices.square()] * 2), progress=False).J:.6f}")
"""
    run = start(
        code + ENTRIES + "print(sum(len(e.stats.cache_misses) for e in entries.values()))", tmp_path
    )
    assert NOTICE in run.stderr.readline()
    compilers = eventually(psutil.Process(run.pid).children)
    assert run.communicate()[0].split() == ["-0.013532", "0"]
    assert not psutil.wait_procs(compilers, timeout=20)[1]
