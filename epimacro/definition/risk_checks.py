"""Whether a risk fits its scenario, and keeping it so as the scenario changes."""

import re
from typing import Any

import numpy as np

from epimacro.definition.declarations import Variable
from epimacro.definition.entries import stem_of, variable_of
from epimacro.definition.levers import base_of
from epimacro.definition.model import Model
from epimacro.definition.module import with_fields
from epimacro.definition.own_solver import OwnSolver
from epimacro.definition.risk import THEN, Event, Risk
from epimacro.definition.values import checked_numbers, resized, shaped
from epimacro.errors import InputError, unknown_name
from epimacro.runtime.eager import array_module, needs_values

HAZARD = Variable("Chance that the event comes", "fraction", "[0, 1]")
_CHANCE = Variable(valid="[0, 1]")
#: The most histories times periods times states and unknowns. A solve then takes a few GB.
MAX_SIZE = 5_000_000


def checked_risk(plain: Any, risk: Risk) -> Risk:
    """The risk with its numbers as arrays. `plain` is its scenario, without it."""
    if isinstance(plain.model, OwnSolver):
        raise InputError(
            f"{plain.name} is a Dynare file, which cannot take a foreseen risk. Its equations "
            "would need their expectation as a whole, and averaging their leads would be wrong "
            "wherever they are not linear in them. Use a surprise, or write the model in Python."
        )
    check_dates(plain, risk.offsets[-1], risk.branch_count)
    hazard = checked_numbers("The hazard", risk.hazard, _CHANCE)
    if hazard.shape == (plain.horizon,) and len(risk.offsets) < plain.horizon:
        hazard = hazard[np.array(risk.offsets)]
    if hazard.shape not in ((), (len(risk.offsets),)):
        raise InputError(
            f"The hazard must be one number, one for each of the {len(risk.offsets):,} dates of "
            f"the window, or one for each of the {plain.horizon:,} periods, not of the shape "
            f"{hazard.shape}."
        )
    events = tuple(
        _checked_event(plain, *pair) for pair in zip(risk.labels, risk.events, strict=True)
    )
    _check_total(risk.labels, [event.chance for event in events])
    return with_fields(risk, hazard=hazard, events=events)


def check_dates(plain: Any, last: int, branches: int) -> None:
    if last >= plain.horizon:
        ends = (plain.period_text(int(plain.first_period) + x) for x in (last, plain.horizon - 1))
        raise InputError(
            "The event may come until period {}, which is beyond the horizon: the last period is "
            "{}. End the window sooner, or lengthen the horizon.".format(*ends)
        )
    width = plain.unknown_count + sum(state.size for state in plain.initial.values())
    if branches > (most := MAX_SIZE // (plain.horizon * max(width, 5)) - 1):
        raise InputError(
            f"The tree is too large: it has {branches:,} branches, and over {plain.horizon:,} "
            f"periods this model allows {max(most, 0):,}. Shorten the window or the horizon, "
            "or let the event come only every so many periods."
        )


def _checked_event(plain: Any, label: str, event: Event) -> Event:
    if not (isinstance(label, str) and re.fullmatch(r"[^\W\d][\w-]*", label)):
        raise InputError(f"The label of an outcome must be one word, not {label!r}.")
    if not isinstance(event, Event):
        raise InputError(f"The outcome {label} must be an epimacro.Event, not {event!r}.")
    if event.arrives is not None:
        _check_discovery(plain, event.arrives)
    chance = checked_numbers(f"The chance of {label}", event.chance, _CHANCE)
    changes = {name: _checked_change(plain, name, x) for name, x in event.changes.items()}
    _check_together(plain, label, changes)
    return with_fields(event, chance=shaped(f"The chance of {label}", chance, ()), changes=changes)


def _checked_change(plain: Any, name: str, value: Any) -> Any:
    stem = plain.economy.entry(name).stem
    if stem in plain.moved_paths:
        raise InputError(
            f"{name} follows the lever {plain.moved_paths[stem]}, so let the event change that "
            f"lever, or {base_of(name)}."
        )
    shape = np.shape(plain.economy.value_of(name))
    if stem not in plain.paths:
        return shaped(name, checked_numbers(name, value, plain.variable(name)), shape)
    xp = array_module()
    try:
        path = xp.asarray(value, float)[()]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of them, not {value!r}.") from None
    if path.shape == shape[:1]:
        return path.reshape(-1, *[1] * len(shape[1:])) + np.zeros(shape)
    if path.shape not in ((), shape[1:], shape):
        raise InputError(
            f"After the event, {name} must be one level, or have an entry for each of the "
            f"{plain.horizon:,} periods. It has the shape {path.shape}."
        )
    return path


@needs_values
def _check_together(plain: Any, label: str, changes: dict[str, Any]) -> None:
    filled = {
        name: np.where(np.isnan(x), plain.economy.value_of(name), x)
        if stem_of(name) in plain.paths and np.ndim(x)
        else x
        for name, x in changes.items()
    }
    try:
        plain.replace(**filled)
    except InputError as error:
        raise InputError(f"After the event ({label}): {error}") from None


def _check_discovery(plain: Any, name: str) -> None:
    known = plain.model.discoveries()
    if name not in known:
        raise unknown_name(f"discovery for {plain.name}:", name, known)
    _check_not_awaited(name, known[name].probability, plain.parameters)


@needs_values
def _check_not_awaited(name: str, probability: str, parameters: dict[str, Any]) -> None:
    if np.any(parameters[probability]):
        raise InputError(
            f"People already expect the {name}, through {probability}. Set {probability} to 0, "
            "or its chance would count twice."
        )


@needs_values
def _check_total(labels: tuple[str, ...], chances: list[Any]) -> None:
    if abs(sum(chances) - 1) > 1e-9:
        raise InputError(
            f"The chances of the outcomes ({', '.join(labels)}) add up to {sum(chances):.10g}, "
            "but must add up to 1."
        )


def _with_horizon(risk: Risk, old: Any, horizon: int) -> Risk:
    """For a scenario that was `old`. Paths are cut, or go on at their last value."""

    def fitted(name: str, value: Any) -> Any:
        dated = stem_of(name) in old.paths and np.shape(value) == old.economy.value_of(name).shape
        return resized(value, horizon) if dated else value

    events = tuple(
        with_fields(event, changes={name: fitted(name, x) for name, x in event.changes.items()})
        for event in risk.events
    )
    plan = {name: resized(path, horizon) for name, path in risk.plan.items()}
    return with_fields(risk, events=events, plan=plan)


def replaced_under_risk(scenario: Any, changes: dict[str, Any]) -> Any:
    """`Scenario.replace`. What is replaced on the trunk holds on the branches too."""
    own = {name: changes.pop(name) for name in scenario.economy.risk_names() & changes.keys()}
    for name in changes:
        if "." in name:
            # A misspelt `then.pi_3` must fail here, while the error can suggest the risk's names.
            scenario.economy.entry(name)
    plain, risk = scenario.with_risk(None).replace(**changes), scenario.risk
    if plain.horizon != scenario.horizon:
        risk = _with_horizon(risk, scenario, plain.horizon)
    return plain.with_risk(risk.with_values(own).without_plan([*map(stem_of, changes)]))


def for_variant(risk: Risk, scenario: Any, variant: Any) -> Risk:
    """Without the paths that a variant of the model lacks, as a planner lacks taxes."""
    gone = scenario.paths.keys() - variant.paths.keys()
    events = tuple(
        with_fields(
            event, changes={n: x for n, x in event.changes.items() if stem_of(n) not in gone}
        )
        for event in risk.events
    )
    return with_fields(risk.without_plan(gone), events=events)


def risk_variable(model: Model, name: str) -> Variable:
    """The description, unit and range of `hazard`, or of a change such as `then.pi_3`."""
    label, _, changed = name.partition(".")
    if not changed:
        return HAZARD
    about = variable_of(model, changed)
    when = "after the event" if label == THEN else f"if {label}"
    return Variable(f"{about.description or changed}, {when}", about.unit, about.valid)
