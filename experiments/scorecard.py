"""The scorecard: counts, the differences that matter, the rule, and every claim."""

from collections import Counter
from collections.abc import Mapping, Sequence

import epimacro as em
from experiments.claims import MATCHES, VERDICTS, Judged

HEADER = ("Where", "Claim", "Paper", "epimacro", "Verdict", "Cause")
OPENING = """# Scorecard

**Does epimacro reproduce the five papers?** This page sets their numbers, and those of their claims
in words that a run can test, beside ours. It leaves out parameters that we copy, comparisons with
data, and the figures themselves, which we have not seen. [One command](replication.md) repeats
every run and writes the page.
"""
MATTERING = """## The differences that matter

Where a paper's claim is in words, ours are the figures that should rise (`<`) or be `alike`.
"""
RULE = """## The rule

| Verdict | A number | A claim in words |
|---|---|---|
| matches | Ours rounds to it, and is within 5% | The relation holds |
| close | Within two of its last digit, and within 10% | |
| differs | Anything else | It does not |

The zeros that end 890,000 are not digits, nor is the last in "about 180". "Over 21" matches
anything above 21. A claim in words is a relation among our figures: each is below the next (`<`),
or within 10% of it (`alike`). The choice of figures is our reading.

A cause is **shown** if a run under the reading named gives a match. That proves the reading
sufficient, and not that the authors used it. Every other gap is **unexplained**, and its row lists
what was tried. No such run changes a preset.

*Inputs* are what the authors or we chose or calibrated to, and what follows from that by
arithmetic. They are counted apart, since they match by construction.
"""


def row(claim: Judged) -> list[str]:
    ours = claim.text(claim.ours)
    return [claim.where, claim.what, claim.printed, ours, claim.verdict, claim.cause]


def table(title: str, claims: Sequence[Judged]) -> em.Table:
    return em.Table(title, HEADER, list(map(row, claims)))


def tally(title: str, claims: Sequence[Judged]) -> list[str]:
    results = [claim for claim in claims if not claim.given]
    verdicts = Counter(claim.verdict for claim in results)
    causes = Counter(claim.shown for claim in results if claim.verdict != MATCHES)
    counts = *map(verdicts.__getitem__, VERDICTS), causes[True], causes[False]
    return [title, *map(str, [len(results), *counts, len(claims) - len(results)])]


def mattering(title: str, claims: Sequence[Judged]) -> list[list[str]]:
    return [
        [f"{title.split()[-1].strip('()')}, {claim.where}", *row(claim)[1:4], claim.cause]
        for claim in claims
        if claim.matters and claim.verdict != MATCHES
    ]


def section(title: str, claims: Sequence[Judged]) -> str:
    results, inputs = ([c for c in claims if c.given == wanted] for wanted in (False, True))
    parts = [f"## {title}\n", markdown(table(title, results))]
    return "\n".join(parts + ["Inputs:\n", markdown(table(title, inputs))] * bool(inputs))


def markdown(table: em.Table) -> str:
    return em.table_text(table, "md")


def page(papers: Mapping[str, Sequence[Judged]]) -> str:
    everything = [claim for claims in papers.values() for claim in claims]
    counts = em.Table(
        "Counts",
        ("Paper", "Results", "Match", "Close", "Differ", "Cause shown", "Unexplained", "Inputs"),
        [tally(*paper) for paper in (*papers.items(), ("All", everything))],
    )
    differences = em.Table(
        "Differences",
        (*HEADER[:4], "Cause"),
        [line for paper in papers.items() for line in mattering(*paper)],
    )
    opening = [OPENING, markdown(counts), MATTERING, markdown(differences)]
    return "\n".join([*opening, RULE, *(section(*paper) for paper in papers.items())])
