"""The error bars are honest, and meet rtol."""

from itertools import combinations

import numpy as np
import pytest
from driving import THOROUGH
from honesty import chain, understatement
from models import M1, M2, PAPER, kagome, largest, random_bilayer, random_layer, twin

import twistviz as tv

CHAIN = chain()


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


@pytest.mark.parametrize("seed", range(200 if THOROUGH else 10))
def test_hard_models(seed):
    assert understatement(seed) < 1


@pytest.mark.parametrize("angle", [0, 15, 22.5, 45])
@pytest.mark.parametrize("hopping", [tv.SlaterKoster(r0=2), tv.FlatHopping()])
def test_straight_fermi_lines_along_a_diagonal_of_the_grid(angle, hopping):
    """Node counts follow the band's speeds, so a chain's lines meet the nodes in step."""
    bilayer, ef = twin(chain(angle), 0.01, hopping=hopping), np.linspace(-1.3, 1.3, 1001)
    c, tight = (tv.couplings(bilayer, ef, 0.005, rtol) for rtol in (0.1, 1e-5))
    assert (largest(c.tensor - tight.tensor) <= c.error + tight.error).all()


@pytest.mark.parametrize("first, second", list(combinations(tv.lattices.__all__, 2)))
def test_rounding_above_the_band_leaves_room_for_rtol(first, second):
    layers = getattr(tv.lattices, first)(), getattr(tv.lattices, second)()
    c = tv.couplings(tv.Bilayer(*layers), np.arange(1.9, 3.4, 0.01))
    sizes = largest(c.tensor)
    assert (c.error <= 1e-5 * np.maximum(sizes, 1e-6 * sizes.max()))[sizes < 1e-6].all()


@pytest.mark.parametrize("sites", [(1, 1), (1, 2), (3, 2)])
def test_against_a_matsubara_sum(sites):
    """kT Σ Tr G₁σpG₁ Γ G₂σqG₂ Γ† on a uniform grid, with no eigenvalues or residues."""
    rng, kT, ef, r0, gap = np.random.default_rng(sum(sites)), 0.4, 0.1, 4, 20
    first, second = (random_layer(rng, count) for count in sites)
    bilayer = tv.Bilayer(first, second, 0, (0, 0, gap), tv.SlaterKoster(1, r0))
    axis = np.arange(-17, 18) * 0.05
    q = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    kappa = np.sqrt((q**2).sum(axis=1) + r0**-2)
    hopping = 2 * np.pi * (1 + kappa * gap) * np.exp(-kappa * gap) / (r0 * kappa**3)
    pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    z = ef + 1j * np.pi * kT * np.arange(1, 120, 2)

    def loops(layer):
        sum_of_sites = np.tile(np.eye(2), len(layer.sites))
        green = np.linalg.inv(z[:, None, None, None] * np.eye(layer.n_bands) - layer.hamiltonian(q))
        spins = np.kron(np.eye(len(layer.sites)), pauli)[:, None, None]
        return (sum_of_sites @ green) @ spins @ (green @ sum_of_sites.T)

    terms = np.einsum("pzkij,qzkji,k->zpq", loops(first), loops(second), hopping**2).real
    # The terms fall as 1/z⁴, so those left out add up to a multiple of the last.
    summed = terms.sum(axis=0) + terms[-1] * 119**4 / (6 * 120**3)
    expected = 2 * kT * summed * (0.05 / 2 / np.pi) ** 2 * first.g * second.g
    expected /= first.area * second.area
    assert largest(tv.couplings(bilayer, ef, kT, 1e-8).tensor - expected) < 1e-6 * largest(expected)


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
def test_symmetry_changes_nothing(seed, request):
    rng = np.random.default_rng(200 + seed)
    bilayer, ef = random_bilayer(rng), rng.uniform(-1, 1, 5)
    reduced = tv.expansion(bilayer, ef, 0.1)
    request.getfixturevalue("whole_plane")
    full = tv.expansion(bilayer, ef, 0.1)
    for name in ("c11", "c20", "c02"):
        a, b = getattr(reduced, name), getattr(full, name)
        assert (largest(a - b) <= reduced.error + full.error).all()


@pytest.mark.parametrize("theta", [0.01, 18])
@pytest.mark.parametrize("t_ud", [0, 1e-5, 3e-3, 0.1])
def test_both_kernels_agree(theta, t_ud):
    bilayer, ef = twin(tv.lattices.square(t_ud=t_ud), theta), np.linspace(-1, 2.1, 32)
    fast = tv.couplings(bilayer, ef, 0.03), tv.energy(bilayer, M1, M2, ef, 0.03)
    # The closed forms need a hopping that conserves spin exactly.
    bilayer = bilayer.replace(hopping=tv.SlaterKoster(matrix=np.diag([1, 1 + 1e-15])))
    assert (
        largest(tv.couplings(bilayer, ef, 0.03).tensor - fast[0].tensor) <= 2 * fast[0].error
    ).all()
    np.testing.assert_allclose(tv.energy(bilayer, M1, M2, ef, 0.03), fast[1], rtol=2e-5)
