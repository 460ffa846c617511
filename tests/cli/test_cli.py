import numpy as np
import pytest
from models import PAPER, twin

import twistviz as tv
from twistviz.cli import main


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words):
    return main(words.split())


def test_a_sweep_from_flags(tmp_path, capsys):
    assert (
        run(
            "sweep --theta 9,18 --ef -0.4:0.4:5 --t-ud 0,0.2 --kT 0.1 --lattice2 triangular "
            "-o a.nc -o a.csv"
        )
        == 0
    )
    assert "20 points" in capsys.readouterr().out and (tmp_path / "a.csv").exists()
    point = tv.load_sweep("a.nc").sel(theta_deg=9, ef=0.2, t_ud=0.2)
    bilayer = tv.Bilayer(tv.lattices.square(t_ud=0.2), tv.lattices.triangular(t_ud=0.2), 9)
    assert tv.bilayer_from_sweep(point) == bilayer
    assert pytest.approx(tv.couplings(bilayer, 0.2, 0.1).J, rel=2e-5) == point.J


def test_a_sweep_from_a_saved_state():
    bilayer = twin(tv.lattices.honeycomb(), 7)
    tv.Explorer(bilayer, ef=0.4, kT=0.1).save("state.json")
    assert (
        run("sweep --state state.json --delta-z 1,2 --checkpoint part --threads 1 --quiet -o a.nc")
        == 0
    )
    np.testing.assert_array_equal(
        tv.load_sweep("a.nc").J, tv.sweep(bilayer, 0.4, kT=0.1, delta_z=[1, 2]).J
    )


def test_nothing_is_overwritten_unasked(tmp_path, capsys):
    (tmp_path / "a.nc").write_text("mine", encoding="utf-8")
    assert run("sweep --kT 0.1 -o a.nc") == 1 and "--overwrite" in capsys.readouterr().err
    assert run("sweep --kT 1e-7 -o a.nc --overwrite") == 1
    assert (tmp_path / "a.nc").read_text(encoding="utf-8") == "mine"
    assert run("sweep --kT 0.1 -o a.nc --overwrite") == 0
    assert tv.bilayer_from_sweep(tv.load_sweep("a.nc")) == PAPER
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


@pytest.mark.parametrize(
    "words, message",
    [
        ("sweep -o a.txt", ".nc or .csv"),
        ("sweep -o missing/a.nc", "does not exist"),
        ("sweep -o a.nc --checkpoint a.nc", "named twice"),
        ("sweep -o a.nc --state missing.json", "missing.json"),
        ("sweep -o a.nc --b 2", "b: this model has no such parameter"),
        ("sweep -o a.nc --ef nan", "ef must be finite"),
        ("sweep -o a.nc --material cri3 --kT 300", "pass --kT 0.0259"),
        ("sweep -o a.nc --material cri3 --delta-z 7,3.5", "--delta-z = 3.5 leaves 0.333 Å"),
        ("sweep -o a.nc --material cri3 --lattice square", "--lattice: a material has"),
        ("sweep -o a.nc --method exact --gM 1", "--gM goes with --method projected"),
        ("sweep -o a.nc --state rtol.json", "'rtol.json'"),
        ("--port 70000", "--port must be from"),
        ("--max-visitors 0", "--max-visitors"),
    ],
)
def test_refusals(words, message, capsys):
    assert run(words) == 1 and message in capsys.readouterr().err


@pytest.mark.parametrize(
    "words, status, text",
    [("sweep --help", 0, "START:STOP:COUNT"), ("sweep -o a.nc --ef 0:1", 2, "'0:1' is not")],
)
def test_usage(words, status, text, capsys):
    with pytest.raises(SystemExit) as ended:
        run(words)
    assert ended.value.code == status and text in "".join(capsys.readouterr())


def test_commas_separate_values_and_the_axes_are_echoed(capsys):
    assert run("sweep --theta 1,05 -o a.nc") == 1 and "decimal comma" in capsys.readouterr().err
    assert (
        run("sweep --theta 1,5;π/10 --ef −0,1:0,1:9 --t-ud 0,0.1 --kT 1/5 --rtol 1,0e-3 -o a.nc")
        == 0
    )
    assert capsys.readouterr().err == (
        "Sweeping kT = 0.2; ef = -0.1, -0.075, … 0.1 (9 values); "
        "theta_deg = 1.5, 18 (2 values); t_ud = 0, 0.1 (2 values)\n"
    )
    assert tv.load_sweep("a.nc").theta_deg.values.tolist() == [1.5, 18]


def test_a_material_and_a_splitting():
    words = "--material cri3 --no-spin-orbit --theta 18 --delta-z 0.7nm --kT 300K --rtol 1e-2"
    assert run(f"sweep {words} -o a.nc") == run("sweep --gM 0.5,1 --kT 0.2 -o b.nc") == 0
    stack = tv.materials.cri3(False).replace(theta_deg=18, delta=(0, 0, 7))
    assert tv.load_sweep("a.nc").J == tv.couplings(stack, 0, 0.025851999, 1e-2).J
    assert tv.load_sweep("b.nc").J[1] == tv.couplings(PAPER, 0.2, 0.2, method="projected").J
