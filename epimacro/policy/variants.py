"""Any model, with its households' choices fixed from outside, or answering a given aggregate."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from epimacro.definition.declarations import Choice, Exogenous, Unknown
from epimacro.definition.economy import Economy
from epimacro.definition.model import Model
from epimacro.definition.module import with_fields
from epimacro.definition.namespace import Named, Namespace
from epimacro.definition.scenario import Scenario
from epimacro.definition.variant import Variant
from epimacro.errors import InputError, unknown_name
from epimacro.results.result import Result
from epimacro.results.solve import require_scenario, solve
from epimacro.runtime.identity import shapes_of
from epimacro.runtime.program import Program
from epimacro.solver.probe import probe_model
from epimacro.solver.stacked import Stacked


class Commanded(Variant):
    """Households' choices become exogenous paths, which start at their normal values."""

    def unknowns(self) -> dict[str, Unknown]:
        return {n: u for n, u in self.inner.unknowns().items() if not isinstance(u, Choice)}

    def exogenous(self) -> dict[str, Exogenous]:
        given = {n: dataclasses.replace(p, bounds=None) for n, p in self.inner.exogenous().items()}
        described = self.inner.variables()
        for name, choice in self.choices().items():
            about: Any = vars(described[name]) if name in described else {}
            bounds: Any = choice.lower, choice.upper
            given[name] = Exogenous(**about, default=choice.guess, bounds=bounds)
        return given

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        return self.inner.bellman(now, now, later)


def planners(scenario: Scenario) -> dict[str, Model]:
    """The model's own planners, and `direct`, who dictates every choice that households have."""
    model = scenario.model
    return {**model.planners(), **({"direct": Commanded(model)} if _has_choices(model) else {})}


def planner_scenario(scenario: Scenario, planner: str) -> Scenario:
    """The scenario in which the named planner's allocations are the exogenous paths."""
    known = planners(scenario)
    if not known:
        raise InputError(f"{scenario.name} declares no household choices for a planner to make.")
    if planner not in known:
        raise unknown_name("planner", planner, known)
    return scenario.with_model(known[planner], planner=planner)


def mechanical(scenario: Scenario) -> Scenario:
    """The scenario of the same epidemic if behaviour did not affect it.

    That is the model's own `mechanical` version if it has one. Otherwise every choice is held at
    its normal value.
    """
    require_scenario(scenario)
    own = scenario.model.mechanical()
    if own is None and not _has_choices(scenario.model):
        raise InputError(f"{scenario.name} declares no household choices to hold fixed.")
    frozen = planner_scenario(scenario, "direct") if own is None else scenario.with_model(own)
    return frozen.replace(name=f"{scenario.name}, mechanical")


def _has_choices(model: Model) -> bool:
    # Traced, since an eager `setup` may compile a search for the steady state on every call.
    unknowns: list[Unknown] = []
    shapes_of(lambda traced: unknowns.extend(traced.setup().unknowns().values()), model)
    return any(isinstance(unknown, Choice) for unknown in unknowns)


class _Follower(Variant):
    """One household. Everything aggregate is an exogenous path, marked by a prefix."""

    example: dict[str, Any]
    ending: dict[str, Any]
    stiff = True  # type: ignore[assignment]

    def initial(self) -> Named:
        return {}

    rest = initial

    def unknowns(self) -> dict[str, Unknown]:
        def among_everyone(choice: Any) -> Unknown:
            if not callable(choice.serves):
                return choice
            return dataclasses.replace(choice, serves=lambda now: choice.serves(self.everyone(now)))

        return {name: among_everyone(choice) for name, choice in self.choices().items()}

    def everyone(self, now: Namespace) -> Namespace:
        return Namespace(vars(now), {name: now[f"_all_{name}"] for name in self.example})

    def terminal(self, last: Namespace) -> Named:
        """Values that depend on where the economy ends are those of the aggregate path."""
        return self.ending or self.inner.terminal(last)

    def exogenous(self) -> dict[str, Exogenous]:
        everyone = {
            f"_all_{name}": Exogenous(default=value) for name, value in self.example.items()
        }
        return {**self.inner.exogenous(), **everyone}

    def transition(self, now: Namespace) -> Named:
        return {}

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        return {}

    report = conditions

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        return {}

    def welfare(self, paths: Namespace) -> Any:
        return np.nan

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        return self.inner.bellman(own, self.everyone(now), later)

    def notes(self, paths: Named, summary: Named) -> list[str]:
        return []


def best_response(aggregate: Result, scenario: Scenario | None = None) -> Result:
    """What one household would choose while everyone else follows `aggregate`.

    `scenario` gives its preferences and budget: by default, those behind the aggregate result.
    The paths hold its own choices and values, beside the aggregate's other paths.
    """
    scenario = scenario or getattr(aggregate, "baseline", aggregate).scenario.replace(
        **_shared_paths(aggregate)
    )
    require_scenario(scenario, auto_horizon=True)
    model = scenario.model.inner if isinstance(scenario.model, Commanded) else scenario.model
    if not _has_choices(model):
        raise InputError(f"{scenario.name} declares no household choices to respond with.")
    if len(aggregate.unknowns.T) != scenario.horizon:
        raise InputError("The aggregate path and the scenario must have the same horizon.")
    paths = {name: np.asarray(path) for name, path in aggregate.paths.items()}
    for name, unknown in model.unknowns().items():
        normal = np.asarray(unknown.guess, float)
        paths.setdefault(name, normal + np.zeros((scenario.horizon, *normal.shape)))
    taken = {name: paths[name] for name in [*model.initial(), *model.unknowns()]}
    first, last = ({name: path[k] for name, path in taken.items()} for k in (0, -1))
    follower = scenario.with_model(
        _Follower(model, first, _ending(scenario.with_model(model).economy, last))
    )
    own = solve(follower.replace(**{f"_all_{name}": path for name, path in taken.items()}))
    merged = {**aggregate.paths, **own.paths}
    changed = with_fields(
        aggregate, paths=merged, residual=own.residual, welfare=np.float64(np.nan)
    )
    result = Result.assemble(scenario.replace(name=f"{scenario.name}, best response"), changed)
    return with_fields(
        result, welfare=model.welfare(Namespace({"t": scenario.economy.dates}, merged))
    )


def _terminal_after(economy: Economy, last: Named) -> Named:
    system = Stacked(economy)
    if system.closure.fixed:
        return {}
    unknowns = {name: last[name] / scale for name, scale in system.scales.items()}
    return system.closure.after({name: last[name] for name in system.initial}, unknowns)[0]


_ending = Program(_terminal_after, probe_model, draft=True)


def _shared_paths(aggregate: Result) -> Mapping[str, Any]:
    known = getattr(aggregate, "baseline", aggregate).scenario.paths
    return {name: path for name, path in aggregate.scenario.paths.items() if name in known}
