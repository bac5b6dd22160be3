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
from epimacro.files.sources import exists, is_built_in, load_model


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
    """A scenario from a preset's name, a `.toml`, `.py` or `.mod` file, or a saved result or fit.

    A `.py` file is run as code. `country` is a name or a code, whose people and contacts the model
    takes.

    The other arguments are for a Dynare file. `defines` sets its macro variables, and `variables`
    gives it Matlab variables. `nonnegative` names those of its variables that may not fall below
    zero. `include` lists further folders that it may read, and `period` is the length of its
    period, such as `"week"`.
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
        if not is_built_in(source) and exists(path / FITTED) and not is_record(source):
            return read_scenario(path / FITTED)
        if is_record(source):
            return load_result(path).scenario
    return load_model(source, **options)


def is_record(source: str | Path) -> bool:
    saved = Path(source).suffix.lower() == ".json" or exists(Path(source, RECORD))
    return saved and not is_built_in(source)


def draws_beside(source: str | Path, scenario: Scenario) -> Path | None:
    """The draws that `calibrate` saved with this scenario, if they are still there."""
    path = Path(source)
    draws = (path if path.is_dir() else path.parent) / DRAWS
    saved_by_fit = scenario.fitted and (path.name == FITTED or exists(path / FITTED))
    return draws if saved_by_fit and exists(draws) else None
