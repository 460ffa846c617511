"""The two switches that tests need and users do not have: the symmetry, and the engine."""

import pytest

from twistviz.compute import _engines
from twistviz.compute._quadrature import integral, symmetry


@pytest.fixture
def whole_plane(monkeypatch):
    """So that a zero is computed, and not implied by the symmetry that was found."""
    monkeypatch.setattr(
        integral, "find_symmetry", lambda integrand, _: symmetry.no_symmetry(integrand)
    )


@pytest.fixture
def on_each_engine(monkeypatch):
    def both(compute):
        results = []
        for engine in (_engines.quadrature, _engines.green):
            monkeypatch.setattr(_engines, "choose", lambda *_, engine=engine: engine)
            results.append(compute())
        return results

    return both
