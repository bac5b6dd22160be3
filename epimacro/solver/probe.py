"""Every call that the solver makes into a model, made once. Its trace is the model's identity."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epimacro.definition.economy import Economy
from epimacro.definition.histories import default_instruments_of
from epimacro.definition.own_solver import OwnSolver
from epimacro.definition.slips import explained
from epimacro.runtime.bounded import Bounded
from epimacro.runtime.identity import Identity, identify, shapes_of
from epimacro.solver.equilibrium import Outcome, describe
from epimacro.solver.newton import initial_iterate
from epimacro.solver.stacked import Stacked

FLAGS = ("stiff", "unscaled", "simulate_first", "stationary_terminal")
_structures: Bounded["Structure"] = Bounded(64)


def model_identity(economy: Economy, *functions: Callable[[Outcome], Any]) -> Identity:
    """The identity under which programs for this economy and these functions are kept."""
    return identify(probe_model, (economy._replace(parallel_mark=None),), functions)


class Structure(NamedTuple):
    #: The number of states and of values.
    states: int
    values: int
    #: Whether any terminal value is that of the steady state at the last policy.
    ends_steady: bool


def structure_of(economy: Economy) -> Structure:
    """What only a trace of the model shows. It is kept under the model's identity."""
    economy = economy._replace(risk=None)
    digest, found = model_identity(economy).digest, []

    def look(traced: Economy) -> None:
        system = Stacked(traced)
        found.append(
            Structure(system.states.size, system.values.size, system.closure.steady.size > 0)
        )

    if (known := _structures.get(digest)) is None:
        shapes_of(look, economy)
    return known or _structures.put(digest, found[0])


def probe_model(economy: Economy, *functions: Callable[[Outcome], Any]) -> tuple[Any, Any]:
    """The arrays and the plain facts that the model gives, and each function of an outcome."""
    with explained(economy.model):
        arrays, facts = _probe(economy._replace(risk=None), functions)
        return arrays, (facts, *_facts_of_risk(economy)) if economy.risk else facts


def _facts_of_risk(economy: Economy) -> Any:
    risk, model = economy.risk, economy.model
    arrivals = [event.arrives and model.discoveries()[event.arrives] for event in risk.events]
    lifted = default_instruments_of(model), model.tallies
    return risk.offsets, risk.labels, risk.derived_paths, repr(arrivals), lifted


def _probe(economy: Economy, functions: Any) -> tuple[Any, Any]:
    system = Stacked(economy)
    model, found = system.model, initial_iterate(system, system.flat_guess())
    # Each argument is an array of its own, so that the trace shows which one a method reads.
    states, later, unknowns, given = jax.tree.map(
        lambda path: path[0], (*system.arguments(found.at), system.given)
    )
    period, own = system.equations, jax.tree.map(jnp.copy, system.equations.own(unknowns))
    equations = (
        period.next_states(states, unknowns, given),
        period.values(own, states, later, unknowns, given),
        period.stated(states, later, unknowns, given),
        [period.weights(name, states, unknowns, given) for name in system.choices],
    )
    outcome = describe(system, found, jnp.zeros((), int))
    optional = {
        "rest": lambda: dict(model.rest()),
        "ease": lambda: economy.model.ease(economy.dates[0]),
        "default_paths": lambda: model.default_paths(system.horizon),
        "parameters": lambda: model.with_parameters(**model.parameters()),
    }
    if isinstance(model, OwnSolver):
        del optional["parameters"], optional["ease"]
    arrays = {
        "bounds": (system.scale, system.guess, system.lower, system.upper),
        "boundary": (system.initial, system.terminal, system.given),
        "equations": equations,
        "outcome": outcome,
        "functions": [jnp.asarray(function(outcome)) for function in functions],
        **{name: _if_traceable(call) for name, call in optional.items()},
    }
    variables = model.variables()
    declared = {**model.parameter_variables(), **model.exogenous(), **variables}
    facts = (
        [getattr(model, flag) for flag in FLAGS],
        [list(group.shapes) for group in (system.states, system.values, system.unknowns)],
        {name: model.parameter_shape(name) for name in model.parameter_variables()},
        (system.choices, system.condition_names()),
        [list(rule.shapes) for rule in (system.closure.steady, system.closure.unchanging)],
        [(name, variable.labels) for name, variable in declared.items() if variable.labels],
        model.group_labels,
        isinstance(model, OwnSolver) and model.fingerprint(),
        {name: variables[name].valid for name in sorted(outcome.paths) if name in variables},
    )
    return arrays, facts


def _if_traceable(call: Callable[[], Any]) -> Any:
    """A plain solve needs none of these methods, so a model may have ones that JAX cannot trace."""
    try:
        return [jnp.asarray(leaf) for leaf in jax.tree.leaves(call())]
    except Exception:
        return None
