"""`shocks` and `mshocks`, and the paths that they give."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from epimacro.dynare.driver.boundaries import append
from epimacro.dynare.driver.equations import options_of, place_of
from epimacro.dynare.driver.expressions import value_of
from epimacro.dynare.driver.state import State, field
from epimacro.dynare.matlab.indexing import read, written
from epimacro.dynare.matlab.operators import is_true
from epimacro.dynare.matlab.values import (
    EMPTY,
    Array,
    array,
    boxed,
    known,
    matrix,
    numbers,
    require_size,
    scalar,
    string,
)
from epimacro.dynare.source import Place, at
from epimacro.errors import InputError


class Shock(NamedTuple):
    """`kind` is level, add, multiply, or scale for a multiple of the terminal level."""

    variable: int
    periods: np.ndarray
    value: Array
    kind: str
    learnt_in: int


def declare_shocks(
    state: State, word: str, options: Any, entries: list[Any], places: list[Place]
) -> None:
    chosen = options_of(
        options, word, "overwrite learnt_in" + " relative_to_initval" * (word == "mshocks")
    )
    learnt = state.count(value_of(state, chosen["learnt_in"])) if chosen.get("learnt_in") else 1
    if "overwrite" in chosen:
        table = "det_shocks" if learnt == 1 else "learnt_shocks"
        others = [
            x
            for x in _records(state.globals["M_"], table)
            if learnt > 1 and state.count(x["learnt_in"]) != learnt
        ]
        state.write(f"M_.{table}", boxed(others, "struct", (-1, 1)) if others else EMPTY)
    for entry in entries:
        with at(place := place_of(entry, places)):
            if entry.data == "spread":
                state.skipped.add(place)
                continue
            name, *parts = entry.children
            state.model.symbols.require(name, "exogenous")
            verb = next(k for k, part in enumerate(parts) if isinstance(part, str))
            spans, kind, levels = parts[:verb], str(parts[verb]), parts[verb + 1 :]
            if len(spans) != len(levels):
                raise InputError(
                    f"{name} has {len(spans)} periods or ranges, but {len(levels)} values."
                )
            if kind != "values" and (learnt == 1 or word == "mshocks"):
                raise InputError(f"{kind} belongs in shocks(learnt_in=...), after period 1.")
            for span, tree in zip(spans, levels, strict=True):
                fields = {"periods": _periods(name, *span.children), "value": value_of(state, tree)}
                _require_fit(name, fields["periods"].size, numbers(fields["value"]).size)
                multiplies = word == "mshocks"
                if "relative_to_initval" in chosen:
                    initial = _initial(state, name)
                    fields["value"] = state.recorder.apply("*", fields["value"], initial)
                    multiplies = False
                if learnt == 1:
                    about = {"exo_det": scalar(0), "multiplicative": scalar(multiplies)}
                    append(state, "det_shocks", name, about | fields)
                else:
                    how = "scale" if multiplies else kind.replace("values", "level")
                    about = {"learnt_in": scalar(learnt), "type": string(how)}
                    append(state, "learnt_shocks", name, about | fields)


def _periods(name: str, first: str, last: str | None) -> Array:
    digits = first + (last or "")
    if not (digits.isdecimal() and len(digits) < 20 and int(first) <= int(last or first)):
        raise InputError(f"The periods of {name} must be whole numbers that run forward.")
    require_size([int(last or first)])
    return matrix(np.arange(int(first), int(last or first) + 1))


def _require_fit(name: str, periods: int, values: int) -> None:
    if values not in (1, periods):
        raise InputError(f"{name} has {periods} periods, but a vector of {values} values.")


def _initial(state: State, name: str) -> Array:
    if not (levels := state.read("ex0_")).size:
        raise InputError("relative_to_initval needs an endval block before it.")
    names = state.model.system.exogenous
    return state.column(levels, "ex0_", len(names)).entry(names.index(name))


def _records(description: Any, table: str) -> list[dict[str, Any]]:
    listed = array(known(field(description, table), f"M_.{table}"))
    return list(array(listed, "struct").entries()) if listed.size else []


def shocks_in(state: State, description: Any, table: str = "det_shocks") -> Iterator[Shock]:
    names = state.model.system.exogenous
    for record in _records(description, table):
        state.recorder.spend(20)
        number = state.count(record["exo_id"]) if {"exo_id", "value"} <= record.keys() else 0
        if not 0 < number <= len(names):
            raise InputError(f"An entry of M_.{table} names no exogenous variable and value.")
        periods = state.recorder.whole(record.get("periods", scalar(0))).ravel()
        value = numbers(record["value"]).column()
        _require_fit(names[number - 1], periods.size, value.size)
        kind = state.text(record["type"]) if "type" in record else "level"
        kind = "multiply" if is_true(state.recorder, record.get("multiplicative", EMPTY)) else kind
        if kind not in ("level", "add", "multiply", "scale"):
            raise InputError(f"Shocks of the type {kind} are not supported.")
        yield Shock(
            number - 1, periods, value, kind, state.count(record.get("learnt_in", scalar(1)))
        )


def shocked(state: State, paths: Array, shock: Shock, first: int, horizon: int) -> Array:
    """`paths` has a row a period and a column a variable. Its row 0 is the period `first`."""
    name = state.model.system.exogenous[shock.variable]
    if (last := shock.periods.max(initial=0)) > horizon:
        raise InputError(
            f"The shock to {name} lasts until period {last}, past the horizon of {horizon}."
        )
    if shock.periods.min(initial=first) < first:
        raise InputError(
            f"The shock to {name} falls before period {first}, where it can have no effect."
        )
    place, value = [(shock.periods - first)[:, None], np.array([[shock.variable]])], shock.value
    if shock.kind != "level":
        value = state.recorder.apply("+" if shock.kind == "add" else "*", read(paths, place), value)
    return state.recorder.admit(written(paths, place, value))
