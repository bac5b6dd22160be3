"""Where a model comes from: a preset, a Python file or a Dynare file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.models import MODELS, PRESETS


def presets() -> dict[str, str]:
    """The name and description of each built-in scenario."""
    return {name: preset.description for name, preset in PRESETS.items()}


def load_model(
    source: str | Path, defines: Mapping[str, Any] | None = None, nonnegative: Sequence[str] = ()
) -> Scenario:
    """The scenario of a preset, or of a `.py` or `.mod` file."""
    path = Path(source)
    if (defines or nonnegative) and path.suffix.lower() != ".mod":
        raise InputError("Macro variables and non-negative variables apply only to a .mod file.")
    if isinstance(source, str) and (source in PRESETS or source in MODELS):
        return _built_in(source)
    if path.suffix.lower() == ".mod":
        from epimacro.dynare.reader import read_dynare

        return read_dynare(path, defines or {}, nonnegative)
    if path.suffix.lower() == ".py":
        from epimacro.files.python_file import read_python

        return read_python(path)
    if path.suffix or len(path.parts) > 1:
        found = "is not a file of a known kind" if exists(path) else "does not exist"
        raise InputError(
            f"{path} {found}. A scenario is a preset, or a .toml, .py, .mod or .json file."
        )
    raise unknown_name("scenario", str(source), PRESETS)


def exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _built_in(name: str) -> Scenario:
    scenario = PRESETS[name].scenario(name) if name in PRESETS else Scenario(MODELS[name](), name)
    model = next(known for known, kind in MODELS.items() if kind is type(scenario.model))
    return scenario.with_origin(model=model)
