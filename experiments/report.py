"""A paper's figures, tables and scorecard, as files and as one page."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import epimacro as em
from experiments import scorecard
from experiments.claims import Judged

_STYLE = (
    "body{font:15px sans-serif;max-width:75em;margin:auto;padding:1em}img{max-width:100%}"
    "table{border-collapse:collapse;margin:1.5em 0}caption{font-weight:bold;text-align:left}"
    "td,th{border-bottom:1px solid #ddd;padding:.2em .7em;text-align:left}"
)


@dataclass(frozen=True)
class Plot:
    caption: str
    results: Mapping[str, em.Result]
    panels: Sequence[str]
    periods: int | None = None


@dataclass(frozen=True)
class Paper:
    title: str
    #: By the figure's number in the paper.
    plots: dict[str, Plot]
    claims: Sequence[Judged]
    tables: dict[str, em.Table] = field(default_factory=dict)


def with_paths(result: em.Result, **paths: object) -> em.Result:
    """The result with further paths to plot."""
    return em.Result.assemble(result.scenario, {**vars(result), "paths": {**result.paths, **paths}})


def write(papers: Mapping[str, Paper], folder: Path) -> Path:
    """Replace the files of these papers in `folder`. Returns the page that shows them."""
    parts = [
        f"<!doctype html><meta charset='utf-8'><title>Replication</title><style>{_STYLE}</style>"
    ]
    for name, paper in papers.items():
        parts.append(f"<h1>{html.escape(paper.title)}</h1>")
        for number, plot in paper.plots.items():
            caption, file = f"Figure {number}. {plot.caption}", f"{name}/figure-{number}.png"
            (folder / name).mkdir(parents=True, exist_ok=True)
            em.plot_paths(plot.results, caption, plot.panels, plot.periods).savefig(
                folder / file, dpi=100
            )
            parts.append(f'<p><img src="{file}" alt="{html.escape(caption)}"></p>')
        for stem, table in {
            **paper.tables,
            "scorecard": scorecard.table(paper.title, paper.claims),
        }.items():
            for kind in ("md", "csv", "tex"):
                em.save_table(table, folder / name / f"{stem}.{kind}", overwrite=True)
            parts.append(table.html())
    page = scorecard.page({paper.title: paper.claims for paper in papers.values()})
    (folder / "scorecard.md").write_text(page, encoding="utf-8")
    (folder / "index.html").write_text("\n".join(parts), encoding="utf-8")
    return folder / "index.html"
