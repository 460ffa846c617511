"""A checkpoint resumes on another processor, and only for the same sweep."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from models import PAPER

import twistviz as tv

# Written by version 0.1.0, with OPENBLAS_CORETYPE=Prescott.
SAMPLE = (Path(__file__).parents[1] / "data" / "sweep-v1-prescott.checkpoint").read_bytes()
ULP = 2.0**-52


def gaussian(r):
    return np.exp(-r * r)


def stack(function=gaussian, t=1.0, more=(), site=0.1, matrix=None, g=1.0, **changes):
    hops = [(0, 0, step, t) for step in ((1, 0), (0, 1), (1, -1))]
    with warnings.catch_warnings(action="ignore", category=tv.SnappedCellWarning):
        layer = tv.Layer([[1, 0], [0.5, 0.86603]], [[site, 0.2]], [*hops, *more], g=g)
    return tv.Bilayer(layer, layer, hopping=tv.RadialHopping(function, matrix), **changes)


def resumed(path, bilayer, last=20):
    return tv.sweep(bilayer, 0.1, np.geomspace(5, last, 3), 0.3, checkpoint=path)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "part").write_bytes(SAMPLE)
    return tmp_path / "part"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"function": lambda r: np.exp(-r) ** r},
        {"t": 1 + 2 * ULP, "site": 0.1 + ULP},
        {"more": [(0, 0, (2, 0), 1e-17j)]},
    ],
)
def test_rounding_makes_no_other_sweep(changes, path):
    data = resumed(path, bilayer := stack(**changes), last=20 * (1 + ULP))
    assert path.read_bytes() == SAMPLE  # so nothing was computed
    assert data.J[0].item() == pytest.approx(
        tv.couplings(bilayer.replace(theta_deg=5), 0.1, 0.3).J, rel=2e-5
    )
    assert tv.bilayer_from_sweep(data) == bilayer


@pytest.mark.parametrize(
    "changes",
    [
        {"function": lambda r: (1 + 1e-10) * gaussian(r)},
        {"function": lambda r: gaussian(r) + 1e-13 * gaussian(r - 6)},
        {"function": lambda r: gaussian(r) * (r < 4)},
        {"matrix": [[1, 0], [0, -1]]},
        {"t": 1 + 1e-11},
        {"g": 1 + 1e-11},
        {"site": 0.1 + 1e-11},
        {"more": [(0, 0, (2, 0), 1e-11)]},
        {"delta": (1e-11, 0, 1)},
        {"spin_frame": "fixed"},
    ],
)
def test_the_least_other_model_is_refused(changes, path):
    with pytest.raises(ValueError, match="with other bilayer;"):
        resumed(path, stack(**changes))
    assert path.read_bytes() == SAMPLE


def test_rounding_makes_no_other_sweep_of_a_fitted_hopping(tmp_path):
    def swept(theta):
        bilayer = tv.materials.nibr2().replace(theta_deg=theta)
        tv.sweep(bilayer, kT=0.1, rtol=0.1, checkpoint=tmp_path / "part")
        return (tmp_path / "part").read_bytes()

    assert swept(5) == swept(5 * (1 + ULP))


def test_other_axes_and_other_kinds_of_model_are_refused(path):
    with pytest.raises(ValueError, match="with other theta_deg;"):
        resumed(path, stack(), last=20 + 1e-10)
    for other in (PAPER, stack().replace(hopping=tv.SlaterKoster())):
        with pytest.raises(ValueError, match="with other bilayer;"):
            resumed(path, other)


@pytest.mark.parametrize("models", [None, [], [3], [{"layer1": {}}], "text"])
def test_a_damaged_model_is_refused(models, path):
    header = json.loads(SAMPLE.partition(b"\n")[0])
    header["request"]["bilayer"] = models
    path.write_bytes(json.dumps(header).encode() + b"\n")
    with pytest.raises(ValueError, match="with other bilayer;"):
        resumed(path, stack())


def test_a_sweep_killed_within_its_first_line_starts_again(path):
    whole = resumed(path, stack())
    path.write_bytes(SAMPLE[: SAMPLE.index(b"\n") - 100])
    again = resumed(path, stack())
    np.testing.assert_allclose(again.J, whole.J, rtol=2e-5)
    assert resumed(path, stack()).identical(again)
