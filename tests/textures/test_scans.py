"""Maps of stacks near 60°, and maps from a table."""

import numpy as np
import pytest

import twistviz as tv

CELL = 6 * np.array([[1, 0], [-0.5, 3**0.5 / 2]])
U, V = np.indices((6, 6)).reshape(2, -1) / 6
J = np.cos(2 * np.pi * np.array([U, V, U - V])).sum(axis=0) + np.sin(2 * np.pi * U) / 20 - 0.4
ROWS = np.column_stack([U, V, 1200 + J, 1200 - J])


def test_a_stack_near_sixty_degrees_has_its_own_map_and_texture():
    stack = tv.materials.cri3(False).replace(theta_deg=61, delta=(0, 0, 7))
    found = tv.local_stacking_approximation(stack, rtol=1e-3)
    assert (found.aligned_deg, found.J.shape) == (60, (18, 18))
    for place in [(0, 0), (3, 7)]:
        direct = stack.replace(theta_deg=60, delta=(*found.slides[place], 7))
        assert found.J[place] == pytest.approx(
            tv.couplings(direct, rtol=1e-3).J, abs=2e-3 * np.abs(found.J).max()
        )
    # There, a point of the twisted layer has come as far from its place at 60° as that slide.
    turn = np.radians(1)
    r = found.positions[3, 7]
    back = r @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    np.testing.assert_allclose(r - back, found.slides[3, 7])
    A, K = 1.46e-3, 0.61e-3 / stack.layer1.area
    texture = tv.texture(found, 62, A, K, rtol=1e-3, starts=2)
    assert texture.doubts == ()
    assert np.linalg.norm(texture.cell[0]) == pytest.approx(6.98525 / 2 / np.sin(turn))
    with pytest.raises(ValueError, match="within 30° of 60"):
        tv.texture(found, 1, A, K)


def table(rows=ROWS, between=" ", header=""):
    return header + "".join(between.join(f"{x:.6f}" for x in row) + "\n" for row in rows)


def from_text(tmp_path, text, encoding="utf-8", cell=CELL, unit="meV", **options):
    (tmp_path / "scan.txt").write_text(text, encoding)
    return tv.LocalStacking.from_file(tmp_path / "scan.txt", cell, unit, **options)


@pytest.mark.parametrize(
    "text, options",
    [
        (table(ROWS[::-1]), {}),
        (table(between=",", header=" u , v,FM,AFM,note,\n").replace("0\n", "0,ok,\n"), {}),
        (table(between=", ", header="A scan of 2026\n\n"), {"encoding": "utf-16"}),
        (table(between=";").replace(".", ",") + ";;;\n", {"encoding": "utf-8-sig"}),
        (table(ROWS[:, ::-1], header="# E_AFM (meV) E_FM (meV) y x\n"), {}),
        (table(ROWS[:, [2, 0, 1, 3, 2]], ",", ',u,v,"antiparallel",parallel\n'), {}),
        (table(np.column_stack([U, V, 2 * J]), "\t"), {"columns": ["u", "v", "difference"]}),
        (table(np.column_stack([V, U, J / 1000])), {"columns": ["v", "u", "J"], "unit": "eV"}),
    ],
)
def test_a_table_as_people_have_it(text, options, tmp_path):
    found = from_text(tmp_path, text, **options)
    np.testing.assert_allclose(found.J.ravel() * 1000 * 18 * 3**0.5, J, atol=1e-3)


@pytest.mark.parametrize(
    "text, message",
    [
        (table(ROWS[:, :3]), "3 columns: say what each is in columns="),
        (table(header="u v J AFM\n"), "4 columns: say what each is"),
        (table(header="# energies in Ry\n"), "speaks of Ry"),
        (table(ROWS[1:]), r"scan\.txt: .*1 hole"),
        (table() + "0.5 0.5 1,200 1199.5\n", "line 37: '1,200' has a comma"),
        (table().replace("0.000000", "n/a", 1), "line 1: column 1 must be a number"),
        (table() + "0.5 0.5 1200\n", "line 37: this row and the first differ"),
        ("nothing", "no row holds"),
    ],
)
def test_a_table_that_is_unclear_is_refused(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        from_text(tmp_path, text)


def test_a_cell_at_the_other_angle_is_noticed(tmp_path):
    with pytest.warns(UserWarning, match="180° less the one given"):
        from_text(tmp_path, table(), cell=np.abs(CELL))
