"""The paper's fits, the rest of the expansion, and the options for the hopping."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from models import M1, M2, PAPER, SQUARE, SQUARE_ANGLE, assert_agree, largest, random_layer, twin

import twistviz as tv

EF, KT = np.array([-0.4, 0.2, 0.9]), 0.1
UNLIKE = tv.Bilayer(tv.lattices.oblique(t_ud=0.2, g=2), tv.lattices.honeycomb(g=0.5), 14)


def misses(a, b):
    return max(
        largest(getattr(a, n) - getattr(b, n)).max() / largest(getattr(b, n)).max()
        for n in ("c11", "c20", "c02")
    )


@pytest.mark.parametrize("bilayer", [PAPER, UNLIKE], ids=["paper", "unlike"])
@pytest.mark.parametrize("method", ["matrix", "least_squares"])
def test_fits_tend_to_exact_as_the_fields_shrink(bilayer, method):
    exact = tv.expansion(bilayer, EF, 0.2)
    fits = [
        tv.expansion(bilayer, EF, 0.2, 1e-3, method, **(
            {"gM": gM} if method == "matrix" else {"gM": (gM / 100, gM), "configurations": 60}
        ))
        for gM in (0.08, 0.02)
    ]  # fmt: skip
    coarse, fine = (misses(fit, exact) for fit in fits)
    assert fine < coarse / 12 and fine < 5e-3
    np.testing.assert_allclose(fits[1].c00, exact.c00, rtol=1e-4)


def test_the_expansion_reproduces_the_energy_without_symmetry():
    rng = np.random.default_rng(3)
    bilayer = tv.Bilayer(
        random_layer(rng, 2, np.eye(2)), random_layer(rng, 1, np.eye(2)), 0, (0.3, 0.1, 1)
    )
    e, a, b = tv.expansion(bilayer, 0.1, KT, 1e-8), 0.02 * M1, 0.02 * M2
    even = np.mean([tv.energy(bilayer, s * a, s * b, 0.1, KT, 1e-10) for s in (1, -1)])
    assert even - e.c00 == pytest.approx(a @ e.c11 @ b + a @ e.c20 @ a + b @ e.c02 @ b, rel=1e-3)


def test_the_matrix_method_is_the_supplements():
    m, (x, y, _), zero = 0.05, np.eye(3), np.zeros(3)

    def even(a, b):
        return sum(tv.energy(PAPER, s * m * a, s * m * b, EF, KT, 1e-9) for s in (1, -1)) / 2

    c = tv.couplings(PAPER, EF, KT, method="matrix")
    for a, b, entry in [(x, x, c.J + c.P[:, 0, 0]), (x, y, c.D[:, 2] + c.P[:, 0, 1])]:
        mixed = even(a, b) - even(a, zero) - even(zero, b) + even(zero, zero)
        np.testing.assert_allclose(entry, mixed / m**2, atol=2e-6)
    assert c.residual is None and c.standard_error is None


def test_least_squares_is_seeded_and_reports_its_scatter():
    def fit(seed):
        return tv.couplings(PAPER, EF, 0.2, 1e-2, "least_squares", configurations=100, seed=seed)

    fits = [fit(seed) for seed in range(8)]
    assert (fit(0).tensor == fits[0].tensor).all()
    assert fits[0].residual.shape == (3,) and (fits[0].residual > 0).all()
    scatter = np.std([c.tensor for c in fits], axis=0, ddof=1).mean(axis=(1, 2))
    ratio = scatter / np.mean([c.standard_error for c in fits], axis=(0, 2, 3))
    assert ((ratio > 0.5) & (ratio < 3)).all()


def test_the_papers_literal_recipe():
    path = Path(__file__).parents[2] / "benchmarks" / "literal.py"
    spec = importlib.util.spec_from_file_location("literal", path)
    spec.loader.exec_module(literal := importlib.util.module_from_spec(spec))
    assert literal.literal_energy(kT=0.08) == pytest.approx(
        literal.twistviz_energy(kT=0.08), rel=1e-5
    )


@pytest.mark.parametrize("theta", [0, 18, SQUARE_ANGLE])
def test_the_shortest_vectors_suffice_only_for_a_long_range(theta):
    def lost(r0, gap):
        bilayer = twin(SQUARE, theta, (0.1, 0, gap), tv.SlaterKoster(r0=r0))
        cut, whole = (
            tv.energy(b, M1, M2, -0.3, KT)
            for b in (bilayer.replace(reciprocal_vectors="shortest"), bilayer)
        )
        return abs(cut / whole - 1)

    assert lost(1, 4) < 1e-3
    assert lost(0.2, 0.3) > 1e-2


def test_the_shortest_vectors_at_zero_twist_by_direct_sum():
    k = (np.stack(np.indices((600, 600)), -1) + 0.5) * np.pi / 300 - np.pi
    gamma = 0
    for g in 2 * np.pi * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]]):
        kappa = np.sqrt(((k + g) ** 2).sum(-1) + 1 / 0.3**2)
        gamma = gamma + 2 * np.pi * (1 + kappa / 2) * np.exp(-kappa / 2 - 0.2j * g[0]) / (
            0.3 * kappa**3
        )
    slope = -1 / (4 * KT * np.cosh((np.cos(k).sum(-1) - 0.2) / (2 * KT)) ** 2)
    bilayer = twin(
        tv.lattices.square(t_ud=0),
        0,
        (0.2, 0, 0.5),
        tv.SlaterKoster(r0=0.3),
        reciprocal_vectors="shortest",
    )
    expected = 2 * (np.abs(gamma) ** 2 * slope).mean()
    assert tv.energy(bilayer, [0, 0, 0], [0, 0, 0], 0.2, KT) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("theta, gap", [(18, 1), (0, 0.7), (0, 0), (18, 0.05)])
def test_a_numerical_transform_matches_the_closed_form(theta, gap):
    exact = twin(SQUARE, theta, (0.2, 0, gap), tv.SlaterKoster(0.5, 0.8))
    numerical = exact.replace(hopping=tv.RadialHopping(lambda r: 0.5 * np.exp(-r / 0.8)))
    assert_agree(tv.couplings(exact, EF, 0.2), tv.couplings(numerical, EF, 0.2))


def test_a_hopping_that_diverges_at_short_range_or_is_cut_off():
    def yukawa(r):
        return np.exp(-r) / r if r < 22 else 0.0

    cut = tv.couplings(twin(SQUARE, hopping=tv.RadialHopping(yukawa, r_min=0.5)), EF, KT)
    whole = tv.RadialHopping(lambda r: np.exp(-r) / r, r_min=0.9)
    assert_agree(cut, tv.couplings(twin(SQUARE, hopping=whole), EF, KT))


def test_a_spin_rotating_hopping_rotates_the_second_field():
    angle = 0.7
    matrix = np.diag(np.exp([0.5j * angle, -0.5j * angle]))
    plain = twin(tv.lattices.square(t_ud=0))
    c, j = (
        tv.couplings(plain.replace(hopping=tv.SlaterKoster(matrix=matrix)), EF, KT),
        tv.couplings(plain, EF, KT).J,
    )
    np.testing.assert_allclose(c.D[:, 2], j * np.sin(angle), rtol=3e-5)
    np.testing.assert_allclose(c.tensor[:, 2, 2], j, rtol=3e-5)
