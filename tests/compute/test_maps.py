"""The q-resolved contribution and the local-stacking map."""

import numpy as np
import pytest
from models import PAPER, SQUARE, largest, twin

import twistviz as tv

L = tv.lattices


@pytest.mark.parametrize(
    "bilayer",
    [
        PAPER,
        twin(SQUARE, 0, (0.3, 0.1, 1)),
        twin(L.honeycomb(), 7),
        tv.Bilayer(SQUARE, L.oblique()),
    ],
    ids=["paper", "slid", "honeycomb", "unlike"],
)
@pytest.mark.parametrize("q_max", [None, 2])
def test_contributions_add_up(bilayer, q_max):
    picture, c = (
        tv.contributions(bilayer, -0.1, 0.05, points=61, q_max=q_max),
        tv.couplings(bilayer, -0.1, 0.05),
    )
    assert largest(picture.integral - c.tensor) <= picture.error + c.error
    assert picture.J.shape == (61, 61) and picture.D.shape == (61, 61, 3)
    assert picture.outside.any() == (q_max is not None)


@pytest.mark.parametrize("layer", [SQUARE, L.triangular()], ids=["square", "triangular"])
def test_the_picture_unfolds_from_its_sector(layer, request):
    def picture():
        return tv.contributions(
            twin(layer, spin_frame="fixed"), 0.2, 0.05, points=81, q_max=4
        ).tensor

    unfolded = picture()
    request.getfixturevalue("whole_plane")
    assert np.abs(picture() - unfolded).max() < 0.01 * np.abs(unfolded).max()


def test_the_picture_is_the_integrand():
    """For equal spinless bands at θ = 0 it is 2|Γ|² f'''/3!; a rectangle tells the axes apart."""
    layer, kT = L.rectangular(1, 1.5, t_ud=0), 0.4
    picture = tv.contributions(
        twin(layer, 0, hopping=tv.FlatHopping()), 0.2, kT, points=201, q_max=2
    )
    qx, qy = np.meshgrid(picture.q, picture.q)
    f = 1 / (1 + np.exp((np.cos(qx) + np.cos(1.5 * qy) - 0.2) / kT))
    expected = -f * (1 - f) * (1 - 6 * f + 6 * f**2) / kT**3 / 3
    assert np.abs(picture.J - expected).max() < 0.01 * np.abs(expected).max()


def test_each_position_is_stacked_as_its_slide_says():
    bilayer = twin(SQUARE, 2, (0.3, 0.1, 1))
    local = tv.local_stacking_approximation(bilayer, 0.2, 0.2, points=3)
    second = bilayer.layers[1]
    # Layer 2's own lattice coordinates, against layer 1's, differ by the slide.
    lag = local.positions - (local.positions - second.sites[0]) @ np.linalg.inv(second.cell)
    np.testing.assert_allclose(lag, local.slides, atol=1e-12)
    slid = bilayer.replace(theta_deg=0, delta=(*local.slides[1, 2], 1))
    assert local.J[1, 2] == tv.couplings(slid, 0.2, 0.2).J


def test_mismatched_layers_have_no_stacking():
    with pytest.raises(ValueError, match="do not match"):
        tv.local_stacking_approximation(tv.Bilayer(SQUARE, L.square(a=np.sqrt(1.1))))
