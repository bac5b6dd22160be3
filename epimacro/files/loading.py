"""`load`: a scenario from a preset's name or from a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.files.records import RECORD, load_result
from epimacro.files.scenario_file import read_scenario
from epimacro.files.sources import exists, load_model
from epimacro.models import MODELS, PRESETS


def load(
    source: str | Path,
    *,
    defines: Mapping[str, Any] | None = None,
    nonnegative: Sequence[str] = (),
) -> Scenario:
    """A preset, or a `.toml`, `.py` or `.mod` file, or the scenario of a saved result.

    A `.py` file is run as code. `defines` sets a Dynare file's macro variables, and `nonnegative`
    names those of its variables that may not fall below zero.
    """
    if not isinstance(source, str | Path):
        raise InputError(f"Expected a preset's name or a file's path, not {source!r}.")
    path = Path(source)
    if not (defines or nonnegative):
        if path.suffix.lower() == ".toml":
            return read_scenario(path)
        if is_record(source):
            return load_result(path).scenario
    return load_model(source, defines, nonnegative)


def is_record(source: str | Path) -> bool:
    named = isinstance(source, str) and (source in PRESETS or source in MODELS)
    return not named and (Path(source).suffix.lower() == ".json" or exists(Path(source, RECORD)))
