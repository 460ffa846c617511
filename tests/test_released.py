"""What was released keeps working: names, import paths, arguments, flags and pickles."""

import importlib
import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import twistviz as tv
from twistviz.cli import main
from twistviz.explorer import State

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "names-v1.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("place", RELEASED["names"])
def test_names_and_arguments(place):
    module, name = place.split(":")
    found, released = getattr(importlib.import_module(module), name), RELEASED["names"][place]
    assert [member for member in released.get("members", []) if not hasattr(found, member)] == []
    positional, keyword = released.get("positional", []), released.get("keyword", [])
    if positional or keyword:
        signature = inspect.signature(found)
        bound = signature.bind(*positional, **dict.fromkeys(keyword))
        assert [bound.arguments[name] for name in positional] == positional


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert [flag for flag in RELEASED["flags"][command] if flag not in words] == []


@pytest.fixture(scope="module")
def old():
    return pickle.loads((DATA / "objects-v1.pickle").read_bytes())


def test_pickled_models(old):
    square = tv.lattices.square()
    hops = [(0, 1, (0, 0), 0.5), (0, 1, (-1, 0), [[0.3, 0.1j], [0.1j, 0.3]])]
    own = tv.Layer([[1, 0], [0, 1.2]], [[0, 0], [0.5, 0.5]], hops, [0.1, -0.1], g=2)
    paper = tv.Bilayer(square, square)
    assert repr(old["preset"]) == repr(square)
    assert (old["own"], old["own"].name) == (own, "own")
    hopping = tv.SlaterKoster(0.5, 0.8)
    assert old["bilayer"] == tv.Bilayer(square, own, 9, (0.1, 0.2, 1.5), hopping, "fixed")
    assert old["flat"] == tv.FlatHopping(0.3)
    assert old["angle"].cells == 5
    assert old["state"] == State().replace(theta_deg=9, pinned=[(paper, 0.1, 0.02)])
    assert old["state"].replace(ef=0.1).pinned[0].kT == 0.02
    then, now = (
        tv.couplings(paper.replace(hopping=hopping), kT=0.1).J
        for hopping in (old["radial"], tv.RadialHopping(lambda r: np.exp(-r * r)))
    )
    assert then == pytest.approx(now, rel=1e-9)


def test_pickled_results(old):
    square = tv.lattices.square()
    paper = tv.Bilayer(square, square)
    now = tv.couplings(paper, 0.2, 0.1, 1e-6).tensor
    for then in (old["couplings"].tensor[1], old["expansion"].c11, old["contributions"].integral):
        np.testing.assert_allclose(then, now, atol=3e-6 * np.abs(now).max())
    stacking = tv.local_stacking_approximation(paper, 0.2, 0.1, points=2)
    np.testing.assert_allclose(old["stacking"].J, stacking.J, rtol=2e-5)
    physical = tv.physical_couplings(paper, 0.6, 0.1, 0.01).micromagnetic.mJ_per_m2
    np.testing.assert_allclose(old["physical"].micromagnetic.mJ_per_m2.J, physical.J, rtol=2e-5)
    assert all(repr(item) for item in old.values())
    assert tv.figures.stacking_map(old["stacking"], paper).data
