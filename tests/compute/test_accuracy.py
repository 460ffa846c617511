"""The error bars are honest, and meet rtol."""

import numpy as np
import pytest
from driving import THOROUGH
from models import M1, M2, PAPER, SQUARE_ANGLE, kagome, largest, random_layer, random_preset, twin

import twistviz as tv
from twistviz.compute import _integral, _problem, _symmetry

CHAIN = tv.Layer(np.eye(2), [[0, 0]], [(0, 0, (1, 0), 0.5)])


def random_bilayer(rng):
    first = random_preset(rng) if rng.random() < 0.7 else random_layer(rng)
    second = first if rng.random() < 0.6 else random_preset(rng)
    return tv.Bilayer(
        first,
        second,
        rng.choice([0, 0.02, SQUARE_ANGLE, rng.uniform(0, 90), rng.uniform(0, 10)]),
        (*rng.random(2), rng.uniform(0.7, 2)),
        tv.SlaterKoster(rng.uniform(0.1, 2), rng.uniform(0.5, 2)),
        rng.choice(["rigid", "fixed"]),
    )


def assert_honest(bilayer, ef, kT, rtol):
    c, tight = (tv.couplings(bilayer, ef, kT, tolerance) for tolerance in (rtol, 1e-9))
    assert (largest(c.tensor - tight.tensor) <= c.error + 1e-14 * largest(tight.tensor).max()).all()
    band = np.arange(-5, 5, kT / 2)
    peak = largest(tv.couplings(bilayer, band, kT, 0.01).tensor).max()
    assert (c.error <= rtol * np.maximum(largest(tight.tensor), 1e-6 * peak)).all()


@pytest.mark.parametrize("seed", range(24 if THOROUGH else 12))
def test_couplings(seed):
    rng = np.random.default_rng(seed)
    ef = rng.uniform(-2.5, 2.5, rng.choice([1, 4, 300]))
    assert_honest(
        random_bilayer(rng), ef, rng.choice([0.03, 0.06, 0.3]), rng.choice([1e-2, 1e-4, 1e-5])
    )


@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
@pytest.mark.parametrize(
    "bilayer",
    [
        twin(CHAIN, 0, hopping=tv.FlatHopping()),  # straight Fermi lines along the tiles' edges
        twin(CHAIN, 0.01),
        twin(tv.lattices.triangular(t_ud=0), 0.5, (0, 0, 3), tv.SlaterKoster(r0=4)),
        twin(tv.lattices.square(t_ud=0), 0, hopping=tv.FlatHopping()),
        twin(kagome(), 5),  # a flat band
        PAPER.replace(reciprocal_vectors="shortest"),
        PAPER.replace(hopping=tv.FlatHopping()),
        tv.Bilayer(PAPER.layer1, tv.lattices.square(offset=4.5)),  # bands that never meet
    ],
    ids=[
        "chains",
        "twisted chains",
        "circles about Γ",
        "nested",
        "kagome",
        "shortest",
        "flat",
        "apart",
    ],
)
def test_worst_cases(bilayer, rtol):
    assert_honest(bilayer, np.linspace(-2.4, 2.4, 501), 0.04, rtol)


@pytest.mark.parametrize("t_ud", [0, 1e-4])
def test_a_degenerate_pair_beside_a_widely_split_one(t_ud):
    bilayer = tv.Bilayer(tv.lattices.square(t_ud=t_ud), tv.lattices.square(t=0.75, t_ud=0.3))
    c, tight = (
        tv.couplings(bilayer, np.linspace(-1, 1, 201), 0.01, rtol) for rtol in (1e-8, 1e-10)
    )
    assert (largest(c.tensor - tight.tensor) <= c.error).all()


@pytest.mark.parametrize(
    "ef", [0.2, -0.1, np.linspace(-2.2, 2.2, 401)], ids=["0.2", "-0.1", "band"]
)
def test_the_papers_system(ef):
    assert_honest(PAPER, ef, 0.01, 1e-5)


@pytest.mark.parametrize("seed", range(10 if THOROUGH else 5))
def test_energy(seed):
    rng = np.random.default_rng(100 + seed)
    bilayer, ef = random_bilayer(rng), rng.uniform(-1, 1, rng.choice([1, 200]))
    value, error = tv.energy(bilayer, M1, M2, ef, 0.04, rng.choice([1e-2, 1e-5]), return_error=True)
    assert (np.abs(value - tv.energy(bilayer, M1, M2, ef, 0.04, 1e-9)) <= error).all()
    assert (error <= 1e-2 * np.abs(value).max()).all()


@pytest.mark.parametrize(
    "method, options", [("matrix", {}), ("least_squares", {"configurations": 200})]
)
def test_fits(method, options):
    ef = np.linspace(-2.2, 2.2, 89)
    c, tight = (tv.couplings(PAPER, ef, 0.06, rtol, method, **options) for rtol in (1e-2, 1e-5))
    assert (largest(c.tensor - tight.tensor) <= c.error).all()
    assert (c.error <= 1e-2 * np.maximum(largest(c.tensor), 1e-6 * largest(c.tensor).max())).all()


@pytest.mark.parametrize("seed", range(8 if THOROUGH else 4))
def test_symmetry_changes_nothing(seed, monkeypatch):
    rng = np.random.default_rng(200 + seed)
    bilayer, ef = random_bilayer(rng), rng.uniform(-1, 1, 5)
    reduced = tv.expansion(bilayer, ef, 0.1)
    monkeypatch.setattr(
        _integral, "find_symmetry", lambda integrand, _: _symmetry.no_symmetry(integrand)
    )
    full = tv.expansion(bilayer, ef, 0.1)
    for name in ("c11", "c20", "c02"):
        a, b = getattr(reduced, name), getattr(full, name)
        assert (largest(a - b) <= reduced.error + full.error).all()


@pytest.mark.parametrize("theta", [0.01, 18])
@pytest.mark.parametrize("t_ud", [0, 1e-5, 0.1])
def test_both_kernels_agree(theta, t_ud, monkeypatch):
    bilayer, ef = twin(tv.lattices.square(t_ud=t_ud), theta), np.linspace(-1, 2.1, 32)
    fast = tv.couplings(bilayer, ef, 0.03), tv.energy(bilayer, M1, M2, ef, 0.03)
    monkeypatch.setattr(_problem.Problem, "two_band", lambda self: False)
    assert (
        largest(tv.couplings(bilayer, ef, 0.03).tensor - fast[0].tensor) <= 2 * fast[0].error
    ).all()
    np.testing.assert_allclose(tv.energy(bilayer, M1, M2, ef, 0.03), fast[1], rtol=2e-5)
