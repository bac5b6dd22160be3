"""Notes on terminal values that do not fit the path which leads to them."""

from typing import Any

import numpy as np

from epimacro.definition.namespace import Named
from epimacro.dynare.blueprint import Blueprint
from epimacro.dynare.sparse.steady import STEADY_TOLERANCE, static_misses

_ADVICE = (
    "The terminal values are not where the model is heading: lengthen the horizon, or correct them."
)


def ending_notes(blueprint: Blueprint, levels: np.ndarray, paths: Named) -> list[str]:
    system = blueprint.system
    stale = _stale(blueprint, levels, paths) if system.leads else []
    names = [
        *system.endogenous,
        *(f"{name}(+1)" for name in system.leads if f"{name}(+1)" in paths),
    ]
    table = np.array([paths[name] for name in names])
    for test, verb in (
        (_jumps, "jumps in its last period"),
        (_bends, "bends away in its last periods"),
    ):
        flagged = (names[k].removesuffix("(+1)") for k in np.flatnonzero(test(table)))
        if (odd := list(dict.fromkeys(flagged))) and (test is _jumps or system.leads):
            listed = ", ".join(odd[:8]) + " and others" * (len(odd) > 8)
            return [*stale, f"The path of {listed} {verb}. {_ADVICE}"]
    return stale


def _noticeable(table: np.ndarray) -> np.ndarray:
    return np.maximum(1e-3 * np.ptp(table, axis=1), 1e-7 * (1 + np.abs(table[:, -1])))


def _jumps(table: np.ndarray) -> Any:
    if table.shape[1] < 4:
        return False
    steps = np.abs(np.diff(table[:, -4:]))
    return steps[:, 2] > np.maximum(5 * steps[:, :2].max(1), _noticeable(table))


def _bends(table: np.ndarray) -> Any:
    """Steps that grow towards the end, and faster than an economy does."""
    if table.shape[1] < 10:
        return False
    steps = np.abs(np.diff(table[:, -5:]))
    return (steps[:, 1:] > 1.08 * steps[:, :-1]).all(1) & (steps[:, -1] > _noticeable(table))


def _stale(blueprint: Blueprint, levels: np.ndarray, paths: Named) -> list[str]:
    """Terminal values that were a steady state, but are none under what now holds at the end."""
    system, own = blueprint.system, blueprint.route.problems[-1]
    count = len(system.endogenous)
    ends, parameters = levels[blueprint.slots.after[:, 0]], levels[blueprint.slots.parameters]
    last = np.array([paths[name][-1] for name in system.exogenous], float)
    moved = np.flatnonzero(last != ends[count:])
    changed = np.flatnonzero((parameters != own.parameters) & ~np.isnan(parameters))
    if not moved.size and not changed.size:
        return []
    misses = np.abs(static_misses(system, np.concatenate([ends[:count], last, parameters])))
    if misses.max() <= STEADY_TOLERANCE:
        return []
    before = np.abs(static_misses(system, np.concatenate([own.after[:, 0], own.parameters])))
    if (misses <= 2 * before + STEADY_TOLERANCE).all():
        return []
    unmoved = np.append(ends, parameters)
    if moved.size and np.abs(static_misses(system, unmoved)).max() < misses.max():
        name, value, then = system.exogenous[moved[0]], last[moved[0]], ends[count + moved[0]]
        return [
            f"{name} is {value:.6g} in the last period, but the terminal values are those for "
            f"{then:.6g}, as if it went back then. To make the change permanent, put "
            f"`endval; {name} = {value:.6g}; end; steady;` before the file's "
            "perfect_foresight_setup."
        ]
    listed = ", ".join(system.parameters[k] for k in changed[:8])
    return [
        f"The terminal values do not follow the change in {listed}, "
        "and are no longer a steady state. Put `steady;` after the block that sets them, and after "
        "the last assignment of those parameters."
    ]
