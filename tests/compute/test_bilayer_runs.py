"""A hopping fitted to a bilayer's own runs."""

import json
import pickle
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import tailed_bilayer as made
from tailed_bilayer import AA, CELL, ECLIPSED, HOLLOW
from wannier import moved

import twistviz as tv
from twistviz.cli import main

EXAMPLE, DATA = Path(__file__).parents[2] / "examples" / "nibr2", Path(__file__).parents[1] / "data"
TWIST = np.degrees(np.arccos(13 / 14))
ONE, TWO = made.made_up(1, 1), made.made_up(2, -1, ["dz2", "dxz", "dyz"])
METALS = made.made_up(3, 1, minority=0.0), made.made_up(4, -1, minority=0.1)
pytestmark = pytest.mark.filterwarnings("error::twistviz.WannierWarning")


def read(*folders, ef=0, ending=".dat", **options):
    up, down = ([folder / f"{spin}_hr{ending}" for folder in folders] for spin in ("up", "down"))
    return tv.read_wannier90_bilayer(up=up, down=down, ef=ef, progress=False, **options)


def written(parent, layers, *deltas):
    return [made.write(parent / f"run{i}", *made.run_of(*layers, d)) for i, d in enumerate(deltas)]


def per_cell(stack, kT=0.01, rtol=1e-4, **options):
    return tv.couplings(stack, kT=kT, rtol=rtol, **options).J * stack.layer1.area


def own_J(layers, hopping, kT, mesh, ef=0):
    k = made.mesh_of(mesh)
    spins = ([made.at(h, k) for h in layer.spins] for layer in layers)
    return made.second_order_J(*spins, made.at(hopping, k), kT, ef)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return written(tmp_path_factory.mktemp("runs"), (ONE, TWO), HOLLOW, ECLIPSED, AA)


@pytest.fixture(scope="module")
def stack(runs):
    return read(*runs[:2])


def test_unlike_layers_are_recovered_at_a_twist(stack):
    assert stack.delta == pytest.approx(HOLLOW, abs=1e-8)
    assert (stack.layer1.n_bands, stack.layer2.n_bands) == (10, 12)
    for height in (6.1, 6.4):
        twisted = stack.replace(theta_deg=TWIST, delta=(0, 0, height))
        assert per_cell(twisted) == pytest.approx(
            made.twisted_J(ONE, TWO, height, 0.01, 4), rel=0.03
        )


def test_metals_are_recovered_at_a_twist(tmp_path):
    stack = read(*written(tmp_path, METALS, HOLLOW, ECLIPSED))
    assert "a metal" in repr(stack.layer1) and stack.hopping.kT == 0.05
    twisted = stack.replace(theta_deg=TWIST, delta=(0, 0, 6.1))
    expected = made.twisted_J(*METALS, 6.1, 0.1, 6)
    assert per_cell(twisted, 0.1, 1e-3) == pytest.approx(expected, rel=0.03)


def test_the_report_leaves_each_run_out(runs, stack):
    hopping = read(*runs).hopping
    for run, delta in zip(hopping.runs, (HOLLOW, ECLIPSED, AA), strict=True):
        own = 1000 * own_J((ONE, TWO), made.between(ONE, TWO, delta), 0.01, 12)
        assert run.J_own == pytest.approx(own, rel=1e-3)
        assert run.J_fit == pytest.approx(own, rel=0.02)
        assert 0 < run.misfit < 0.05 and f"{run.J_left_out:+.4g}" in repr(hopping)
    without = 1000 * per_cell(stack.replace(delta=AA))
    assert hopping.runs[2].J_left_out == pytest.approx(without, rel=1e-3)
    assert [run.J_left_out for run in stack.hopping.runs] == [None, None]


def test_a_single_run_is_exact_at_its_stacking_and_warns_elsewhere(tmp_path):
    rng, hopping = np.random.default_rng(0), made.between(*METALS, HOLLOW)
    for step in made.NEAR:  # which no tails can give
        hopping[step] = hopping[step] + 0.002 * rng.normal(size=(5, 5))
    stack = read(made.write(tmp_path / "run", *made.run_of(*METALS, HOLLOW, hopping)))
    expected = own_J(METALS, hopping, 0.1, 36, ef=0.2)
    for delta in (HOLLOW, HOLLOW.round(3) - CELL[1]):
        assert per_cell(stack.replace(delta=delta), 0.1, 1e-6, ef=0.2) == pytest.approx(
            expected, rel=1e-5
        )
    with pytest.warns(tv.WannierWarning, match="comes from one stacking"):
        near = per_cell(stack.replace(delta=HOLLOW + np.array([0.02, 0, 0])), 0.1, ef=0.2)
    assert near == pytest.approx(expected, rel=0.1) and near != pytest.approx(expected, rel=1e-3)
    with pytest.warns(tv.WannierWarning) as caught:
        tv.local_stacking_approximation(stack, kT=0.1, rtol=0.01, points=2)
    assert "come within 3.30 Å of each other, and in no run were they closer than 3.96" in str(
        caught[1].message
    )


def test_atoms_closer_than_in_any_run(stack):
    tv.couplings(stack.replace(delta=(*HOLLOW[:2], 5.6)), rtol=0.01)  # 3.56 Å, and one run had 3.3
    for pressed in (
        stack.replace(delta=(*ECLIPSED[:2], 5.8)),
        stack.replace(theta_deg=5, delta=(0, 0, 5.8)),
    ):
        with pytest.warns(tv.WannierWarning, match="within 3.00 Å"):
            tv.couplings(pressed, rtol=0.01)


def test_runs_are_matched_whatever_their_functions_order_signs_cells_and_zero(
    tmp_path, runs, stack
):
    sites, kinds, spins = made.run_of(ONE, TWO, ECLIPSED)
    signs, order = (
        np.array([1, -1, 1, 1, -1, -1, -1, 1, -1, -1, 1]),
        np.random.default_rng(0).permutation(11),
    )
    for step in spins[0]:  # layer 2 is antiparallel
        up, down = (h[step][5:, 5:] for h in spins)
        up[:], down[:] = down.copy(), up.copy()
    for h in spins:
        h[0, 0, 0] = h[0, 0, 0] + 3 * np.eye(11)
    for function in (0, 1, 8, 9, 10):
        spins = [moved(h, function, (1, -1, 0)) for h in spins]
        sites[function] += CELL[0] - CELL[1]
    sites += [0.3, 0.2, 17]
    sites[5:, 2] -= 20  # across the vacuum
    spins = [
        {r: (np.outer(signs, signs) * b)[np.ix_(order, order)] for r, b in h.items()} for h in spins
    ]
    spins = [{(n1 - n2, n2, 0): block for (n1, n2, _), block in h.items()} for h in spins]
    cell = CELL[0], CELL[0] + CELL[1], (0, 0, 20)
    other = made.write(tmp_path / "other", sites[order], np.array(kinds)[order], spins, cell)
    expected = per_cell(stack.replace(theta_deg=7))
    for ef in (0, [0, 3]):
        found = read(runs[0], other, ef=ef)
        assert found.hopping.runs[1].delta == pytest.approx(ECLIPSED, abs=1e-8)
        assert per_cell(found.replace(theta_deg=7)) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    "basis",
    [np.eye(3, dtype=int), [[0, 0, 1], [1, 0, 1], [1, 1, 1]]],
    ids=["upright", "rhombohedral"],
)
def test_a_bulk_crystal_is_a_stacking(tmp_path, basis):
    """The layer has one facing atom, so the next one faces it with its magnetic atom."""
    rng, a3 = np.random.default_rng(0), HOLLOW - [0, 0, 1.5]
    hopping = {step: 0.01 * rng.normal(size=(5, 5)) for step in [(0, 0), (-1, -1), (0, -1)]}
    spins = [defaultdict(lambda: np.zeros((5, 5))) for _ in range(2)]
    for h, own in zip(spins, ONE.spins, strict=True):
        blocks = {(*r, 0): b for r, b in own.items()} | {(*r, 1): b for r, b in hopping.items()}
        for step, block in blocks.items():
            new = np.rint(step @ np.linalg.inv(basis)).astype(int)
            h[*new], h[*-new] = block, block.T
    folder = made.write(
        tmp_path / "bulk", ONE.sites, ONE.kinds, spins, basis @ np.vstack([CELL, a3]), "6 6 6"
    )
    stack = read(folder)
    slide = (stack.delta - a3)[:2] @ np.linalg.inv(CELL[:, :2])
    assert [*(slide - np.rint(slide)), stack.delta[2]] == pytest.approx([0, 0, 4.6], abs=1e-7)
    assert per_cell(stack, rtol=1e-6) == pytest.approx(
        own_J((ONE, ONE), hopping, 0.01, 18), rel=1e-5
    )


def changed(sites=0, kinds=(), scale=1, cell=1):
    places, own, spins = made.run_of(ONE, TWO, ECLIPSED)
    factors = np.outer(factors := np.append(scale, np.ones(11))[:11], factors.conj())
    spins = [{step: factors * block for step, block in h.items()} for h in spins]
    return places + sites, [*kinds, *own[len(kinds) :]], spins, cell * np.vstack([CELL, [0, 0, 20]])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"kinds": ["s"]}, "layer 1 has 5 and 5 functions, whose kinds differ"),
        ({"scale": 0.3}, "within layer 1, the hops of a dz2 function differ"),
        ({"cell": 1.02}, "their cells are"),
        ({"sites": np.outer(np.arange(11) > 7, [1, 0, 0])}, "no slide puts layer 2's atoms"),
        ({"sites": np.outer(np.arange(11) > 4, [0, 0, -2])}, "has one layer"),
        ({"sites": np.outer(np.arange(11) < 2, [0, 0, -2])}, "has 3 layers"),
        ({"kinds": ["sp-1"]}, "the fit starts from what the functions are"),
        ({"scale": [1j] * 5}, "are not real"),
    ],
)
def test_runs_that_cannot_be_used(tmp_path, runs, changes, cause):
    with pytest.raises(ValueError, match=cause):
        read(runs[0], made.write(tmp_path / "other", *changed(**changes)))


def test_bad_arguments(runs, stack):
    up = [run / "up_hr.dat" for run in runs]
    for arguments, cause in [
        ({"up": up, "down": up[:2]}, "3 in up and 2 in down"),
        ({"up": [], "down": []}, "0 in up"),
        ({"up": up, "down": up, "ef": [0, 1]}, "ef must have an entry for each of the 3 runs"),
        ({"up": up}, "give either up= and down="),
        ({"up": up[0], "down": runs[0] / "down_hr.dat"}, "pass ef="),
    ]:
        with pytest.raises(ValueError, match=cause):
            tv.read_wannier90_bilayer(**arguments)
    with pytest.raises(ValueError, match="fitted to another layer1"):
        stack.replace(layer1=stack.layer2, layer2=stack.layer1)


def test_everything_takes_it(tmp_path, runs, stack):
    twisted, weak = (
        stack.replace(theta_deg=0.5),
        stack.replace(theta_deg=TWIST, delta=(0.3, 0.1, 7.5)),
    )
    J = tv.couplings(twisted, rtol=1e-4).J
    assert tv.local_stacking_approximation(stack, rtol=1e-4, points=9).J.mean() == pytest.approx(
        J, rel=2e-3
    )
    assert tv.contributions(twisted, rtol=1e-3, points=21).integral[0, 0] == pytest.approx(
        J, rel=2e-3
    )
    parallel, opposed = (tv.diagonalised_energy(weak, (0, 0, 1), (0, 0, m)) for m in (1, -1))
    assert (parallel - opposed) / 2 == pytest.approx(tv.couplings(weak, rtol=1e-4).J, rel=0.01)

    tv.save_bilayer(stack, saved := tmp_path / "stack.json")
    assert tv.load_bilayer(saved) == pickle.loads(pickle.dumps(stack)) == stack
    files = [f"--{spin}={run / f'{spin}_hr.dat'}" for run in runs[:2] for spin in ("up", "down")]
    for source in (["--open", str(saved)], [*files, "--fermi-level=0"]):
        flags = [
            "--theta=0.5",
            "--rtol=1e-4",
            "--quiet",
            "--overwrite",
            "-o",
            str(tmp_path / "j.nc"),
        ]
        assert main(["sweep", *source, *flags]) == 0
        data = tv.load_sweep(tmp_path / "j.nc")
        assert (
            pytest.approx(J, rel=1e-9) == data.J.item() and tv.bilayer_from_sweep(data) == twisted
        )


def test_nibr2_against_total_energies():
    """Parallel less antiparallel, from two self-consistent runs each, in meV a cell."""
    nibr2, total_energies = tv.materials.nibr2(), np.loadtxt(EXAMPLE / "total_energies.txt")
    for u, v, height, expected in total_energies:
        stack = nibr2.replace(delta=(*np.array([u, v]) @ nibr2.layer1.cell, height))
        assert 2000 * per_cell(stack) == pytest.approx(expected, rel=0.1)


def test_nibr2_is_what_its_runs_give(tmp_path):
    fitted, preset = (
        read(EXAMPLE / "hollow", EXAMPLE / "eclipsed", ef=1.2, ending=".dat.gz"),
        tv.materials.nibr2(),
    )
    assert fitted.delta == pytest.approx(preset.delta, abs=1e-6)
    found, stored = (per_cell(stack.replace(theta_deg=5)) for stack in (fitted, preset))
    assert found == pytest.approx(stored, rel=1e-3)
    tv.save_bilayer(
        stack := tv.materials.nibr2(spin_orbit=True).replace(theta_deg=5),
        path := tmp_path / "preset.json",
    )
    assert tv.load_bilayer(path) == stack and len(json.dumps(json.loads(path.read_bytes()))) < 500


def test_nibr2_prefers_a_spiral_and_so_has_no_texture():
    nibr2 = tv.materials.nibr2()
    spins = tv.spin_model(nibr2.layer1, rtol=1e-3)
    # Those of a monolayer's own run; the other layer moves its levels a little.
    assert [1000 * s.J for s in spins.shells[:3]] == pytest.approx([-1.312, 0.015, 2.416], abs=0.15)
    with pytest.raises(ValueError, match="layer1 is no ferromagnet"):
        tv.texture(tv.local_stacking_approximation(nibr2, rtol=0.01, points=6), 2)


def test_the_change_within_a_layer_is_the_mean_over_slides(stack):
    def change(**where):
        return tv.intralayer_change(stack.replace(**where), rtol=1e-3).J[:3]

    slides = (np.indices((4, 4)).reshape(2, -1).T + 0.3) / 4 @ CELL[:, :2]
    mean = np.mean([change(delta=(*slide, 6.4)) for slide in slides], axis=0)
    assert change(theta_deg=0.1, delta=(0, 0, 6.4)) == pytest.approx(
        mean, abs=5e-3 * max(abs(mean))
    )
