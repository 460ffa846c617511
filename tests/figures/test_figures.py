import numpy as np
import plotly.graph_objects as go
import pytest
from models import PAPER, SQUARE, twin

import twistviz as tv
from twistviz import figures

EF, KT = np.linspace(-1, 1, 21), 0.1


def points(trace):
    xy = np.column_stack([trace.x, trace.y]).astype(float)
    return xy[~np.isnan(xy[:, 0])]


@pytest.mark.parametrize(
    "bilayer", [PAPER, tv.Bilayer(tv.lattices.honeycomb(), tv.lattices.oblique(), 31)]
)
def test_fermi_lines_and_crossings_lie_at_the_fermi_energy(bilayer):
    traces = figures.fermi_surfaces(bilayer, 0.3).data
    for layer, name in zip(bilayer.layers, ("layer 1", "layer 2"), strict=True):
        q = np.concatenate([points(t) for t in traces if t.name in (name, "crossings")])
        assert np.abs(layer.bands(q) - 0.3).min(axis=1).max() < 4e-3
    assert len(traces[-1].x) > 4 and np.abs(q).max() > np.abs(layer.zone).max()


def test_the_legend_has_dashed_lines_only_where_spins_are_split():
    for t_ud, count in ((0.1, 2), (0, 0)):
        bilayer = twin(tv.lattices.square(t_ud=t_ud))
        traces = figures.contribution_map(tv.contributions(bilayer, kT=KT, points=21), bilayer).data
        dashed = [t for t in traces if t.type == "scatter" and t.line.dash and len(t.x)]
        assert [(t.name, t.showlegend) for t in dashed] == [("its upper spin band", None)] * count


def test_coinciding_and_absent_fermi_surfaces_have_no_crossings():
    assert len(figures.fermi_surfaces(twin(SQUARE, 90)).data[-1].x) == 0
    assert "no band" in figures.fermi_surfaces(PAPER, 5).layout.annotations[0].text


def test_band_figures_show_the_bands():
    maps = [t for t in figures.dispersions(PAPER).data if t.type == "heatmap"]
    q = np.stack(np.meshgrid(maps[1].x, maps[1].y), axis=-1)
    np.testing.assert_allclose(maps[1].z, PAPER.layers[1].bands(q).mean(axis=-1), atol=1e-6)
    path = figures.band_path(PAPER, m1=(0, 0, 0.3))
    assert path.layout.xaxis.ticktext == ("Γ", "X", "M", "Γ") and path.data[0].y[
        0
    ] == pytest.approx(1.7)
    assert figures.band_path(twin(tv.lattices.honeycomb())).layout.xaxis.ticktext == (
        "Γ",
        "M",
        "K",
        "Γ",
    )
    surfaces = figures.band_surfaces(PAPER, 0.4).data
    assert len(surfaces) == 5 and surfaces[-1].z[0][0] == 0.4


def test_curves_from_couplings_and_from_a_sweep_agree():
    c, data = tv.couplings(PAPER, EF, KT), tv.sweep(PAPER, EF, [18], KT)
    figure = figures.components({"<b>$x$": c, "sweep": data}, window=(-0.5, 0.5), cursor=0.2)
    assert figure.data[0].name == "&lt;b&gt;&#36;x&#36;"
    for ours, theirs in zip(figure.data[::2], figure.data[1::2], strict=True):
        np.testing.assert_allclose(ours.y, theirs.y, atol=1e-15)
    np.testing.assert_allclose(figure.data[10].y, c.D[:, 2])
    assert figure.layout.yaxis.range[0] > c.J.min()
    assert "θ" in figures.coupling_curves(tv.sweep(PAPER, 0.2, [1, 2], KT)).layout.xaxis3.title.text


@pytest.mark.parametrize("quantity", ["J", "D_z", "|D|/|J|", "P_zz"])
def test_the_map(quantity):
    data = tv.sweep(PAPER, EF, [5, 10, 20], KT)
    d = data.D.sel(component="z")
    expected = {
        "J": data.J,
        "D_z": d,
        "|D|/|J|": abs(d / data.J),
        "P_zz": data.P.sel(row="z", column="z"),
    }
    np.testing.assert_allclose(
        figures.coupling_map(data, quantity).data[0].customdata, expected[quantity].T, rtol=1e-5
    )


def test_spin_texture_is_rashba():
    figure = figures.contribution_map(
        tv.contributions(PAPER, 1.5, KT, points=41), PAPER, spin_texture=True
    )
    arrows = points(figure.data[-2]).reshape(-1, 5, 2)
    arrows = arrows[np.hypot(*arrows[:, 0].T) < 2]
    spin = arrows[:, 1] - arrows[:, 0]
    expected = np.sin(arrows[:, 0, ::-1]) * [1, -1]  # along ±(sin ky, −sin kx)
    assert (
        len(spin) > 4
        and np.abs(spin[:, 0] * expected[:, 1] - spin[:, 1] * expected[:, 0]).max() < 1e-5
    )


def test_the_stacking_map_lies_on_the_moire_pattern():
    bilayer = twin(SQUARE, 6, (0.3, 0.1, 1))
    local = tv.local_stacking_approximation(bilayer, 0.2, KT, points=5)
    heatmap = figures.stacking_map(local, bilayer).data[0]
    for i, j in [(0, 0), (2, 1)]:
        column, row = (np.abs(heatmap.x - x).argmin() for x in local.positions[i, j])
        assert heatmap.z[row, column] == pytest.approx(local.J[i, j], rel=5e-3)
    first, second = (points(trace) for trace in figures.moire(bilayer).data)
    near = second[np.hypot(*(second - local.positions[0, 0]).T).argmin()]
    assert np.hypot(*(first - near).T).min() < 0.08


def test_canting_follows_j_and_d_at_small_fields():
    bilayer, m = twin(tv.lattices.square(t_ud=0.2), 9), (1e-3, 0, 0)
    full, bilinear = figures.canting(bilayer, m, m, -0.05, 0.03).data
    p = tv.couplings(bilayer, -0.05, 0.03).P[0, 0]
    np.testing.assert_allclose(
        full.y, bilinear.y + 1e-6 * p * np.cos(np.radians(full.x)), atol=5e-3 * full.y.max()
    )
    figure = figures.canting(bilayer, m, m, -0.05, 0.03)
    assert isinstance(figure, go.Figure)
    assert abs(figure.layout.shapes[0].x0 - bilinear.x[bilinear.y.argmin()]) <= 5


@pytest.mark.parametrize(
    "draw, message",
    [
        (lambda: figures.coupling_curves(tv.couplings(PAPER, kT=KT)), "data must be"),
        (lambda: figures.components({}), "data must hold"),
        (lambda: figures.coupling_map(tv.sweep(PAPER, EF, kT=KT)), "data must be a sweep"),
        (lambda: figures.fermi_surfaces(SQUARE), "bilayer"),
        (lambda: figures.band_path(PAPER, m1=0.1), "m1"),
        (lambda: figures.canting(PAPER, (0, 0, 0)), "must not be zero"),
    ],
)
def test_refusals(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()
