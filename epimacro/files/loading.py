"""`load`: a scenario from a preset's name or from a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from epimacro.data.countries import in_country
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.files.fitted_entries import DRAWS, FITTED
from epimacro.files.records import RECORD, load_result
from epimacro.files.scenario_file import read_scenario
from epimacro.files.sources import exists, load_model
from epimacro.models import MODELS, PRESETS


def load(
    source: str | Path,
    *,
    defines: Mapping[str, Any] | None = None,
    nonnegative: Sequence[str] = (),
    include: Sequence[str | Path] = (),
    variables: Mapping[str, Any] | None = None,
    period: str | None = None,
    country: str | None = None,
) -> Scenario:
    """A preset, or a `.toml`, `.py` or `.mod` file, or the scenario of a saved result or fit.

    A `.py` file is run as code. `country` is a name or a code, whose people and contacts the model
    takes. The other arguments are for a Dynare file: its macro variables, those of its variables
    that may not fall below zero, further folders that it may read, Matlab variables for it, and the
    length of its period, such as "week".
    """
    if not isinstance(source, str | Path):
        raise InputError(f"Expected a preset's name or a file's path, not {source!r}.")
    options: dict[str, Any] = {"defines": defines, "nonnegative": nonnegative, "include": include}
    options |= {"variables": variables, "period": period}
    scenario = _from_source(source, options)
    return scenario if country is None else in_country(scenario, country)


def _from_source(source: str | Path, options: dict[str, Any]) -> Scenario:
    path = Path(source)
    if not any(options.values()):
        if path.suffix.lower() == ".toml":
            return read_scenario(path)
        if not _is_named(source) and exists(path / FITTED) and not is_record(source):
            return read_scenario(path / FITTED)
        if is_record(source):
            return load_result(path).scenario
    return load_model(source, **options)


def is_record(source: str | Path) -> bool:
    saved = Path(source).suffix.lower() == ".json" or exists(Path(source, RECORD))
    return saved and not _is_named(source)


def _is_named(source: str | Path) -> bool:
    return isinstance(source, str) and (source in PRESETS or source in MODELS)


def draws_beside(source: str | Path, scenario: Scenario) -> Path | None:
    """The draws that `calibrate` saved with this scenario, if they are still there."""
    path = Path(source)
    draws = (path if path.is_dir() else path.parent) / DRAWS
    saved_by_fit = scenario.fitted and (path.name == FITTED or exists(path / FITTED))
    return draws if saved_by_fit and exists(draws) else None
