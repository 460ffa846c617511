"""Models as people type and tabulate them."""

import pickle

import numpy as np
import pandas
import pytest
import xarray
from models import PAPER, SQUARE, twin

import twistviz as tv
from twistviz.formats._records import bilayer_record, read_bilayer

HOPS = [(0, 0, (1, 0), 0.5), (0, 0, (0, 1), 0.5)]


def honeycomb(cell, **options):
    hops = [(0, 1, step, 0.5) for step in ((0, 0), (-1, 0), (0, -1))]
    return tv.Layer(cell, [[0, 0], np.sum(cell, axis=0) / 3], hops, **options)


@pytest.mark.parametrize("height", [0.8660254, 0.866])
def test_a_rounded_cell_is_taken_as_the_symmetric_one(height):
    with pytest.warns(tv.SnappedCellWarning, match="exactly hexagonal; pass snap=False"):
        typed = honeycomb([[1, 0], [0.5, height]])
    exact = honeycomb([[1, 0], [0.5, np.sqrt(3) / 2]])
    np.testing.assert_allclose(typed.sites, exact.sites, atol=1e-15)
    j = [tv.couplings(twin(layer, 60), kT=0.1).J for layer in (typed, exact)]
    assert j[0] == pytest.approx(j[1], rel=1e-5)
    assert "hexagonal" in repr(typed) and "hexagonal" not in repr(exact)


@pytest.mark.filterwarnings("ignore::twistviz.SnappedCellWarning")
@pytest.mark.parametrize(
    "make, angle",
    [
        (lambda: honeycomb([[0.866025, 0.5], [0.866025, -0.5]]), 60),
        (lambda: honeycomb([[3.506, 0], [-1.753, 3.0363]]), 60),
        (lambda: honeycomb([[2.5, 0.866], [1.5, 0.866]]), 60),
        (lambda: honeycomb([[0.9511, 0.309], [-0.309, 0.95106]]), 90),
        (lambda: honeycomb([[1, 0], [1e-5, 2]]), 90),
        (lambda: tv.lattices.oblique(1, 0.5, 0.86603), 60),
        (lambda: tv.lattices.centered_rectangular(1, 1.73205), 60),
    ],
)
def test_other_rounded_cells(make, angle):
    assert len(twin(make(), angle).shared_vectors) == 2


def test_snapping_can_be_turned_off_and_stays_off():
    kept = honeycomb([[1, 0], [0.5, 0.866]], snap=False)
    for bilayer in (twin(kept, 60), twin(tv.lattices.oblique(1, 0.5, 0.866, snap=False), 60)):
        for copy in (
            bilayer,
            pickle.loads(pickle.dumps(bilayer)),
            read_bilayer(bilayer_record(bilayer)),
        ):
            assert copy.layer1.cell[1, 1] == 0.866 and len(copy.shared_vectors) == 0
    assert honeycomb([[1, 0], [0.5, 0.867]]).cell[1, 1] == 0.867  # a strain of 0.1% is meant


@pytest.mark.parametrize(
    "call, name",
    [
        (lambda x: tv.Layer(np.eye(2), np.eye(2), [], onsite=x), "onsite"),
        (lambda x: tv.Layer(np.eye(2), np.eye(2), [], exchange=x), "exchange"),
        (lambda x: tv.Layer(np.eye(2), np.eye(2), [], spin_orbit=x), "spin_orbit"),
        (lambda x: tv.Layer(np.eye(2), np.eye(2), [], orbitals=x), "orbitals"),
        (lambda x: tv.Layer(np.eye(2), np.eye(2), [(0, 1, x, 1)]), r"hoppings\[0\]"),
        (lambda x: tv.lattices.rectangular(t=x), "t"),
        (lambda x: tv.couplings(PAPER, x), "ef"),
        (lambda x: tv.couplings(PAPER, method="projected", gM=x), "gM"),
        (lambda x: tv.sweep(PAPER, theta_deg=x), "theta_deg"),
        (lambda x: tv.commensurate_angles(PAPER, theta_range_deg=x), "theta_range_deg"),
    ],
)
@pytest.mark.parametrize("unordered", [{0: -0.7, 1: 0.7}, {0, 1}], ids=["dict", "set"])
def test_keys_are_never_taken_for_values(call, name, unordered):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        call(unordered)


def test_round_off_is_judged_against_the_model():
    noise = [(0, 0, (2, 0), 1e-17), (0, 0, (-2, 0), -2e-17)]
    layer = tv.Layer(np.eye(2), [[0, 0]], HOPS + noise, onsite=1e-17j)
    np.testing.assert_allclose(layer.bands([0, 0]), [2, 2])
    with pytest.raises(ValueError, match="not its Hermitian conjugate"):
        tv.Layer(np.eye(2), [[0, 0]], noise)


def test_floats_flags_and_columns_work_as_their_plain_forms_do():
    plain = tv.Layer(
        np.eye(2), [[0, 0], [0.5, 0.5]], [(0, 1, (1, 0), 0.5j)], [0.1, 0.2], orbitals=["s", "pz"]
    )
    atoms = pandas.DataFrame(
        {"x": [0, 0.5], "y": [0, 0.5], "e": [0.1, 0.2], "kind": ["s", "pz"]}, index=[7, 3]
    )
    hops = [(i, j, (n1, n2), t) for i, j, n1, n2, t in np.array([[0, 1, 1, 0, 0.5j]])]
    for column in (
        lambda c: c,
        xarray.DataArray,
        lambda c: c.astype(object),
        lambda c: c.convert_dtypes(),
    ):
        sites, onsite, kinds = map(column, (atoms[["x", "y"]], atoms.e, atoms.kind))
        assert tv.Layer(np.eye(2), sites, hops, onsite, orbitals=kinds, snap=np.True_) == plain
    frame = pandas.DataFrame([(0, 1, (1, 0), 0.5j)], columns=["from", "to", "cell", "t"])
    assert tv.Layer(np.eye(2), plain.sites, frame, [0.1, 0.2], orbitals=["s", "pz"]) == plain
    stacking = tv.local_stacking_approximation(
        PAPER, xarray.DataArray(0.2), 0.3, points=2.0, progress=np.False_
    )
    assert stacking.J.shape == (2, 2)
    assert (
        tv.Explorer(spin_texture=np.True_, view=np.str_("map")).link().endswith("spin_texture=true")
    )
    assert twin(SQUARE, spin_frame=xarray.DataArray("fixed")) == twin(SQUARE, spin_frame="fixed")
