"""`steady`: from a block, from a Matlab file beside the model, or by search."""

from typing import Any

import numpy as np

from epimacro.dynare.driver.equations import place_of
from epimacro.dynare.driver.expressions import translated, value_of
from epimacro.dynare.driver.state import State
from epimacro.dynare.matlab.indexing import joined
from epimacro.dynare.matlab.operators import along, is_true
from epimacro.dynare.matlab.syntax import Function
from epimacro.dynare.matlab.values import Array, known, matrix, numbers
from epimacro.dynare.source import at
from epimacro.dynare.sparse.steady import (
    STEADY_TOLERANCE,
    find_steady_state,
    require_steady,
    static_jacobian,
)
from epimacro.errors import InputError

#: The kind of symbol that stands first in a row of `options_.homotopy_values`.
EXOGENOUS, PARAMETER = 1, 4
MAX_HOMOTOPY_STEPS = 10_000


def is_stated(state: State) -> bool:
    """Whether the file gives its steady state by formulas."""
    return bool(state.model.steady_model) or _file(state) is not None


def _file(state: State) -> Any:
    return state.definition(f"{state.name}_steadystate")


def point_of(state: State) -> Array:
    """The variables and the parameters as they now stand."""
    levels = state.variables(state.read("oo_.steady_state"), state.exogenous_levels())
    return joined([levels, state.read("M_.params")], 0)


def steady(state: State) -> None:
    if state.setting("homotopy_mode") and state.read("options_.homotopy_values").size:
        _follow_homotopy(state)
    compute_steady_state(state)


def compute_steady_state(state: State) -> None:
    """Set `oo_.steady_state`, for the parameters and the exogenous levels now in force."""
    if stated := is_stated(state):
        evaluate_stated(state)
    if not stated or state.model.planner:
        _search(state)
    if stated and state.model.planner:
        # The formulas hold for any instrument, and may set parameters from it.
        evaluate_stated(state)
    claim(state, always=not stated)


def claim(state: State, always: bool = False, now: bool = True) -> None:
    """Check the steady state `now`, and after each change if the last problem rests on it."""
    if always or not state.setting("steadystate.nocheck"):
        require_parameters(state, state.read("M_.params"))
        point, where = point_of(state), str(state.recorder.place)
        tolerance = max(STEADY_TOLERANCE, state.setting("solve_tolf"))
        if now:
            require_steady(state.model.system, point.data[:, 0], where, tolerance)
        state.claims.append((where, point, tolerance))


def require_parameters(state: State, parameters: Array) -> None:
    for name in state.model.system.used_parameters:
        if np.isnan(parameters.data[state.position[name], 0]):
            hint = state.recorder.complex_hint()
            if place := state.namesakes.get(name):
                hint = (
                    f" The assignment at {place} sets only a Matlab variable: use set_param_value."
                )
            raise InputError(
                f"The parameter {name} has no value by the time that it is needed.{hint}"
            )


def _search(state: State) -> None:
    recorder, system, guess = state.recorder, state.model.system, point_of(state)
    require_parameters(state, state.read("M_.params"))
    recorder.spend(300 + len(system.endogenous) ** 2 / 4)
    point = find_steady_state(system, guess.data[:, 0])
    sizes = np.maximum(np.abs(point[: len(system.endogenous)]), 1)
    jacobian = static_jacobian(system, point) * sizes
    jacobian /= np.maximum(np.abs(jacobian).max(1, keepdims=True), 1e-8)
    # Where there are many steady states, a later search must start from the file's own guess.
    isolated = bool(np.isfinite(jacobian).all() and np.linalg.cond(jacobian) < 1e11)
    root = recorder.add("root", *recorder.nodes_of(guess), constant=isolated, value=0.0)
    found = recorder.at_nodes(
        recorder.add("entry", root, constant=k, value=point[k])
        for k in range(len(system.endogenous))
    )
    state.write("oo_.steady_state", state.as_rows(joined([found, state.exogenous_levels()], 0)))


def evaluate_stated(state: State) -> None:
    """As in Dynare, a block comes before a file."""
    if state.model.steady_model:
        _run_block(state)
    else:
        _run_file(state, *_file(state))
    state.fill_added_rows()


def _run_block(state: State) -> None:
    own: dict[str, Any] = {}
    kinds = state.model.symbols.kinds
    for assignments, places in state.model.steady_model:
        for assignment in assignments:
            with at(place_of(assignment, places)):
                *names, tree = assignment.children
                if assignment.data == "revision":
                    raise InputError("Only = assigns in steady_state_model.")
                if len(names) == 1:
                    values = [value_of(state, tree, own)]
                else:
                    values = state.values(translated(state, tree, own), len(names))
                if len(values) < len(names):
                    raise InputError(f"This gives {len(values)} values, not {len(names)}.")
                for name, value in zip(map(str, names), values, strict=False):
                    if kinds.get(name) == "parameter":
                        state.set_parameter(name, value, again=True)
                    elif kinds.get(name) == "exogenous":
                        raise InputError(
                            f"{name} is exogenous, so steady_state_model cannot set it."
                        )
                    elif name in kinds:
                        state.set_level(name, value)
                    else:
                        own[name] = value


def _run_file(state: State, function: Any, program: Any) -> None:
    """Dynare 4 took `[ys, check] = f(ys, exo)`, with parameters set through the global `M_`."""
    name = f"{state.name}_steadystate.m"
    if not isinstance(function, Function) or len(function.outputs) not in (2, 3):
        raise InputError(f"{name} must be a function that gives [ys, params, check].")
    guess = state.read("oo_.steady_state")
    arguments = [guess, state.exogenous_levels(), state.globals["M_"], state.globals["options_"]]
    count = len(function.outputs)
    levels, *parameters, failed = state.call_function(
        function, program, arguments[: len(function.inputs)], count
    )
    if is_true(state.recorder, known(failed, f"The check of {name}")):
        raise InputError(f"{name} reports that it found no steady state.")
    if parameters:
        state.write("M_.params", state.as_parameters(parameters[0], again=True))
    levels = numbers(known(levels, f"The steady state of {name}")).column()
    if not len(state.model.declared) <= levels.size <= guess.size:
        raise InputError(
            f"{name} gives {levels.size} values for {len(state.model.declared)} variables."
        )
    state.write(
        "oo_.steady_state", joined([levels, along(guess, 0, np.arange(levels.size, guess.size))], 0)
    )


def _follow_homotopy(state: State) -> None:
    """Move parameters and exogenous levels to their final values, and the guess along with them."""
    if is_stated(state):
        raise InputError("As in Dynare, homotopy_setup cannot be used with a stated steady state.")
    table, system = state.read("options_.homotopy_values"), state.model.system
    steps = min(max(int(np.nan_to_num(state.setting("homotopy_steps"))), 1), MAX_HOMOTOPY_STEPS)
    point, places, ends = point_of(state).data[:, 0].copy(), [], []
    if table.shape[1:] != (4,):
        raise InputError("options_.homotopy_values needs four columns.")
    for k, (kind, number, first, last) in enumerate(table.data):
        names = {PARAMETER: system.parameters, EXOGENOUS: system.exogenous}.get(kind, ())
        if number not in range(1, len(names) + 1):
            raise InputError("options_.homotopy_values names no parameter or exogenous variable.")
        name = names[int(number) - 1]
        places.append(
            len(system.row) + state.position[name] if kind == PARAMETER else system.row[name]
        )
        ends.append((point[places[-1]] if np.isnan(first) else first, last))
        final = table.entry(3 * len(table.data) + k)
        if kind == PARAMETER:
            state.set_parameter(name, final, again=True)
        else:
            state.set_level(name, final)
    for values in np.linspace(np.array(ends)[:, 0], np.array(ends)[:, 1], steps + 1):
        state.recorder.spend(200 + len(system.endogenous) ** 2 / 8)
        point[places] = values
        point = find_steady_state(system, point)
    state.write("oo_.steady_state", state.as_rows(matrix(point[: len(system.row), None])))
