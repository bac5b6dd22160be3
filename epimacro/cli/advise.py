"""`epimacro advise`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from epimacro.cli import options as shared
from epimacro.cli.console import Console, Files, command
from epimacro.cli.options import Changes, Output, flag
from epimacro.errors import InputError

RECORD, TABLE, PATHS, POLICY = "advice.json", "advice.csv", "paths.csv", "policy.csv"
FORMAT = {"format": "epimacro-advice", "format_version": 1}


def advise(
    source: Annotated[
        str,
        Argument(
            metavar="FIT", help="A folder that calibrate saved, a calibration file, or a scenario."
        ),
    ],
    changes: Changes,
    output: Output,
    rules: shared.Rules,
    since: Annotated[
        str | None,
        flag(
            "--from", "DATE", "Keep the past as it was, and change policy from this date or period."
        ),
    ] = None,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
    rows: Annotated[
        Path | None, flag("--rows", "FILE", "Draws for the bands, in place of the fit's.")
    ] = None,
    deaths: Annotated[
        str | None, flag("--deaths", "PATH", "The path of the dead, if it is not D.")
    ] = None,
    consumption: Annotated[
        str | None,
        flag("--consumption", "PATH", "The path of consumption, if it has another name."),
    ] = None,
    data: Annotated[
        Path | None, flag("--data", "DIR", "Where a calibration file's data files are.")
    ] = None,
    starts: shared.Starts = None,
    seed: shared.Seed = 0,
) -> None:
    """Compare what happened with no policy and with the best policy."""
    with command(output, "Comparing policies") as console:
        from epimacro.batch.advising import advise
        from epimacro.cli.inputs import policy_options, rule_options
        from epimacro.data.parameter_rows import read_rows
        from epimacro.files.path_specs import parse_period

        console.reserve(RECORD, TABLE, PATHS, POLICY)
        options = {**policy_options(instrument, bounds, objective), **rule_options(rules)}
        scenario, draws = _fitted(console, source, changes, data, seed)
        found = advise(
            scenario,
            read_rows(rows, scenario) if rows else draws(),
            since=None if since is None else parse_period(since),
            deaths=deaths,
            consumption=consumption,
            progress=console.progress,
            starts=starts,
            seed=seed,
            **options,
        )
        console.deliver(found, record := _record(found), lambda: _files(found, record))


def _fitted(
    console: Console, source: str, changes: Changes, data: Path | None, seed: int
) -> tuple[Any, Any]:
    """The scenario and a maker of its draws, if it has any. A calibration file is run first."""
    from epimacro.calibration.estimates import Fit
    from epimacro.cli.inputs import changed, scenario_of
    from epimacro.data.parameter_rows import read_rows
    from epimacro.files.documents import read_document
    from epimacro.files.fit_file import calibrate
    from epimacro.files.loading import draws_beside

    if source.lower().endswith(".toml") and "free" in read_document(Path(source)):
        if changes.defines or changes.nonnegative or changes.include or changes.variables:
            raise InputError(f"Give the options of a .mod file in {source}, and not as flags.")
        period: dict[str, Any] = {"period": changes.period} if changes.period else {}
        fit = calibrate(
            source, data=data, progress=console.progress, method=changes.method, **period
        )
        scenario = changed(fit.scenario, changes)
        return scenario, lambda: fit.draws(seed=seed) if isinstance(fit, Fit) else None
    if data:
        raise InputError(f"--data is for a calibration file, and {source} is none.")
    scenario = scenario_of(source, changes)
    saved = draws_beside(source, scenario)
    return scenario, lambda: read_rows(saved, scenario) if saved else None


def _record(found: Any) -> dict[str, Any]:
    from epimacro.files.records import outline, plain

    scenario = found.scenario
    return plain(
        {
            "converged": True,
            "name": scenario.name,
            "start": scenario.start_date and str(scenario.start_date),
            "population": scenario.population,
            "from": found.since,
            "recommended": found.optimum is not None,
            "policy": found.policy,
            "rows": found.to_dataframe().reset_index().to_dict("records"),
            "results": {name: outline(result) for name, result in found.results.items()},
            "notes": found.notes,
        }
    )


def _files(found: Any, record: dict[str, Any]) -> Files:
    import json

    import pandas as pd

    from epimacro.batch.advice import BEST
    from epimacro.files.escaping import csv_text

    frames = {name: result.to_dataframe() for name, result in found.results.items()}
    # With no policy to recommend the file has no rows, and so replaces any older advice.
    best = frames.get(BEST, next(iter(frames.values())).head(0))
    chosen = [name for name in best if name.partition("[")[0] in ("date", *found.instruments)]
    return {
        RECORD: json.dumps(FORMAT | record),
        TABLE: csv_text(found.to_dataframe()),
        PATHS: csv_text(pd.concat(frames, names=["policy"])),
        POLICY: csv_text(best[chosen]),
    }
