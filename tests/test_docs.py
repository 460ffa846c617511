"""The README and docs/ are run, and their links and lists are checked."""

import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path
from types import FunctionType

import nbformat
import numpy as np
import pytest

import twistviz as tv
from twistviz import cli
from twistviz.explorer import Lesson, State, folded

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
    for command in (cli._serve, cli._export):  # the browser tests serve and export
        monkeypatch.setattr(command, "run", served.append)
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


def public_names():
    """The public functions and classes."""
    spaces = {"": tv} | {
        f"{name}.": space for name in tv.__all__ if inspect.ismodule(space := getattr(tv, name))
    }
    found = {prefix + n: getattr(x, n) for prefix, x in spaces.items() for n in x.__all__}
    found |= {"explorer.Lesson": Lesson, "explorer.State": State, "explorer.folded": folded}
    return {name: thing for name, thing in found.items() if callable(thing)}


PUBLIC = public_names()
METHODS = {
    f"{owner}.{name}": getattr(thing, name)
    for owner, thing in PUBLIC.items()
    if inspect.isclass(thing)
    for name, member in vars(thing).items()
    if name[0] != "_" and isinstance(member, FunctionType | classmethod)
}
DOCUMENTED = PUBLIC | METHODS


def sections(thing):
    """Those of its own NumPy-style docstring, by title."""
    summary, *parts = re.split(r"\n\n(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""))
    return {"Summary": summary} | dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_has_the_parameters_and_the_result(name):
    """A result lists its fields as attributes."""
    thing, text = DOCUMENTED[name], sections(DOCUMENTED[name])
    assert text["Summary"] and not any("\n---" in part for part in text.values())
    if inspect.isclass(thing) and issubclass(thing, Warning):
        return
    signature = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing)
    entries = re.findall(
        r"^(\S.*?)(?: : \S.*|\n +\S.*)$", text.get("Parameters", text.get("Attributes", "")), re.M
    )
    described = [word.lstrip("*") for entry in entries for word in entry.split(", ")]
    assert sorted(described) == sorted(signature.parameters.keys() - {"self"})
    assert bool(text.get("Returns")) == (signature.return_annotation is not None)


@pytest.mark.parametrize(
    "name", [*PUBLIC, *(name for name in METHODS if "Examples" in sections(METHODS[name]))]
)
def test_a_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    """As if from the repository's root. The examples leave out the module of a raised warning."""
    monkeypatch.chdir(tmp_path)
    text = sections(DOCUMENTED[name])["Examples"]
    for folder in ("examples/nibr2", "notebooks/data"):
        if folder in text:
            shutil.copytree(ROOT / folder, folder, copy_function=shutil.copy)  # Wine has no copy2
    text = re.sub(
        r"^\w+Warning(?=:)", lambda m: f"{PUBLIC[m[0]].__module__}.{m[0]}", text, flags=re.M
    )
    test = doctest.DocTestParser().get_doctest(text, {"np": np, "tv": tv}, name, None, None)
    assert test.examples and not any(example.options for example in test.examples)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert runner.run(test).failed == 0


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
