"""Runs every Python and shell block in the README and the docs, page by page."""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

from tests.conftest import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)```", re.S)
#: Pages whose examples spend a minute or two on compiling.
SLOW = {"acww", "cmv", "pandemic", "risk"}
EXCUSES = {
    "run by CI",
    "needs a GPU",
    "needs a download",
    "needs a cluster",
    "runs until stopped",
    "repeats the Python above",
}


@pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(x, id=x.stem, marks=[pytest.mark.slow] * (x.stem in SLOW)) for x in PAGES],
)
def test_page(page, cli, monkeypatch):
    text, names = page.read_text(encoding="utf-8"), {}
    shutil.copytree(EXAMPLES, "examples")
    for mark, language, code in BLOCK.findall(text):
        if mark.startswith("examples/"):
            assert code in Path(mark).read_text(), f"The excerpt of {mark} is stale."
        elif mark:
            assert mark in EXCUSES
        elif language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "toml":
            assert tomllib.loads(code)
        elif language == "sh":
            for program, *arguments in filter(
                None,
                (
                    shlex.split(line, comments=True)
                    for line in code.replace("\\\n", "").splitlines()
                ),
            ):
                if program == "epimacro":
                    cli(*arguments)
                else:
                    assert (program, arguments[0]) == ("python", "-m")
                    monkeypatch.setattr(sys, "argv", arguments[1:])
                    runpy.run_module(arguments[1], run_name="__main__")
        else:
            assert language == "text"


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
