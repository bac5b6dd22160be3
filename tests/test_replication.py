from functools import cache

import pytest

from experiments import scorecard
from experiments.__main__ import PAPERS
from experiments.claims import Claim, alike, rising
from tests.conftest import BEFORE_A_RELEASE, ROOT

LONG_SEARCHES = "cmv", "getachew"


@cache
def replicated(name):
    return PAPERS[name].replicate()


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=BEFORE_A_RELEASE * (name in LONG_SEARCHES)) for name in PAPERS],
)
def test_the_scorecard_is_fresh(name, request):
    if name in LONG_SEARCHES:
        request.getfixturevalue("optimised")
    paper = replicated(name)
    page = (ROOT / "docs" / "scorecard.md").read_text(encoding="utf-8")
    counts = "| " + " | ".join(scorecard.tally(paper.title, paper.claims)) + " |"
    assert scorecard.section(paper.title, paper.claims) in page and counts in page, (
        "Run python -m experiments, and copy its scorecard.md to docs/."
    )
    for plot in paper.plots.values():
        assert all(
            any(panel in result.paths for result in plot.results.values()) for panel in plot.panels
        )


def test_erts_tables_to_their_printed_precision():
    cells = [claim for claim in replicated("ert").claims if claim.where.startswith("Table")]
    assert len(cells) == 70 and all(cell.verdict == "matches" or cell.shown for cell in cells)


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
        ("about 200,000", 170e3, "differs"),
        ("about 1,000,000", 990e3, "matches"),
        ("about 1,000,000", 1.4e6, "differs"),
        ("about 180", 176.8, "matches"),
        ("about 200", 192, "close"),
        ("30", 29, "close"),
        ("2", 0.6, "differs"),
        ("over 21", 25, "matches"),
    ],
)
def test_verdicts_follow_the_printed_precision(printed, ours, verdict):
    assert Claim("", "", printed, ours).verdict == verdict


def test_a_cause_is_shown_only_by_a_run_that_matches():
    assert Claim("", "", "35", 39, {"Seeded": 34}).cause == "Unexplained. Seeded: 34"
    assert Claim("", "", "35", 39, {"Seeded": 34, "Other": 35}).cause == "Shown. Other: 35"
    assert Claim("", "", "35", 35, {"Seeded": 34}).cause == ""
    assert rising("", "", 2, 1, trials={"Fixed": (1, 2)}).shown
    assert [alike("", "", 1, x).verdict for x in (1.1, 1.2, float("nan"))] == [
        "matches",
        "differs",
        "differs",
    ]


def test_inputs_are_counted_apart():
    claims = [Claim("", "", "1", 1, given=True), Claim("", "", "1", 1), Claim("", "", "1", 2)]
    assert scorecard.tally("", claims)[1:] == ["2", "1", "0", "1", "0", "1", "1"]
