"""Setting the first states so that the population stays whole."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from epimacro.definition.economy import Economy, by_group, remainder_state
from epimacro.definition.layout import Layout
from epimacro.definition.namespace import Namespace
from epimacro.definition.slips import explained
from epimacro.errors import InputError, ModelError
from epimacro.notes import note
from epimacro.runtime.eager import array_module, needs_values, outside_transformations
from epimacro.runtime.program import Program

#: How closely the states must add up.
SLACK = 1e-6
#: With more states than this, not every subset is tried.
MOST_STATES = 14


def _flows(economy: Economy, points: Any) -> Any:
    """The change in each state's total, from each of the `points`."""
    economy = economy.ready()
    model, given = economy.model, {n: path[0] for n, path in economy.given().items()}
    unknowns = {name: 0.9 * jnp.asarray(u.guess) + 0.05 for name, u in model.unknowns().items()}

    def flow(states: dict[str, Any]) -> Any:
        moved = model.transition(Namespace(states, unknowns, given))
        moved = Layout(states).checked(moved, "transition()")
        return jnp.stack([(moved[name] - states[name]).sum() for name in sorted(states)])

    return jax.vmap(flow)(points)


def _first_states(economy: Economy) -> Any:
    """The first states as they were set, and the model's own."""
    ready = economy.ready()
    states = ready.first_states()
    return states, {name: jnp.asarray(x, float) for name, x in ready.model.initial().items()}


_flows_at = Program(_flows, draft=True)
_first_states_of = Program(_first_states, draft=True)


def conserved_states(economy: Economy) -> list[str]:
    """The most states, with `S` and any `I`, whose total `transition` keeps for any parameters.

    So a running count of cases, or a stock of capital, is not taken for a part of the population.
    """
    names, random = sorted(economy.initial), np.random.default_rng(0)
    if "S" not in names or len(names) > MOST_STATES:
        return []
    generic = jax.tree.map(lambda leaf: random.uniform(0.1, 0.3, np.shape(leaf)), economy)
    points = {n: random.uniform(0.1, 0.3, (4, *np.shape(x))) for n, x in economy.initial.items()}
    with outside_transformations(), explained(economy.model):
        flows = _flows_at(generic, points)
    moving = np.abs(flows).max(0) > 0
    # A subset has a 1 for each state in it. One that never moves would fit any, so it stays out.
    options = [
        [1] if name in ("S", "I") else [0, 1] if moves else [0]
        for name, moves in zip(names, moving.tolist(), strict=True)
    ]
    subsets = np.array(list(product(*options)))
    kept = subsets[(np.abs(subsets @ flows.T) <= 1e-11 * (1 + subsets @ np.abs(flows.T))).all(1)]
    largest = max(kept, key=sum, default=0 * subsets[0])
    return [name for name, inside in zip(names, largest, strict=True) if inside]


def population_of(economy: Economy) -> list[str]:
    """The states that add up to the population."""
    model, states = economy.model, economy.initial
    if remainder_state(model, states) is None:
        return []
    if model.population_states is not None:
        for name in model.population_states:
            if name not in states:
                raise ModelError(
                    f"population_states names {name}, which is not a state of initial()."
                )
        return list(model.population_states)
    if len(conserved := conserved_states(economy)) > 1:
        return conserved
    # People are born, or die uncounted, so only names and units are left to go by.
    shares = {name for name, variable in model.variables().items() if variable.unit == "share"}
    epidemic = "I" in states or "S" in shares
    return [name for name in states if epidemic and name in {*shares, *"SEIRD"}]


def with_states(economy: Economy, changed: Mapping[str, Any], strict: bool) -> Economy:
    """The economy with the `changed` states.

    A population that does not add up is an error if `strict`, and otherwise gets a note.
    """
    people, named = population_of(economy), set(changed)
    after = economy._replace(initial={**economy.initial, **changed})
    if not named.intersection(people):
        return after
    first, xp = str(remainder_state(economy.model, people)), array_module()
    if first not in named:
        # With every state set already, the model's own say nothing of the population.
        before = economy.initial
        added = (by_group(after.initial[n] - before[n], before[first]) for n in people)
        after.initial[first] = xp.asarray(before[first] - sum(added))[()]
    census = np.array([name in people for name in sorted(economy.initial)], float)
    after = after._replace(census=census * xp.isnan(after.initial[first]).any())
    _check_whole(economy, after, people, first, named, strict)
    return after


@needs_values
def _check_whole(
    before: Economy, after: Economy, people: list[str], first: str, named: set[str], strict: bool
) -> None:
    (states, own), earlier = _first_states_of(after), _first_states_of(before)[0]
    total, usual, was = (sum(x[name].sum() for name in people) for x in (states, own, earlier))
    given = " + ".join([first, *(name for name in people if name != first)])
    if first not in named and states[first].min() < -1e-12:
        fault, certain = f"leave {first} at {states[first].min():g}: there are too few people", True
    elif np.isclose(total, [1.0, usual, was], SLACK, 0).any():
        return
    else:
        stated = sum(np.nansum(after.initial[name]) for name in people)
        fault = f"do not add up: {given} is {total:.7g}, not {usual:.7g}"
        certain = bool(stated > usual * (1 + SLACK) or np.isclose(stated, total, 1e-12, 0))
    message = f"The initial states {fault}."
    if first in named:
        message += f" Leave out {first}, and it takes what is left."
    if certain and strict:
        raise InputError(message)
    if strict or not after.dates[0]:
        note(message, stacklevel=6)
