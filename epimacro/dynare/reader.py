"""From a .mod file to a scenario."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from epimacro.definition.scenario import Scenario
from epimacro.dynare.blueprint import Blueprint
from epimacro.dynare.macro_values import show
from epimacro.dynare.macros import expand
from epimacro.dynare.matlab import Interpreter, calls_solver, flatten, nest
from epimacro.dynare.model import DynareModel
from epimacro.dynare.source import DynareError, Place, at
from epimacro.dynare.splitting import split
from epimacro.dynare.workspace import Workspace
from epimacro.errors import unknown_name
from epimacro.notes import note

MAX_VARIABLES = 1000
ROUTE_POINTS = 50


def read_dynare(path: Path, defines: Mapping[str, Any], nonnegative: Sequence[str]) -> Scenario:
    nonnegative = [nonnegative] if isinstance(nonnegative, str) else nonnegative
    blueprint, notes = read_blueprint(path, defines, nonnegative)
    with at(path.name):
        scenario = Scenario(DynareModel.of(blueprint), path.stem)
    for text in notes:
        note(text, stacklevel=4)
    options = {
        "defines": tuple((n, show(v)) for n, v in defines.items()),
        "nonnegative": tuple(nonnegative),
    }
    return scenario.with_origin(model=str(path.resolve()), **options)


def read_blueprint(
    path: Path, defines: Mapping[str, Any], nonnegative: Sequence[str] = ()
) -> tuple[Blueprint, list[str]]:
    """What the file's last call of the solver solves, and notes on how the file was read."""
    lines, notes = expand(path, defines)
    items, workspace = list(nest(split(lines))), Workspace()
    # Nothing after the last call of the solver can change its result.
    end = max(
        (index + 1 for index, item in enumerate(items) if calls_solver(item)), default=len(items)
    )
    interpreter = Interpreter(workspace)
    interpreter.run(items[:end])
    skipped = interpreter.skipped + [
        place for statement in flatten(items[end:]) for place in statement.places
    ]
    if skipped:
        notes.append(f"Skipped lines that do not change the result: {_listed(skipped)}.")
    with at(path.name):
        return _blueprint(workspace, path.name, nonnegative, notes), notes


def _blueprint(
    workspace: Workspace, file: str, nonnegative: Sequence[str], notes: list[str]
) -> Blueprint:
    model = workspace.model
    lags, leads = model.reach(file)
    endogenous = model.named("endogenous")
    if (size := len(endogenous) + sum(lags.values()) + sum(leads.values())) > MAX_VARIABLES:
        raise DynareError(
            file,
            f"With its leads and lags the model has {size:,} variables; "
            f"the limit is {MAX_VARIABLES:,}.",
        )
    if workspace.setup is None:
        workspace.prepare(Place(file, 1))
    before, history, terminal, shocks, periods = workspace.setup  # type: ignore[misc]
    if periods is None:
        notes.append(
            f"The file sets no number of periods, so there are {DynareModel.default_horizon}."
        )
    parameters = workspace.solves[-1] if workspace.solves else workspace.parameters
    for name in workspace.used_parameters():
        if name not in parameters or any(name not in values for _, values in workspace.claims):
            raise DynareError(
                file, f"The parameter {name} has no value by the time that it is needed."
            )
    for name in nonnegative:
        if name not in endogenous:
            raise unknown_name("non-negative variable", name, endogenous)
    equations = tuple(model.dynamic)
    if not workspace.complementarity and any(equation.bounded for equation in equations):
        notes.append(
            "As in Dynare, the mcp tags are ignored, because the solver is called without lmmcp."
        )
        equations = tuple(equation._replace(bounded=None) for equation in equations)
    if len(workspace.shocks) > len(shocks):
        notes.append("As in Dynare, shocks set after perfect_foresight_setup have no effect.")
    zero = workspace.graph.number(0)
    past = {
        (name, lag): before.get(name, zero) if history is None else history.get((name, lag), zero)
        for name, depth in lags.items()
        for lag in range(1, depth + 1)
    }
    for shock in (shock for shock in shocks if shock.first == 0 and (shock.name, 1) in past):
        scaled = workspace.graph.add("*", past[shock.name, 1], shock.value)
        past[shock.name, 1] = scaled if shock.multiplies else shock.value
    steady = workspace.all_levels()
    claims = {repr(values): (where, values) for where, values in workspace.claims[::-1]}
    relied_on = [
        c
        for c in claims.values()
        if any(
            all(c[1].get(n) == end.get(n) for n in endogenous) for end in (before, terminal, steady)
        )
    ]
    route = _route(workspace, parameters)
    return Blueprint(
        nodes=tuple(workspace.graph.nodes),
        endogenous=endogenous,
        exogenous=model.named("exogenous"),
        long_names=model.long_names,
        parameters={
            name: parameters[name] for name in model.named("parameter") if name in parameters
        },
        equations=equations,
        static_equations=tuple(model.static),
        lags=lags,
        leads=leads,
        history=past,
        terminal={name: terminal.get(name, zero) for name in steady},
        steady=steady,
        claims=tuple(relied_on),
        shocks=shocks,
        periods=DynareModel.default_horizon if periods is None else periods,
        route=route,
        nonnegative=tuple(nonnegative),
    )


def _route(workspace: Workspace, final: dict[str, int]) -> dict[str, tuple[float, ...]]:
    """The values that the file's own loop steps through, thinned to at most `ROUTE_POINTS`."""
    solves = workspace.solves
    kept = (
        [
            solves[k]
            for k in np.unique(np.linspace(0, len(solves) - 1, ROUTE_POINTS).round()).astype(int)
        ]
        if solves
        else []
    )
    moving = [
        name for name in final if any(solve.get(name, final[name]) != final[name] for solve in kept)
    ]
    return {
        name: tuple(workspace.constant(solve.get(name, final[name])) for solve in kept)
        for name in moving
    }


def _listed(places: list[Place]) -> str:
    files = []
    for file, group in groupby(sorted(set(places)), lambda place: place.file):
        runs = [
            [line for _, line in run]
            for _, run in groupby(enumerate(p.line for p in group), lambda pair: pair[1] - pair[0])
        ]
        files.append(
            f"{file}, "
            + ", ".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
        )
    return "; ".join(files)
