import csv
import ctypes
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from pathlib import Path

import numpy as np
import pandas
import psutil
import pytest
import xarray
from driving import eventually, free_port
from models import PAPER, SQUARE, kagome, twin

import twistviz as tv
from twistviz import _control
from twistviz.formats import _sweep_files

AXES = {"ef": [-0.1, 0.2, 0.5], "theta_deg": [0, 9, 18, 27], "kT": 0.1}
needs_dask = pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"),
    reason="under Wine, Dask waits for ever for Windows' clock to give one reading five times",
)


@pytest.fixture(scope="module")
def serial():
    with _control.controlled(threads=1):
        return tv.sweep(PAPER, **AXES)


def tasks_in(checkpoint, levels=3):
    """The index in each whole record. A sweep appends one for every task that it computes."""
    records, size = checkpoint.read_bytes().partition(b"\n")[2], 12 + 14 * 8 * levels
    starts = range(0, len(records) - size + 1, size)
    return [int.from_bytes(records[i : i + 8], "little") for i in starts]


def rashba(t_ud, frame="rigid"):
    return twin(tv.lattices.square(t_ud=t_ud), spin_frame=frame)


def test_every_axis_at_once():
    data = tv.sweep(
        rashba,
        [0.1, 0.3],
        [0, 9],
        [0.1, 0.2],
        delta_x=[0, 0.3],
        delta_z=[1, 1.5],
        t_ud=[0.1, 0.3],
        frame=["rigid", "fixed"],
    )
    assert data.J.dims == ("frame", "t_ud", "theta_deg", "delta_x", "delta_z", "kT", "ef")
    for theta in (0, 9):
        point = data.sel(frame="fixed", t_ud=0.3, theta_deg=theta, delta_x=0.3, delta_z=1.5, kT=0.2)
        bilayer = rashba(0.3, "fixed").replace(theta_deg=theta, delta=(0.3, 0, 1.5))
        c = tv.couplings(bilayer, [0.1, 0.3], 0.2)
        for name in ("J", "D", "P", "error"):
            assert np.array_equal(point[name], getattr(c, name))
        assert tv.bilayer_from_sweep(point) == bilayer
    assert data.theta_deg.units == "degree" and "antiferromagnetic" in data.sign_convention
    assert data.twistviz_version == tv.__version__
    with pytest.raises(ValueError, match="frame, t_ud"):
        tv.bilayer_from_sweep(data)


def test_no_axis_and_a_path_of_slides():
    assert tv.sweep(PAPER, kT=0.1).J.item() == tv.couplings(PAPER, kT=0.1).J
    data = tv.sweep(twin(SQUARE, 0), kT=0.1, delta=[(0, 0, 1), (0.5, 0.5, 1.2)])
    assert tv.bilayer_from_sweep(data.isel(delta=1)).delta == (0.5, 0.5, 1.2)
    assert data.J[1] == tv.couplings(twin(SQUARE, 0, (0.5, 0.5, 1.2)), kT=0.1).J


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"t_ud": [0.1]}, "pass a function"),
        ({"theta_deg": []}, "theta_deg"),
        ({"ef": [[1, 2]]}, "ef"),
        ({"kT": [0.1, -1]}, "kT must be positive"),
        ({"delta_z": [1, -1]}, "Δz"),
        ({"delta": (0, 0, 1), "delta_x": 1}, "not both"),
        ({"executor": 4}, "executor"),
        ({"method": "quick"}, "method"),
        ({"kT": [0.1, 1e-7]}, "at kT = 1e-07"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        tv.sweep(PAPER, **arguments)


def test_local_cores_and_executors_equal_serial(serial):
    xarray.testing.assert_identical(tv.sweep(PAPER, **AXES), serial)
    with ThreadPoolExecutor(2) as pool:
        xarray.testing.assert_identical(tv.sweep(PAPER, **AXES, executor=pool), serial)


def test_processes_equal_serial_and_outlive_ctrl_c_between_tasks(serial):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        tv.sweep(PAPER, **AXES, executor=pool)
        assert pool.submit(signal.raise_signal, signal.SIGINT).exception() is None
        xarray.testing.assert_identical(tv.sweep(PAPER, **AXES, executor=pool), serial)


def test_an_executors_task_takes_one_thread(monkeypatch):
    def our_threads():
        return sum(thread.name.startswith("twistviz_") for thread in threading.enumerate())

    monkeypatch.setenv("TWISTVIZ_THREADS", "13")  # no other test has started that many
    before = our_threads()
    with ThreadPoolExecutor(2) as pool:
        tv.sweep(PAPER, theta_deg=[9, 18], executor=pool)
    assert our_threads() == before
    tv.sweep(PAPER, theta_deg=[9, 18])
    assert our_threads() > before


@pytest.mark.slow
@needs_dask
def test_dask_with_a_worker_killed(tmp_path):
    from distributed import Client, LocalCluster
    from threadpoolctl import threadpool_info

    axes, path, killed = (
        {"ef": [0.2], "theta_deg": np.linspace(1, 40, 60), "kT": 0.01},
        tmp_path / "c",
        [],
    )
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill_once_under_way(done):
            if 0 < done < 0.9 and not killed:
                psutil.Process(victim).kill()
                killed.append(done)

        with _control.controlled(report=kill_once_under_way):
            data = tv.sweep(PAPER, **axes, executor=client, checkpoint=path)
        assert killed and victim not in client.run(os.getpid).values()
        assert all(
            pool["num_threads"] == 1
            for pools in client.run(threadpool_info).values()
            for pool in pools
        )
    xarray.testing.assert_identical(data, tv.sweep(PAPER, **axes))


def test_a_killed_sweep_resumes(tmp_path):
    path, angles = tmp_path / "progress", np.linspace(1, 40, 12)
    code = f"""
import threading, numpy as np, twistviz as tv
from twistviz._control import controlled

def stall_half_way(done):
    if done > 0.5:
        print("stalled", flush=True)
        threading.Event().wait()

layer = tv.lattices.square()
with controlled(report=stall_half_way, threads=1):
    tv.sweep(tv.Bilayer(layer, layer), theta_deg=np.linspace(1, 40, 12), checkpoint={str(path)!r})
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline().strip() == b"stalled"
            assert path.read_bytes().startswith(b"{")  # the lock keeps no backup from reading it
            with pytest.raises(ValueError, match="in use"):
                tv.sweep(PAPER, theta_deg=angles, checkpoint=path)
        finally:
            child.kill()
    finished = len(tasks_in(path, levels=1))
    resumed = tv.sweep(PAPER, theta_deg=angles, checkpoint=path)
    assert 0 < finished < 12 and sorted(tasks_in(path, levels=1)) == list(range(12))
    xarray.testing.assert_identical(resumed, tv.sweep(PAPER, theta_deg=angles))


def test_an_interrupted_sweep_keeps_what_it_finished(tmp_path, serial):
    cancel = threading.Event()
    settings = {
        "cancel": cancel,
        "threads": 1,
        "report": lambda done: done >= 0.55 and cancel.set(),
    }
    with pytest.raises(_control.Cancelled), _control.controlled(**settings):
        tv.sweep(PAPER, **AXES, checkpoint=tmp_path / "c")
    assert tasks_in(tmp_path / "c") == [0, 1]
    xarray.testing.assert_identical(tv.sweep(PAPER, **AXES, checkpoint=tmp_path / "c"), serial)
    assert sorted(tasks_in(tmp_path / "c")) == [0, 1, 2, 3]


def test_damaged_records_are_computed_again(tmp_path, serial):
    tv.sweep(PAPER, **AXES, checkpoint=(path := tmp_path / "c"))
    data = bytearray(path.read_bytes())
    data[data.index(b"\n") + 30] ^= 1
    path.write_bytes(data[:-20])
    for expected in (2, 0):
        before = len(tasks_in(path))
        xarray.testing.assert_identical(tv.sweep(PAPER, **AXES, checkpoint=path), serial)
        assert len(tasks_in(path)) - before == expected


class Scripted(Executor):
    """Its second task ends in `fate`, its fourth never begins, and the others finish at once."""

    def __init__(self, fate):
        self.fate, self.futures = fate, []

    def submit(self, function, *arguments):
        self.futures.append(future := Future())
        if len(self.futures) == 2:
            self.fate(future)
        elif len(self.futures) != 4:
            future.set_result(function(*arguments))
        return future


@pytest.mark.parametrize(
    "fate, error",
    [(Future.cancel, CancelledError), (lambda future: future.set_exception(OSError()), OSError)],
)
def test_a_failed_task_keeps_the_finished_and_cancels_the_rest(fate, error, tmp_path):
    with pytest.raises(error):
        tv.sweep(PAPER, **AXES, executor=(executor := Scripted(fate)), checkpoint=tmp_path / "c")
    assert sorted(tasks_in(tmp_path / "c")) == [0, 2] and executor.futures[3].cancelled()


def test_another_sweeps_checkpoint_is_left_alone(tmp_path):
    tv.sweep(PAPER, **AXES, checkpoint=(path := tmp_path / "c"))
    before = path.read_bytes()
    for bilayer, changes, name in [
        (PAPER, {"kT": 0.2}, "kT"),
        (rashba(0.2), {}, "bilayer"),
        (PAPER, {"rtol": 1e-3}, "rtol"),
    ]:
        with pytest.raises(ValueError, match=f"with other {name}"):
            tv.sweep(bilayer, **(AXES | changes), checkpoint=path)
    assert path.read_bytes() == before
    path.write_bytes(b"my notes")
    with pytest.raises(ValueError, match="some other file"):
        tv.sweep(PAPER, **AXES, checkpoint=path)
    assert path.read_bytes() == b"my notes"


def test_netcdf_gives_the_bilayer_back(tmp_path):
    hopping = tv.RadialHopping(lambda r: np.exp(-(r**2)), matrix=[[1, 0.1j], [0, 1]])
    bilayer = tv.Bilayer(kagome(), tv.lattices.oblique(t=(1, 0.5), t_ud=0.1j), 7, hopping=hopping)
    data = tv.sweep(lambda label: bilayer, [0.1, 0.2], kT=0.3, label=["θ", "b"])
    tv.save_sweep(data, path := tmp_path / "sweep.nc")
    xarray.testing.assert_identical(loaded := tv.load_sweep(path), data)
    assert tv.bilayer_from_sweep(loaded.sel(label="θ")) == bilayer
    with pytest.raises(FileExistsError, match="overwrite"):
        tv.save_sweep(data, path)
    data.assign_attrs(format_version=2).to_netcdf(path, engine="scipy")
    with pytest.raises(ValueError, match="version 2"):
        tv.load_sweep(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="cannot be read"):
        tv.load_sweep(path)


def test_version_1_files_still_open(tmp_path):
    saved = Path(__file__).parents[1] / "data"
    data = tv.load_sweep(saved / "sweep-v1.nc")
    assert tv.bilayer_from_sweep(data) == PAPER
    (path := tmp_path / "c").write_bytes((saved / "sweep-v1.checkpoint").read_bytes())
    xarray.testing.assert_equal(tv.sweep(PAPER, **AXES, checkpoint=path), data)
    assert path.read_bytes() == (saved / "sweep-v1.checkpoint").read_bytes()  # nothing is computed


def test_csv_holds_the_numbers_and_keeps_text_inert(tmp_path):
    name = 'x",=1+1;@a\n=2'
    layer = tv.Layer(SQUARE.cell, SQUARE.sites, SQUARE.hoppings, name=name)
    data = tv.sweep(lambda label: twin(layer), [-0.1, 0.2], [9, 18], 0.1, label=["=cmd()", "plain"])
    tv.save_sweep(data, path := tmp_path / "sweep.csv")
    lines = path.read_text(encoding="utf-8").splitlines()
    comments = dict(line[2:].split(": ", 1) for line in lines if line.startswith("#"))
    assert json.loads(comments["bilayers"])[0]["layer1"]["name"] == name
    assert json.loads(comments["units"])["ef"] == "t"
    for delimiter in ",;":
        assert not any(
            cell.startswith(("=", "@"))
            for row in csv.reader(lines, delimiter=delimiter)
            for cell in row
        )
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    assert [float(row["D_z"]) for row in rows] == data.D.sel(component="z").values.ravel().tolist()
    assert [(row["theta_deg"], row["ef"]) for row in rows[:3]] == [
        ("9.0", "-0.1"),
        ("9.0", "0.2"),
        ("18.0", "-0.1"),
    ]


def paper_with(t_ud):
    return twin(tv.lattices.square(t_ud=t_ud))


@pytest.mark.parametrize("checksums", [True, False], ids=["by checksum", "by computing again"])
def test_a_changed_dataset_gives_the_right_bilayer_or_none(checksums):
    def swept(source=paper_with, ef=(0.1, 0.2), **axes):
        data = tv.sweep(source, ef, [9, 18], 0.1, **axes)
        as_if_large = json.dumps(json.loads(data.provenance) | {"checksums": None})
        return data if checksums else data.assign_attrs(provenance=as_if_large)

    def joined(*parts, along):
        return xarray.concat(parts, along, coords="different", compat="equals", join="outer")

    lists = joined(swept(t_ud=[0, 0.1]), swept(t_ud=[0.2, 0.3]), along="t_ud")
    scalars = joined(swept(t_ud=0.1), swept(t_ud=0.3), along="t_ud")
    empty = joined(swept(ef=9, t_ud=0.1), swept(ef=9, t_ud=0.3), along="t_ud")
    runs = joined(swept(paper_with(0.1)), swept(paper_with(0.3)), along="run")
    halves = joined(swept(paper_with(0.1), [0.1]), swept(paper_with(0.3), [0.2]), along="ef")
    plain = swept(paper_with(0.1))
    for right in (lists.sel(t_ud=0.1), scalars.sel(t_ud=0.1), runs.isel(run=0), halves.sel(ef=0.1)):
        assert tv.bilayer_from_sweep(right.sel(theta_deg=9)) == paper_with(0.1).replace(theta_deg=9)
    assert tv.bilayer_from_sweep(plain.sortby("ef", ascending=False).transpose()) == paper_with(0.1)
    for wrong in (
        *(data.sel(t_ud=0.3) for data in (lists, scalars, empty)),
        scalars,
        runs.isel(run=1),
        halves,
        plain.sel(theta_deg=9, drop=True),
        plain.assign_coords(theta_deg=[18, 9]).sel(theta_deg=9),
        plain.mean("theta_deg", keep_attrs=True),
    ):
        with pytest.raises(ValueError, match="select from the original sweep"):
            tv.bilayer_from_sweep(wrong)


def test_a_large_sweep_keeps_no_checksums():
    data = tv.sweep(PAPER, np.linspace(0, 0.1, 100_001), kT=0.3, rtol=1e-2)
    assert json.loads(data.provenance)["checksums"] is None
    assert tv.bilayer_from_sweep(data) == PAPER


def test_a_users_own_attributes_and_variables_are_saved(serial, tmp_path):
    data = serial.assign_attrs(note="run #2, über", weights=np.array([1.0, 2.0]), count=np.int64(3))
    data = data.assign(
        ratio=data.J / 2, label=("theta_deg", ["#1", "a # b", 'say "x", y', "plain"])
    )
    data.ratio.attrs["units"] = "%"
    for name in ("a.nc", "a.csv"):
        tv.save_sweep(data, tmp_path / name)
    xarray.testing.assert_identical(tv.load_sweep(tmp_path / "a.nc"), data)
    table = pandas.read_csv(tmp_path / "a.csv", comment="#", float_precision="round_trip")
    assert table.label[::3].tolist() == data.label.values.tolist()
    assert table.ratio.tolist() == data.ratio.values.ravel().tolist()
    assert "# weights: [1.0, 2.0]" in (tmp_path / "a.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "file, change",
    [
        ("a.nc", lambda data: data.assign_attrs(mine=["draft", "two"])),
        ("a.nc", lambda data: data.assign_attrs(mine={"a": 1})),
        ("a.nc", lambda data: data.assign_attrs(mine=None)),
        ("a.nc", lambda data: data.assign(mine=data.J * 1j)),
        ("a.nc", lambda data: data.assign(other=data.J.assign_attrs(mine=np.eye(2)))),
        ("a.csv", lambda data: data.assign_attrs(mine=object())),
        ("a.csv", lambda data: data.assign(mine=("other", [1, 2]))),
    ],
)
def test_or_else_refused_by_name(file, change, serial, tmp_path):
    with pytest.raises(ValueError, match="'mine'"):
        tv.save_sweep(change(serial), tmp_path / file)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("angles, levels", [(40, 50), (2, 1000)])
def test_a_sweep_too_large_for_one_block_is_saved_in_records(angles, levels, tmp_path, monkeypatch):
    monkeypatch.setattr(_sweep_files, "_LARGEST_BLOCK", 50_000)
    data = tv.sweep(PAPER, np.linspace(-1, 1, levels), np.linspace(1, 9, angles), 0.3)
    tv.save_sweep(data, tmp_path / "a.nc")
    back = tv.load_sweep(tmp_path / "a.nc")
    xarray.testing.assert_identical(back, data)
    assert back.encoding["unlimited_dims"] == {"theta_deg" if angles > 2 else "ef"}


def test_columns_and_flags_as_axes():
    frame = pandas.DataFrame({"theta": [9.0, 18.0], "frame": ["rigid", "fixed"]})
    data = tv.sweep(
        lambda frame, flip: twin(tv.lattices.square(t_ud=0.1 * flip), spin_frame=frame),
        xarray.DataArray([0.2]), frame.theta, 0.2, frame=frame.frame, flip=[np.False_, True],
    )  # fmt: skip
    assert (
        data.J.sel(flip=True, frame="fixed", theta_deg=18)
        == tv.couplings(PAPER.replace(spin_frame="fixed"), 0.2, 0.2).J
    )
    with pytest.raises(ValueError, match="theta_deg must be a list, not a dict"):
        tv.sweep(PAPER, theta_deg={1: 9})


def test_gM_is_an_axis_unless_the_function_takes_it():
    data = tv.sweep(PAPER, 0.2, kT=0.2, method="projected", gM=[0.1, 1])
    assert data.J.sel(gM=1) == tv.couplings(PAPER, 0.2, 0.2, method="projected", gM=1).J
    released = tv.sweep(lambda gM: twin(tv.lattices.square(g=gM)), 0.2, kT=0.2, gM=[1, 2])
    assert released.J[1] == pytest.approx(4 * released.J[0].item())


@needs_dask
def test_a_material_on_dask(tmp_path):
    from distributed import Client, LocalCluster

    cri3, options = tv.materials.cri3(False), {"theta_deg": [0, 9], "rtol": 1e-2}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with LocalCluster(**local, threads_per_worker=1) as cluster, Client(cluster) as client:
        data = tv.sweep(cri3, executor=client, **options)
    xarray.testing.assert_identical(data, tv.sweep(cri3, **options))
    tv.save_sweep(data, tmp_path / "a.nc")
    assert tv.bilayer_from_sweep(tv.load_sweep(tmp_path / "a.nc").sel(theta_deg=0)) == cri3
    assert (data.J.units, data.ef.units) == ("eV/angstrom^2", "eV")


@needs_dask
def test_a_lost_scheduler_ends_in_one_sentence(tmp_path):
    port, part = str(free_port()), tmp_path / "part"
    options = ["--host", "127.0.0.1", "--port", port, "--dashboard-address", "127.0.0.1:0"]
    sweep = ["sweep", "--quiet", "--scheduler", f"127.0.0.1:{port}", "--checkpoint", part]
    python = [sys.executable, "-m"]
    scheduler = subprocess.Popen([*python, "dask", "scheduler", "--no-dashboard", *options])
    try:
        command = [*python, "twistviz", *sweep, "-o", tmp_path / "a.nc"]
        running = subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8")
        eventually(part.exists)
    finally:
        scheduler.kill()
        scheduler.wait()
    assert running.communicate(timeout=90)[1] == (
        "twistviz: the Dask scheduler was lost; once one is running, "
        f"run the same sweep again to resume from {part}\n"
    )
