import os

import driving
import pytest

from twistviz.compute._compiling import compilers


@pytest.fixture(scope="package")
def browser():
    if (path := driving.chromium_path()) is None:
        reason = "no Chromium on PATH; install it, or set TWISTVIZ_CHROMIUM"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    # Or the first page would wait for it, longer than a test should. One test is of just that.
    groups = [(f"{module}.integrate",) for module in compilers.MODULES]
    compilers.compile_side_by_side(compilers.COMMON, *groups)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=driving.CHROMIUM_FLAGS)


@pytest.fixture(scope="package")
def server(browser):
    with driving.twistviz() as running:
        yield running
        assert "Traceback" not in running.output(), running.output()


@pytest.fixture(scope="module")
def shared_visitor(browser, server):
    visitor = driving.Visitor(browser, server.link + driving.PAPERS_QUERY)
    yield visitor
    visitor.leave()


@pytest.fixture
def visitor(shared_visitor):
    """One page serves a module's tests, and is reset after each."""
    yield shared_visitor
    shared_visitor.reset()
    assert shared_visitor.errors == []
