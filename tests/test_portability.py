"""What differs between computers: rounding, BLAS's threads, encodings, and files that are open."""

import ast
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from models import PAPER, twin
from threadpoolctl import threadpool_info

import twistviz as tv
from twistviz import _control

ROOT = Path(__file__).parents[1]
HEXAGONAL = np.array([[1, 0], [0.5, 3**0.5 / 2]])


def rounded_otherwise(cell):
    """Layers whose cells differ only in their last bits."""
    rng = np.random.default_rng(0)
    hops = [(0, 0, step, 1.0) for step in ((1, 0), (0, 1), (1, -1))]
    return [
        tv.Layer(cell * (1 + 2e-16 * rng.integers(-2, 3, (2, 2))), [[0, 0]], hops) for _ in range(8)
    ]


def test_a_stacking_map_keeps_the_order_of_equally_long_vectors():
    for layer in rounded_otherwise(HEXAGONAL)[:4]:
        stacking = tv.local_stacking_approximation(twin(layer), 0.3, 0.5, 1e-2, points=2)
        np.testing.assert_allclose(stacking.cell, HEXAGONAL, atol=1e-12)


@pytest.mark.parametrize(
    "cell, theta_deg",
    [
        (HEXAGONAL, np.degrees(np.arccos(13 / 14))),
        (HEXAGONAL[:, ::-1], 60),
        ([[1, 0], [1.5, 3**0.5 / 2]], 0),
        ([[0.6, 0.8], [-0.8, 0.6]], np.degrees(np.arctan(3 / 4))),
    ],
)
def test_rounding_chooses_neither_shared_vectors_nor_corners(cell, theta_deg):
    first, *others = (twin(layer, theta_deg) for layer in rounded_otherwise(np.array(cell)))
    assert len(first.shared_vectors) == 2
    for other in others:
        np.testing.assert_allclose(other.shared_vectors, first.shared_vectors, atol=1e-9)
        np.testing.assert_allclose(other.layer1.zone, first.layer1.zone, atol=1e-9)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_has_one_thread_whichever_threads_compute():
    """Their number changes the last bits. Here the first to start is not the last to end."""
    with _control.one_blas_thread:
        pass
    if (usual := blas_threads()) <= {1}:
        pytest.skip("BLAS has one thread anyway, or cannot be told")
    started, may_end = threading.Event(), threading.Event()

    def compute():
        with _control.one_blas_thread:
            started.set()
            may_end.wait()

    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(compute)
        started.wait()
        with _control.one_blas_thread:
            may_end.set()
            first.result()
            assert blas_threads() == {1}
        assert blas_threads() == usual


PRINTING = """
import sys, warnings, twistviz as tv
from twistviz.cli import main
print(tv.Layer([[1, 0], [0, 1]], [[0, 0]], [], name="CrI₃", magnetisation=(0, 0, 1)))
for stream in (sys.stdout, sys.stderr):
    print("θ = 2°, εf, Δz ≤ 3 Å, 1 cm⁻², é, 层", file=stream)
warnings.warn("raise Δz")
main(["sweep", "--help"])
"""


@pytest.mark.parametrize(
    "encoding, name, line",
    [
        ("cp1252", "CrI3", r"theta = 2°, epsilon_f, Delta_z <= 3 Å, 1 cm^-2, é, \u5c42"),
        ("cp932", "CrI3", r"θ = 2°, εf, Δz <= 3 Angstrom, 1 cm^-2, e, \u5c42"),
        ("ascii", "CrI3", r"theta = 2 deg, epsilon_f, Delta_z <= 3 Angstrom, 1 cm^-2, e, \u5c42"),
        ("utf-8", "CrI₃", "θ = 2°, εf, Δz ≤ 3 Å, 1 cm⁻², é, 层"),
    ],
    ids=["cp1252", "cp932", "ascii", "utf-8"],
)
def test_symbols_are_spelled_out_where_the_output_lacks_them(encoding, name, line):
    ran = subprocess.run(
        [sys.executable, "-c", PRINTING],
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
        encoding=encoding,
        check=True,
        cwd=ROOT,
    )
    assert line in ran.stdout.splitlines() and line in ran.stderr.splitlines()
    assert ran.stdout.startswith(f"<Layer '{name}'") and "--checkpoint" in ran.stdout
    assert "UserWarning: raise" in ran.stderr
    assert (ran.stdout + ran.stderr).count("\\u") == 2 * line.count("\\u")


@pytest.mark.parametrize(
    "setting, written", [("cp1252:replace", b"? ?"), ("cp1252:surrogateescape", b"theta \xff")]
)
def test_a_stream_keeps_its_own_way_with_what_it_cannot_encode(setting, written):
    code = r"import twistviz; print('\u03b8 \udcff', end='')"
    environment = os.environ | {"PYTHONIOENCODING": setting}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == written


def sources():
    for folder in ("twistviz", "apps", "notebooks", "benchmarks", "tests"):
        for path in (ROOT / folder).rglob("*.py"):
            yield path, path.read_text(encoding="utf-8")
        for path in (ROOT / folder).glob("*.ipynb"):
            for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
                if cell["cell_type"] == "code":
                    yield path, "".join(line for line in cell["source"] if line[0] not in "%!")


def relies_on_the_locale(call):
    name = ast.unparse(call.func)
    if any(keyword.arg == "encoding" for keyword in call.keywords):
        return False
    if name.endswith((".read_text", ".write_text")):
        return len(call.args) < (2 if name.endswith(".write_text") else 1)
    if name.startswith("subprocess."):
        return any(keyword.arg == "text" for keyword in call.keywords)
    if name == "open" or name.endswith(".open"):
        modes = [ast.unparse(mode) for mode in call.args[name == "open" :][:1]]
        return not modes or (modes[0].startswith("'") and "b" not in modes[0])
    return False


def test_all_text_is_read_and_written_in_a_named_encoding():
    assert [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path, code in sources()
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Call) and relies_on_the_locale(node)
    ] == []


@pytest.fixture(scope="module")
def data():
    return tv.sweep(PAPER, kT=0.3)


def test_a_file_with_the_longest_name_is_replaced(data, tmp_path):
    room = 255 if sys.platform != "win32" else 258 - len(str(tmp_path))
    path = tmp_path / "a.nc".rjust(room, "a")
    for note in ("old", "new"):
        tv.save_sweep(data.assign_attrs(note=note), path, overwrite=True)
        assert tv.load_sweep(path).note == note


def test_a_file_that_another_program_holds_is_kept(data, tmp_path, monkeypatch):
    def as_on_windows(*paths):
        raise PermissionError(13, "Access is denied")

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", as_on_windows)
    (path := tmp_path / "a.csv").write_bytes(b"mine")
    with path.open("rb"), pytest.raises(PermissionError, match=r"a\.csv .* another program"):
        tv.save_sweep(data, path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"mine"
