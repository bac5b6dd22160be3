"""Expectation errors: a chain of surprises, written as one model.

It has a copy of the variables for each date at which news comes. A copy follows the one before it
until its news, and the equations from then on, so the last copy is what really happens. Every tool
then works on the chain as on any model, derivatives too.
"""

import csv
import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epimacro.dynare.algebra.graph import Graph
from epimacro.dynare.driver.shocks import Shock, shocked, shocks_in
from epimacro.dynare.driver.solving import (
    Call,
    Solution,
    boundary_values,
    horizon_of,
    repeated,
    system_for,
)
from epimacro.dynare.driver.state import State, field
from epimacro.dynare.driver.steady_states import compute_steady_state, require_parameters
from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.operators import along, transposed
from epimacro.dynare.matlab.values import Array, array, boxed, matrix, require_size
from epimacro.dynare.system import MAX_VARIABLES, Equation, System
from epimacro.errors import InputError

#: Where a period stands for one copy: before its news, within its horizon, or past it.
BEFORE, WITHIN, PAST = 0, 1, 2


class Belief(NamedTuple):
    """What is expected from `period` on: a row for each period, and one for the terminal levels."""

    period: int
    paths: Array


def set_up(state: State, datafile: str | None) -> None:
    model, horizon, description = state.model, horizon_of(state), state.globals["M_"]
    if state.read("M_.endo_histval").size or state.read("oo_.initval_series").size:
        raise InputError(
            "As in Dynare, expectation errors cannot be used with histval or initval_file."
        )
    news = list(
        _news_in_file(state, datafile, horizon) if datafile else _news(state, description, horizon)
    )
    paths = transposed(repeated(state.exogenous_levels(), horizon + 1))
    beliefs = [Belief(1, paths)]
    state.shocks_pending = state.news_pending = False
    for shock in sorted(news, key=lambda shock: shock.learnt_in):
        if not 1 <= shock.learnt_in <= min(horizon, shock.periods.min()):
            raise InputError(
                f"A shock learnt in period {shock.learnt_in} must lie between then and the horizon."
            )
        if shock.learnt_in > beliefs[-1].period:
            beliefs.append(Belief(shock.learnt_in, paths))
        paths = _revised(state, paths, beliefs[max(len(beliefs) - 2, 0)].paths, shock, horizon)
        beliefs[-1] = Belief(shock.learnt_in, paths)
    steady, first = state.read("oo_.steady_state"), state.read("ys0_")
    start = state.column(first if first.size else steady, "oo_.steady_state", len(model.rows))
    state.write("oo_.pfwee", boxed([tuple(beliefs), start]))


def _news(state: State, description: Any, horizon: int) -> Iterator[Shock]:
    for shock in shocks_in(state, description):
        yield shock._replace(kind="scale") if shock.kind == "multiply" else shock
    for shock in shocks_in(state, description, "learnt_endval"):
        yield shock._replace(periods=np.array([horizon + 1]))
    for shock in shocks_in(state, description, "learnt_shocks"):
        if shock.periods.max() > horizon:
            raise InputError(
                f"A shock lasts until period {shock.periods.max()}, past the horizon of {horizon}."
            )
        yield shock


def _news_in_file(state: State, name: str, horizon: int) -> Iterator[Shock]:
    """The file has a column for each variable and date of news, after one of labels.

    Below the name and the date come the value expected for each period, and the terminal one.
    """
    names = state.model.system.exogenous
    path = state.folders.require(name)
    try:
        rows = [row[1:] for row in csv.reader(io.StringIO(state.folders.text(path))) if row]
        columns = [
            (names.index(x.strip()), int(date), cells)
            for x, date, *cells in zip(*rows, strict=True)
        ]
        for variable, date, cells in columns:
            values = matrix([float(cell) for cell in cells[date - 1 :]]).column()
            if len(cells) != horizon + 1 or date < 1:
                raise ValueError
            yield Shock(variable, np.arange(date, horizon + 2), values, "level", date)
    except (ValueError, csv.Error):
        raise InputError(
            f"{name} needs a row of exogenous variables, a row of the dates of news, "
            f"{horizon} rows of values and a row of terminal values."
        ) from None


def _revised(state: State, paths: Array, earlier: Array, shock: Shock, horizon: int) -> Array:
    if shock.kind != "level":
        source = paths if shock.kind == "scale" else earlier
        base = along(
            along(source, 0, [-1] if shock.kind == "scale" else shock.periods - 1),
            1,
            [shock.variable],
        )
        value = state.recorder.apply("+" if shock.kind == "add" else "*", base, shock.value)
        shock = shock._replace(value=value, kind="level")
    if shock.periods.tolist() == [horizon + 1]:
        shock = shock._replace(periods=np.arange(shock.learnt_in, horizon + 2))
    return shocked(state, paths, shock, 1, horizon + 1)


def solve(state: State) -> Solution:
    stored = array(field(state.globals["oo_"], "pfwee"))
    if not stored.size or type(stored.data.flat[0]) is not tuple:
        raise InputError("This needs perfect_foresight_with_expectation_errors_setup before it.")
    model, (beliefs, start) = state.model, stored.entries()
    single, periods = system_for(state, state.globals["options_"]), len(beliefs[0].paths.data) - 1
    if len(beliefs) * len(single.row) > MAX_VARIABLES:
        raise InputError(
            "With a copy for each date of news, the model has more than "
            f"{MAX_VARIABLES:,} variables."
        )
    constant = bool(state.setting("pfwee.constant_simulation_length"))
    horizon, count = periods + constant * (beliefs[-1].period - 1), len(single.endogenous)
    require_size([len(beliefs), len(single.row) + 1, horizon])
    copies = []
    for belief in beliefs:
        state.write("oo_.exo_steady_state", transposed(along(belief.paths, 0, [-1])))
        if model.lead:
            compute_steady_state(state)
        rows = state.endogenous_levels()
        frame = joined([repeated(start, model.lag), repeated(rows, horizon + model.lead)], 1)
        steady = state.variables(rows, state.exogenous_levels())
        paths = transposed(along(belief.paths, 0, np.minimum(np.arange(horizon), periods)))
        copies.append([steady, *boundary_values(state, single, frame, steady), paths])
    parameters = state.read("M_.params")
    require_parameters(state, parameters)
    dates = [belief.period for belief in beliefs]
    phases = np.arange(1, horizon + 2) - np.array(dates)[:, None]
    phases = np.select([phases < 0, constant & (phases >= periods)], [BEFORE, PAST], WITHIN)
    phases[-1, -1] = WITHIN
    parts = [
        _stacked(state, list(each), count * (k < 3), phases, k == 3)
        for k, each in enumerate(zip(*copies, strict=True))
    ]
    system = _chain(single, dates, model.symbols.long_names)
    guess = np.repeat(parts[2].data[: len(system.endogenous), :1], horizon, 1)
    solution = Solution(
        state, Call(system, (parameters, *parts), guess, state.recorder.place), frame
    )
    state.solves.append(solution)
    return solution


def _stacked(
    state: State, copies: list[Array], count: int, phases: np.ndarray, dated: bool
) -> Array:
    """Rows in the order of `_chain`. The first `count` rows of each copy are endogenous."""
    *earlier, last = copies
    inner = [along(copy, 0, np.arange(count)) for copy in (last, *earlier)]
    real, *believed = (
        along(copy, 0, np.arange(count, len(copy.data))) for copy in (last, *earlier)
    )
    gaps = [state.recorder.apply("-", each, real) for each in believed]
    stages = matrix(phases[:, :-1]) if dated else repeated(matrix(phases[:, -1:]), last.shape[1])
    parts = [*inner, real, *gaps, stages]
    # `joined` drops empty parts, but a model without lags still needs its rows, with no columns.
    stacked = joined(parts, 0)
    return stacked if stacked.size else Array(np.zeros((sum(len(x.data) for x in parts), 0)))


def _chain(single: System, dates: list[int], long_names: dict[str, str]) -> System:
    graph, suffixes = Graph(single.nodes), [*(f"@{date}" for date in dates[:-1]), ""]
    copies = [
        _copy(graph, single, suffix, date, before)
        for suffix, date, before in zip(suffixes, dates, [None, *suffixes], strict=False)
    ]
    ordered = ["", *suffixes[:-1]]
    for date, suffix in zip(dates[:-1], suffixes, strict=False):
        long_names |= {
            n + suffix: f"{n} as foreseen in Dynare's period {date}" for n in single.endogenous
        }
        long_names |= {
            n + suffix: f"What was expected of {n} in Dynare's period {date}, less what came"
            for n in single.exogenous
        }
    long_names |= {
        f"news@{date}": f"0 before the news of Dynare's period {date}, then 1" for date in dates
    }
    endogenous, exogenous = (
        [name + suffix for suffix in ordered for name in names] for names in single.names[:2]
    )
    names = endogenous, [*exogenous, *(f"news@{date}" for date in dates)], single.parameters
    dynamic, static = ([x for copy in (copies[-1], *copies[:-1]) for x in copy[k]] for k in (0, 1))
    return replace(System.of(graph, names, dynamic, static), may_be_singular=single.may_be_singular)


def _copy(
    graph: Graph, single: System, suffix: str, date: int, before: str | None
) -> list[list[Equation]]:
    """One copy's dynamic and static equations."""

    def leaf(operation: str, read: Any) -> int:
        if operation == "parameter":
            return graph.add(operation, constant=read)
        name = read if operation == "steady" else read[0]
        own = graph.add(
            operation, constant=name + suffix if operation == "steady" else (name + suffix, read[1])
        )
        if suffix and name in single.exogenous:
            # Only the gap to what came is the copy's own, so a user's change reaches all copies.
            return graph.add("+", graph.add(operation, constant=read), own)
        return own

    def renamed(equations: Any) -> list[Equation]:
        nodes = graph.substitute(
            (k for x in equations for k in (x.left, x.right, x.magnitude)), leaf
        )
        return [
            Equation(
                a,
                b,
                f"{x.label}, as foreseen in Dynare's period {date},",
                x.bounded and (x.bounded[0] + suffix, *x.bounded[1:]),
                size,
            )
            for x, a, b, size in zip(equations, nodes[::3], nodes[1::3], nodes[2::3], strict=True)
        ]

    phase, dynamic = graph.add("variable", constant=(f"news@{date}", 0)), []
    for name, equation in zip(single.endogenous, renamed(single.equations), strict=True):
        end = graph.add("steady", constant=name + suffix)
        earlier = end if before is None else graph.add("variable", constant=(name + before, 0))
        gap = graph.add("-", leaf("variable", (name, 0)), graph.add("select", phase, end, earlier))
        within = graph.add("==", phase, graph.number(WITHIN))
        miss = graph.add("select", within, graph.add("-", equation.left, equation.right), gap)
        dynamic.append(equation._replace(left=miss, right=graph.number(0)))
    return [dynamic, renamed(single.static_equations)]
