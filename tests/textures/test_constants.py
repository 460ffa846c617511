"""Where a texture's A, K and D come from when they are not given."""

import numpy as np
import pytest
from models import PAPER
from spins import HEXAGONAL

import twistviz as tv

pytestmark = pytest.mark.filterwarnings("ignore::twistviz.TextureWarning")


def magnet(onsite):
    """Half filled, it is an antiferromagnet; less filled, a ferromagnet by double exchange."""
    own = tv.lattices.triangular(a=3, t=-0.3, t_ud=0.02)
    return tv.Layer(own.cell, own.sites, own.hoppings, onsite, magnetisation=(0, 0, 1))


FERROMAGNET, SPIRAL, CRI3 = magnet(1.0), magnet(0), tv.materials.cri3(False).layer1
FRACTIONS = np.indices((3, 3)).reshape(2, -1).T / 3
SCAN = tv.LocalStacking.from_slides(
    HEXAGONAL, FRACTIONS, 1e-6 * np.cos(2 * np.pi * FRACTIONS[:, 0])
)
QUICK = {"rtol": 1e-2, "starts": 1}


def stack(first, second):
    return tv.Bilayer(first, second, 0, (0, 0, 7), tv.SlaterKoster(0.1, 1))


def test_each_layer_has_its_own_and_says_where_they_came_from():
    stacking = tv.local_stacking_approximation(
        stack(FERROMAGNET, FERROMAGNET), 0.05, 0.2, 0.5, points=2
    )
    found = tv.texture(stacking, 10, anisotropy=1e-5, bilayer=stack(FERROMAGNET, CRI3), **QUICK)
    spins = tv.spin_model(FERROMAGNET, 0.05, 0.2)
    expected = [spins.stiffness, 1.46e-3], [1e-5, 1e-5], [spins.dmi, 0]
    np.testing.assert_allclose([found.stiffness, found.anisotropy, found.dmi], expected, 1e-4)
    mixed = "from the electrons in layer 1 and from the literature in layer 2"
    assert found.sources == (mixed, "as given", mixed) and mixed in repr(found) and spins.dmi
    released = tv.texture(stacking, 10, 1e-3, 1e-5, bilayer=stack(FERROMAGNET, CRI3), **QUICK)
    assert not released.dmi.any()


def test_the_collinear_angle_takes_them_too(capsys):
    stacking = tv.LocalStacking.from_slides(HEXAGONAL, FRACTIONS, 100 * SCAN.J.ravel())
    options = {"bilayer": stack(CRI3, CRI3), "theta_range_deg": (3, 3.01)}
    with pytest.raises(ValueError, match="not collinear even at"):
        tv.collinear_angle(stacking, **options)
    assert "stiffness from the literature" in capsys.readouterr().err


def test_refusals_and_their_advice():
    with pytest.raises(ValueError, match="does not know its layers"):
        tv.texture(SCAN, 5)
    with pytest.raises(ValueError, match="no exchange field of their own"):
        tv.texture(SCAN, 5, 1, bilayer=PAPER)
    with pytest.raises(ValueError, match=r"layer2 is no ferromagnet: .* q = .* positive stiffness"):
        tv.texture(SCAN, 5, bilayer=stack(CRI3, SPIRAL))
    assert tv.texture(SCAN, 5, 1e-3, bilayer=stack(CRI3, SPIRAL), **QUICK).sources[0] == "as given"
