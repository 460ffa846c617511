"""Textures against reference minima, closed forms and what must not matter."""

import json
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import ovf2io
import pytest

import twistviz as tv
from twistviz._control import Cancelled, controlled
from twistviz.textures._energy import Energy, unit
from twistviz.textures._inputs import checked_magnet

pytestmark = pytest.mark.filterwarnings("ignore::twistviz.TextureWarning")

CASES = json.loads(
    (Path(__file__).parents[1] / "data" / "reference-textures.json").read_text(encoding="utf-8")
)
HEXAGONAL = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
Q2 = (4 * np.pi / np.sqrt(3) * 2 * np.sin(np.radians(1))) ** 2  # of the moiré at 2°
CHIRAL = CASES[3]


def fractions(n, m=None):
    return np.indices((n, m or n)).reshape(2, -1).T / (n, m or n)


def phi(places):
    u, v = 2 * np.pi * places.T
    return np.cos(u) + np.cos(v) + np.cos(u + v)


def three_waves(alpha, n=6, mean=0):
    return tv.LocalStacking.from_slides(
        HEXAGONAL, fractions(n), Q2 * (mean - alpha * phi(fractions(n)))
    )


def rows(case):
    grid = np.array(case["grid"])
    return fractions(len(grid)), grid.reshape(-1, *grid.shape[2:])


def solved(case, stacking=None, **options):
    stacking = stacking or tv.LocalStacking.from_slides(case["cell"], *rows(case))
    names = "theta_deg", "stiffness", "anisotropy", "dmi", "field"
    return tv.texture(stacking, **{name: case[name] for name in names if name in case} | options)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_minima(case):
    found = solved(case)
    assert abs(found.energy - case["energy"]) <= found.error + case["doubt"]
    assert found.error <= 1e-5 * abs(found.energy)
    assert (found.m1 * found.m2).sum(-1).mean() == pytest.approx(case["mean_m1_dot_m2"], abs=2e-3)
    assert np.allclose(np.linalg.norm([found.m1, found.m2], axis=-1), 1)
    assert all(rival.energy > found.energy for rival in found.rivals)
    assert "the lowest found from 12 starts" in repr(found)


def test_weak_coupling():
    found = tv.texture(three_waves(0.01), 2, 1, 0)
    assert found.energy == pytest.approx(-0.75 * 0.01**2 * Q2, rel=1e-3)


@pytest.mark.parametrize(
    ("alpha", "limit"), [(0.1, 0.01644), (0.2, 0.07025), (0.5, 0.4433), (1, 1.4067)]
)
def test_where_the_collinear_state_gives_way(alpha, limit):
    stacking = three_waves(alpha)
    opposed = tv.texture(three_waves(0, mean=1), 2, 1, Q2)
    for factor in (1.03, 0.97):
        k = factor * limit * Q2
        found = tv.texture(stacking, 2, 1, k, start=opposed, rtol=1e-9)
        assert (found.energy < -2 * k * (1 + 1e-7)) == (factor < 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_gradient_against_finite_differences(seed):
    rng = np.random.default_rng(seed)
    cell = np.eye(2) + 0.2 * rng.normal(size=(2, 2))
    stacking = tv.LocalStacking.from_slides(cell, fractions(4, 5), rng.normal(size=(20, 3, 3)))
    own = rng.uniform(1, 2, 2), rng.normal(size=2), rng.normal(size=2), rng.normal(size=(2, 3))
    energy = Energy(checked_magnet(stacking, 3, *own), 12)
    m, step = unit(rng.normal(size=(2, 3, 12, 12))), 1e-5 * rng.normal(size=(2, 3, 12, 12))
    change = (energy(unit(m + step))[0] - energy(unit(m - step))[0]) / 2
    assert np.vdot(energy(m)[1], step) / 12**2 == pytest.approx(change, rel=1e-6)


def test_cell_origin_order_and_units_change_nothing():
    places, values = rows(CHIRAL)
    steps, order = np.array([[2, 1], [-1, -1]]), np.random.default_rng(0).permutation(25)
    scans = [
        (steps @ HEXAGONAL, places @ np.linalg.inv(steps), values),
        (HEXAGONAL, places + np.array([0.13, 0.47]), values),
        (HEXAGONAL, places[order], values[order]),
    ]
    for scan in scans:
        found = solved(CHIRAL, tv.LocalStacking.from_slides(*scan))
        assert found.energy == pytest.approx(CHIRAL["energy"], rel=1e-5)
    e, a = 1.6e-22, 7e-10
    si = tv.texture(
        tv.LocalStacking.from_slides(a * HEXAGONAL, places, e / a**2 * values), 2, e,
        e / a**2 * CHIRAL["anisotropy"], e / a * np.array(CHIRAL["dmi"]),
        e / a**2 * np.array(CHIRAL["field"]),
    )  # fmt: skip
    assert si.energy * a**2 / e == pytest.approx(CHIRAL["energy"], rel=1e-5)


def test_the_coupling_lies_where_the_stacking_says():
    stack = tv.Bilayer(tv.lattices.triangular(), tv.lattices.triangular(), 2)
    stacking = tv.local_stacking_approximation(stack, -1, 0.2, points=9, rtol=1e-3)
    found = tv.texture(stacking, 2, 1, 0.01, starts=1)
    i, j, n = 1, 2, len(found.m1)
    whole = stacking.positions[3 * i, 3 * j] @ np.linalg.inv(found.cell) * n
    assert np.allclose(whole, np.rint(whole))
    here = found.coupling[tuple(np.rint(whole).astype(int) % n)]
    assert np.allclose(here, stacking.tensor[3 * i, 3 * j], rtol=1e-8, atol=1e-15)


def test_a_field_sweep_shows_hysteresis_at_the_stoner_wohlfarth_field():
    stacking, k = three_waves(0, mean=-5), 0.1 * Q2
    found, moments = tv.texture(stacking, 2, 1, k, field=(0, 0, k)), []
    for b in (0, -1.9, -2.1, 0, 1.9, 2.1):
        found = tv.texture(stacking, 2, 1, k, field=(0, 0, b * k), start=found)
        moments.append(found.moment[2])
    assert moments == pytest.approx([1, 1, -1, -1, -1, 1], abs=1e-3)
    assert found.state == "ferromagnetic" and "continued" in repr(found)


def test_uniform_states_have_their_names_and_moments():
    stacking = three_waves(0, mean=1)
    opposed = tv.texture(stacking, 2, 1, Q2)
    assert (opposed.state, opposed.antiferromagnetic_fraction) == ("antiferromagnetic", 1)
    canted = tv.texture(stacking, 2, 1, 0, field=(0, 0, Q2))
    assert canted.state == "canted"
    assert canted.moment == pytest.approx([0, 0, 0.5], abs=2e-3)  # b / 2J


@pytest.mark.parametrize("winding", [1, -1, 2])
def test_skyrmion_number(winding):
    x, y = np.indices((40, 40)) / 40 - 0.49
    polar, around = np.pi * np.clip(np.hypot(x, y) / 0.4, 0, 1), winding * np.arctan2(y, x)
    m = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], 2)
    found = tv.texture(three_waves(0, mean=1), 2, 1, Q2, starts=1, rtol=1e-2)
    for field, cell in (m, np.eye(2)), (m.swapaxes(0, 1), np.eye(2)[::-1]):
        skyrmions = replace(found, m1=field, m2=-field, cell=cell)
        assert skyrmions.skyrmion_numbers == (winding, -winding)


def test_the_collinear_angle_is_where_the_lowest_mode_softens():
    # −∇² + J + K, with a mean J that makes the change continuous, in plane waves.
    stacking, k, mean = three_waves(1, mean=-0.2), 0.05 * Q2, -0.2
    angle = tv.collinear_angle(stacking, 1, k)
    g = np.indices((9, 9)).reshape(2, -1).T - 4
    squares = lambda g: g[..., 0] ** 2 + g[..., 1] ** 2 - g[..., 0] * g[..., 1]  # noqa: E731

    def lowest(theta):
        bending = np.diag((theta / 2) ** 2 * squares(g))
        return np.linalg.eigvalsh(bending + (squares(g[:, None] - g) == 1) / 2)[0] - mean + 0.05

    assert lowest(angle * 0.985) < 0 < lowest(angle * 1.015)
    with pytest.raises(ValueError, match="not collinear even at 1°"):
        tv.collinear_angle(stacking, 1, k, theta_range_deg=(0.5, 1))
    with pytest.raises(ValueError, match="collinear already"):
        tv.collinear_angle(stacking, 1, k, theta_range_deg=(10, 20))


def test_cri3_loses_its_islands():
    stack = tv.materials.cri3(spin_orbit=False).replace(delta=(0, 0, 6.6))
    stacking = tv.local_stacking_approximation(stack, rtol=1e-3, points=15)
    at = [tv.texture(stacking, x, 1.46e-3, 0.61e-3 / stack.layer1.area) for x in (1.5, 2.5, 3)]
    assert [x.state for x in at] == [
        "antiferromagnetic islands", "a rippled ferromagnet", "ferromagnetic",
    ]  # fmt: skip
    figure = tv.figures.texture(at[0], "<b>nm")
    assert "Antiferromagnetic islands at 1.5°" in figure.layout.title.text
    assert "&lt;b&gt;nm" in figure.layout.annotations[-1].text
    alignment = [trace for trace in figure.data if trace.type == "heatmap"][2].z
    assert (alignment < 0).mean() == pytest.approx(at[0].antiferromagnetic_fraction, abs=0.04)


def test_scans_with_a_repeated_edge_rounded_fractions_or_a_hole():
    whole = three_waves(1)
    edged = np.indices((7, 7)).reshape(2, -1).T / 6
    again = tv.LocalStacking.from_slides(HEXAGONAL, edged.round(2), -Q2 * phi(edged))
    assert np.allclose(again.tensor, whole.tensor) and np.allclose(again.slides, whole.slides)
    places, values = fractions(6), phi(fractions(6))
    for scan, words in [
        ((np.delete(places, 8, 0), np.delete(values, 8)), r"1 hole.*\[0.1667, 0.3333\]"),
        ((edged, edged[:, 0]), "comes again"),
        ((places, values[1:]), "each of the 36"),
        ((np.random.default_rng(0).random((36, 2)), values), "fractions"),
        ((places, np.where(values > 2, np.nan, values)), "couplings"),
        ((places[:6], values[:6]), "both vectors"),
    ]:
        with pytest.raises(ValueError, match=words):
            tv.LocalStacking.from_slides(HEXAGONAL, *scan)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"theta_deg": 0}, "no twist"),
        ({"theta_deg": 1e-3}, "limit of 720²"),
        ({"theta_deg": 50}, "no small twist"),
        ({"stiffness": 0}, "stiffness"),
        ({"stiffness": (1, -1)}, "stiffness"),
        ({"anisotropy": np.nan}, "anisotropy"),
        ({"field": (0, 1)}, "field must be three numbers"),
        ({"starts": 0}, "starts"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(ValueError, match=words):
        solved(CASES[2], **change)


@pytest.mark.parametrize(
    ("n", "theta", "k", "words"),
    [(2, 2, 5, "too coarse"), (6, 2, 0.01, "wall √"), (6, 20, 50, "range"), (6, 8, 99, "narrower")],
)
def test_a_stretched_model_warns(n, theta, k, words):
    with pytest.warns(tv.TextureWarning) as caught:
        tv.texture(three_waves(1, n), theta, 1, k * Q2, starts=1, rtol=1e-2)
    assert any(words in str(warning.message) for warning in caught)
    assert not tv.texture(three_waves(1), 2, 1, 5 * Q2, starts=1).doubts


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (8, 8), (5, 12), (12, 2)])
def test_a_square_map_that_is_too_coarse_along_one_axis_warns(shape):
    fractions = np.indices(shape).reshape(2, -1).T / shape

    def solved_with(harmonic):
        j = 0.3 * np.cos(2 * np.pi * harmonic * fractions[:, 0])
        scan = tv.LocalStacking.from_slides(np.eye(2), fractions, j)
        return tv.texture(scan, 2, 1, 0.2, starts=1, rtol=1e-2)

    with pytest.warns(tv.TextureWarning, match="too coarse"):
        solved_with(shape[0] // 2)
    if shape[0] > 3:
        assert not solved_with(1).doubts


def test_work_is_bounded_and_can_be_cancelled():
    with controlled(most_work=1e5), pytest.raises(ValueError, match="too much work"):
        solved(CHIRAL)
    (cancel := threading.Event()).set()
    with controlled(cancel=cancel), pytest.raises(Cancelled):
        solved(CHIRAL)


def test_ovf_files_give_the_energy_again(tmp_path):
    """As a micromagnetic program would: finite differences, in SI units and in its sign."""
    found, thickness = solved(CHIRAL, rtol=1e-9), 7e-10
    paths = tv.save_ovf(found, tmp_path / "twist", 7)
    m_file, j_file, c_file = (ovf2io.read_ovf(path) for path in paths)
    m = np.stack([m_file["data"][f"m_{axis}"] for axis in "xyz"], -1).astype(float)
    c = np.stack(list(c_file["data"].values()), -1).reshape(*m.shape[:2], 3, 3)
    (j,) = j_file["data"].values()
    assert np.allclose(j[..., 0], np.trace(c, axis1=2, axis2=3) / 3, atol=1e-6 * np.abs(c).max())
    header = paths[0].read_bytes().split(b"End: Header")[0].decode().splitlines()
    a, k, d, b = (np.array(json.loads(x.split(" = ")[1])) for x in header if " = [" in x)
    dx, dy = (
        sum(w * (np.roll(m, -i, axis) - np.roll(m, i, axis)) for i, w in [(1, 2 / 3), (2, -1 / 12)])
        / m_file["metadata"][f"{name}stepsize"]
        for axis, name in enumerate("xy")
    )
    chiral = m[..., 2] * (dx[..., 0] + dy[..., 1]) - m[..., 0] * dx[..., 2] - m[..., 1] * dy[..., 2]
    own = a * (dx**2 + dy**2).sum(-1) - k * m[..., 2] ** 2 + d * chiral - (b * m).sum(-1)
    between = -np.einsum("ijp,ijpq,ijq->ij", m[:, :, 0], c, m[:, :, 1])
    energy = (thickness * own.sum(-1) + between).mean()
    assert m_file["metadata"]["zstepsize"] == pytest.approx(thickness, rel=1e-12, abs=0)
    assert energy == pytest.approx(found.energy * 1.602176634e-19 / 1e-20, rel=1e-3)
    with pytest.raises(FileExistsError):
        tv.save_ovf(found, tmp_path / "twist", 7)
