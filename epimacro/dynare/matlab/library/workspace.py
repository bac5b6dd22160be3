"""Functions that look at variables, or run text. Text runs in this interpreter, like any line."""

from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any

from epimacro.dynare.matlab.calls import Jump, Scope
from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.interpreter import Interpreter
from epimacro.dynare.matlab.library.registry import builtin, family
from epimacro.dynare.matlab.syntax import Program, parse_lines
from epimacro.dynare.matlab.values import EMPTY, Array, Handle, Unknown, scalar
from epimacro.dynare.source import Line, NotUnderstood, Place


@lru_cache(1024)
def _parsed(text: str, place: Place) -> Program:
    return parse_lines([Line(row, place) for row in text.split("\n")])


def _run_text(m: Interpreter, scope: Scope, code: Any, wanted: int) -> Any:
    m.recorder.spend(4 * len(text := m.text(code)))
    body = _parsed(text, m.recorder.place).body
    with m.within(scope):
        if not wanted:
            return m.run(body)
        if [statement.kind for statement in body] != ["show"]:
            raise NotUnderstood("This text is not one expression.")
        return tuple(m.values(body[0].parts[0], wanted))


@builtin("eval")
def _eval(m: Interpreter, code: Any) -> Any:
    return _run_text(m, m.scope, code, m.wanted)


@builtin("evalc")
def _evalc(m: Interpreter, code: Any) -> Unknown:
    _run_text(m, m.scope, code, 0)
    return Unknown("What is printed is not kept.", m.recorder.place)


@builtin("str2num")
def _str2num(m: Interpreter, code: Any) -> Any:
    return _run_text(m, m.scope, joined([scalar(ord("[")), code, scalar(ord("]"))], 1), 1)


def _scope(m: Interpreter, which: Any) -> Scope:
    return {"base": m.base, "caller": m.scope.caller or m.base}[m.text(which)]


@builtin("evalin")
def _evalin(m: Interpreter, which: Any, code: Any) -> Any:
    return _run_text(m, _scope(m, which), code, m.wanted)


@builtin("assignin")
def _assignin(m: Interpreter, which: Any, name: Any, value: Any) -> None:
    with m.within(_scope(m, which)):
        m.put(m.text(name), value)


@builtin("feval")
def _feval(m: Interpreter, function: Any, *arguments: Any) -> Any:
    with m.within(m.scope):
        return tuple(m.function_of(function).call(list(arguments), m.wanted))


@builtin("str2func")
def _str2func(m: Interpreter, name: Any) -> Handle:
    anonymous = m.text(name).startswith("@")
    return _run_text(m, Scope(m.scope.program), name, 1)[0] if anonymous else m.function_of(name)


@builtin("global")
def _global(m: Interpreter, *names: Any) -> None:
    for name in map(m.text, names):
        m.globals.setdefault(name, m.scope.variables.pop(name, EMPTY))
        m.scope.shared.add(name)


@builtin("clear clearvars")
def _clear(m: Interpreter, *names: Any) -> None:
    """Global variables stay, since Dynare could not go on without its own."""
    patterns, kept = [m.text(name) for name in names], list[str]()
    if "-except" in patterns:
        patterns, kept = patterns[: (k := patterns.index("-except"))], patterns[k + 1 :]
    if any(
        len(pattern) > 64 or pattern.count("*") > 2 or pattern.startswith("-")
        for pattern in patterns
    ):
        raise NotUnderstood("These options of clear are not supported.")
    patterns = ["*"] if patterns in ([], ["all"], ["variables"]) else patterns
    m.recorder.spend(len(m.scope.variables) * len(names) / 4)
    for name in list(m.scope.variables):
        if any(fnmatchcase(name, x) for x in patterns) and not any(
            fnmatchcase(name, x) for x in kept
        ):
            del m.scope.variables[name]


@family(nargin=0, nargout=1)
def _count(which: int, m: Interpreter) -> Array:
    return scalar(m.scope.counts[which])


@builtin("exit quit")
def _exit(m: Interpreter, *_: Any) -> None:
    raise Jump("exit")


@builtin("isoctave")
def _isoctave(m: Interpreter) -> Array:
    return scalar(False)
