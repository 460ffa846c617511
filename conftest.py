import os
from typing import Any

import pytest

# A bar that appears after two seconds would make what a notebook prints depend on the machine.
os.environ["TWISTVIZ_PROGRESS"] = "0"

_NOT_QUICK = (
    "notebooks/",
    "tests/browser/",
    "tests/test_docs.py",
    "tests/formats/test_wannier90",
    "tests/sweeps/test_sweep.py",
    *(f"tests/compute/test_{x}.py" for x in ("magnets", "bilayer_runs", "compiling", "methods")),
    "tests/compute/test_supercell.py",
    *(f"tests/explorer/test_{x}.py" for x in ("explorer", "export", "lessons", "magnets")),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if not (item.nodeid.startswith(_NOT_QUICK) or item.get_closest_marker("slow")):
            item.add_marker("quick")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config: pytest.Config, log: Any) -> Any:
    """A notebook's cells, and the tests that share a page, must stay in one process."""
    from xdist.scheduler import LoadFileScheduling

    return LoadFileScheduling(config, log)
