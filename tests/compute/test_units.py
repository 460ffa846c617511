import numpy as np
import pytest
from models import twin
from scipy.constants import angstrom, electron_volt

import twistviz as tv

BILAYER = twin(
    tv.lattices.square(a=3.9, t=0.8, t_ud=0.05, g=2), 18, (0, 0, 3.4), tv.SlaterKoster(0.2, 2)
)


@pytest.mark.parametrize("gM", [0.002, (0.001, 0.003)])
def test_parallel_against_antiparallel(gM):
    c = tv.physical_couplings(BILAYER, 0.3, 0.025, gM)
    m1, m2 = np.broadcast_to(gM, 2) / 2
    # Averaged over three axes, P drops out.
    cost = np.mean(
        [
            tv.energy(BILAYER, m1 * e, -m2 * e, 0.3, 0.025, 1e-9)
            - tv.energy(BILAYER, m1 * e, m2 * e, 0.3, 0.025, 1e-9)
            for e in np.eye(3)
        ]
    )
    in_mJ_per_m2 = cost * electron_volt / angstrom**2 * 1e3
    assert cost > 0  # ferromagnetic
    assert pytest.approx(in_mJ_per_m2, rel=1e-3) == c.micromagnetic.mJ_per_m2.J * (1 - -1)
    assert pytest.approx(in_mJ_per_m2, rel=1e-3) == -2 * c.mJ_per_m2.J
    assert pytest.approx(cost * 3.9**2 * 1e3, rel=1e-3) == -2 * c.meV_per_cell.J
    assert (c.micromagnetic.micromagnetic.meV_per_cell.D == -c.meV_per_cell.D).all()
    assert "J > 0 is ferromagnetic" in repr(c.micromagnetic)


def test_a_large_splitting_warns_where_it_matters():
    with pytest.warns(tv.LargeSplittingWarning, match="ef = -0.1"):
        c = tv.physical_couplings(BILAYER, [-0.1, 0.8], 0.025, gM=0.1)
    assert c.nonlinearity[0] > 0.1 > c.nonlinearity[1]


@pytest.mark.parametrize("gM", [0, -1, [1, 2, 3], np.nan])
def test_bad_splitting(gM):
    with pytest.raises(ValueError, match="gM"):
        tv.physical_couplings(BILAYER, 0.3, 0.025, gM)


@pytest.mark.parametrize("odd", ["t_down", "onsite"])
def test_terms_odd_in_the_fields_are_warned_of(odd):
    layer = tv.lattices.square(a=3.9, t=0.8, t_ud=0.05, t_down=0.6 if odd == "t_down" else None)
    if odd == "onsite":
        layer = tv.Layer(layer.cell, layer.sites, layer.hoppings, [np.diag([-0.3, 0.3])])
    stack = tv.Bilayer(layer, layer, 18, (0, 0, 3.4), tv.SlaterKoster(0.01, 2))
    with pytest.warns(tv.LargeSplittingWarning, match="breaks time reversal"):
        c = tv.physical_couplings(stack, 0.6, 0.05, gM=0.01)
    m = np.array([0, 0, 0.01])
    parallel, anti = (tv.energy(stack, m, s * m, 0.6, 0.05, 1e-9) for s in (1, -1))
    stated = c.meV_per_cell.tensor
    miss = abs(500 * layer.area * (parallel - anti) - stated[2, 2]) / np.abs(stated).max()
    assert miss > 10 and c.nonlinearity == pytest.approx(miss, rel=0.1)


def test_kelvin_in_place_of_kT():
    stack = tv.Bilayer(tv.lattices.square(), tv.lattices.square())
    with pytest.raises(ValueError, match=r"If you meant 300 K .* kT=0\.0259"):
        tv.physical_couplings(stack, 0.6, 300, 0.05)
    for call in (tv.couplings, tv.sweep, tv.perturbation_strength):
        with pytest.warns(UserWarning, match="If you meant 77 K"):
            call(stack, kT=77)
