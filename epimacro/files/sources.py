"""Where a model comes from: a preset, a Python file or a Dynare file."""

from pathlib import Path
from typing import Any

from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.models import MODELS, PRESETS

DYNARE_SUFFIXES = (".mod", ".dyn")
_FOR_DYNARE = {
    "defines": "macro variables",
    "nonnegative": "non-negative variables",
    "include": "folders to include",
    "variables": "variables for Matlab",
    "period": "lengths of a period",
}


def presets() -> dict[str, str]:
    """The name and description of each built-in scenario."""
    return {name: preset.description for name, preset in PRESETS.items()}


def load_model(source: str | Path, **for_dynare: Any) -> Scenario:
    """The scenario of a preset, or of a `.py` or `.mod` file."""
    path, for_dynare = Path(source), {name: x for name, x in for_dynare.items() if x}
    if for_dynare and path.suffix.lower() not in DYNARE_SUFFIXES:
        listed = " and ".join(_FOR_DYNARE[name] for name in for_dynare)
        raise InputError(f"{listed.capitalize()} apply only to a .mod file.")
    if is_built_in(source):
        return _built_in(str(source))
    if path.suffix.lower() in DYNARE_SUFFIXES:
        from epimacro.dynare.reader import read_dynare

        return read_dynare(path, **for_dynare)
    if path.suffix.lower() == ".py":
        from epimacro.files.python_file import read_python

        return read_python(path)
    if path.suffix or len(path.parts) > 1:
        found = "is not a file of a known kind" if exists(path) else "does not exist"
        raise InputError(
            f"{path} {found}. A scenario is a preset, or a .toml, .py, .mod or .json file."
        )
    raise unknown_name("scenario", str(source), PRESETS)


def is_built_in(source: str | Path) -> bool:
    return isinstance(source, str) and (source in PRESETS or source in MODELS)


def exists(path: Path) -> bool:
    """As `Path.exists`, which raises an error for some text that can be no file's name."""
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _built_in(name: str) -> Scenario:
    scenario = PRESETS[name].scenario(name) if name in PRESETS else Scenario(MODELS[name](), name)
    model = next(known for known, kind in MODELS.items() if kind is type(scenario.model))
    return scenario.with_origin(model=model)
