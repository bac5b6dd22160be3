from functools import cache

import pytest

from experiments import report
from experiments.__main__ import PAPERS
from experiments.claims import Claim
from tests.conftest import ROOT


@cache
def replicated(name):
    return PAPERS[name].replicate()


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "cmv")) for name in PAPERS]
)
def test_the_scorecard_is_fresh_and_explains_each_difference(name):
    paper = replicated(name)
    assert [
        claim.what for claim in paper.claims if claim.verdict == "differs" and not claim.reason
    ] == []
    page = (ROOT / "docs" / "scorecard.md").read_text(encoding="utf-8")
    assert report.scorecard_section(paper) in page, (
        "Run python -m experiments, and copy its scorecard.md to docs/."
    )
    for plot in paper.plots.values():
        assert all(
            any(panel in result.paths for result in plot.results.values()) for panel in plot.panels
        )


def test_erts_tables_to_their_printed_precision():
    cells = [claim for claim in replicated("ert").claims if claim.where.startswith("Table")]
    assert len(cells) == 70 and {cell.verdict for cell in cells} == {"matches"}


def test_lis_table_to_2e_4_with_the_corrected_row():
    corrected = iter([-3.6157, 3.2054, 0.2180, 0.2180 * 3.3, 14.7022])
    cells = [claim for claim in replicated("li").claims if claim.where == "Table 2"]
    expected = [
        next(corrected) if cell.what.startswith("a 0.5") else float(cell.printed) for cell in cells
    ]
    assert len(cells) == 60 and [cell.ours for cell in cells] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    ("printed", "ours", "verdict"),
    [
        ("5.3", 5.26, "matches"),
        ("5.3", 5.23, "close"),
        ("5.3", 5.0, "differs"),
        ("200,000", 174e3, "matches"),
        ("2", 0.6, "differs"),
        ("over 21", 25, "matches"),
    ],
)
def test_verdicts_follow_the_printed_precision(printed, ours, verdict):
    assert Claim("", "", printed, ours).verdict == verdict
