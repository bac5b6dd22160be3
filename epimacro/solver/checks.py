"""Mistakes in a model's definition, found before it is solved."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from epimacro.definition.economy import Economy
from epimacro.definition.entries import all_entry_names
from epimacro.definition.layout import floats
from epimacro.definition.levers import own_model
from epimacro.definition.model import Model
from epimacro.definition.scenario import Scenario
from epimacro.definition.slips import explained
from epimacro.errors import ModelError
from epimacro.notes import note
from epimacro.runtime.bounded import Bounded
from epimacro.runtime.chores import soon
from epimacro.runtime.eager import needs_values
from epimacro.runtime.identity import Identity, shapes_of
from epimacro.runtime.program import Program
from epimacro.solver.probe import model_identity, probe_model
from epimacro.solver.roots import dense_newton
from epimacro.solver.stacked import Stacked, Trajectory

#: The fewest and most periods simulated to reach the state in which the terminal values should be
#: stationary. A daily model's epidemic may take many thousands to end.
SETTLING = 500, 30_000


class _Verdict(NamedTuple):
    identity: Identity
    mistakes: list[str]
    cautions: list[str]


_verdicts: Bounded[_Verdict] = Bounded(64)


@needs_values
def check_once(scenario: Scenario) -> None:
    """Check a user's model, unless the verdict is known. The tests check the built-in ones.

    It is judged as its scenario was made, under the default paths, so that no `replace` costs a
    check. Only if it fails there do the scenario's present values decide.
    """

    def check() -> None:
        verdict = _as_made(*scenario.made_with)
        _raise_or_warn(scenario, _verdict(scenario) if verdict.mistakes else verdict)

    if not type(own_model(scenario.model)).__module__.startswith("epimacro."):
        soon(check)


def check_model(scenario: Scenario) -> None:
    """Raise `ModelError`, naming the mistakes found in the model at the values of `scenario`.

    It looks for names and shapes that do not fit, NaN in the first evaluation, unknowns that
    nothing depends on, negative weights, and fixed terminal values that are not stationary.
    """
    _raise_or_warn(scenario, _verdict(scenario))


def _raise_or_warn(scenario: Scenario, verdict: _Verdict) -> None:
    if verdict.mistakes:
        listed = " ".join(verdict.mistakes)
        raise ModelError(
            f"The model {type(own_model(scenario.model)).__name__} has a mistake. {listed}"
        )
    for text in verdict.cautions:
        note(text, stacklevel=7)


def _as_made(model: Model, horizon: int) -> _Verdict:
    leaves, structure = jax.tree.flatten(model)
    key = structure, horizon, *[(x.shape, x.tobytes()) for x in map(np.asarray, leaves)]
    if (known := _verdicts.get(key)) is not None:
        if known.identity.is_current():
            return known
        if (identity := known.identity.renew()).digest == known.identity.digest:
            return _verdicts.put(key, known._replace(identity=identity))
    return _verdicts.put(key, _verdict(Scenario(model, horizon=horizon)))


def _verdict(scenario: Scenario) -> _Verdict:
    scenario = scenario.with_risk(None)
    with explained(scenario.model, Exception):
        _check_names(scenario)
        found = _evaluate_once(scenario.economy)
        identity = model_identity(scenario.economy)
    mistakes = _non_finite(found) or _unused(found) or _negative(found) or _drifting(found)
    return _Verdict(identity, mistakes, _unweighted(found))


def _check_names(scenario: Scenario) -> None:
    model = scenario.model.setup()
    groups = {
        "initial()": model.initial(),
        "unknowns()": model.unknowns(),
        "exogenous()": model.exogenous(),
        "terminal()": shapes_of(_values_in, scenario.economy),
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


def _values_in(economy: Economy) -> Any:
    return Stacked(economy).terminal


def _evaluate(economy: Economy) -> dict[str, Any]:
    """All the numbers that the checks look at, from one program."""
    system = Stacked(economy)
    layout, start = system.unknowns, jnp.clip(system.guess, system.lower, system.upper)
    first, last = ({n: path[k] for n, path in system.given.items()} for k in (0, -1))
    fixed, terminal = system.closure.fixed, system.terminal
    if system.closure.reads_states:
        terminal = system.closure.stated(
            system.next_states(system.initial, layout.unpack(start), first)
        )

    def conditions(unknowns: Any, states: Any, given: Any) -> Any:
        return layout.pack(system.conditions(states, terminal, layout.unpack(unknowns), given))

    def everything(unknowns: Any) -> Any:
        named = layout.unpack(unknowns)
        return {
            "transition()": system.next_states(system.initial, named, first),
            "bellman()": system.values_now(system.initial, terminal, named, first),
            "conditions": conditions(unknowns, system.initial, first),
        }

    def unsettled(carry: Any) -> Any:
        _, _, change, count = carry
        return (count < SETTLING[0]) | (change > 1e-14) & (count < SETTLING[1])

    def settle(carry: Any) -> Any:
        states, unknowns, _, count = carry
        if layout.size:
            bounds = system.lower, system.upper
            unknowns = dense_newton(
                lambda u: conditions(u, states, last), unknowns, bounds, 1e-12, 30
            )[0]
        moved = system.next_states(states, layout.unpack(unknowns), last)
        before, after = map(system.states.pack, (states, moved))
        change = (jnp.abs(after - before) / jnp.maximum(jnp.abs(after), 1.0)).max(initial=0.0)
        return moved, unknowns, change, count + 1

    found = {"initial()": system.initial, "terminal()": terminal, **everything(start)}
    # Off the guess and off the default paths, so that no derivative is zero by coincidence.
    paths = jax.tree.map(lambda path: path + 1e-3, economy.paths)
    nudged = Stacked(economy._replace(paths=paths))
    at = nudged.simulate(nudged.flat_guess() * 1.01 + 0.01)
    unbound = jnp.zeros(at.unknowns.shape, bool)
    units = jnp.eye(layout.size)[:, :, None] + jnp.zeros(system.horizon)
    links = jax.vmap(lambda unit: (nudged.product(at, unbound, unit) != 0).any(1))(units)
    found["unknown used"] = _labelled(all_entry_names(system.model, layout.shapes), links.any(1))
    found["condition used"] = _labelled(system.condition_names(), links.any(0))
    found["conditions"] = _labelled(system.condition_names(), found["conditions"])
    weights = {
        n: system.equations.weights(n, system.initial, layout.unpack(start), first)
        for n in system.choices
    }
    found["weights"] = {name: given for name, given in weights.items() if given}
    found["entered"] = {name: _entered(nudged, at, name) for name in weights if not weights[name]}
    if economy.model.stationary_terminal and fixed:
        resting = floats(system.model.rest()), start, jnp.ones(()), 0
        states, unknowns = lax.while_loop(unsettled, settle, resting)[:2]
        found["settled"] = system.values_now(states, terminal, layout.unpack(unknowns), last)
    return found


def _entered(system: Stacked, at: Trajectory, choice: str) -> dict[str, Any]:
    """For each value, whether each of its entries moves with each entry of the choice."""
    point = *system.arguments(at), system.given
    own = system.equations.own(point[2])

    def values(shift: Any) -> Any:
        return jax.vmap(system.equations.values)({**own, choice: own[choice] + shift}, *point)

    slopes = jax.jacfwd(values)(jnp.zeros(own[choice].shape[1:]))
    size = own[choice][0].size
    return {name: (jnp.abs(x) > 0).any(0).reshape(-1, size) for name, x in slopes.items()}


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


def _negative(found: dict[str, Any]) -> list[str]:
    return [
        f"The choice {choice} gives {name} a weight that is negative or not a number."
        for choice, weights in found["weights"].items()
        for name, weight in weights.items()
        if not np.all(weight >= 0)
    ]


def _unweighted(found: dict[str, Any]) -> list[str]:
    cautions = []
    for choice, entered in found["entered"].items():
        if np.any(sum(moves.sum(0) for moves in entered.values()) > 1):
            names = [name for name, moves in entered.items() if moves.any()]
            example = ", ".join(f'"{name}": ...' for name in names)
            cautions.append(
                f"The choice {choice} enters several values ({', '.join(names)}) and names no "
                "weights, so they count equally. If that is not so, or to silence this, declare "
                f"Choice(..., serves=lambda now: {{{example}}})."
            )
    return cautions


def _drifting(found: dict[str, Any]) -> list[str]:
    mistakes = []
    for name, settled in found.get("settled", {}).items():
        terminal = found["terminal()"][name]
        if np.any(np.abs(settled - terminal) > 1e-6 * (1 + 1e-3 * np.abs(terminal))):
            mistakes.append(
                f"The terminal value of {name}, {np.round(terminal, 6)}, is not stationary: in the "
                f"long run its Bellman equation turns it into {np.round(settled, 6)}."
            )
    if mistakes:
        mistakes.append(
            "Correct terminal(), let the solver find it with epimacro.Steady(), or set "
            "`stationary_terminal = False` if the model really ends at the horizon."
        )
    return mistakes
