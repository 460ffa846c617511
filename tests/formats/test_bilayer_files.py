import json
from pathlib import Path

import pytest
from models import large_magnet

import twistviz as tv
from twistviz.explorer._sharing import saving

LARGE = large_magnet()
SAMPLE = Path(__file__).parents[1] / "data" / "bilayer-v1.json"


def test_version_1_still_opens():
    assert tv.load_bilayer(SAMPLE) == tv.Explorer(SAMPLE).bilayer == LARGE
    assert "zlib" in json.loads(SAMPLE.read_text(encoding="utf-8"))["bilayer"]["layer1"]["hoppings"]


def test_saving_loses_nothing_and_overwrites_nothing(tmp_path):
    for i, bilayer in enumerate(
        [LARGE, tv.materials.cri3(), LARGE.replace(layer2=tv.lattices.square())]
    ):
        tv.save_bilayer(bilayer, tmp_path / f"{i}.json")
        assert tv.load_bilayer(tmp_path / f"{i}.json") == bilayer
    with pytest.raises(FileExistsError):
        tv.save_bilayer(LARGE, tmp_path / "1.json")
    explorer = tv.Explorer(tmp_path / "0.json", theta_deg=3)
    assert (explorer.state.ef, explorer.state.m1) == (0, (0, 0, 1))
    explorer.save(tmp_path / "state.json")
    assert tv.load_bilayer(tmp_path / "state.json") == LARGE.replace(theta_deg=3)


@pytest.mark.parametrize("change", [{"rows": 5}, {"rows": 10**12}, {"zlib": "abcd"}, {"zlib": 3}])
def test_a_damaged_table_is_refused(change, tmp_path):
    record = json.loads(SAMPLE.read_text(encoding="utf-8"))
    record["bilayer"]["layer1"]["hoppings"] |= change
    (tmp_path / "a.json").write_text(json.dumps(record), encoding="utf-8")
    with pytest.raises(ValueError, match=r"a\.json: bilayer: layer1: hoppings"):
        tv.load_bilayer(tmp_path / "a.json")


def test_a_link_can_name_only_the_servers_own_large_model():
    state = tv.Explorer(LARGE, theta_deg=3, kT=0.05).state
    with pytest.raises(ValueError, match="too large for a link"):
        saving.to_query(state)
    query = saving.to_query(state, LARGE)
    assert query == "bilayer=served&theta_deg=3.0&kT=0.05"
    assert saving.from_query(query, LARGE) == state
    with pytest.raises(ValueError, match="started with a model of its own"):
        saving.from_query(query)
