"""Every call that the solver makes into a model, made once. Its trace is the model's identity."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from epimacro.definition.economy import Economy
from epimacro.runtime.identity import Identity, identify
from epimacro.solver.equilibrium import Outcome, describe
from epimacro.solver.newton import initial_iterate
from epimacro.solver.stacked import Stacked

FLAGS = ("stiff", "unscaled", "simulate_first", "stationary_terminal")


def model_identity(economy: Economy, *functions: Callable[[Outcome], Any]) -> Identity:
    """The identity under which programs for this economy and these functions are kept."""
    return identify(probe_model, (economy,), functions)


def probe_model(economy: Economy, *functions: Callable[[Outcome], Any]) -> tuple[Any, Any]:
    """The arrays and the plain facts that the model gives, and each function of an outcome."""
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
    )
    outcome = describe(system, found, jnp.zeros((), int))
    optional = {
        "rest": lambda: dict(model.rest()),
        "ease": lambda: economy.model.ease(economy.dates[0]),
        "default_paths": lambda: model.default_paths(system.horizon),
        "parameters": lambda: model.with_parameters(**model.parameters()),
    }
    arrays = {
        "bounds": (system.scale, system.guess, system.lower, system.upper),
        "boundary": (system.initial, system.terminal, system.given),
        "equations": equations,
        "outcome": outcome,
        "functions": [jnp.asarray(function(outcome)) for function in functions],
        **{name: _if_traceable(call) for name, call in optional.items()},
    }
    variables = model.variables()
    facts = (
        [getattr(model, flag) for flag in FLAGS],
        [list(group.shapes) for group in (system.states, system.values, system.unknowns)],
        {name: model.parameter_shape(name) for name in model.parameter_variables()},
        (system.choices, system.condition_names()),
        {name: variables[name].valid for name in sorted(outcome.paths) if name in variables},
    )
    return arrays, facts


def _if_traceable(call: Callable[[], Any]) -> Any:
    """A plain solve needs none of these methods, so a model may have ones that JAX cannot trace."""
    try:
        return [jnp.asarray(leaf) for leaf in jax.tree.leaves(call())]
    except Exception:
        return None
