"""The README and docs/ are run, and their links and lists are checked."""

import doctest
import re
import shlex
from pathlib import Path

import nbformat
import pytest

import twistviz as tv
from twistviz import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:python|sh)")], ids=lambda p: p.name
)
def test_the_code_runs(page, tmp_path, monkeypatch, capsys):
    """A comment that starts with an arrow is what the line before it prints."""
    monkeypatch.chdir(tmp_path)
    served = []
    monkeypatch.setattr(cli._serve, "run", served.append)  # the browser tests serve
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
        assert capsys.readouterr().out.splitlines() == re.findall(r"# → (.*)", block)
    for line in "".join(blocks(page, "sh")).splitlines():
        for command in line.split("&&"):
            if (words := shlex.split(command, comments=True))[:1] == ["twistviz"]:
                assert cli.main(words[1:]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_citation_has_this_version():
    assert f"version: {tv.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["Layer", "sweep", "Explorer"])
def test_docstring_examples(name):
    public = {key: getattr(tv, key) for key in tv.__all__}
    test = doctest.DocTestParser().get_doctest(public[name].__doc__, public, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
def test_a_tutorial_has_its_pictures_and_folds_its_results(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    live = [cell for cell in cells if "nbval-ignore-output" in cell.metadata.get("tags", [])]
    tasks = [cell for cell in cells if cell.metadata.get("jupyter", {}).get("source_hidden")]
    assert live and tasks and path.stat().st_size < 900_000
    for cell in live:
        assert cell.outputs and all("image/png" in output.data for output in cell.outputs)
    for cell in tasks:
        assert [output.data["text/html"][:9] for output in cell.outputs] == ["<details>"]
