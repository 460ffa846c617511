import os
from typing import Any

import pytest

# A bar that appears after two seconds would make what a notebook prints depend on the machine.
os.environ["TWISTVIZ_PROGRESS"] = "0"


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config: pytest.Config, log: Any) -> Any:
    """A notebook's cells, and the tests that share a page, must stay in one process."""
    from xdist.scheduler import LoadFileScheduling

    return LoadFileScheduling(config, log)
