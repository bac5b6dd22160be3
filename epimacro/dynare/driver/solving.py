"""`perfect_foresight_setup` and the solvers.

A call is only noted, until something reads its result.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epimacro.definition.scenario import MAX_HORIZON
from epimacro.dynare.driver.shocks import shocked, shocks_in
from epimacro.dynare.driver.state import State, field, with_field
from epimacro.dynare.driver.steady_states import require_parameters
from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.library.containers import PARTIAL
from epimacro.dynare.matlab.operators import along, transposed
from epimacro.dynare.matlab.values import (
    EMPTY,
    Array,
    Deferred,
    Unknown,
    known,
    numbers,
    require_size,
    scalar,
    struct,
)
from epimacro.dynare.source import NotUnderstood, Place
from epimacro.dynare.sparse.route import Route
from epimacro.dynare.system import Problem, System
from epimacro.errors import InputError

#: What noting a call and really solving it cost, in steps of the interpreter.
CALL_STEPS, SOLVE_STEPS = 100, 2000


@dataclass(frozen=True, eq=False)
class Call:
    """One call of a solver. `numbers` is a problem whose parts are Matlab arrays, on record."""

    system: System
    numbers: Any
    #: The paths that it starts from, or the earlier call whose solution those are.
    guess: "np.ndarray | Solution"
    place: Place

    @property
    def problem(self) -> Problem:
        parameters, steady, *others = (part.data for part in self.numbers)
        return Problem(parameters[:, 0], steady[:, 0], *others)


class Solution(Deferred):
    """`oo_.endo_simul` after a call.

    `frame` is what it was before, with the same boundary values.
    """

    def __init__(self, state: State, call: Call, frame: Array) -> None:
        super().__init__(partial(self._filled, state))
        self.call, self.frame = call, frame
        self._route: Route | None = None

    def route(self) -> Route:
        """Back to the last guess that is known without solving."""
        if self._route is None:
            calls, guess = [self.call], self.call.guess
            while isinstance(guess, Solution) and (paths := guess._paths_if_solved()) is None:
                calls.append(guess.call)
                guess = guess.call.guess
            start = paths if isinstance(guess, Solution) else guess
            self._route = Route(
                self.call.system, tuple(call.problem for call in calls[::-1]), start
            )
        return self._route

    def _paths_if_solved(self) -> Any:
        # `solution` is a cached property, so it is among the attributes only once it was read.
        return (
            self._route.solution.paths if self._route and "solution" in vars(self._route) else None
        )

    def paths(self, state: State) -> np.ndarray | None:
        if self._route is None:
            if state.only_checking:
                raise NotUnderstood("This only checks a solution.")
            state.recorder.spend(SOLVE_STEPS)
        return self.route().solution.paths

    def _filled(self, state: State) -> Array:
        if (paths := self.paths(state)) is None:
            raise NotUnderstood(f"The solver's call at {self.call.place} found no solution.")
        problem, model, system = self.call.problem, state.model, self.call.system
        padded, dates = problem.padded(paths), problem.before.shape[1] + np.arange(problem.horizon)
        rows = [
            padded[system.row[row.name], dates]
            if row.name in system.row
            else padded[system.row[row.variable], dates + row.shift]
            for row in model.rows
        ]
        outer, state.recorder.place = state.recorder.place, self.call.place
        inner = state.recorder.opaque(Array(np.array(rows)), *self.call.numbers)
        state.recorder.place = outer
        before = np.arange(model.lag)
        after = np.arange(model.lag + problem.horizon, self.frame.shape[1])
        return state.recorder.admit(
            joined([along(self.frame, 1, before), inner, along(self.frame, 1, after)], 1)
        )

    def report(self, state: State) -> Array:
        """`oo_.deterministic_simulation`."""
        return struct(
            {PARTIAL: EMPTY, "status": Deferred(lambda: scalar(self.paths(state) is not None))}
        )


def horizon_of(state: State, options: Any = None) -> int:
    periods = state.setting("periods", options)
    if not (periods.is_integer() and 0 <= periods <= MAX_HORIZON):
        raise InputError(f"The number of periods must be a whole number from 1 to {MAX_HORIZON:,}.")
    if not periods:
        raise InputError("The number of periods is not set.")
    require_size([len(state.model.rows) + len(state.model.system.exogenous), periods + 2])
    return int(periods)


def repeated(column: Array, count: int) -> Array:
    return along(column, 1, np.zeros(count, int))


def _framed(state: State, description: Any, results: Any, kind: str, horizon: int) -> Array:
    """A row for each variable of one kind: its history, then its steady state or its data."""
    model, count = state.model, len(state.model.rows)
    rows = np.arange(count) if kind == "endo" else count + np.arange(len(model.system.exogenous))
    width = model.lag + horizon + model.lead
    name, earlier = ("steady_state", "ys0_") if kind == "endo" else ("exo_steady_state", "ex0_")
    history = numbers(known(field(description, f"{kind}_histval"), f"M_.{kind}_histval"))
    if history.size and state.read(earlier).size:
        raise InputError("As in Dynare, histval and endval cannot be used together.")
    if (series := numbers(field(results, "initval_series"))).size:
        too_short = series.shape[1] < width + max(model.longest_lead - 1, 0)
        if too_short or len(series.data) != count + len(model.system.exogenous):
            raise InputError(
                f"The data file has too few observations for {horizon} periods "
                "with their leads and lags."
            )
        frame = along(along(series, 0, rows), 1, np.arange(width))
    else:
        frame = repeated(state.column(field(results, name), f"oo_.{name}", len(rows)), width)
        history = history if history.size else state.read(earlier)
    if history.size and model.lag:
        first = state.column(history, f"M_.{kind}_histval", len(rows))
        frame = joined([first, along(frame, 1, np.arange(1, width))], 1)
    return state.recorder.admit(frame)


def make_ex(state: State, description: Any, options: Any, results: Any) -> Array:
    horizon = horizon_of(state, options)
    paths = transposed(_framed(state, description, results, "exo", horizon))
    state.shocks_pending = False
    for shock in shocks_in(state, description):
        paths = shocked(state, paths, shock, 1 - state.model.lag, horizon)
        name = state.model.system.exogenous[shock.variable]
        if 0 in shock.periods and name in state.model.system.lags:
            state.notes.append(
                f"As in Dynare, the shock to {name} in period 0 has no effect. Use histval."
            )
    return with_field(results, "exo_simul", paths)


def make_y(state: State, description: Any, options: Any, results: Any) -> Array:
    frame = _framed(state, description, results, "endo", horizon_of(state, options))
    return with_field(results, "endo_simul", frame)


def system_for(state: State, options: Any) -> System:
    """The equations that Dynare's choice of solver comes to."""
    model, setting = state.model, partial(state.setting, options=options)
    general = model.lag and model.lead and not model.decomposed
    bounded = setting("lmmcp.status") or (
        general and setting("stack_solve_algo") == 7 and setting("solve_algo") in (10, 11)
    )
    linear = (
        setting("linear_approximation")
        and not model.linear
        and (general or (bounded and not model.decomposed))
    )
    if bounded and model.has_bounds and (linear or model.decomposed):
        raise InputError("Bounds cannot be used with linear_approximation, block or bytecode.")
    if singular := bool(setting("simul.robust_lin_solve")):
        state.notes.append(
            "With robust_lin_solve, whatever the equations leave open stays near its guess."
        )
    return model.variant(bool(bounded), bool(linear), singular)


def note_call(
    state: State, system: System, description: Any, options: Any, results: Any
) -> Solution:
    """Note a call of the solver on the `endo_simul`, `exo_simul` and steady state in `results`."""
    model, horizon = state.model, horizon_of(state, options)
    state.recorder.spend(CALL_STEPS + len(model.rows))
    state.require_followed("M_", description)
    state.require_followed("options_", options)
    width, guess = model.lag + horizon + model.lead, field(results, "endo_simul")
    chained = isinstance(guess, Solution) and guess.frame.shape[1] == width
    chained = chained and guess.call.system.endogenous == system.endogenous
    frame = guess.frame if chained else numbers(known(guess, "oo_.endo_simul"))
    paths = numbers(known(field(results, "exo_simul"), "oo_.exo_simul"))
    if not frame.size:
        raise InputError("perfect_foresight_solver needs perfect_foresight_setup before it.")
    if frame.shape != (len(model.rows), width):
        raise InputError(
            f"oo_.endo_simul must have {len(model.rows)} rows and {width} columns, "
            f"not the shape {frame.shape}."
        )
    if not system.exogenous:
        paths = Array(np.zeros((width, 0)))
    if paths.shape[1:] != (len(system.exogenous),) or len(paths.data) < model.lag + horizon:
        raise InputError(
            f"oo_.exo_simul must have {width} rows and {len(system.exogenous)} columns, "
            f"not the shape {paths.shape}."
        )
    parameters = state.as_parameters(field(description, "params"))
    require_parameters(state, parameters)
    steady = state.variables(field(results, "steady_state"), state.exogenous_levels(results))
    exogenous = transposed(along(paths, 0, model.lag + np.arange(horizon)))
    numbers_used = parameters, steady, *boundary_values(state, system, frame, steady), exogenous
    if not chained:
        rows = [model.row[name] for name in system.endogenous]
        guess = frame.data[rows, model.lag : model.lag + horizon]
    solution = Solution(state, Call(system, numbers_used, guess, state.recorder.place), frame)
    state.solves.append(solution)
    return solution


def boundary_values(
    state: State, system: System, frame: Array, steady: Array
) -> tuple[Array, Array]:
    """The values before and after the horizon.

    Those that no equation reads are at the steady state.
    """
    model, count = state.model, len(state.model.rows)
    pool = joined([along(frame, 1, [0]), along(frame, 1, [-1]), steady], 0)
    spare = 2 * count + np.arange(len(system.row))[:, None]
    before = np.repeat(spare, max(system.lags.values(), default=0), 1)
    after = np.repeat(spare, max(system.leads.values(), default=1), 1)
    for position, row in enumerate(model.rows):
        name, shift = (row.name, 0) if row.name in system.row else (row.variable, row.shift)
        own = row.name == name
        if (own or "_LAG_" in row.name) and -shift < system.lags.get(name, 0):
            before[system.row[name], -shift] = position
        usable = name in system.leads or (model.lead and np.isfinite(frame.data[position, -1]))
        if (own or "_LEAD_" in row.name) and usable:
            after[system.row[name], shift:] = count + position
    return pool.moved(lambda x: x[before, 0]), pool.moved(lambda x: x[after, 0])


def send_to_workspace(state: State, paths: Any) -> None:
    """`dyn2vec`: each variable's path becomes a Matlab variable."""

    def path(row: int) -> Any:
        return transposed(along(numbers(paths), 0, [row]))

    cut = Unknown("dsample is not followed.", state.sampled)
    for name, row in state.model.row.items():
        state.base.variables[name] = cut if state.sampled else Deferred(partial(path, row))
