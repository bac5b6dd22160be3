"""Calibration files: a scenario, free parameters, and targets or data."""

import dataclasses
import re
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from epimacro.calibration.drivers import unused_name
from epimacro.calibration.estimates import Fit
from epimacro.calibration.fitting import fit
from epimacro.calibration.specification import Driver, Free, Observed
from epimacro.calibration.targets import TargetMatch, match_targets
from epimacro.data.alignment import align, per_period
from epimacro.data.options import Reading
from epimacro.data.remarks import about_file
from epimacro.data.series import Series, read_series
from epimacro.definition.calendar import Calendar
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.files.documents import check_entries, check_version, read_document
from epimacro.files.loading import load
from epimacro.files.scenario_file import (
    DYNARE_ENTRIES,
    SETTING_ENTRIES,
    dynare_options,
    with_entries,
)
from epimacro.notes import note

FORMAT_VERSION = 1
_ENTRIES = {
    **dict.fromkeys(("format_version", "horizon", "periods", "holdout", "starts", "seed"), int),
    **dict.fromkeys(
        ("parameters", "paths", "initial", "free", "observed", "drivers", "targets"), dict
    ),
    **dict.fromkeys(("scenario", "optimizer"), str),
    **SETTING_ENTRIES,
    **DYNARE_ENTRIES,
}
_READING = {
    **{option.name: str for option in dataclasses.fields(Reading)},
    "where": dict,
    "sum": bool,
}
_SOURCE = {**_READING, "file": str, "scale": float}
_OBSERVED = {
    **_SOURCE,
    **dict.fromkeys(("path", "measure", "errors"), str),
    **dict.fromkeys(("rate", "lag"), (float, str)),
    "cumulative": bool,
    "relative_to": (float, date),
}
_DRIVER = {**_SOURCE, "effect": (float, str), "form": str, "lever": str, "policy": bool}
#: What the usual series are in an epidemic model.
_USUAL = {"deaths": ("D", "change"), "cases": ("T", "flow"), "consumption": ("C_gap", "level")}


def calibrate(
    path: str | Path,
    *,
    data: str | Path | None = None,
    throw: bool = True,
    progress: Callable[[int, int], None] | None = None,
    method: str | None = None,
    **overrides: Any,
) -> Fit | TargetMatch:
    """Run the calibration file at `path`: a `fit` to its data, or else `match_targets`.

    Its data files are in the folder `data`: by default, its own. `overrides` replace its top-level
    entries, such as `starts` or `optimizer`. `throw`, `progress` and `method` are as in `fit`.
    """
    path = Path(path)
    document = read_document(path) | overrides
    check_version(document, FORMAT_VERSION, path)
    check_entries(document, _ENTRIES, str(path), required=("scenario", "free"))
    source = document["scenario"]
    source = path.parent / source if Path(source).suffix else source
    scenario = load(source, **dynare_options(document, path.parent))
    scenario = with_entries(scenario, document, path).replace(name=f"{scenario.name}-fitted")
    free = {name: _free(name, entry, path) for name, entry in document["free"].items()}
    search: dict[str, Any] = {key: document[key] for key in ("starts", "seed") if key in document}
    search["method"] = method
    if ("targets" in document) == ("observed" in document):
        raise InputError(f"{path} needs either [targets] or [observed.NAME] tables, and not both.")
    if "targets" in document:
        return match_targets(scenario, free, document["targets"], throw=throw, **search)

    if scenario.start_date is None:
        check_entries(document, _ENTRIES, str(path), required=("start",))
    window = _Window(document, scenario, Path(data) if data else path.parent)
    observed = {name: window.observed(name, entry) for name, entry in document["observed"].items()}
    entries = document.get("drivers", {})
    for name, entry in entries.items():
        check_entries(entry, _DRIVER, f"drivers.{name}", ("file",))
    named_first = sorted(entries, key=lambda name: "lever" not in entries[name])
    drivers = {name: window.driver(name, entries[name]) for name in named_first}
    window.require_cover(observed, drivers)
    return fit(
        scenario,
        free,
        observed,
        drivers,
        periods=window.fitted,
        optimizer=document.get("optimizer", "lm"),
        throw=throw,
        progress=progress,
        **search,
    )


def _free(name: str, entry: Any, path: Path) -> Any:
    if isinstance(entry, list):
        return entry
    kinds = dict.fromkeys(("low", "high", "start"), float)
    check_entries(
        entry, kinds, f"free.{name} of {path}, if not a list [low, high],", ("low", "high")
    )
    return Free(**entry)


class _Window:
    """Reads each series of a calibration file onto the model's clock."""

    def __init__(self, document: dict[str, Any], scenario: Scenario, folder: Path) -> None:
        self.scenario, self.folder, self.population = scenario, folder, scenario.population
        self.calendar = Calendar.of(scenario.start_date, scenario.model.period)
        #: The series behind each lever so far, and the names that an effect may have.
        self.levers: dict[str, np.ndarray] = {}
        self.free = document["free"]
        self.fitted, held = document.get("periods"), document.get("holdout", 0)
        if (
            held < 0
            or (held and self.fitted is None)
            or (self.fitted is not None and self.fitted < 1)
        ):
            raise InputError(
                "periods must be at least 1, and holdout at least 0; a holdout needs periods."
            )
        self.periods = scenario.horizon if self.fitted is None else self.fitted + held

    def _read(self, entry: dict[str, Any]) -> Series:
        options = {key: entry[key] for key in _READING if key in entry}
        return read_series(self.folder / entry["file"], **options)

    def observed(self, name: str, entry: Any) -> Observed:
        check_entries(
            entry, _OBSERVED, f"observed.{name}", ("file",) if name in _USUAL else ("file", "path")
        )
        path, measure = _USUAL.get(name, ("", "level"))
        if name == "cases" and "new_infections" in self.scenario.model.variables():
            path = "new_infections"
        path, measure = entry.get("path", path), entry.get("measure", measure)
        counts_people = measure != "level" or self.scenario.variable(path).unit == "share"
        if counts_people and not self.population:
            raise InputError(
                f"Fitting {name} needs a positive `population` at the top of the file."
            )
        series = self._read(entry)
        series = dataclasses.replace(series, values=series.values * entry.get("scale", 1))
        with about_file(entry["file"]):
            if measure != "level" and "cumulative" not in entry and series.looks_cumulative:
                raise InputError(
                    f"{series.name} looks cumulative. In observed.{name}, "
                    "say cumulative = true or false."
                )
            kind = "cumulative" if entry.get("cumulative") else "count"
            kind = "level" if measure == "level" else kind
            aligned = align(series, *self.calendar, kind, self.periods)
            values = _relative(series, aligned.values, entry.get("relative_to"))
        _pass_on(entry["file"], [*series.notes, *aligned.notes])
        more = {key: entry[key] for key in ("rate", "lag", "errors") if key in entry}
        scale: Any = self.population if counts_people else 1.0
        return Observed(
            path, values, measure, scale, begins=aligned.begins, ends=aligned.ends, **more
        )

    def driver(self, name: str, entry: Any) -> Driver:
        series = self._read(entry)
        period, horizon = self.scenario.model.period, self.scenario.horizon
        with about_file(entry["file"]):
            values, notes = per_period(series, self.calendar, horizon)
        if len(values) < horizon:
            notes.append(
                f"It covers {len(values)} {period}s; its last value holds until the horizon."
            )
        _pass_on(entry["file"], [*series.notes, *notes])
        more = {key: entry[key] for key in ("effect", "form", "scale", "policy") if key in entry}
        lever = entry.get("lever") or self._lever_name(series, values, entry)
        self.levers.setdefault(lever, values)
        return Driver(values, lever=lever, **more)

    def _lever_name(self, series: Series, values: np.ndarray, entry: dict[str, Any]) -> str:
        """That of another driver with these values, or else the heading of the column."""
        for name, known in self.levers.items():
            if np.array_equal(known, values):
                return name
        # The name of a row that was picked, such as a country, says nothing of what it measures.
        heading = series.name if "column" in entry or "where" not in entry else ""
        word = re.sub(r"\W+", "_", heading).strip("_")
        usable = word.isidentifier() and word.lower() not in ("value", "column_1", "column_2")
        return unused_name(word if usable else "lever", self.scenario, {**self.levers, **self.free})

    def require_cover(self, observed: dict[str, Observed], drivers: dict[str, Driver]) -> None:
        needed = max((series.ends.max() for series in observed.values()), default=0)
        for name, driver in drivers.items():
            if len(driver.values) < needed:
                raise InputError(
                    f"The driver of {name} ends after {len(driver.values)} periods, "
                    f"but the data run for {needed:g}."
                )


def _relative(series: Series, values: np.ndarray, base: Any) -> np.ndarray:
    """A level as its gap from a number, or from its own value on a date."""
    if isinstance(base, date):
        matches = series.values[series.dates == np.datetime64(base)]
        if not len(matches):
            raise InputError(f"{series.name} has no value on {base}, the date in relative_to.")
        base = matches[0]
    if base == 0:
        raise InputError(f"{series.name} cannot be taken relative to 0.")
    return values if base is None else values / base - 1


def _pass_on(file: str, notes: list[str]) -> None:
    for text in notes:
        note(f"{file}: {text}")
