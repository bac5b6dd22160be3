"""Mistakes in a model's definition, found before it is solved."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from weakref import WeakSet

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from epimacro.definition.economy import Economy
from epimacro.definition.layout import dictionary, floats
from epimacro.definition.namespace import Namespace
from epimacro.definition.scenario import Scenario
from epimacro.errors import ModelError
from epimacro.runtime.chores import soon
from epimacro.runtime.eager import needs_values
from epimacro.runtime.identity import shapes_of
from epimacro.runtime.program import Program
from epimacro.solver.probe import probe_model
from epimacro.solver.roots import dense_newton
from epimacro.solver.stacked import Stacked

#: Periods simulated to reach the state in which the terminal values should be stationary.
SETTLING = 5000
_passed: WeakSet[type] = WeakSet()


@needs_values
def check_once(
    scenario: Scenario, blame: Callable[[], AbstractContextManager[None]] = nullcontext
) -> None:
    """Check a user's model at its first solve. The built-in ones are checked by the tests.

    The check runs within `blame()`, which may reword its errors.
    """
    kind = type(scenario.model)

    def check() -> None:
        if kind not in _passed:
            with blame():
                check_model(scenario)
            _passed.add(kind)

    if kind not in _passed and not kind.__module__.startswith("epimacro."):
        soon(check)


def check_model(scenario: Scenario) -> None:
    """Raise `ModelError`, naming every mistake found in the scenario's model."""
    _check_names(scenario)
    found = _evaluate_once(scenario.economy)
    mistakes = _non_finite(found) or _unused(found)
    if not mistakes and scenario.model.stationary_terminal:
        mistakes = _drifting(found)
    if mistakes:
        listed = " ".join(mistakes)
        raise ModelError(f"The model {type(scenario.model).__name__} has a mistake. {listed}")


def _check_names(scenario: Scenario) -> None:
    model = scenario.model.setup()

    def terminal(given: dict[str, Any]) -> Any:
        paths = {**given, **model.prepare(Namespace(given))}
        return model.terminal(Namespace({name: path[-1] for name, path in paths.items()}))

    values = shapes_of(terminal, {**scenario.paths, "t": scenario.economy.dates})
    groups = {
        "initial()": model.initial(),
        "unknowns()": model.unknowns(),
        "exogenous()": model.exogenous(),
        "terminal()": dictionary(values, "terminal()"),
    }
    owners = {"t": "the date"}
    for method, group in groups.items():
        for name in group:
            if name in owners:
                raise ModelError(f"The name {name} is taken twice: by {owners[name]} and {method}.")
            owners[name] = method
    for name, unknown in model.unknowns().items():
        if np.any(np.greater(unknown.lower, unknown.upper)):
            raise ModelError(f"The lower bound of {name} is above its upper bound.")


def _evaluate(economy: Economy) -> dict[str, Any]:
    system = Stacked(economy)
    layout, start = system.unknowns, jnp.clip(system.guess, system.lower, system.upper)
    first, last = ({n: path[k] for n, path in system.given.items()} for k in (0, -1))

    def conditions(unknowns: Any, states: Any, given: Any) -> Any:
        return layout.pack(
            system.conditions(states, system.terminal, layout.unpack(unknowns), given)
        )

    def everything(unknowns: Any) -> Any:
        named = layout.unpack(unknowns)
        return {
            "transition()": system.next_states(system.initial, named, first),
            "bellman()": system.values_now(system.initial, system.terminal, named, first),
            "conditions": conditions(unknowns, system.initial, first),
        }

    def settle(carry: Any, _: None) -> Any:
        states, unknowns = carry
        if layout.size:
            bounds = system.lower, system.upper
            unknowns = dense_newton(
                lambda u: conditions(u, states, last), unknowns, bounds, 1e-12, 30
            )[0]
        return (system.next_states(states, layout.unpack(unknowns), last), unknowns), None

    found = {"initial()": system.initial, "terminal()": system.terminal, **everything(start)}
    # Off the guess and off the default paths, so that no derivative is zero by coincidence.
    paths = jax.tree.map(lambda path: path + 1e-3, economy.paths)
    nudged = Stacked(economy._replace(paths=paths))
    at = nudged.simulate(nudged.flat_guess() * 1.01 + 0.01)
    unbound = jnp.zeros(at.unknowns.shape, bool)
    units = jnp.eye(layout.size)[:, :, None] + jnp.zeros(system.horizon)
    links = jax.vmap(lambda unit: (nudged.product(at, unbound, unit) != 0).any(1))(units)
    found["unknown used"] = _labelled(layout.labels(), links.any(1))
    found["condition used"] = _labelled(system.condition_names(), links.any(0))
    found["conditions"] = _labelled(system.condition_names(), found["conditions"])
    resting = floats(system.model.rest()), start
    states, unknowns = lax.scan(settle, resting, length=SETTLING)[0]
    if economy.model.stationary_terminal:
        found["settled"] = system.values_now(states, system.terminal, layout.unpack(unknowns), last)
    return found


def _labelled(names: list[str], values: Any) -> Any:
    return [{name: values[index]} for index, name in enumerate(names)]


def _where(labelled: Any, test: Any) -> list[str]:
    return [name for entry in labelled for name, value in entry.items() if test(value)]


_evaluate_once = Program(_evaluate, probe_model, draft=True)


def _non_finite(found: dict[str, Any]) -> list[str]:
    for method in ("initial()", "terminal()", "transition()", "bellman()"):
        names = [name for name, value in found[method].items() if not np.isfinite(value).all()]
        if names:
            culprits = f"{method} gives NaN or infinity for {', '.join(names)}"
            break
    else:
        names = _where(found["conditions"], lambda value: not np.isfinite(value))
        culprits = f"NaN or infinity appears in {', '.join(names)}"
    if not names:
        return []
    return [
        f"In the first evaluation, at the initial states and the guesses, {culprits}. "
        "Look for a logarithm, root or division at a guess of zero."
    ]


def _unused(found: dict[str, Any]) -> list[str]:
    unknowns = _where(found["unknown used"], np.logical_not)
    conditions = _where(found["condition used"], np.logical_not)
    return [
        *(f"No condition depends on the unknown {name}." for name in unknowns),
        *(
            f"No unknown enters {name}; bellman() must read a choice from `own`."
            if "first-order" in name
            else f"No unknown enters {name}."
            for name in conditions
        ),
    ]


def _drifting(found: dict[str, Any]) -> list[str]:
    mistakes = []
    for name, terminal in found["terminal()"].items():
        settled = found["settled"][name]
        if np.any(np.abs(settled - terminal) > 1e-6 * (1 + 1e-3 * np.abs(terminal))):
            mistakes.append(
                f"The terminal value of {name}, {np.round(terminal, 6)}, is not stationary: in the "
                f"long run its Bellman equation turns it into {np.round(settled, 6)}."
            )
    if mistakes:
        mistakes.append(
            "Correct terminal(), compute it with epimacro.stationary_values, or set "
            "`stationary_terminal = False` if the model really ends at the horizon."
        )
    return mistakes
