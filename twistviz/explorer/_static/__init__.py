"""The browser's half of the widgets."""

import re
from importlib.resources import files

_IMPORT = re.compile(r'^import (\{.*\}) from "\./(\w+)\.js";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:async )?(?:function|const|class) (\w+))", re.MULTILINE)


def text_of(name: str) -> str:
    return (files(__name__) / name).read_text(encoding="utf-8")


def styles(*more: str) -> str:
    return "\n".join(map(text_of, ("style.css", "screens.css", "lesson.css", *more)))


def script(name: str) -> str:
    """With all that it imports written into it, since a widget's module has no neighbours."""
    modules: dict[str, str] = {}

    def imported(line: re.Match[str]) -> str:
        names, module = line.groups()
        if module not in modules:
            source = text_of(f"{module}.js").partition("export default")[0]
            body = _EXPORT.sub("", _IMPORT.sub(imported, source))
            result = f"return {{ {', '.join(_EXPORT.findall(source))} }};"
            modules[module] = f"const {module}_js = (() => {{\n{body}{result}\n}})();"
        return f"const {names} = {module}_js;"

    own = _IMPORT.sub(imported, text_of(name))
    return "\n".join([*modules.values(), own])
