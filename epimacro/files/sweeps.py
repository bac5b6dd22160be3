"""`sweep`, and the folder in which an interrupted one waits to be resumed."""

import dataclasses
import io
import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from epimacro.batch import sweeping
from epimacro.batch.chunks import Job
from epimacro.batch.designs import labelled, split_labels
from epimacro.batch.resumption import fits_version_1, reproduces, signature
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.files.documents import check_version, read_document
from epimacro.files.escaping import csv_text
from epimacro.files.scenario_file import from_document, to_document
from epimacro.files.writing import DRAFT_PREFIX, check_folder, explained, locked, write_file
from epimacro.results.routing import routed
from epimacro.results.solve import require_scenario
from epimacro.solver.checks import check_once

FORMAT, FORMAT_VERSION = "epimacro-sweep", 2
PARTS, MANIFEST = "parts", "sweep.json"
TABLES = {"parquet": "results.parquet", "csv": "results.csv"}


def sweep(
    scenario: Scenario,
    rows: Any,
    *,
    optimize: bool | Mapping[str, Any] = False,
    out: str | Path | None = None,
    table: str = "parquet",
    overwrite: bool = False,
    show: str | None = None,
    chunk: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    method: str | None = None,
) -> sweeping.Sweep:
    """Solve the scenario for each of `rows`, a table with a column for each parameter to vary.

    Columns of text are labels, which the results keep. A row that fails is marked, and raises
    nothing. `optimize` finds each row's best policy instead, and may be a dictionary of options for
    `epimacro.optimize`. `show` names the figure for a heat map, or the path for a fan chart.

    With the folder `out`, chunks are saved as they finish, and the same call resumes an interrupted
    sweep. `overwrite` discards what is there instead. `table` is the format of the saved results:
    `"parquet"` or `"csv"`.

    Rows run in chunks of `chunk`, on `workers` threads or on the Dask `scheduler` at that address.
    `progress(done, total)` is called after each chunk. `method` is as in `solve`.
    """
    require_scenario(scenario, risk=True)
    if table not in TABLES:
        raise InputError(f"The table's format must be parquet or csv, not {table!r}.")
    rows, labels = split_labels(scenario, rows)
    if isinstance(optimize, Mapping) and "method" in optimize:
        optimize = dict(optimize)
        method = optimize.pop("method") or method
    check_once(scenario)
    chosen = routed(scenario, method, len(rows))
    job, shown = sweeping.plan(chosen, rows, optimize, show, chunk)
    folder = None if out is None else Path(out)
    with _checkpoints(folder, job, rows, overwrite) as (job, done, keep):
        if scheduler and dict(scenario.origin).get("model", "").endswith(".py"):
            # Each worker runs the model's file itself, with whatever that imports.
            rebuild = partial(_rebuilt, to_document(scenario), chosen.method)
            job = dataclasses.replace(job, scenario=rebuild)
        results = sweeping.run(job, rows, done, keep, workers, scheduler, progress)
        found = sweeping.gather(scenario, job, shown, tuple(rows), results)
        found = dataclasses.replace(found, results=labelled(labels, found.results))
        if folder is not None:
            frame = found.results
            content = csv_text(frame) if table == "csv" else _parquet(frame.reset_index())
            write_file(folder / TABLES[table], content, overwrite=True)
    return found


def _rebuilt(document: dict[str, Any], method: str) -> Scenario:
    return from_document(document, Path()).with_method(method)


def _parquet(frame: pd.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.to_parquet(buffer)
    return buffer.getvalue()


def _difference(
    saved: dict[str, Any], asked: dict[str, str], job: Job, rows: pd.DataFrame, done: list[Any]
) -> str:
    """How the saved sweep differs from the one asked for, if it does."""
    if saved.get("format_version", 1) == 1:
        inputs = saved.get("inputs")
        same = saved.get("rows") == len(rows) and fits_version_1(inputs, job, rows, done)
    else:
        same = saved.get("inputs") == asked["inputs"]
    if not same:
        return "different inputs"
    if asked["traced_by"] and asked["traced_by"] == saved.get("traced_by"):
        same = asked["model"] == saved.get("model")
    else:
        same = reproduces(job, list(rows), done)
    return "" if same else "different inputs: another version of the model or the objective"


@contextmanager
def _checkpoints(
    folder: Path | None, job: Job, rows: pd.DataFrame, overwrite: bool
) -> Iterator[Any]:
    """The job with the chunk size that the folder began with, its finished chunks, and a saver."""
    if folder is None:
        yield job, [], lambda part: None
        return
    parts, manifest = folder / PARTS, folder / MANIFEST
    ours = manifest.is_file()
    check_folder(folder, [] if ours else TABLES.values(), overwrite)
    with explained(folder):
        if not ours and parts.exists() and any(not p.name.startswith(".") for p in parts.iterdir()):
            raise InputError(f"{parts} holds files that are not a sweep's. Choose another folder.")
        parts.mkdir(parents=True, exist_ok=True)
    with locked(parts, wait=False):
        asked, done = signature(job, rows), []
        if manifest.is_file() and not overwrite:
            saved = read_document(manifest)
            check_version(saved, FORMAT_VERSION, manifest)
            job = dataclasses.replace(job, size=saved.get("chunk", job.size))
            done = list(_readable(parts))
            if difference := _difference(saved, asked, job, rows, done):
                raise InputError(
                    f"{folder} holds a sweep with {difference}, so it cannot be resumed. "
                    "Repeat the original command, choose another folder, "
                    "or discard it with --overwrite."
                )
        else:
            with explained(folder):
                tables = [folder / name for name in TABLES.values()]
                for old in [*parts.glob("rows-*.parquet"), *tables]:
                    old.unlink(missing_ok=True)
        header = {"format": FORMAT, "format_version": FORMAT_VERSION}
        record = {**header, **asked, "rows": len(rows), "chunk": job.size}
        write_file(manifest, json.dumps(record, indent=1), overwrite=True)
        for draft in parts.glob(f"{DRAFT_PREFIX}*"):
            shutil.rmtree(draft, ignore_errors=True)

        def keep(part: pd.DataFrame) -> None:
            path = parts / f"rows-{part.index[0]:08d}.parquet"
            write_file(path, _parquet(part), overwrite=True, lock=False)

        yield job, done, keep


def _readable(parts: Path) -> Iterator[pd.DataFrame]:
    for path in sorted(parts.glob("rows-*.parquet")):
        try:
            yield pd.read_parquet(path)
        except (OSError, ValueError):
            continue  # A damaged chunk is computed again.
