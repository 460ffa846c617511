"""Refusals name the argument at fault, and warnings come before a wrong number or a long wait."""

import re

import numpy as np
import pytest
from models import PAPER, SQUARE, twin

import twistviz as tv
from twistviz._control import controlled

EV = 1.602e-19
METAL = tv.lattices.square(a=3.9e-10, t=0.8 * EV, t_ud=0.05 * EV)
IN_JOULES = tv.Bilayer(METAL, METAL, 18, (0, 0, 3.4e-10), tv.SlaterKoster(0.01 * EV, 2e-10))
LEVEL = {"ef": 0.6 * EV, "kT": 0.1 * EV}
CRI3 = tv.materials.cri3(spin_orbit=False)


def advised(call, pattern):
    with pytest.raises(ValueError, match=pattern) as refusal:
        call()
    return float(re.findall(r"\d[\d.]*(?:e-?\d+)?", str(refusal.value))[-1])


@pytest.mark.parametrize("method", ["matrix", "projected"])
def test_a_default_splitting_in_joules_is_blamed_and_the_advice_gives_j(method):
    gM = advised(lambda: tv.couplings(IN_JOULES, **LEVEL, method=method), "^gM: ")
    found = tv.couplings(IN_JOULES, **LEVEL, rtol=1e-3, method=method, gM=gM)
    assert pytest.approx(1, abs=0.02) == found.J / tv.couplings(IN_JOULES, **LEVEL).J


@pytest.mark.parametrize(
    "call, name",
    [
        (lambda: tv.couplings(IN_JOULES, **LEVEL, method="least_squares"), "gM"),
        (lambda: tv.expansion(IN_JOULES, **LEVEL, method="matrix"), "gM"),
        (lambda: tv.higher_harmonics(IN_JOULES, **LEVEL), "gM"),
        (lambda: tv.contributions(IN_JOULES, **LEVEL, method="projected"), "gM"),
        (lambda: tv.couplings(CRI3, gM=1e4), "gM"),
        (lambda: tv.energy(IN_JOULES, (0, 0, 1), (0, 0, 1), **LEVEL), "m1 or m2"),
        (lambda: tv.perturbation_strength(IN_JOULES, **LEVEL, m1=(0, 0, 1)), "m1 or m2"),
        (lambda: tv.energy(CRI3, (0, 0, 1e4)), "m1 or m2"),
        (lambda: tv.couplings(twin(tv.lattices.square(a=1e4)), np.linspace(-2, 2, 99)), "hopping"),
        (lambda: tv.couplings(PAPER, kT=1e-7, method="projected", gM=0.5), "kT"),
    ],
)
def test_the_argument_at_fault_is_named_first(call, name):
    with pytest.raises(ValueError, match=rf"^{name}\b"):
        call()


def test_a_hopping_that_reaches_too_far_is_blamed():
    with controlled(most_work=1e5), pytest.raises(ValueError, match=r"^hopping: it reaches"):
        tv.higher_harmonics(twin(SQUARE, hopping=tv.SlaterKoster(1, 20)), kT=0.5)


def test_the_least_kT_that_is_advised_is_taken():
    kT = advised(lambda: tv.couplings(CRI3, kT=1e-6), "^kT")
    assert (
        pytest.approx(tv.couplings(CRI3, rtol=0.01).J, rel=0.02)
        == tv.couplings(CRI3, 0, kT, 0.01).J
    )


@pytest.mark.parametrize(
    "compute",
    [
        lambda stack: tv.couplings(stack, rtol=0.5),
        lambda stack: tv.energy(stack, rtol=0.5),
        lambda stack: tv.physical_couplings(stack, rtol=0.5),
        lambda stack: tv.contributions(stack, rtol=0.5, points=11),
        lambda stack: tv.local_stacking_approximation(stack, rtol=0.5, points=2),
    ],
)
def test_layers_too_close_for_second_order_warn(compute):
    with pytest.warns(tv.SecondOrderWarning, match=r"λ is about 3\.\d.*delta\[2\] = 5.5"):
        compute(CRI3.replace(delta=(0, 0, 5.5)))


def test_the_warning_comes_only_where_second_order_fails():
    def share_missed(stack):
        return abs(tv.energy(stack, rtol=1e-3) / tv.diagonalised_energy(stack, rtol=1e-3) - 1)

    assert share_missed(CRI3.replace(delta=(0, 0, 6.6))) < 0.03  # a warning would be an error
    with pytest.warns(tv.SecondOrderWarning):
        assert share_missed(CRI3.replace(delta=(0, 0, 5.5))) > 0.1


def said_before_any_work(capsys, *arguments, function=tv.couplings, **options):
    with controlled(most_work=1), pytest.raises(ValueError, match="to finish"):
        function(*arguments, **options)
    return capsys.readouterr().err


def test_a_long_run_says_so_at_its_start(capsys, monkeypatch):
    monkeypatch.setenv("TWISTVIZ_THREADS", "2")
    metal = CRI3.replace(theta_deg=9), np.linspace(-0.7, -0.6, 50), 0.003
    said = said_before_any_work(capsys, *metal, progress=True)
    assert (
        re.match(r"twistviz: this will take roughly \d+ (minutes|hours)", said) and said.isascii()
    )
    assert said_before_any_work(capsys, *metal, progress=False) == ""
    assert "will take" not in said_before_any_work(capsys, metal[0], progress=True)
    many_angles = CRI3, 0, np.linspace(1, 20, 5000)
    assert "will take" in said_before_any_work(
        capsys, *many_angles, function=tv.sweep, progress=True
    )
    fit = {"method": "least_squares", "configurations": 10**4, "progress": True}
    assert "will take" in said_before_any_work(capsys, PAPER, **fit)
