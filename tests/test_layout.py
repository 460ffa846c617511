"""Imports point one way: down the table in docs/architecture.md, and never in a circle."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import twistviz

PACKAGE = Path(twistviz.__file__).parent
# Folders that share a row do not import each other. Loose files of the package come last.
ROWS = [
    ["cli"],
    ["explorer"],
    ["figures"],
    ["sweeps", "textures"],
    ["compute"],
    ["compute._quadrature", "compute._green"],
    ["compute._request", "compute._compiling"],
    ["compute._designs"],
    ["formats"],
    ["model"],
]
FILES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path not in (PACKAGE / "__init__.py", PACKAGE / "__main__.py")
}


def imported_by(path):
    """Also within functions, and under TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            names = [n if n.removeprefix("twistviz.") in FILES else node.module for n in inner]
        else:
            continue
        yield from (n.removeprefix("twistviz.") for n in names if n.startswith("twistviz."))


GRAPH = {name: set(imported_by(path)) for name, path in FILES.items()}


def place(module):
    """The innermost listed folder, and its row."""
    homes = [(f, i) for i, row in enumerate(ROWS) for f in row if f"{module}.".startswith(f"{f}.")]
    assert homes or "." not in module, f"{module} lies in a folder that has no row"
    return max(homes, key=lambda home: len(home[0]), default=("", len(ROWS)))


def test_imports_point_down():
    pairs = [(user, used) for user, modules in GRAPH.items() for used in modules]
    assert len(pairs) > 100
    assert [
        (user, used)
        for user, used in pairs
        if place(user) != place(used) and place(user)[1] >= place(used)[1]
    ] == []


def test_the_engines_are_reached_through_one_file():
    engines = "compute._quadrature", "compute._green"
    inside = (*engines, "compute._engines")
    outside = {name: path for name, path in FILES.items() if not name.startswith(inside)}
    assert [(a, b) for a in outside for b in GRAPH[a] if b.startswith(engines)] == []
    assert [
        name
        for name, path in outside.items()
        if re.search(r"_engines\.(quadrature|green)\b", path.read_text(encoding="utf-8"))
    ] == []


def test_there_are_no_circles():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(FILES)


def test_a_model_is_reached_through_its_interface():
    classes = twistviz.Layer, twistviz.Bilayer
    names = {name for c in classes for name in (*vars(c), *c.__annotations__)}
    private = {name for name in names if name[0] == "_" and name[-1] != "_"} - {"_fields"}
    assert "_bloch" in private
    assert [
        (module, node.attr)
        for module, path in FILES.items()
        if not module.startswith(("model", "formats"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr in private
        and ast.unparse(node.value) != "self"
    ] == []
