"""Shapes, refusals, threads, cancellation and start-up."""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import M1, M2, PAPER, SQUARE, random_layer, twin

import twistviz as tv
from twistviz import _control
from twistviz.compute._engines import cost
from twistviz.compute._quadrature import summation
from twistviz.compute._request import checked


@pytest.mark.parametrize("shape", [(), (1,), (2, 3), (0,)])
@pytest.mark.parametrize("method", ["exact", "matrix"])
def test_shapes(shape, method):
    ef = np.full(shape, 0.2)
    c = tv.couplings(PAPER, ef, 0.2, method=method)
    assert (
        np.shape(c.J) == np.shape(c.error) == np.shape(tv.energy(PAPER, M1, M2, ef, 0.2)) == shape
    )
    assert c.D.shape == (*shape, 3) and c.P.shape == c.tensor.shape == (*shape, 3, 3)
    assert method in repr(c) and "<table>" in c._repr_html_()


def test_j_d_and_p_make_up_the_tensor():
    rng = np.random.default_rng(0)
    c = tv.couplings(tv.Bilayer(random_layer(rng), random_layer(rng)), 0.1, 0.2)
    assert M1 @ c.tensor @ M2 == pytest.approx(
        c.J * M1 @ M2 + c.D @ np.cross(M1, M2) + M1 @ c.P @ M2
    )
    assert abs(np.trace(c.P)) < 1e-15 and (c.P == c.P.T).all()


def test_results_are_immutable_and_readable():
    c = pickle.loads(pickle.dumps(tv.couplings(PAPER)))
    assert "-0.0135" in repr(c) and ", ferromagnetic" in repr(c)
    with pytest.raises(AttributeError):
        c.tensor = 0
    with pytest.raises(ValueError, match="read-only"):
        c.tensor[0, 0] = 0


@pytest.mark.parametrize("method", ["exact", "matrix"])
def test_zeros(method):
    outside = tv.couplings(PAPER, [-1e20, -3, 3, 50], method=method)
    assert not outside.tensor.any() and not outside.error.any()
    for uncoupled in [PAPER.replace(hopping=tv.SlaterKoster(0)), PAPER.replace(delta=(0, 0, 1e4))]:
        assert tv.couplings(uncoupled, method=method).J == tv.energy(uncoupled, M1, M2) == 0
        assert tv.contributions(uncoupled).J.max() == tv.perturbation_strength(uncoupled) == 0


@pytest.mark.parametrize("levels", [0.4, np.arange(-30, 31), np.linspace(-30.1, 30, 777)])
def test_isolated_atoms(levels):
    """Flat bands at one energy: J = 2 f'''/3! × ∫𝒯² d²q/(2π)², which is ∫t² d²r."""
    atoms, kT = tv.Layer(np.eye(2), [[0, 0]], []), 0.05
    slope = 1 / (2 * np.cosh(levels / 2)) ** 2
    expected = -slope * (1 - 6 * slope) / kT**3 / 3 * 1.5 * np.pi * np.exp(-2)
    # Even far out in the tails, where J is e⁻³⁰ of its peak.
    np.testing.assert_allclose(tv.couplings(twin(atoms), kT * levels, kT, 1e-9).J, expected, 1e-8)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"kT": 0}, "kT must be positive"),
        ({"kT": -1}, "kT must be positive"),
        ({"kT": np.nan}, "kT must be finite"),
        ({"kT": [0.1, 0.2]}, "kT must be one number"),
        ({"kT": 1e-7}, "raise kT to at least"),
        (
            {
                "kT": 1e-4,
                "ef": np.linspace(-2, 2, 5000),
                "rtol": 1e-10,
                "bilayer": twin(tv.lattices.oblique()),
            },
            "too fine to finish",
        ),
        ({"ef": [0, np.inf]}, "ef must be finite"),
        ({"ef": "0.2"}, "ef must be real"),
        ({"ef": 1j}, "ef must be real"),
        ({"ef": [[1], [1, 2]]}, "ef must be a regular array"),
        ({"rtol": 0}, "rtol"),
        ({"rtol": 1e-20}, "rtol must be from"),
        ({"method": "fit"}, "method must be one of"),
        ({"gM": 0.1}, "gM has no meaning"),
        ({"method": "matrix", "seed": 1}, "seed has no meaning"),
        ({"method": "least_squares", "gM": (0.1, 0.01)}, "gM must be"),
        ({"method": "least_squares", "configurations": 5}, "configurations"),
        ({"progress": "yes"}, "progress"),
        ({"bilayer": SQUARE}, "bilayer must be a Bilayer"),
        (
            {
                "bilayer": twin(
                    random_layer(np.random.default_rng(0), 20), hopping=tv.FlatHopping()
                ),
                "kT": 1,
            },
            "too large",
        ),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        tv.couplings(**({"bilayer": PAPER} | arguments))


def test_bad_fields():
    with pytest.raises(ValueError, match="m2 must have shape"):
        tv.energy(PAPER, M1, [1, 0])
    with pytest.raises(ValueError, match="m1 must be finite"):
        tv.energy(PAPER, [0, np.nan, 0], M2)


def test_threads_change_no_digit(monkeypatch):
    def at(theta):
        return tv.couplings(twin(SQUARE, theta), np.linspace(-1, 1, 50), 0.02).tensor

    angles = [3, 9, 18, 27] * 3
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(at, angles))
    monkeypatch.setenv("TWISTVIZ_THREADS", "1")
    assert np.array_equal(together, list(map(at, angles)))


@pytest.mark.parametrize("options", [{"kT": 0.001}, {"method": "least_squares"}])
def test_cancelling_stops_the_work(options):
    cancel, reports = threading.Event(), []

    def report(done):
        reports.append(done)
        if done > 0.051:
            cancel.set()

    with pytest.raises(_control.Cancelled), _control.controlled(cancel=cancel, report=report):
        tv.couplings(PAPER, np.linspace(-1, 1, 200), **options)
    assert max(reports) < 0.1


def test_progress_bar(capsys):
    tv.couplings(PAPER, kT=0.1, method="matrix", progress=True)
    assert "couplings" in capsys.readouterr().err
    tv.couplings(PAPER, kT=0.1, method="matrix", progress=False)
    assert capsys.readouterr().err == ""


def points_used(monkeypatch, bilayer, ef, kT):
    counts, integrate = [], summation.integrate
    with monkeypatch.context() as patch:
        patch.setattr(
            summation, "integrate", lambda *a: counts.append(a[2].points) or integrate(*a)
        )
        tv.couplings(bilayer, ef, kT)
    return sum(counts)


def test_points_are_spent_where_they_are_needed(monkeypatch):
    band = np.linspace(-2.2, 2.2, 2001)
    at_ten = points_used(monkeypatch, twin(SQUARE, 10), band, 0.01)
    assert points_used(monkeypatch, twin(SQUARE, 0.01), band, 0.01) <= at_ten
    assert (
        points_used(monkeypatch, PAPER, 0.2, 0.003)
        < points_used(monkeypatch, PAPER, band, 0.003) / 2
    )


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-P", "-c", code],
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,  # on Windows, the one that pytest leaves may not be valid
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_and_refusing_load_nothing_heavy():
    code = """
import sys, twistviz as tv
try:
    tv.couplings(tv.Bilayer(tv.lattices.square(), tv.lattices.square()), kT=1e-7)
except ValueError:
    print({"numba", "scipy", "plotly", "ipywidgets", "xarray", "tqdm"} & set(sys.modules))
"""
    assert run_python(code) == "set()"


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
@pytest.mark.slow
def test_a_read_only_install_caches_in_the_users_folder_and_mends_it(tmp_path):
    # Root can write anywhere, so the refusal is staged.
    code = """
import pathlib
make = pathlib.Path.mkdir
def mkdir(self, *args, **kwargs):
    if "__pycache__" in self.parts:
        raise PermissionError
    make(self, *args, **kwargs)
pathlib.Path.mkdir = mkdir
import numpy as np
from twistviz.compute._quadrature.kernels import energy_axis
energy_axis.spread_allowance(np.ones(3))
print(len(energy_axis.spread_allowance.stats.cache_hits))
"""
    environment = {"XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    assert [run_python(code, **environment) for _ in range(2)] == ["0", "1"]
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:kept].rstrip(b"."))
        assert run_python(code, **environment) == "0"
    another_cpu = "import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'generic'"
    run_python(another_cpu + code.split("energy_axis.spread")[0], **environment)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ({}, None),
    ],
)
def test_a_containers_cpu_quota(tmp_path, files, expected, monkeypatch):
    monkeypatch.delenv("TWISTVIZ_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(_control, "Path", lambda _: tmp_path)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    assert _control.cores() == (expected or 64)


def test_the_cost_says_whether_one_pass_gives_every_ef():
    def at_once(bilayer, method):
        return cost(checked(bilayer, 0.2, 0.01, 1e-5), method).every_ef_at_once

    square, honeycomb = (tv.Bilayer(x, x) for x in (tv.lattices.square(), tv.lattices.honeycomb()))
    assert at_once(square, "exact") and at_once(square, "projected")
    assert at_once(honeycomb, "exact") and not at_once(honeycomb, "projected")
    assert not at_once(tv.materials.cri3(spin_orbit=False), "projected")
