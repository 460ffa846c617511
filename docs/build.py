"""Build the manual as a site, in build/site. Any warning is an error.

    pip install -e ".[docs]"
    python docs/build.py

The pages are written to be read in the repository too. So Sphinx is given a copy of them, to which
this adds what only a site can have: the contents, the reference, and the explorer.
"""

import argparse
import inspect
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import main as sphinx

import twistviz as tv
import twistviz.explorer

ROOT = Path(__file__).resolve().parents[1]
EXPLORER = "twistviz-explorer.html"

# The side bar. Names are those of docs/, and a page that is not listed fails the build.
CONTENTS = {
    "The page": ["explorer", "lessons", "serving"],
    "Tutorials": ["../notebooks/*"],
    "Real magnets": [
        "materials", "own-material", "../examples/nibr2/README", "hopping-fit", "spin-model",
        "textures",
    ],
    "Theory": ["conventions", "method", "limits", "paper"],
    "Reference": ["api", "sweeps", "performance"],
    "The project": ["../CHANGELOG", "../CONTRIBUTING", "architecture"],
}  # fmt: skip
PAGES = ["*.md", "docs/*.md", "notebooks/*.ipynb", "examples/*/README.md"]
# The reference has a page for each folder of the package, and one for each public module.
FOLDERS = {
    "model": "Layers and stacks",
    "compute": "Computing",
    "textures": "Textures",
    "sweeps": "Sweeps",
    "formats": "Files",
}
MODULES = {
    "lattices": "Preset lattices",
    "materials": "Preset materials",
    "closed_forms": "Closed forms",
    "figures": "Figures",
    "explorer": "The explorer and lessons",
}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
PICTURE = re.compile(r"^!\[[^]]*\]\(docs/pictures/.*\)$", re.MULTILINE)


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


def copy(path: Path, source: Path) -> None:
    target = source / path.relative_to(ROOT)
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, target)


def with_tasks_folded(text: str) -> str:
    """The cells that Jupyter folds, since they give a task's answer away."""
    notebook = json.loads(text)
    for cell in notebook["cells"]:
        if cell["metadata"].get("jupyter", {}).get("source_hidden"):
            cell["metadata"].setdefault("tags", []).append("hide-input")
    return json.dumps(notebook)


def copy_pages(source: Path) -> None:
    """With the pictures and other files that they link to."""
    pages = sorted(path for pattern in PAGES for path in ROOT.glob(pattern))
    for page in pages:

        def on_the_site(link: re.Match[str], folder: Path = page.parent) -> str:
            target = (folder / link[0]).resolve()
            if target == ROOT / "README.md":
                return "/index.md"
            if target.is_file() and target not in pages:
                copy(target, source)
            # A site has no listing of a folder, so that link leads to the first page in it.
            inside = [other.name for other in pages if other.parent == target]
            return f"{link[0].rstrip('/')}/{inside[0]}" if inside else link[0]

        text = LINK.sub(on_the_site, page.read_text(encoding="utf-8"))
        if page.suffix == ".ipynb":
            text = with_tasks_folded(text)
        write(source / page.relative_to(ROOT), text)


def toctree(entries: list[str], caption: str = "") -> str:
    options = ":hidden:\n:glob:\n" + (f":caption: {caption}\n" if caption else "")
    return f"\n```{{toctree}}\n{options}\n" + "\n".join(entries) + "\n```\n"


def write_front_page(source: Path, with_explorer: bool) -> None:
    """The README, with the explorer in place of its first picture."""
    text = (readme := source / "README.md").read_text(encoding="utf-8")
    readme.unlink()
    if with_explorer:
        frame = (ROOT / "docs/site/explorer.html").read_text(encoding="utf-8")
        frame = frame.replace("EXPLORER", EXPLORER)
        text, found = PICTURE.subn(lambda _: frame, text, count=1)
        if not found:
            sys.exit("README.md needs a picture of docs/pictures, for the explorer to replace")
    for caption, names in CONTENTS.items():
        text += toctree([f"docs/{name}".replace("docs/../", "") for name in names], caption)
    write(source / "index.md", "---\nhide-toc: true\n---\n" + text)


def public_names() -> dict[str, dict[str, object]]:
    """For each page of the reference, its objects by their names within twistviz."""
    pages: dict[str, dict[str, object]] = {page: {} for page in FOLDERS | MODULES}
    for name in tv.__all__:
        if callable(thing := getattr(tv, name)):
            pages[thing.__module__.split(".")[1]][name] = thing
    for page in MODULES:
        module = twistviz.explorer if page == "explorer" else getattr(tv, page)
        for name in module.__all__:
            if (thing := getattr(module, name)) not in pages[page].values():
                pages[page][f"{page}.{name}"] = thing
    return pages


def write_reference(source: Path) -> None:
    """A page for each group of names, and on the API page a table of each."""
    tables = "\n## Every public name\n"
    for page, things in public_names().items():
        title = (FOLDERS | MODULES)[page]
        text = f"{title}\n{'=' * len(title)}\n\n"
        if page in MODULES:
            text += f".. automodule:: twistviz.{page}\n\n"
        # Warnings come last, and a function comes before the class of its result.
        names = sorted(things, key=lambda n: (n.endswith("Warning"), n.lower(), n.swapcase()))
        for name in names:
            if inspect.isclass(things[name]):
                text += f".. autoclass:: twistviz.{name}\n   :members:\n\n"
            else:
                text += f".. autofunction:: twistviz.{name}\n\n"
        write(source / "docs" / "reference" / f"{page}.rst", text)
        tables += f"\n### {title}\n\n```{{eval-rst}}\n.. currentmodule:: twistviz\n\n"
        tables += ".. autosummary::\n   :signatures: none\n\n"
        tables += "".join(f"   {name}\n" for name in names) + "```\n"
    tables += toctree([f"reference/{page}" for page in FOLDERS | MODULES])
    api = source / "docs" / "api.md"
    write(api, api.read_text(encoding="utf-8") + tables)


def export_explorer(path: Path) -> None:
    """Unless the one that is there is newer than the package."""
    files = (f for f in Path(tv.__file__).parent.rglob("*") if "__pycache__" not in f.parts)
    newest = max(file.stat().st_mtime for file in files if file.is_file())
    if not path.exists() or path.stat().st_mtime < newest:
        command = [sys.executable, "-P", "-m", "twistviz", "export", "--overwrite", "-o", path]
        subprocess.run(command, check=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="Build the manual as a site, in build/site.")
    parser.add_argument(
        "--no-explorer", action="store_true", help="leave out the explorer, which takes longest"
    )
    with_explorer = not parser.parse_args().no_explorer
    (site := ROOT / "build" / "site").mkdir(parents=True, exist_ok=True)
    for old in site.iterdir():
        if old.is_dir():
            shutil.rmtree(old)
        elif old.name != EXPLORER:
            old.unlink()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source = Path(folder) / "source"
        copy_pages(source)
        write_front_page(source, with_explorer)
        write_reference(source)
        options = ["--fail-on-warning", "--quiet", "--conf-dir", ROOT / "docs" / "site"]
        options += ["--doctree-dir", Path(folder) / "doctrees", source, site]
        if failure := sphinx([str(option) for option in options]):
            return failure
    if with_explorer:
        export_explorer(site / EXPLORER)
    print(f"Open {site / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
