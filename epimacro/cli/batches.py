"""`epimacro sweep` and `epimacro robust`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from epimacro.cli import options as shared
from epimacro.cli.console import command
from epimacro.cli.options import Changes, Output, ScenarioName, Texts, flag
from epimacro.errors import ConvergenceError, InputError


@dataclasses.dataclass(frozen=True)
class Design:
    """Flags that say which scenarios make up the batch."""

    grid: Annotated[
        Texts, flag("--grid", "NAME=LOW:HIGH:N", "An axis of a grid; also NAME=1,2,5. Repeatable.")
    ] = None
    sobol: Annotated[
        Texts, flag("--sobol", "NAME=LOW:HIGH", "A range to draw from. Repeatable.")
    ] = None
    draws: Annotated[int, Option("--draws", help="The number of Sobol draws.")] = 256
    rows: Annotated[
        Path | None,
        flag("--rows", "FILE", "A table with a column for each parameter, and any labels."),
    ] = None
    seed: shared.Seed = 0


def _rows(design: Design, scenario: Any) -> Any:
    import numpy as np

    from epimacro.batch import designs
    from epimacro.cli.texts import interval, pairs
    from epimacro.data.parameter_rows import read_rows
    from epimacro.files.path_specs import parse_number

    def axis(name: str, text: str) -> Any:
        ends, _, count = text.rpartition(":")
        if not ends:
            return [parse_number(value, name) for value in text.split(",")]
        if ":" not in ends or not count.isdecimal():
            raise InputError(f"--grid takes NAME=LOW:HIGH:N or NAME=1,2,5, not {name}={text}.")
        designs.check_size(int(count))
        return np.linspace(*interval(ends, name), int(count))

    grid, sobol, draws, rows, seed = dataclasses.astuple(design)
    if sum(map(bool, (grid, sobol, rows))) != 1:
        raise InputError("Say what to vary with exactly one of --grid, --sobol and --rows.")
    if grid:
        return designs.grid(**{name: axis(name, text) for name, text in pairs(grid, "--grid")})
    if rows:
        return read_rows(rows, scenario)
    return designs.sobol(
        draws, seed, **{name: interval(text, name) for name, text in pairs(sobol, "--sobol")}
    )


def sweep(
    source: ScenarioName,
    changes: Changes,
    output: Output,
    design: Design,
    optimize: Annotated[bool, flag("--optimize", None, "Find each row's optimal policy.")] = False,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
    table: Annotated[
        str, Option("--table", metavar="parquet|csv", help="The saved table's format.")
    ] = "parquet",
    show: Annotated[
        str | None,
        flag("--show", "NAME", "The figure for a heat map, or the path for a fan chart."),
    ] = None,
    chunk: Annotated[
        int | None, flag("--chunk", "N", "Rows that are solved and saved together.")
    ] = None,
    workers: Annotated[
        int | None, flag("--workers", "N", "Threads to use. By default, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, flag("--scheduler", "ADDRESS", "Run on this Dask scheduler.")
    ] = None,
) -> None:
    """Solve or optimise many scenarios; resumable."""
    with command(output, "Sweeping") as console:
        from epimacro.cli.inputs import policy_options, scenario_of
        from epimacro.files.records import plain
        from epimacro.files.sweeps import MANIFEST, TABLES, sweep

        # The figure of the sweep being resumed is ours to replace.
        if output.out and (output.out / MANIFEST).is_file():
            console.output = dataclasses.replace(output, overwrite=True)
        console.reserve()
        policy = policy_options(instrument, bounds, objective)
        if policy and not optimize:
            raise InputError("--instrument, --bounds and --objective need --optimize.")
        scenario = scenario_of(source, changes)
        found = sweep(
            scenario,
            _rows(design, scenario),
            optimize=optimize and policy,
            out=output.out,
            table=table,
            overwrite=output.overwrite,
            show=show,
            chunk=chunk,
            workers=workers,
            scheduler=scheduler,
            progress=console.progress,
        )
        if "converged" not in found.counts():
            invalid = found.results["reason"][found.results["status"] == "invalid"]
            if len(invalid):
                raise InputError(f"No row can be solved. {invalid.max()}")
            raise ConvergenceError(f"No row converged. {found.results['reason'].mode()[0]}")
        record: dict[str, Any] = {"counts": found.counts(), "method": found.method}
        if output.out:
            console.notes.append(f"Saved {TABLES[table]} in {output.out}.")
        elif output.as_json:
            record["rows"] = plain(found.results.reset_index().to_dict("records"))
        console.deliver(found, record, dict)


def robust(
    source: ScenarioName,
    changes: Changes,
    output: Output,
    design: Design,
    tail: Annotated[
        float, Option("--tail", help="The worst share of draws to care about; 1 is the mean.")
    ] = 1.0,
    learn_at: Annotated[
        str | None,
        flag("--learn-at", "PERIOD", "Learn the draw by this period or date, and adapt from then."),
    ] = None,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
    starts: shared.Starts = None,
) -> None:
    """Find one policy for many parameter draws."""
    with command(output, "Optimising over the draws") as console:
        from epimacro.batch.designs import less_those_set
        from epimacro.batch.robust import optimize_robust
        from epimacro.cli.inputs import policy_options, scenario_of
        from epimacro.data.parameter_rows import read_rows
        from epimacro.files.escaping import csv_text
        from epimacro.files.loading import draws_beside
        from epimacro.files.path_specs import parse_period
        from epimacro.files.records import plain
        from epimacro.files.scenario_file import scenario_text

        console.reserve("regret.csv", "policy.toml", *["policies.csv"] * bool(learn_at))
        scenario = scenario_of(source, changes)
        saved = not (design.grid or design.sobol or design.rows) and draws_beside(source, scenario)
        if saved:
            draws = less_those_set(scenario, read_rows(saved, scenario))
        else:
            draws = _rows(design, scenario)
        found = optimize_robust(
            scenario,
            draws,
            tail=tail,
            learn_at=learn_at and parse_period(learn_at.strip()),
            starts=starts,
            progress=console.progress,
            **policy_options(instrument, bounds, objective),
        )
        fields = "tail", "objective", "optimality", "policy", "notes", "method", "fell_back"
        record: dict[str, Any] = {"converged": True, "status": str(found.status)}
        record |= {name: getattr(found, name) for name in fields}
        console.add_route(found)
        files = {"regret.csv": found.results}
        if learning := found.learning:
            record["learning"] = {
                **learning._asdict(),
                "value": learning.value,
                "share": learning.share,
            }
            console.tables.append(learning.table(scenario))
            files["policies.csv"] = learning.to_dataframe(scenario)
        record["rows"] = found.results.reset_index().to_dict("records")
        console.deliver(
            found,
            plain(record),
            lambda: {
                **{name: csv_text(frame) for name, frame in files.items()},
                "policy.toml": scenario_text(found.scenario),
            },
        )
