"""Runs every code block in the README and the docs, and every notebook."""

import re
import shutil

import pytest

from manual.examples import NOTEBOOKS, PAGES, ROOT, alike, outputs
from manual.notebooks import executed
from tests.conftest import BEFORE_A_RELEASE

#: Pages whose examples spend half a minute or more on compiling.
SLOW = {"acww", "cmv", "ert-endemic", "fjs", "getachew", "pandemic"}
SLOW |= {"batches", "calibration", "dynare", "model-reference", "own-model", "policy", "risk"}


@pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(x, id=x.stem, marks=BEFORE_A_RELEASE * (x.stem in SLOW)) for x in PAGES],
)
def test_page(page, tmp_path, monkeypatch, request):
    if page.stem == "pandemic":
        request.getfixturevalue("optimised")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for block, printed in outputs(page):
        assert alike(block[3], printed), f"Run python -m manual {page.stem}. It prints:\n{printed}"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_and_draws(path):
    shown = [x for cell in executed(path).cells for x in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in shown)


def test_a_stale_output_is_noticed():
    assert alike("Deaths  0.2679\nResidual 3e-12", "Deaths 0.2680\nResidual 1e-10")
    assert not alike("Deaths 0.2679", "Deaths 0.2779") and not alike("Deaths 1", "Peak 1")


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "CHANGELOG.md"]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_each_page_opens_with_its_question_and_each_figure_is_small():
    openings = {page.stem: page.read_text(encoding="utf-8").split("\n")[2] for page in PAGES[1:]}
    assert [name for name, line in openings.items() if not re.match(r"\*\*.+\?\*\*", line)] == []
    assert [x.name for x in (ROOT / "docs/figures").iterdir() if x.stat().st_size > 100e3] == []
