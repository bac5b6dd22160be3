"""A scenario solved or optimised for every row of a table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimacro.batch.chunks import PATH, Job
from epimacro.batch.workers import completed
from epimacro.definition.entries import all_entry_names, shapes_in, stem_of
from epimacro.definition.methods import PARALLEL, SEQUENTIAL
from epimacro.definition.scenario import Scenario
from epimacro.errors import HorizonWarning, InputError, unknown_name
from epimacro.notes import note
from epimacro.results.routing import rows_that_fit
from epimacro.results.tables import Tabular, label, number
from epimacro.runtime.identity import shapes_of
from epimacro.runtime.rows import MOST_JOBS, in_parallel, rows_at_once
from epimacro.solver.probe import probe_model
from epimacro.table import Table

#: The most rows that keep their path for the fan chart.
FAN_ROWS = 1000


@dataclass(frozen=True)
class Sweep(Tabular):
    """What `sweep` returns: the figures of `scenario` for each row of a table.

    `results` has a row for each of the input's: its labels, its values of the `varied` parameters,
    a `status`, the `reason` for any failure, and its figures, which are NaN unless it converged.

    For the figure, `sample` holds the path named `path` for up to 1,000 random rows that converged,
    and `shown` names the column for a heat map. `method` is the route that was taken. On the
    parallel one, the column `fell_back` marks the rows that needed the sequential search.
    """

    scenario: Scenario
    results: pd.DataFrame
    varied: tuple[str, ...]
    sample: np.ndarray
    path: str
    shown: str
    method: str = SEQUENTIAL

    def to_dataframe(self) -> pd.DataFrame:
        """The same as `results`: a row for each scenario."""
        return self.results

    def counts(self) -> dict[str, int]:
        """The number of rows with each status: `converged`, `not converged` or `invalid`."""
        return {str(status): int(n) for status, n in self.results["status"].value_counts().items()}

    def table(self) -> Table:
        """The lowest, median and highest of each figure over the rows that converged."""
        rows = []
        for name, column in self.results.loc[:, "reason":].iloc[:, 1:].items():
            variable = self.scenario.variable(str(name))
            if name not in ("residual", "optimality", "fell_back") and column.notna().any():
                cells = (number(value, variable) for value in column.quantile([0, 0.5, 1]))
                rows.append([label(str(name), variable), variable.display_unit, *cells])
        counts = ", ".join(f"{count:,} {status}" for status, count in self.counts().items())
        return Table(
            f"{self.scenario.name}: {counts}",
            ["Figure", "Unit", "Lowest", "Median", "Highest"],
            rows,
        )


def plan(
    scenario: Scenario,
    rows: pd.DataFrame,
    optimize: bool | Mapping[str, Any],
    show: str | None,
    chunk: int | None,
) -> tuple[Job, str]:
    """The job, and the figure for a heat map. `show` may name that figure or the fan's path."""
    policy = None if optimize is False else {} if optimize is True else dict(optimize)
    if chunk is not None and not 1 <= chunk <= 100_000:
        raise InputError(f"A chunk must have between 1 and 100,000 rows, not {chunk}.")
    paths, figures = _names(scenario)
    if show is not None and show not in [*paths, *figures, "gain"]:
        raise unknown_name("path or figure to show", show, [*paths, *figures])
    usual_path = next(name for name in ("I", *scenario.model.panels, *paths) if name in paths)
    usual_figure = next(name for name in ("deaths", *figures) if name in figures)
    size = chunk or _chunk_size(scenario, len(rows), policy is not None)
    path = show if show is not None and show in paths else usual_path
    job = Job(scenario, policy, size, path, stride=math.ceil(len(rows) / FAN_ROWS))
    return job.identified(), usual_figure if show is None else "" if show in paths else show


def _chunk_size(scenario: Scenario, count: int, optimising: bool) -> int:
    """Enough rows to keep the devices busy, if their memory allows. On one CPU, many chunks."""
    histories = 1 + (scenario.risk.branch_count if scenario.risk else 0)
    periods = histories * scenario.horizon * (8 if scenario.model.stiff else 1)
    usual = 8 if optimising else max(rows_at_once() * 64_000 // periods, 1)
    if not in_parallel():
        return min(usual, max(16, 2 ** int(np.log2(max(count // 8, 1)))))
    whole = 1 << (count - 1).bit_length()
    return min(MOST_JOBS if optimising else usual, max(rows_that_fit(scenario), 1), whole)


def _names(scenario: Scenario) -> tuple[list[str], list[str]]:
    outcome = shapes_of(lambda economy: probe_model(economy)[0]["outcome"], scenario.economy)
    figures = all_entry_names(scenario.model, shapes_in(outcome.summary))
    return list(outcome.paths), [*figures, "welfare"]


def run(
    job: Job,
    rows: pd.DataFrame,
    done: list[pd.DataFrame],
    keep: Callable[[pd.DataFrame], None],
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> pd.DataFrame:
    """Every row's results, in order. Chunks in `done` are skipped; `keep` gets each new one."""
    have, parts = {part.index[0] for part in done}, list(done)
    chunks = [
        rows.iloc[first : first + job.size]
        for first in range(0, len(rows), job.size)
        if first not in have
    ]
    count = sum(map(len, parts))
    for part in completed(job, chunks, workers, scheduler) if chunks else ():
        keep(part)
        parts.append(part)
        if progress:
            progress(count := count + len(part), len(rows))
    return pd.concat(sorted(parts, key=lambda part: part.index[0])).rename_axis("row")


def gather(
    scenario: Scenario, job: Job, shown: str, varied: tuple[str, ...], table: pd.DataFrame
) -> Sweep:
    if (table[PATH].notna() & ~job.samples(table.index)).any():
        note(
            "These saved chunks hold paths for evenly spaced rows, which can make the fan chart "
            "far too narrow. The table is right. To redraw the fan, run it with --overwrite.",
            stacklevel=3,
        )
    if "leans_on_horizon" in table and (leaning := int(table["leans_on_horizon"].sum())):
        note(
            f"In {leaning:,} of the rows the best policy leans on the horizon. Compare their "
            "gain with their long_run_gain, and lengthen the horizon.",
            HorizonWarning,
            stacklevel=3,
        )
    if "fell_back" in table and (count := int(table["fell_back"].sum())):
        note(f"{count:,} of the rows fell back on the sequential search.", stacklevel=3)
    sample = np.array(table.pop(PATH).dropna().tolist())
    declared = ["residual", "welfare", *scenario.model.variables()]
    rank = {name: index for index, name in enumerate(declared)}
    figures = sorted(
        table.columns[len(varied) + 2 :],
        key=lambda n: (rank.get(stem_of(n), len(rank)), stem_of(n)),
    )
    return Sweep(
        scenario,
        table[[*varied, "status", "reason", *figures]],
        varied,
        sample,
        job.path,
        shown,
        PARALLEL if "fell_back" in table else SEQUENTIAL,
    )
