"""From a finished run to its blueprint: only what the last problem rests on is kept."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epimacro.dynare.algebra.graph import Node, needed
from epimacro.dynare.algebra.residuals import ROUNDING_SHARE
from epimacro.dynare.blueprint import Blueprint, Claim
from epimacro.dynare.calibration import Calibration
from epimacro.dynare.driver.solving import Solution
from epimacro.dynare.driver.state import State
from epimacro.dynare.matlab.values import Array
from epimacro.dynare.sparse.route import flat_guess
from epimacro.dynare.system import Problem, System
from epimacro.errors import InputError

EASING_POINTS = 50


def blueprint_of(state: State, solution: Solution, rerun: Callable[..., Any]) -> Blueprint:
    recorder, call = state.recorder, solution.call
    _require_numbers(call.system, call.problem, recorder.complex_hint())

    def nodes_of(part: Array) -> np.ndarray:
        return np.array(recorder.nodes_of(part), int).reshape(part.shape, order="F")

    parameters, steady, *others = map(nodes_of, call.numbers)
    problem = Problem(parameters[:, 0], steady[:, 0], *others)
    claims = {
        tuple(nodes_of(point)[:, 0].tolist()): (where, limit)
        for where, point, limit in state.claims
    }
    claims = {
        nodes: about
        for nodes, about in claims.items()
        if _relied_on(state, call.system, problem, nodes)
    }
    used = {
        *np.concatenate(problem, axis=None).tolist(),
        *(node for nodes in claims for node in nodes),
    }
    kept = _with_all_entries(recorder.graph.nodes, [*used, *recorder.guards])
    new = {node: position for position, node in enumerate(kept)}
    outputs = [node for node in kept if node in used or recorder.graph.nodes[node][0] == "entry"]
    slot = np.zeros(len(recorder.values), int)
    slot[outputs] = np.arange(len(outputs))
    named = zip(call.system.parameters, problem.parameters.tolist(), strict=True)
    calibration = Calibration(
        tuple(
            _renumbered(recorder.graph.nodes[node], new, position) for node, position in new.items()
        ),
        tuple(new[node] for node in outputs),
        {name: new[node] for name, node in named if recorder.graph.nodes[node][0] == "settable"},
        tuple(
            (new[node], float(recorder.values[node]), str(place))
            for node, place in recorder.guards.items()
        ),
        state.model.system,
    )
    return Blueprint(
        system=call.system,
        long_names=dict(state.model.symbols.long_names),
        calibration=calibration,
        slots=Problem(*(slot[part] for part in problem)),
        claims=tuple(
            Claim(where, tuple(slot[list(nodes)].tolist()), limit)
            for nodes, (where, limit) in claims.items()
        ),
        easing=_easing(state, solution, calibration),
        large_terms=_large_terms(call.system, call.problem),
        levels=np.array(recorder.values)[outputs],
        route=solution.route(),
        rerun=rerun,
    )


def _require_numbers(system: System, problem: Problem, hint: str) -> None:
    paths = dict(zip(system.exogenous, problem.exogenous, strict=True))
    for name, row in system.row.items():
        ends = {
            "initial value": problem.before[row, : system.lags.get(name, 0)],
            "terminal value": problem.after[row, : system.leads.get(name, 0)],
            "steady state": problem.steady[row]
            if ("steady", name) in system.residuals.leaves
            else [],
            "path": paths.get(name, []),
        }
        for what in (what for what, values in ends.items() if not np.isfinite(values).all()):
            raise InputError(f"The {what} of {name} is not a finite number.{hint}")


def _relied_on(state: State, system: System, problem: Problem, claim: tuple[int, ...]) -> bool:
    """Whether the problem starts or ends at this steady state, or reads it."""
    own = dict(zip(state.model.system.endogenous, claim, strict=False))
    read = [name for kind, name in system.residuals.leaves if kind == "steady"]
    uses = (system.lags, problem.before), (own, problem.after), (read, problem.steady[:, None])
    shared = (
        [own[name] == nodes[system.row[name], 0] for name in names if name in own]
        for names, nodes in uses
    )
    searched = state.recorder.graph.nodes[claim[0]][0] == "entry"
    return searched or any(same and all(same) for same in shared)


def _with_all_entries(nodes: list[Node], outputs: list[int]) -> list[int]:
    """A root is searched for again from where it was, which takes all its entries and unknowns."""
    kept = set(needed(nodes, outputs))
    entries = [k for k, node in enumerate(nodes) if node[0] == "entry" and node[1][0] in kept]
    unknowns = [k for index in kept if nodes[index][0] == "fsolve" for k in nodes[index][2]]
    return sorted(kept.union(entries, unknowns))


def _renumbered(node: Node, new: dict[int, int], position: int) -> Node:
    operation, arguments, constant = node
    if operation == "fsolve":
        constant = tuple(new[k] for k in constant)
    elif operation == "unknown":
        constant = position
    return operation, tuple(new[k] for k in arguments), constant


def _easing(
    state: State, solution: Solution, calibration: Calibration
) -> dict[str, tuple[float, ...]]:
    """The values that the file's own loop steps through, thinned to at most `EASING_POINTS`."""
    solves = state.solves[: state.solves.index(solution) + 1]
    chosen = np.unique(np.linspace(0, len(solves) - 1, EASING_POINTS).round()).astype(int)
    table = np.array([solves[k].call.problem.parameters for k in chosen]).T
    easing = {
        name: tuple(np.where(np.isnan(values), values[-1], values).tolist())
        for name, values in zip(solution.call.system.parameters, table, strict=True)
        if name in calibration.parameters and (np.abs(values - values[-1]) > 0).any()
    }
    return {} if calibration.needs_rerun(easing) else easing


def _large_terms(system: System, problem: Problem) -> frozenset[int]:
    padded = problem.padded(flat_guess(system, problem))
    scales = system.residuals(system.inputs(problem, padded, np.array([0, problem.horizon - 1])))[1]
    return frozenset(np.flatnonzero((scales > 1e5 * ROUNDING_SHARE).any(1)).tolist())
