"""Asking for the single file. tests/browser/test_one_file.py opens one."""

import re

import pytest
from screen import Screen

import twistviz as tv
from twistviz.cli import main

UNLIKE = tv.Bilayer(tv.lattices.square(t_ud=0.1), tv.lattices.square(t_ud=0))


@pytest.mark.slow
def test_the_button_and_the_method_write_the_same_file(tmp_path):
    explorer = tv.Explorer(UNLIKE, kT=0.5, view="bands")
    explorer.export(path := tmp_path / "page.html", progress=False)
    with pytest.raises(FileExistsError):
        explorer.export(path)
    with Screen(explorer) as screen:
        screen.click("Share…")
        screen.click("HTML")
        explorer.set(theta_deg=3)  # a move neither cancels nor changes it
        assert "was downloaded" in screen.settled().text("tv-message")
    assert screen.downloads == [path.read_bytes()]
    sliders = re.findall(r"tv-slider[^']*' data-name='(\w+)", path.read_text(encoding="utf-8"))
    assert sliders == ["theta", "place", "delta_z"]  # one t↑↓ would make the layers alike


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("-o page.txt", "must end in .html"),
        ("-o there.html", "pass --overwrite"),
        ("-o no/page.html", "does not exist"),
        ("-o page.html --open no.json", "no.json"),
        ("-o page.html --lesson cri3", "no step of cri3 fits"),
    ],
)
def test_the_command_refuses_before_it_computes(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (there := tmp_path / "there.html").touch()
    assert main(["export", *words.split()]) == 1
    assert cause in capsys.readouterr().err and list(tmp_path.iterdir()) == [there]
