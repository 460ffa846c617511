import numpy as np
import pytest
from models import twin
from scipy.integrate import quad
from scipy.special import ellipkinc
from twistviz.closed_forms import at_angle, exchange, one_field, parallel

import twistviz as tv


def flat(t=1, a=1, v=1, g=1):
    return twin(tv.lattices.square(a, t, 0, g), 0, hopping=tv.FlatHopping(v))


def at_zero_temperature(function):
    """The first thermal correction goes as kT²."""
    return (4 * function(0.004) - function(0.008)) / 3


def the_papers_integral(energy):
    x = abs(energy) / 2
    return -8 * ellipkinc(np.arcsin(1 / np.sqrt(1 + x)), 1 - x**2)


def test_the_papers_incomplete_integral():
    assert parallel(0.2, 0.5) == pytest.approx(the_papers_integral(0.7) + the_papers_integral(0.3))
    for ef, gM in [(0.2, 0.1), (0.2, 0.5), (0.2, 0.2), (0, 0.3)]:
        expected = (
            quad(the_papers_integral, ef - gM, ef + gM, points=[0] if gM > ef else None)[0] / gM
        )
        assert one_field(ef, gM) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_against_the_integral_over_q(seed):
    rng = np.random.default_rng(seed)
    units = {"t": rng.choice([-1.2, 0.9]), "a": rng.uniform(0.7, 2), "v": rng.uniform(0.1, 2)}
    bilayer, ef, gM, angle = flat(**units), np.array([-0.9, 0.7, 0.05]), 0.35, rng.uniform(0, 180)
    m1, m2 = [gM, 0, 0], gM * np.array([np.cos(np.radians(angle)), 0, np.sin(np.radians(angle))])
    for second, expected in [
        (m1, parallel(ef, gM, **units)),
        ([0, 0, 0], one_field(ef, gM, **units)),
        (m2, at_angle(ef, gM, angle, **units)),
    ]:
        computed = at_zero_temperature(lambda kT, m=second: tv.energy(bilayer, m1, m, ef, kT, 1e-7))
        np.testing.assert_allclose(computed, expected, rtol=2e-5)


def test_exchange():
    ef = np.array([-1.7, -1.2, 0.6, 1.5])
    computed = at_zero_temperature(lambda kT: tv.couplings(flat(g=2), ef, kT, 1e-6).J)
    np.testing.assert_allclose(computed, exchange(ef, g=2), rtol=1e-4)


def test_edges():
    assert parallel(0.2, 0.2) == -np.inf == exchange(0)
    assert np.isfinite(at_angle(0.2, 0.2, 180))
    assert parallel(3, 0.5) == one_field(-3, 0.5) == exchange(2.5) == parallel(0, 0, v=0) == 0
    assert (
        one_field(0.3, 0) == pytest.approx(parallel(0.3, 0)) == pytest.approx(one_field(0.3, 1e-6))
    )
    with pytest.raises(ValueError, match="ef, gM"):
        parallel([1, 2], [1, 2, 3])
