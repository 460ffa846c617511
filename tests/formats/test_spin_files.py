"""Other people's programs read our spin models, and find our energies."""

import numpy as np
import pytest
import wannier
from spins import HEXAGONAL, chiral_layer

import twistviz as tv
from twistviz.cli import main

LEFT_HANDED = HEXAGONAL[::-1] @ [[0.8, 0.6], [-0.6, 0.8]]


@pytest.fixture(scope="module")
def spins():
    found = tv.spin_model(chiral_layer(4, LEFT_HANDED), 0, 0.2, 1e-3)
    assert (np.abs(found.D).max(axis=0) > 0.03 * np.abs(found.J).max()).all() and found.anisotropy
    return found


def energy(spins, m):
    """Of unit vectors as [cell along a₁, cell along a₂, atom], in eV."""
    total = -spins.anisotropy * spins.area / len(spins.atoms) * (m[..., 2] ** 2).sum()
    for (i, j), cell, J, D in zip(spins.pairs, spins.cells, spins.J, spins.D, strict=True):
        here, there = m[:, :, i], np.roll(m[:, :, j], -cell, (0, 1))
        total += J * (here * there).sum() + (np.cross(here, there) @ D).sum()
    return total


def random_state(*shape):
    m = np.random.default_rng(0).normal(size=(*shape, 3))
    return m / np.linalg.norm(m, axis=-1, keepdims=True)


def test_magnopy_finds_our_magnons(spins, tmp_path):
    magnopy = pytest.importorskip("magnopy")
    model = magnopy.io.load_tb2j(*tv.save_spin_model(spins, tmp_path / "exchange.out"))
    K = 1000 * spins.anisotropy * spins.area / 2  # which the format has no place for
    for atom in (0, 1):
        model.add(nus=[(0, 0, 0)], alphas=[atom, atom], parameter=np.diag([0, 0, K]))
    waves, q = magnopy.LSWT(model, [[0, 0, 1]] * 2), np.array([[0.5, 0.2], [-0.3, 0.9]])
    theirs = [np.sort(waves.omega([*k, 0], relative=False).real) for k in q]
    assert np.abs(spins.magnons(q) - spins.magnons(-q)).max() > 1e-5
    np.testing.assert_allclose(theirs, 1000 * spins.magnons(q), rtol=1e-6)


@pytest.mark.parametrize("as_pairs", [False, True])
def test_spirit_finds_our_energy(spins, tmp_path, monkeypatch, as_pairs):
    pytest.importorskip("spirit")
    from spirit import geometry, state, system

    monkeypatch.chdir(tmp_path)
    (path,) = tv.save_spin_model(spins, "ours.cfg", "spirit")
    if as_pairs:
        head = path.read_text(encoding="ascii").partition("n_interaction_pairs")[0]
        (path := tmp_path / "own.cfg").write_text(
            head + "interaction_pairs_file ours.cfg\n", "ascii"
        )
    with state.State(str(path), quiet=True) as simulation:
        n1, n2, _ = geometry.get_n_cells(simulation)
        m = random_state(n1, n2, 2)
        system.get_spin_directions(simulation)[:] = m.swapaxes(0, 1).reshape(-1, 3)
        system.update_data(simulation)
        assert system.get_energy(simulation) == pytest.approx(1000 * energy(spins, m), rel=1e-5)
        places = geometry.get_positions(simulation)
        np.testing.assert_allclose(places[:2], spins.positions, atol=1e-5)


def test_the_files_for_vampire_hold_every_bond_of_every_atom(spins, tmp_path):
    """VAMPIRE itself is not run. With x along a side of the rectangle, r and D are turned alike."""
    cell, materials = tv.save_spin_model(spins, tmp_path / "a.b", "vampire")
    assert (cell.name, materials.name) == ("a.b.ucf", "a.b.mat")
    rows = [x.split() for x in cell.read_text(encoding="ascii").splitlines() if "#" not in x]
    sides, atoms, bonds = (np.array(x, float) for x in (rows[0], rows[5:9], rows[10:]))
    assert rows[4] == ["4", "2"] and rows[9] == [str(4 * len(spins.J)), "tensorial"]
    assert sides[:2] == pytest.approx([3, 3 * 3**0.5]) and (atoms[:, 1:4] // 1 == 0).all()
    i, j = bonds[:, 1:3].astype(int).T
    vectors = (atoms[j, 1:4] + bonds[:, 3:6] - atoms[i, 1:4]) * sides
    tensors = -bonds[:, 6:].reshape(-1, 3, 3) / 1.602176634e-19

    def invariants(r, J, D):
        return np.sort([J, np.linalg.norm(r, axis=1) * J, np.cross(r, D)[:, 2], (r * D).sum(1)])

    D = tensors[:, [1, 2, 0], [2, 0, 1]]
    ours = invariants(spins.vectors, spins.J, spins.D).repeat(4, axis=1)
    np.testing.assert_allclose(invariants(vectors, tensors[:, 0, 0], D), ours, atol=1e-9)
    assert f"moment={spins.moments[1]:.10f} !muB" in materials.read_text(encoding="ascii")


def test_refusals_lose_nothing(spins, tmp_path):
    (path := tmp_path / "x.mat").write_text("mine", "ascii")
    with pytest.raises(FileExistsError):
        tv.save_spin_model(spins, tmp_path / "x", "vampire")
    oblique = tv.spin_model(tv.lattices.oblique(b=0.37), kT=0.5, gM=1)
    for model, options, message in [
        (oblique, {"format": "vampire"}, "oblique"),
        (spins, {"format": "uppasd"}, "format must be one of"),
        (spins, {"cutoff": 0.1}, "cutoff leaves no pair"),
    ]:
        with pytest.raises(ValueError, match=message):
            tv.save_spin_model(model, path, overwrite=True, **options)
    assert list(tmp_path.iterdir()) == [path] and path.read_text(encoding="ascii") == "mine"


def test_the_command_starts_from_wannier90s_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    layer = chiral_layer(5, spin_orbit=0)
    for spin, name in enumerate(["up", "down"]):
        for ending, text in [
            ("_hr.dat", wannier.hr_text(wannier.spin(wannier.table_of(layer), spin), 10)),
            ("_centres.xyz", wannier.xyz_text(np.pad(layer.sites, [(0, 0), (0, 1)]))),
            (".win", wannier.win_text([[*HEXAGONAL[0], 0], [*HEXAGONAL[1], 0], [0, 0, 20]])),
        ]:
            (tmp_path / f"{name}{ending}").write_text(text, "ascii")
    files = ["spins", "--up", "up_hr.dat", "--down", "down_hr.dat", "--fermi-level", "-0.2"]
    assert main([*files, "--kT", "0.1", "--cutoff", "2.5", "-o", "exchange.out"]) == 0
    assert "atom 0: sites [0, 1]" in capsys.readouterr().out
    lines = (tmp_path / "exchange.out").read_text(encoding="ascii").splitlines()
    written = [float(line.split()[1]) for line in lines if line.startswith("J_iso")]
    np.testing.assert_allclose(written[::2], -500 * tv.spin_model(layer, -0.2, 0.1).J[:3], 1e-6)
    assert main([*files, "-o", "exchange.out"]) == main([*files, "--atoms", "0,1; 7"]) == 1
    errors = capsys.readouterr().err
    assert "pass --overwrite" in errors and "--atoms[1]: a site must be from 0 to 2" in errors
