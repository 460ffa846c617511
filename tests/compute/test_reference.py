"""Values computed independently on fine uniform grids, good to about 1e-6."""

import json
from pathlib import Path

import numpy as np
import pytest
from models import largest

import twistviz as tv

CASES = json.loads(
    (Path(__file__).parents[1] / "data" / "reference.json").read_text(encoding="utf-8")
)


def build(case):
    layers = []
    for key in ("layer1", "layer2"):
        arguments = dict(case[key])
        layers.append(getattr(tv.lattices, arguments.pop("lattice"))(**arguments))
    hopping = tv.SlaterKoster(r0=case["r0"])
    return tv.Bilayer(*layers, case["theta_deg"], case["delta"], hopping, case["spin_frame"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_tensor(case):
    c = tv.couplings(build(case), case["ef"], case["kT"])
    assert (largest(c.tensor - case["tensor"]) <= 2e-5 * largest(np.array(case["tensor"]))).all()


@pytest.mark.parametrize("case", [c for c in CASES if "energy" in c], ids=lambda case: case["name"])
def test_energy(case):
    values = tv.energy(build(case), case["m1"], case["m2"], case["ef"], case["kT"])
    np.testing.assert_allclose(values, case["energy"], rtol=2e-5)
