"""`load`, `save` and the path. Nothing is written: what is saved stays in memory."""

import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from epimacro.dynare.folders import is_folder
from epimacro.dynare.matlab.interpreter import Interpreter
from epimacro.dynare.matlab.library.registry import builtin, family
from epimacro.dynare.matlab.mat_files import MAX_BYTES, read_mat
from epimacro.dynare.matlab.values import Array, Unknown, fields_of, matrix, scalar, string, struct
from epimacro.dynare.source import MatlabError, NotUnderstood

_FORMATS = re.compile(r"-(mat|mat-binary|binary|v\d(\.\d)?|nocompression)")


def _with_suffix(name: str) -> str:
    return name if Path(name).suffix else f"{name}.mat"


def _saved_key(m: Interpreter, name: str) -> Path:
    return m.folders.inside(_with_suffix(name)) or Path(name)


def variables_in(m: Interpreter, name: str) -> dict[str, Any]:
    """What a .mat file holds, or the one table in a text file of numbers."""
    if (saved := m.saved.get(_saved_key(m, name))) is not None:
        if isinstance(saved, Unknown):
            raise NotUnderstood(f"What was saved in {name} is not known: {saved.reason}")
        return dict(saved)
    path = m.find_file(_with_suffix(name)) or m.find_file(name)
    if path is None:
        raise MatlabError(
            f"There is no file {_with_suffix(name)} beside the model. Name its folder with "
            "--include, or give what it holds with --variable NAME=VALUE."
        )
    content = m.folders.content(path, MAX_BYTES)
    m.recorder.spend(len(content) / 200)
    if path.suffix.lower() == ".mat":
        return read_mat(content, path.name, m.recorder)
    return {path.stem: _table(m, path)}


def _table(m: Interpreter, path: Path, skipped: int = 0) -> Array:
    text = m.folders.text(path).replace(",", " ")
    try:
        if not text.strip():
            raise ValueError
        return matrix(np.loadtxt(io.StringIO(text), comments="%", skiprows=skipped, ndmin=2))
    except ValueError:
        raise NotUnderstood(f"{path.name} is not a plain table of numbers.") from None


@builtin("load")
def _load(m: Interpreter, *arguments: Any) -> Array | None:
    wanted = m.wanted
    name, *chosen = (
        x for x in map(m.text, arguments) if x != "-ascii" and not _FORMATS.fullmatch(x)
    )
    try:
        found = variables_in(m, name)
    except MatlabError:
        stand_ins = [x for x in chosen or m.given if x in m.given and (chosen or x not in m.used)]
        if not stand_ins or len(stand_ins) < len(chosen):
            raise
        m.notes.append(
            f"{m.recorder.place}: there is no {_with_suffix(name)}, so the value given for "
            f"{', '.join(stand_ins)} stands in for it."
        )
        found = {x: m.given[x] for x in stand_ins}
    if missing := [x for x in chosen if x not in found]:
        raise NotUnderstood(f"{name} holds no variable {missing[0]}.")
    found = {x: m.given.get(x, found[x]) for x in chosen or found}
    if wanted:
        m.used.update(found.keys() & m.given.keys())
        return struct(found) if _with_suffix(name).lower().endswith(".mat") else found.popitem()[1]
    for variable, value in found.items():
        if variable in m.given and m.scope is m.base:
            m.scope.variables.pop(variable, None)
        else:
            m.used.update({variable} & m.given.keys())
            m.put(variable, value)
    return None


@builtin("save")
def _save(m: Interpreter, *arguments: Any) -> None:
    m.skipped.add(m.recorder.place)
    words = [x for x in map(m.text, arguments) if not _FORMATS.fullmatch(x)]
    name, *chosen = [x for x in words if not x.startswith("-")] or ["matlab"]
    key = _saved_key(m, name)
    flags = {x for x in words if x.startswith("-")}
    values = {x: m.get(x) for x in chosen or [*m.scope.variables, *m.scope.shared]}
    m.recorder.spend(len(values) / 8)
    if flags == {"-struct"} and len(chosen) == 1 and values[chosen[0]] is not None:
        values = fields_of(values[chosen[0]])
    elif flags or any(value is None for value in values.values()):
        m.saved[key] = Unknown("These options or names are not supported.", m.recorder.place)
        return
    m.saved[key] = values


@builtin("csvread")
def _csvread(m: Interpreter, name: Any, rows: Any = None, columns: Any = None) -> Array:
    if not (path := m.find_file(m.text(name))):
        raise MatlabError(f"There is no file {m.text(name)} beside the model.")
    first = 0 if columns is None else m.count(columns)
    return _table(m, path, 0 if rows is None else m.count(rows)).moved(lambda x: x[:, first:])


@builtin("run")
def _run(m: Interpreter, name: Any) -> None:
    if not (path := m.find_file(m.text(name).removesuffix(".m") + ".m")):
        raise MatlabError(f"There is no script {m.text(name)} beside the model.")
    m.run_script(m.program_in(path))


@builtin("addpath")
def _addpath(m: Interpreter, *names: Any) -> None:
    """A folder that may not be read is left out, so a function from there is unknown."""
    for name in (part for x in names for part in m.text(x).split(";")[:100]):
        if (folder := m.folders.inside(name)) and folder not in m.path and is_folder(folder):
            m.add_to_path(folder)


@builtin("genpath")
def _genpath(m: Interpreter, name: Any) -> Array:
    top = m.folders.inside(m.text(name))
    found = zip(range(100), os.walk(top) if top else (), strict=False)
    return string(";".join(sorted(folder for _, (folder, _, _) in found)))


@builtin("exist")
def _exist(m: Interpreter, sought: Any, kind: Any = None) -> Array:
    name, wanted = m.text(sought), "" if kind is None else m.text(kind)
    if wanted in ("", "var") and (found := m.get(name)) is not None:
        if isinstance(found, Unknown):
            raise NotUnderstood(f"Whether {name} exists is not known: {found.reason}")
        return scalar(1)
    if wanted == "var" or name == "OCTAVE_VERSION":
        return scalar(0)
    if not (path := m.folders.inside(name)):
        raise NotUnderstood(f"{name} is outside the model's folder.")
    if is_folder(path):
        return scalar(7)
    found_file = path in m.saved or m.find_file(name) or m.find_file(f"{name}.m")
    return scalar(2 * bool(wanted != "dir" and (found_file or m.is_known(name))))


@builtin("isfile")
def _isfile(m: Interpreter, name: Any) -> Array:
    return scalar(m.folders.inside(m.text(name)) in m.saved or bool(m.folders.find(m.text(name))))


@family(pwd=".", filesep="/")
def _fixed(text: str, m: Interpreter) -> Array:
    return string(text)


@builtin("fullfile")
def _fullfile(m: Interpreter, *parts: Any) -> Array:
    return string("/".join(filter(None, map(m.text, parts))))
