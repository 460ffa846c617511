"""Starting servers on loopback, and driving the page as a visitor would."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlsplit

import nbformat
import psutil

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--enable-unsafe-swiftshader",
]
# Plain Voila's page names a font on the internet; no test may go looking for it.
CHROMIUM_FLAGS.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
# The full counts of seeds, loads and visitors take about four minutes more.
THOROUGH = bool(os.environ.get("TWISTVIZ_THOROUGH"))
WINDOWS = sys.platform == "win32"
OVERVIEW = ("dispersions", "fermi", "ef", "theta")
PAPERS_QUERY = "?theta_deg=18"


def chromium_path():
    names = (
        os.environ.get("TWISTVIZ_CHROMIUM", ""),
        "chromium",
        "chromium-browser",
        "google-chrome",
    )
    return next(filter(None, map(shutil.which, names)), None)


def command(name):
    """Its script, or its module in a Python that has no scripts."""
    script = shutil.which(name, path=Path(sys.executable).parent)
    return [script] if script else [sys.executable, "-P", "-m", name]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def like(address):
    """With ** for anything. What Playwright's own patterns match depends on its version."""
    return re.compile("^" + ".*".join(map(re.escape, address.split("**"))) + "$")


def listening(link):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(link).port)) == 0


def has_loaded(process, library):
    """None on macOS, which does not tell."""
    if hasattr(process, "memory_maps"):
        return any(library in part.path for part in process.memory_maps())


class Server:
    def __init__(self, process):
        self.process, self._lines = process, []
        threading.Thread(target=self._lines.extend, args=(process.stdout,), daemon=True).start()

    def interrupt(self):
        """Windows cannot aim Ctrl-C at one process, but it can Ctrl-Break."""
        self.process.send_signal(signal.CTRL_BREAK_EVENT if WINDOWS else signal.SIGINT)

    def output(self):
        return "".join(self._lines)

    def kernels(self):
        found = []
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.Error):
                if "ipykernel_launcher" in " ".join(child.cmdline()):
                    found.append(child)
        # In a venv on Windows each is started by a launcher, with the same command line.
        return (
            [kernel for kernel in found if not set(kernel.children()) & set(found)]
            if WINDOWS
            else found
        )

    def wait_for_spare(self, count=1):
        """Until there are just that many kernels, and they have loaded what a page needs."""

        def loaded():
            with suppress(psutil.Error):
                return len(kernels := self.kernels()) == count and all(
                    has_loaded(kernel, "contourpy") is not False for kernel in kernels
                )

        eventually(loaded, 40 + 3 * count)

    def megabytes(self):
        """Resident memory of the server and all of its kernels."""
        return (
            sum(p.memory_info().rss for p in [psutil.Process(self.process.pid), *self.kernels()])
            / 1e6
        )


@contextmanager
def serving(name, *options, cwd=None, environment=None):
    """Runs a server in an empty folder, and yields it once it has printed its address."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        process = subprocess.Popen(
            [*command(name), *options],
            cwd=cwd or folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | (environment or {}),
            errors="replace",
            encoding="utf-8",
            creationflags=subprocess.CREATE_NEW_PROCESS_GROUP if WINDOWS else 0,
        )
        server = Server(process)

        def address():
            assert process.poll() is None, server.output()
            return re.search(r"http://127\.0\.0\.1:\d+\S*\s", server.output())

        try:
            server.link = eventually(address, 180)[0].strip()
            server.root = re.match(r"http://[^/]+/", server.link)[0]
            eventually(lambda: listening(server.root))
            yield server
        finally:
            server.interrupt() if WINDOWS and process.poll() is None else process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()


def twistviz(*options, **where):
    return serving("twistviz", "--port", "0", "--no-browser", *options, **where)


def private_jupyter(folder):
    names = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    return {name: str(folder / name) for name in names}


@contextmanager
def jupyterlab(browser, tmp_path, code):
    """A visitor who has run that code, in the dark theme."""
    theme = tmp_path / "JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab/apputils-extension"
    theme.mkdir(parents=True)
    (theme / "themes.jupyterlab-settings").write_text(
        '{"theme": "JupyterLab Dark"}', encoding="utf-8"
    )
    (theme / "notification.jupyterlab-settings").write_text(
        '{"fetchNews": "false"}', encoding="utf-8"
    )
    cell = nbformat.v4.new_code_cell(code)
    kernel = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(
        nbformat.v4.new_notebook(cells=[cell], metadata={"kernelspec": kernel}),
        tmp_path / "a.ipynb",
    )
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={free_port()}",
        "--IdentityProvider.token=test",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with serving(
        "jupyterlab",
        *options,
        cwd=tmp_path,
        environment=private_jupyter(tmp_path),
    ) as lab:
        visitor = Visitor(browser, f"{lab.root}lab/tree/a.ipynb?token=test", wait=False)
        visitor.page.get_by_text("| Idle").wait_for()
        visitor.page.locator(".jp-CodeCell .cm-content").first.click()
        visitor.page.keyboard.press("Control+Enter")
        yield visitor


class Visitor:
    def __init__(self, browser, link, size=(1366, 768), wait=True, **device):
        self.context = browser.new_context(viewport={"width": size[0], "height": size[1]}, **device)
        self.page = self.context.new_page()
        self.page.set_default_timeout(90_000)
        self.errors, self.requests, self.frames = [], [], []
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(link, wait_until="commit")
        if wait:
            self.settle("ef")

    def leave(self):
        self.page.goto("about:blank")
        self.context.close()

    def settle(self, *plots):
        for name in plots:
            self.page.wait_for_selector(f".tv-plot-{name}[data-status=converged][data-paints]")

    def picture(self, name):
        """A digest of what Plotly has drawn, and not of what it was sent."""
        return self.page.evaluate(f"({_PICTURE})('{name}')")

    @contextmanager
    def changing(self, *plots):
        before = {name: self.picture(name) for name in plots}
        yield
        for name, old in before.items():
            self.page.wait_for_function(f"old => ({_PICTURE})('{name}') !== old", arg=old)

    def graph(self, name, expression):
        return self.page.eval_on_selector(f".tv-plot-{name} .tv-canvas", f"gd => {expression}")

    def box(self, name):
        return self.page.locator(f".tv-set-{name} input").last

    def value(self, name):
        return float(self.box(name).input_value())

    def type(self, name, value):
        self.box(name).fill(str(value))
        self.box(name).press("Enter")

    def step(self, name, key="ArrowRight"):
        self.page.locator(f".tv-set-{name} .noUi-handle").last.press(key)

    def drag(self, name, share, steps=8):
        """Drags the handle to that share of its track, and returns its value there."""
        row, old = self.page.locator(f".tv-set-{name}").last, self.value(name)
        row.scroll_into_view_if_needed()
        handle, track = (
            row.locator(part).bounding_box() for part in (".noUi-handle", ".noUi-base")
        )
        y = handle["y"] + handle["height"] / 2
        self.page.mouse.move(handle["x"] + handle["width"] / 2, y)
        self.page.mouse.down()
        self.page.mouse.move(track["x"] + share * track["width"], y, steps=steps)
        self.page.mouse.up()
        aim = float(row.locator(".noUi-handle").get_attribute("aria-valuetext"))
        eventually(lambda: self.value(name) != old and abs(self.value(name) - aim) < 1e-9)
        return self.value(name)

    def is_on_screen(self, selector, within=None):
        box = self.page.locator(selector).first.bounding_box()
        frame = self.page.locator(within).bounding_box() if within else None
        frame = frame or {"x": 0, "y": 0, **self.page.viewport_size}
        return all(
            frame[start] - 1 <= box[start]
            and box[start] + box[size] <= frame[start] + frame[size] + 1
            for start, size in (("x", "width"), ("y", "height"))
        )

    def click(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def reset(self):
        """To the paper's settings, as if the browser's Back had led there."""
        self.page.evaluate(
            f"history.replaceState(null, '', '{PAPERS_QUERY}');"
            "dispatchEvent(new PopStateEvent('popstate'))"
        )
        self.page.wait_for_selector(".tv-overview")
        self.page.wait_for_function("() => location.search === '?theta_deg=18.0'")
        eventually(lambda: self.value("theta_deg") == 18 and self.shown())
        self.settle("ef")

    def _number(self, quantity):
        selector = f".tv-values[data-status=converged] [data-quantity='{quantity}']"
        return self.page.evaluate("s => document.querySelector(s)?.dataset.value", selector)

    def shown(self, quantity="J"):
        """The converged number on the page, or None."""
        return (text := self._number(quantity)) and float(text)

    def expect_j(self, j):
        """Waits until the page agrees in every digit that it shows, and shows at least three."""

        def agrees():
            _, digits, exponent = (shown := Decimal(self._number("J") or 0)).as_tuple()
            return len(digits) >= 3 and abs(float(shown) - j) <= 0.6 * 10.0**exponent

        eventually(agrees)

    def message(self, text):
        return self.page.locator(".tv-message").filter(has_text=text).inner_text()


_PICTURE = """name => {
  const gd = document.querySelector(`.tv-plot-${name} .tv-canvas`);
  const drawn = [...gd.querySelectorAll('.plot path, .overplot path, .shapelayer path, image')]
    .map(node => ['d', 'transform', 'href'].map(key => node.getAttribute(key)));
  const surfaces = gd._fullData.filter(trace => trace.type === 'surface')
    .map(trace => trace.x.join() + trace.z.join());
  let hash = 0;
  for (const letter of [drawn, surfaces].join()) hash = (hash * 31 + letter.charCodeAt(0)) | 0;
  return hash;
}"""
# One key on a slider, and what the page shows in the next frame.
STEP = """async ([name, key]) => {
  document.querySelector(`.tv-set-${name} .noUi-handle`)
    .dispatchEvent(new KeyboardEvent('keydown', {key, bubbles: true}));
  await new Promise(requestAnimationFrame);
  const card = document.querySelector('.tv-followed [data-quantity=J]');
  return card && {
    ...card.dataset, text: card.innerText,
    magnets: document.querySelector('.tv-magnets svg').getAttribute('aria-label'),
    sketches: [...document.querySelectorAll('.tv-overview .tv-sketch')].map(c => c.toDataURL()),
  };
}"""
