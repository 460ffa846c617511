"""Run the tutorials, and store a small picture in place of each figure and explorer.

    python notebooks/refresh.py [NOTEBOOK ...]

The pictures are for those who read them on the web; running a cell brings the live one back.
It needs the `test` extra and a Chromium on PATH.
"""

import base64
import io
import os
import sys
import tempfile
from importlib.resources import files
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from PIL import Image
from playwright.sync_api import sync_playwright

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "tests" / "support"))
from driving import CHROMIUM_FLAGS, Visitor, chromium_path, twistviz  # noqa: E402

FIGURE, STATE = "application/vnd.plotly.v1+json", "application/x-twistviz-state"
WIDTH = 760
# An explorer gives its state, from which a served page is then pictured.
SETUP = f"""
import plotly.io, twistviz.explorer as _explorer
plotly.io.renderers.default = "plotly_mimetype"
_explorer.Explorer._repr_mimebundle_ = lambda self, **_: {{
    "{STATE}": _explorer._sharing.saving.to_json(self.state)
}}
"""


def picture_of_figure(browser: Any, figure: dict[str, Any]) -> bytes:
    page = browser.new_page()
    page.set_content("<div id='figure'></div>")
    page.add_script_tag(path=files("plotly") / "package_data" / "plotly.min.js")
    figure["layout"] = {"height": 420} | figure["layout"] | {"width": WIDTH}
    page.evaluate(
        "async f => void await Plotly.newPlot('figure', f.data, f.layout, {displayModeBar: false})",
        figure,
    )
    picture = page.locator("#figure .main-svg").first.screenshot()
    page.close()
    return picture


def picture_of_explorer(browser: Any, state: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "state.json").write_text(state, encoding="utf-8")
        with twistviz("--open", str(path)) as server:
            visitor = Visitor(browser, server.link, (1100, 640), wait=False)
            visitor.page.wait_for_function(
                """() => {
                  const all = [...document.querySelectorAll('.tv-plot')];
                  const plots = all.filter(p => p.offsetParent);
                  return plots.length && plots.every(p => p.dataset.status === 'converged');
                }""",
                timeout=300_000,
            )
            visitor.page.wait_for_timeout(500)  # for the fading in
            picture = visitor.page.screenshot()
            visitor.leave()
    return picture


def as_output(picture: bytes, words: str) -> Any:
    small, image = io.BytesIO(), Image.open(io.BytesIO(picture)).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2000).save(small, "PNG", optimize=True)
    data = {"image/png": base64.b64encode(small.getvalue()).decode(), "text/plain": words}
    return nbformat.v4.new_output("display_data", data)


def refresh(browser: Any, path: Path) -> None:
    notebook = nbformat.read(path, 4)
    metadata = dict(notebook.metadata)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SETUP))
    NotebookClient(
        notebook, resources={"metadata": {"path": path.parent}}, record_timing=False,
        store_widget_state=False, coalesce_streams=True,
    ).execute()  # fmt: skip
    notebook.cells, notebook.metadata = notebook.cells[1:], metadata
    for count, cell in enumerate((c for c in notebook.cells if c.cell_type == "code"), 1):
        cell.execution_count = count
        for i, output in enumerate(cell.outputs):
            if FIGURE in (data := output.get("data", {})):
                cell.outputs[i] = as_output(picture_of_figure(browser, data[FIGURE]), "A figure")
            elif STATE in data:
                words = "The explorer; run this cell to use it"
                cell.outputs[i] = as_output(picture_of_explorer(browser, data[STATE]), words)
            elif "execution_count" in output:
                output.execution_count = count
    nbformat.write(notebook, path)
    print(f"{path.name}: {path.stat().st_size // 1000} kB", flush=True)


if __name__ == "__main__":
    os.environ["TWISTVIZ_PROGRESS"] = "0"
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=chromium_path(), args=CHROMIUM_FLAGS)
        for name in sys.argv[1:] or sorted(HERE.glob("*.ipynb")):
            refresh(chromium, Path(name))
