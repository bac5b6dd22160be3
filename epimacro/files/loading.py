"""`load`: a scenario from a preset's name or from a file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from epimacro.engine.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.models import MODELS, PRESETS

RECORD = "result.json"


def presets() -> dict[str, str]:
    """The name and description of each built-in scenario."""
    return {name: preset.description for name, preset in PRESETS.items()}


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
    if (defines or nonnegative) and path.suffix.lower() != ".mod":
        raise InputError("Macro variables and non-negative variables apply only to a .mod file.")
    if isinstance(source, str) and (source in PRESETS or source in MODELS):
        return _built_in(source)
    if path.suffix.lower() == ".mod":
        from epimacro.files.dynare.reader import read_dynare

        return read_dynare(path, defines or {}, nonnegative)
    if path.suffix.lower() == ".py":
        from epimacro.files.python_file import read_python

        return read_python(path)
    if path.suffix.lower() == ".toml":
        from epimacro.files.scenario_file import read_scenario

        return read_scenario(path)
    if is_record(source):
        from epimacro.files.records import load_result

        return load_result(path).scenario
    if path.suffix or len(path.parts) > 1:
        found = "is not a file of a known kind" if _exists(path) else "does not exist"
        raise InputError(
            f"{path} {found}. A scenario is a preset, or a .toml, .py, .mod or .json file."
        )
    raise unknown_name("scenario", str(source), PRESETS)


def is_record(source: str | Path) -> bool:
    named = isinstance(source, str) and source in PRESETS
    return not named and (Path(source).suffix.lower() == ".json" or _exists(Path(source, RECORD)))


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _built_in(name: str) -> Scenario:
    scenario = PRESETS[name].scenario(name) if name in PRESETS else Scenario(MODELS[name](), name)
    model = next(known for known, kind in MODELS.items() if kind is type(scenario.model))
    return scenario.with_origin(model=model)
