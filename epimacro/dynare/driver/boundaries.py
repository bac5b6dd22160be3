"""Initial and terminal values: from `initval`, `endval` and `histval`, or from data files."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from epimacro.dynare.algebra.graph import shift_of
from epimacro.dynare.driver.equations import options_of, place_of
from epimacro.dynare.driver.expressions import value_of
from epimacro.dynare.driver.state import State, field
from epimacro.dynare.matlab.calls import Scope
from epimacro.dynare.matlab.indexing import joined, written
from epimacro.dynare.matlab.library.files import variables_in
from epimacro.dynare.matlab.library.text import listed
from epimacro.dynare.matlab.operators import along, transposed
from epimacro.dynare.matlab.values import (
    Array,
    array,
    known,
    matrix,
    numbers,
    scalar,
    string,
    struct,
)
from epimacro.dynare.source import Place, at
from epimacro.errors import InputError


def set_values(
    state: State, word: str, options: Any, entries: list[Any], places: list[Place]
) -> None:
    chosen = options_of(options, word, "learnt_in" * (word == "endval"), "values")
    learnt = state.count(value_of(state, chosen["learnt_in"])) if chosen.get("learnt_in") else 1
    if word == "endval" and learnt == 1:
        state.write("ys0_", state.read("oo_.steady_state"))
        state.write("ex0_", state.read("oo_.exo_steady_state"))
    for entry in entries:
        with at(place_of(entry, places)):
            name, *sign, tree = entry.children
            if entry.data == "several" or (sign and learnt == 1):
                raise InputError(f"{word} takes only name = value here.")
            state.model.symbols.require(name, *["endogenous"] * (learnt == 1), "exogenous")
            if learnt == 1:
                state.set_level(str(name), value_of(state, tree))
                continue
            kind = {"+=": "add", "*=": "multiply"}[sign[0]] if sign else "level"
            fields = {
                "learnt_in": scalar(learnt),
                "type": string(kind),
                "value": value_of(state, tree),
            }
            append(state, "learnt_endval", str(name), fields)
    state.fill_added_rows()


def append(state: State, table: str, exogenous: str, fields: dict[str, Any]) -> None:
    """Add an entry for this variable to a list in `M_`."""
    number = scalar(state.model.system.exogenous.index(exogenous) + 1)
    earlier = array(known(field(state.globals["M_"], table), f"M_.{table}"))
    state.recorder.spend(earlier.size / 4)
    state.shocks_pending |= table == "det_shocks"
    state.news_pending |= table != "det_shocks"
    state.write(f"M_.{table}", joined([earlier, struct({"exo_id": number, **fields})], 0))


def set_history(state: State, options: Any, entries: list[Any], places: list[Place]) -> None:
    options_of(options, "histval", kind="values")
    system, depth = state.model.system, max(state.model.longest_lag, 1)
    series = matrix(np.zeros((len(system.row), depth)))
    for entry in entries:
        with at(place_of(entry, places)):
            name, date, tree = entry.children
            state.model.symbols.require(name, "endogenous", "exogenous")
            if (period := shift_of(name, [date])) > 0:
                raise InputError(f"histval takes periods up to 0, not {name}({period}).")
            if period > -depth:
                place = [np.array([[system.row[name]]]), np.array([[depth - 1 + period]])]
                series = written(series, place, state.column(value_of(state, tree), name, 1))
    _begin_with(state, _with_rows(state, series, 0.0), depth - 1)


def _begin_with(state: State, series: Array, column: int) -> None:
    first = along(series, 1, np.arange(column, column + state.model.lag))
    count = len(state.model.rows)
    state.write("M_.endo_histval", along(first, 0, np.arange(count)))
    state.write("M_.exo_histval", along(first, 0, np.arange(count, len(first.data))))


def _with_rows(state: State, series: Array, missing: float) -> Array:
    """From each variable's series to those of Dynare's rows, followed by the exogenous ones."""
    model, length = state.model, series.shape[1]
    padded = joined([series, matrix(np.full((len(series.data), 1), missing))], 1)

    def dated(variable: str, shift: int) -> Array:
        dates = np.arange(length) + shift
        return along(
            along(padded, 0, [model.system.row[variable]]),
            1,
            np.where((dates < 0) | (dates >= length), -1, dates),
        )

    rows = [
        state.recorder.apply("-", dated(name, shift), dated(name, shift - 1))
        if change
        else dated(name, shift)
        for _, name, shift, change in model.rows
    ]
    return state.recorder.admit(
        joined([*rows, *(dated(name, 0) for name in model.system.exogenous)], 0)
    )


def file_name(tree: Any) -> str:
    """A name in quotes or without."""
    if tree is None or tree.data not in ("text", "name", "member"):
        raise InputError("This needs the name of a file.")
    if tree.data == "text":
        return tree.children[0][1:-1]
    return ".".join(filter(None, tree.children[:-1] if tree.data == "member" else tree.children))


class Series:
    """A dseries. It can be handed to `initval_file` or `histval_file`, and to nothing else."""

    def __init__(self, columns: dict[str, Any]) -> None:
        self.columns = columns


def dseries(state: State, data: Any, _first_date: Any, names: Any) -> Series:
    table = numbers(data)
    positions = zip(listed(state, names), range(table.shape[1]), strict=True)
    return Series({name: along(table, 1, [position]) for name, position in positions})


def read_series(state: State, word: str, options: dict[str, Any]) -> None:
    """`initval_file`, `histval_file`, or the `datafile` of a setup."""
    model = state.model
    name = file_name(options.get("series") or options.get("datafile") or options.get("filename"))
    source = known(state.get(name), name) if "series" in options else Series(_columns(state, name))
    if not isinstance(source, Series):
        raise InputError(f"{name} is no dseries.")
    columns = source.columns
    if missing := [x for x in (*model.declared, *model.system.exogenous) if x not in columns]:
        raise InputError(f"{name} has no series for {', '.join(missing[:8])}.")
    found = {x: numbers(known(columns[x], x)).column() for x in model.system.row if x in columns}
    if len(lengths := {column.size for column in found.values()}) > 1:
        raise InputError(f"The series in {name} differ in length.")
    zeros = matrix(np.zeros((length := lengths.pop(), 1)))
    series = _with_rows(
        state, transposed(joined([found.get(x, zeros) for x in model.system.row], 1)), np.nan
    )
    counts = {
        key: state.count(value_of(state, tree))
        for key, tree in options.items()
        if tree and key not in ("series", "datafile", "filename")
    }
    if "first_simulation_period" in counts:
        counts.setdefault("first_obs", counts["first_simulation_period"] - model.longest_lag)
    if "nobs" in counts and "last_obs" in counts:
        counts.setdefault("first_obs", counts["last_obs"] - counts["nobs"] + 1)
    first = counts.get("first_obs", 1)
    last = counts.get("last_obs", first + counts["nobs"] - 1 if "nobs" in counts else length)
    agreed = {"nobs": last - first + 1, "first_simulation_period": first + model.longest_lag}
    if not 1 <= first <= last <= length or any(
        counts.get(key, x) != x for key, x in agreed.items()
    ):
        raise InputError(f"These observations do not fit each other, or the {length} in {name}.")
    series = along(series, 1, np.arange(first - 1 + max(model.longest_lag - model.lag, 0), last))
    if word != "histval_file":
        state.write("oo_.initval_series", series)
    elif series.shape[1] != model.lag:
        raise InputError(
            f"histval_file needs exactly {model.longest_lag} observations. Choose them with nobs."
        )
    else:
        _begin_with(state, series, 0)


def _columns(state: State, name: str) -> dict[str, Any]:
    names = [name] if Path(name).suffix else [f"{name}.m", f"{name}.mat"]
    for each in names:
        path, suffix = state.find_file(each), Path(each).suffix.lower()
        if suffix == ".mat" and (path or state.folders.inside(each) in state.saved):
            return variables_in(state, each)
        if path and suffix == ".m":
            with state.within(scope := Scope(state.scope.program)):
                state.run_script(state.program_in(path))
            return scope.variables
        if path and suffix == ".csv":
            return _csv_columns(state.folders.text(path), name)
        if path:
            raise InputError(f"Save {name} as a .mat, .m or .csv file: other kinds are not read.")
    raise InputError(f"There is no file {name} beside the model.")


def _csv_columns(text: str, name: str) -> dict[str, Array]:
    """A column without a name, or of dates such as 2020Q1, only labels the rows."""
    try:
        header, *rows = filter(None, csv.reader(io.StringIO(text)))
        columns = dict(zip((x.strip() for x in header), zip(*rows, strict=True), strict=True))
        return {
            x: matrix([float(cell.strip() or "nan") for cell in cells])
            for x, cells in columns.items()
            if x and not any(re.fullmatch(r"\s*\d+[YAQMW]\d*\s*", cell) for cell in cells)
        }
    except (ValueError, csv.Error):
        raise InputError(f"{name} is not a table of numbers under a row of names.") from None


def load_levels(state: State, name: str) -> None:
    """`load_params_and_steady_state`. Dynare reads the file before anything runs."""
    words = state.folders.text(state.folders.require(name)).split()
    try:
        values = dict(zip(words[::2], map(float, words[1::2]), strict=True))
    except ValueError:
        raise InputError(f"Each line of {name} must hold a name and a number.") from None
    for symbol, value in values.items():
        if symbol in state.position:
            state.set_parameter(symbol, scalar(value), again=True)
        elif symbol in state.model.system.row:
            state.set_level(symbol, scalar(value))
        elif not symbol.startswith("AUX_"):
            state.notes.append(
                f"As in Dynare, {symbol} in {name} is ignored, since it is not declared."
            )
    state.fill_added_rows()
