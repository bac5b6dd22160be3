"""A user's model in a Python file, which is run as code."""

import hashlib
import itertools
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from epimacro.definition.model import Model
from epimacro.definition.scenario import Scenario
from epimacro.definition.slips import PlacedError
from epimacro.errors import ModelError
from epimacro.files.local_imports import importing_afresh
from epimacro.runtime.chores import soon
from epimacro.solver.checks import check_once
from epimacro.text import read_text

_runs = itertools.count()


def read_python(path: Path) -> Scenario:
    """The file's `scenario`, else its `model`, else the one model class that it defines."""
    source, path = read_text(path), path.resolve()
    with _blamed_on(path):
        found = _model_in(_run(source, path), path)
        scenario = found if isinstance(found, Scenario) else Scenario(found, path.stem)
    soon(lambda: _check(scenario, path))
    return scenario.with_origin(model=str(path))


def _check(scenario: Scenario, path: Path) -> None:
    with _blamed_on(path):
        check_once(scenario)


def _run(source: str, path: Path) -> ModuleType:
    """Run the file anew, since what it reads may have changed. Each run keeps its own module."""
    version = hashlib.sha256(f"{path}{source}".encode()).hexdigest()[:16]
    name = f"user_model_{version}_{next(_runs)}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        with importing_afresh(path.parent):
            exec(compile(source, path, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _model_in(module: ModuleType, path: Path) -> Any:
    names = vars(module)
    for name in ("scenario", "model"):
        if isinstance(names.get(name), Scenario | Model):
            return names[name]
    classes = [
        value
        for value in names.values()
        if isinstance(value, type)
        and issubclass(value, Model)
        and value.__module__ == module.__name__
    ]
    leaves = [kind for kind in classes if not kind.__subclasses__()]
    if len(leaves) != 1:
        raise ModelError(
            f"{path} must define `scenario`, `model`, or exactly one subclass of epimacro.Model; "
            f"it has {len(leaves)} such classes."
        )
    return leaves[0]()


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    """Turn an error in the user's code into one line that names its place in their file."""
    try:
        yield
    except PlacedError:
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = frames[-1].lineno if frames else None
        if isinstance(error, SyntaxError):
            line = error.lineno
        cause = str(error).strip().split("\n")[0]
        if not isinstance(error, ModelError):
            cause = f"{type(error).__name__}: {cause}"
        raise ModelError(f"{path.name}{f', line {line}' if line else ''}: {cause}") from error
