"""Saved results: a versioned JSON record, the paths as CSV, and a figure."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from epimacro import __version__
from epimacro.definition.methods import BY_PARALLEL, BY_SEQUENTIAL, FELL_BACK, PARALLEL
from epimacro.errors import InputError
from epimacro.files.documents import check_version, read_document
from epimacro.files.escaping import csv_text
from epimacro.files.histories import (
    branch_files,
    packed,
    restored_histories,
    risk_outline,
    unpacked,
)
from epimacro.files.scenario_file import from_document, to_document
from epimacro.files.writing import write_files
from epimacro.policy.long_run import LongRun
from epimacro.policy.optimum import Optimum
from epimacro.policy.starts import Start
from epimacro.policy.surprises import History, Segment
from epimacro.policy.trigger_rule import Trigger
from epimacro.policy.triggers import Triggered
from epimacro.results.result import Result
from epimacro.solver.status import Status

#: Version 2 adds the histories. A result with no risk is still saved as version 1.
FORMAT, FORMAT_VERSION = "epimacro-result", 2
RECORD, PATHS = "result.json", "paths.csv"
_NUMBERS = ("welfare", "converged", "residual", "steps", "products")
_GROUPS = ("summary", "paths", "final")
_OF_OPTIMUM = ("optimality", "objective", "evaluations")


def plain(value: Any) -> Any:
    """Lists, dictionaries and numbers that are valid JSON: NaN is null, and infinity is text."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, str | Path) or value is None:
        return value and str(value)
    array = np.asarray(value)
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    if array.ndim:
        return [plain(entry) for entry in array]
    return None if np.isnan(array) else str(float(array))


def route_of(result: Any) -> dict[str, Any]:
    return {"method": result.method, "fell_back": bool(result.fell_back)}


def outline(result: Result) -> dict[str, Any]:
    """What `--json` prints about a result."""
    fields = {
        "name": result.scenario.name,
        **{name: getattr(result, name) for name in ("converged", "residual", "welfare")},
        "status": str(result.status),
        **route_of(result),
        "summary": {name: result.summary[name] for name in result.in_order(result.summary)},
        "paths": {name: result.paths[name] for name in result.in_order(result.paths)},
        "notes": result.notes,
    }
    if result.dates is not None:
        fields |= {"start": str(result.scenario.start_date), "dates": result.dates.astype(str)}
    if result.scenario.population:
        fields["population"] = result.scenario.population
    if result.histories:
        fields |= risk_outline(result)
    if isinstance(result, Optimum):
        fields |= {name: getattr(result, name) for name in (*_OF_OPTIMUM, "shadow_prices", "gain")}
        fields["flaws"] = result.flaws
        fields |= {"consumption_equivalent": result.consumption_equivalent, "window": result.window}
        fields |= {
            "starts": [s._asdict() for s in result.starts],
            "long_run": {**result.long_run._asdict(), "leans": result.long_run.leans},
            "scale": result.scale,
            "second_order": result.second_order,
            "baseline": outline(result.baseline),
        }
    if isinstance(result, Triggered):
        fields |= {name: getattr(result, name) for name in ("spells", "gain", "share_of_gain")}
        fields |= {"trigger": asdict(result.trigger), "baseline": outline(result.baseline)}
    return plain(fields)


def _record(result: Result) -> dict[str, Any]:
    record = {"scenario": to_document(result.scenario), **outline(result)}
    record |= plain({name: getattr(result, name) for name in ("final", *_NUMBERS)})
    record["unknowns"] = (packed if result.histories else plain)(result.unknowns)
    if result.histories:
        record["histories"] = packed(result.histories._asdict())
    if result.linked is not None:
        record["linked"] = packed(result.linked)
    record["remarks"] = list(result.remarks)
    if isinstance(result, Optimum):
        record |= {"baseline": _record(result.baseline), "title": result.title}
        record["bounds"] = plain(result.bounds)
    if isinstance(result, Triggered):
        # Not under "baseline", which marks an optimum for older readers.
        record["without_trigger"] = _record(result.baseline)
        del record["baseline"]
        record["unrestricted"] = result.unrestricted and _record(result.unrestricted)
    if isinstance(result, History):
        record["segments"] = [[_record(part), dict(inherits)] for part, inherits in result.segments]
    return record


def result_files(result: Result, run: dict[str, Any] | None = None) -> dict[str, str | bytes]:
    """The record and the CSV, by file name. `run` describes the command that made the result."""
    header = {"format": FORMAT, "format_version": FORMAT_VERSION if result.histories else 1}
    versions = {"versions": {"epimacro": __version__, "jax": jax.__version__}}
    record = {**header, **versions, "run": plain(run), **_record(result)}
    tables = {
        PATHS: csv_text(result.to_dataframe()),
        **(branch_files(result) if result.histories else {}),
    }
    return {**tables, RECORD: json.dumps(record, allow_nan=False)}


def save_result(result: Result, folder: str | Path, overwrite: bool = False) -> None:
    """Write `result.json` and the result's CSV files into `folder`, all or none.

    The result's scenario must have come from `load`. Files that are there are replaced only with
    `overwrite`.
    """
    write_files(folder, result_files(result), overwrite)


def read_record(source: str | Path) -> tuple[dict[str, Any], Path]:
    path = Path(source, RECORD) if Path(source).is_dir() else Path(source)
    record = read_document(path)
    if record.get("format") != FORMAT:
        raise InputError(f"{path} is not a saved result: its format is not {FORMAT!r}.")
    check_version(record, FORMAT_VERSION, path)
    return record, path


def load_result(source: str | Path) -> Result:
    """A saved result, exactly as it was, from its folder or its `result.json`.

    If its model is a `.py` file, that file is run.
    """
    record, path = read_record(source)
    try:
        return _restore(record, path)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {type(error).__name__} at {error}.") from None


def _restore(record: dict[str, Any], path: Path) -> Result:
    scenario = from_document(record["scenario"], path)
    fields = {name: _numbers(record[name]) for name in _NUMBERS}
    fields |= {group: {n: _numbers(x) for n, x in record[group].items()} for group in _GROUPS}
    status = record.get("status", "converged" if record["converged"] else "failed")
    fields["status_code"] = np.int64(Status[status.upper()])
    route = BY_PARALLEL if record.get("method") == PARALLEL else BY_SEQUENTIAL
    fields["method_code"] = np.int64(FELL_BACK if record.get("fell_back") else route)
    fields["linked"] = unpacked(record["linked"]) if "linked" in record else None
    (periods,) = {len(values) for values in fields["paths"].values()}
    if scenario.risk:
        fields["histories"] = restored_histories(record["histories"])
        fields["unknowns"] = unpacked(record["unknowns"]).reshape(scenario.unknowns_shape)
    else:
        fields["histories"] = None
        fields["unknowns"] = _numbers(record["unknowns"]).reshape(scenario.unknown_count, periods)
    remarks = tuple(map(str, record.get("remarks", ())))
    if "segments" in record:
        parts = [
            Segment(_restore(part, path), tuple(moved.items()))
            for part, moved in record["segments"]
        ]
        return History.assemble(scenario, fields, segments=tuple(parts), remarks=remarks)
    if "trigger" in record:
        return Triggered.assemble(
            scenario,
            fields,
            remarks=remarks,
            trigger=Trigger(**record["trigger"]),
            spells=tuple((int(first), int(last)) for first, last in record["spells"]),
            baseline=_restore(record["without_trigger"], path),
            unrestricted=record["unrestricted"] and _restore(record["unrestricted"], path),
        )
    if "baseline" not in record:
        return Result.assemble(scenario, fields, remarks=remarks)
    run = {**LongRun()._asdict(), **record.get("long_run", {})}
    return Optimum.assemble(
        scenario,
        fields,
        **{name: _numbers(record[name]) for name in _OF_OPTIMUM},
        baseline=_restore(record["baseline"], path),
        shadow_prices={name: _numbers(prices) for name, prices in record["shadow_prices"].items()},
        starts=tuple(
            Start(*(_numbers(start[name]) for name in Start._fields)) for start in record["starts"]
        ),
        long_run=LongRun(*(_numbers(run[name]) for name in LongRun._fields)),
        scale=_numbers(record.get("scale", 1.0)),
        second_order=_numbers(record.get("second_order")),
        remarks=remarks,
        bounds={name: tuple(map(_numbers, ends)) for name, ends in record["bounds"].items()},
        title=record["title"],
        flaws=tuple(map(str, record.get("flaws", ()))),
    )


def _numbers(value: Any) -> Any:
    return np.asarray(value, None if isinstance(value, int) else float)[()]
