"""`epimacro calibrate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from epimacro.cli.console import Files, command
from epimacro.cli.options import Method, Output, Period, flag

RECORD, SERIES = "calibration.json", "fit.csv"
FORMAT = {"format": "epimacro-calibration", "format_version": 1}


def calibrate(
    file: Annotated[Path, Argument(metavar="FILE", help="A calibration file in TOML.")],
    output: Output,
    data: Annotated[
        Path | None, flag("--data", "DIR", "Where the data files are. By default, beside FILE.")
    ] = None,
    starts: Annotated[
        int | None, flag("--starts", "N", "Starting points, in place of the file's.")
    ] = None,
    seed: Annotated[
        int | None, flag("--seed", "N", "Seed for the starts and draws, in place of the file's.")
    ] = None,
    optimizer: Annotated[
        str | None, flag("--optimizer", "lm|adam", "In place of the file's.")
    ] = None,
    period: Period = None,
    method: Method = None,
) -> None:
    """Fit parameters to data, or to targets."""
    with command(output, "Calibrating") as console:
        from epimacro.calibration.estimates import Fit
        from epimacro.files.documents import read_document
        from epimacro.files.fit_file import calibrate
        from epimacro.files.fitted_entries import DRAWS, FITTED
        from epimacro.files.records import plain, route_of

        document = read_document(file)
        console.reserve(FITTED, RECORD, *([SERIES, DRAWS] if "observed" in document else []))
        given = {"starts": starts, "seed": seed, "optimizer": optimizer, "period": period}
        overrides: dict[str, Any] = {
            name: value for name, value in given.items() if value is not None
        }
        found = calibrate(file, data=data, progress=console.progress, method=method, **overrides)
        record = {
            "converged": found.converged,
            "status": str(found.status),
            **route_of(found.result),
            "parameters": found.parameters,
            "warnings": found.warnings,
        }
        if isinstance(found, Fit):
            console.tables.append(found.score_table())
            record |= {
                "estimates": {
                    name: estimate._asdict() for name, estimate in found.estimates.items()
                },
                "series": {name: series.scores() for name, series in found.series.items()},
                "log_likelihood": found.log_likelihood,
                "starts": found.starts,
            }
        else:
            record |= {"targets": found.targets, "reached": found.reached}
        console.notes += [f"Warning: {warning}" for warning in found.warnings]
        console.add_route(found.result)
        if not output.out:
            console.notes.append(f"Add --out DIR to save the fitted scenario as DIR/{FITTED}.")
        chosen = overrides.get("seed", document.get("seed", 0))
        console.deliver(found, plain(record), lambda: _files(found, plain(record), chosen))


def _files(found: Any, record: dict[str, Any], seed: int) -> Files:
    import json

    import pandas as pd

    from epimacro.calibration.estimates import Fit
    from epimacro.files.escaping import csv_text
    from epimacro.files.fitted_entries import DRAWS, FITTED
    from epimacro.files.scenario_file import scenario_text

    files = {FITTED: scenario_text(found.scenario), RECORD: json.dumps(FORMAT | record, indent=1)}
    if isinstance(found, Fit):
        days = found.scenario.calendar
        frames = [
            pd.DataFrame(
                {
                    "series": name,
                    **({"date": days.day_at(series.observed.begins)} if days else {}),
                    "begins": series.observed.begins,
                    "ends": series.observed.ends,
                    "data": series.observed.values,
                    "model": series.model,
                    "model_band": series.curve_band,
                    "data_band": series.data_band,
                    "held_out": [index >= series.count for index in range(len(series.model))],
                }
            )
            for name, series in found.series.items()
        ]
        files[SERIES] = csv_text(pd.concat(frames), index=False)
        files[DRAWS] = csv_text(found.draws(seed=seed), index=False)
    return files
