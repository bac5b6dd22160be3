"""The text of a new model file: a small commented model, or a built-in one to change."""

import ast
import inspect
from importlib import import_module

import numpy as np

from epimacro.errors import unknown_name
from epimacro.models import PRESETS, starter
from epimacro.models.preset import Preset


def starter_text(file: str) -> str:
    quoted = "FILE.py" if set(file) & set("\\\"'") else f"'{file}'" if " " in file else file
    return inspect.getsource(starter).replace("{file}", quoted)


def preset_text(name: str) -> str:
    """The source of the preset's model, without the other presets, and the scenario itself."""
    if name not in PRESETS:
        raise unknown_name("preset", name, PRESETS)
    preset = PRESETS[name]
    source = inspect.getsource(import_module(preset.model.__module__))
    classes = [node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)]
    end = next(node.end_lineno for node in classes if node.name == preset.model.__name__)
    kept = [line for line in source.splitlines()[:end] if Preset.__module__ not in line]
    first = next(k for k, line in enumerate(kept) if line.startswith("from epimacro"))
    kept.insert(first, "from epimacro import Scenario")
    changes = "".join(f", {key}={np.asarray(x).tolist()!r}" for key, x in preset.changes.items())
    ending = (
        f"# {name}: {preset.description}\nscenario = Scenario({preset.model.__name__}(){changes})"
    )
    return "\n".join([*kept, "", "", ending, ""])
