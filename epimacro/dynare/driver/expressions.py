"""Dynare's expressions outside the model block, as Matlab with Dynare's names filled in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epimacro.dynare.algebra.graph import FUNCTIONS
from epimacro.dynare.driver.state import State
from epimacro.dynare.matlab.syntax import Expression
from epimacro.dynare.matlab.values import known, scalar, string
from epimacro.dynare.source import parse_number
from epimacro.errors import InputError


def value_of(state: State, tree: Any, own: Mapping[str, Any] | None = None) -> Any:
    """`own` holds the names that a `steady_state_model` block has set so far."""
    expression = translated(state, tree, own or {})
    return known(state.value(expression), expression[1] if expression[0] == "name" else "A value")


def translated(state: State, tree: Any, own: Mapping[str, Any]) -> Expression:
    kind, parts = tree.data, tree.children

    def inner(part: Any) -> Expression:
        return translated(state, part, own)

    if kind == "number":
        return "value", scalar(parse_number(parts[0]))
    if kind == "text":
        return "value", string(parts[0][1:-1])
    if kind == "name":
        return _named(state, str(parts[0]), own)
    if kind == "signed":
        return "prefix", str(parts[0]), inner(parts[1])
    if kind == "raised":
        return "binary", "^", inner(parts[0]), inner(parts[1])
    if kind == "call":
        name = str(parts[0])
        if name in state.model.symbols.kinds:
            raise InputError(f"{name} can take no lead, lag or index outside the model block.")
        name = name.lower() if name.lower() in FUNCTIONS and state.get(name) is None else name
        return "chain", _named(state, name, own), (("(", tuple(map(inner, parts[1:]))),)
    if kind == "member":
        fields: list[Any] = [(".", str(name)) for name in parts[1:-1]]
        index = [("(", tuple(map(inner, parts[-1].children)))] if parts[-1] else []
        return "chain", _named(state, str(parts[0]), own), (*fields, *index)
    if kind == "names":
        raise InputError("This option takes one value.")
    result = inner(parts[0])
    for sign, operand in zip(parts[1::2], parts[2::2], strict=True):
        result = "binary", str(sign), result, inner(operand)
    return result


def _named(state: State, name: str, own: Mapping[str, Any]) -> Expression:
    if name in own:
        return "value", own[name]
    if name in state.position:
        value = state.read("M_.params").entry(state.position[name])
        if np.isnan(value.data.item()) and value.nodes is None:
            raise InputError(f"The parameter {name} is used before it has a value.")
        return "value", value
    if name in state.model.symbols.kinds:
        return "value", state.level(name)
    if name.lower() in ("inf", "nan") and state.get(name) is None:
        return "name", name.lower()
    return "name", name
