"""MkDocs hooks: the changelog, the reference from docstrings, and equations with no script."""

import ast
import html
import re
from itertools import groupby
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
SECTIONS = {
    "definition": "Models and scenarios",
    "models": "Built-in models",
    "results": "Solving",
    "solver": "Statuses and checks",
    "policy": "Policy",
    "calibration": "Calibration",
    "batch": "Batches and advice",
    "data": "Data",
    "files": "Loading and saving",
    "plots": "Figures",
    "table": "Tables",
    "runtime": "The cache",
    "errors": "Errors and warnings",
}


def docstrings() -> str:
    """A page with every name that the package declares."""
    declared = ast.parse((ROOT / "epimacro" / "__init__.pyi").read_text()).body
    names = [
        f"{line.module}.{alias.name}"
        for line in declared
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    ]
    names.sort(key=lambda name: [*SECTIONS].index(name.split(".")[0]))
    parts = ["# Every name\n\n**What does each take and give?** All are imported from `epimacro`."]
    for package, members in groupby(names, lambda name: name.split(".")[0]):
        parts += [f"## {SECTIONS[package]}", *map(_entry, members)]
    return "\n\n".join(parts)


def _entry(name: str) -> str:
    """The bases of these two classes are not public, so their members are shown with them."""
    inherits = name.endswith((".Model", ".Scenario"))
    return f"::: epimacro.{name}" + "\n    options:\n      inherited_members: true" * inherits


def on_files(files: Files, config: Any) -> None:
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8").replace("](docs/", "](")
    for name, content in (("changelog.md", changelog), ("names.md", docstrings())):
        files.append(File.generated(config, name, content=content))


def on_page_content(content: str, **_: Any) -> str:
    """MathML needs nothing from the network, so the site works offline."""

    def rendered(found: re.Match[str]) -> str:
        latex = html.unescape(found[2]).replace("{aligned}", "{align*}")
        markup = convert(latex, display="block" if found[1] == "div" else "inline")
        if "\\" in (markup := markup.replace("\\_", "_")):
            raise ValueError(f"A command in this equation cannot be rendered: {latex}")
        return f'<{found[1]} class="equation">{markup}</{found[1]}>'

    return EQUATION.sub(rendered, content)
