"""The code blocks of the README and the docs: how each is run, and the output shown under it."""

import contextlib
import io
import math
import re
import runpy
import shlex
import sys
import textwrap
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from typer.testing import CliRunner

from epimacro.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs" / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)```", re.S)
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?)")
#: Rules under headings, and counts of periods at a bound, which rounding decides.
UNSTABLE = re.compile(r"─|at lower / upper bound.*")
#: The marks of blocks that cannot be run here.
EXCUSES = {
    "run by CI",
    "needs a GPU",
    "needs a download",
    "needs a cluster",
    "runs until stopped",
    "repeats the Python above",
}


def outputs(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Run a page in the working folder. Gives each `output` block, with what belongs in it."""
    names: dict[str, Any] = {}
    printed = ""
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        mark, language, code = block.groups("")
        if mark == "output":
            yield block, _tidied(printed)
        elif mark.startswith("examples/"):
            assert code in (ROOT / mark).read_text(), f"The excerpt of {mark} is stale."
        elif mark:
            assert mark in EXCUSES, mark
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as caught:
                exec(compile(code, page, "exec"), names)
            printed = caught.getvalue()
        elif language == "sh":
            lines = code.replace("\\\n", "").splitlines()
            commands = filter(None, (shlex.split(line, comments=True) for line in lines))
            printed = [_shell(*command) for command in commands][-1]
        elif language == "toml":
            assert tomllib.loads(code)
        else:
            assert language == "text", language


def _shell(program: str, *arguments: str) -> str:
    if program == "epimacro":
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout
    assert (program, arguments[0]) == ("python", "-m")
    with mock.patch.object(sys, "argv", list(arguments[1:])):
        runpy.run_module(arguments[1], run_name="__main__")
    return ""


def _tidied(text: str) -> str:
    lines = [line.rstrip() for line in text.splitlines() if line.strip()]
    return textwrap.dedent("".join(f"{line}\n" for line in lines))


def alike(shown: str, printed: str) -> bool:
    """The same words, and numbers as near as two machines' searches come."""
    texts = (UNSTABLE.sub("", text) for text in (shown, printed))
    first, second = (NUMBER.split(" ".join(text.split())) for text in texts)
    numbers = ([float(x.replace(",", "")) for x in parts[1::2]] for parts in (first, second))
    return first[::2] == second[::2] and all(
        math.isclose(*pair, rel_tol=0.01, abs_tol=1e-3) for pair in zip(*numbers, strict=True)
    )
