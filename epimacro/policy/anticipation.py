"""`anticipate`: a scenario in which people know that an event may come."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from epimacro.definition.risk import THEN, Event, Risk, with_shared
from epimacro.definition.risk_checks import check_dates
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.policy.instruments import Window
from epimacro.policy.memory import note_prepared_under_risk
from epimacro.results.solve import require_scenario


def anticipate(
    scenario: Scenario,
    *,
    hazard: Any,
    window: Window | None = None,
    every: int = 1,
    outcomes: Mapping[str, Event] | None = None,
    arrives: str | None = None,
    **changes: Any,
) -> Scenario:
    """The scenario in which one event may come, and people know its chances.

    At the end of each period or date of `window`, or of `every` so many, it comes with the chance
    `hazard` if it has not yet. That is a number, or an array for those dates or for all periods.
    From the next period on `changes` hold, as in an `Event`, and the discovery that `arrives` has
    happened. `outcomes` gives several `Event`s by their labels; `changes` then apply to them all.
    """
    require_scenario(scenario, auto_horizon=True, risk=True)
    if scenario.risk:
        raise InputError(
            f"{scenario.name} has a risk already, and there can be one event. Give it several "
            "outcomes, or drop the old risk with `scenario.with_risk(None)`."
        )
    outcomes = {THEN: Event()} if outcomes is None else outcomes
    if not (isinstance(outcomes, Mapping) and {*map(type, outcomes.values())} == {Event}):
        raise InputError(
            'Give the outcomes as in {"worse": Event(0.3, pi_3=0.55), "same": Event(0.7)}.'
        )
    events = tuple(with_shared(event, changes, arrives) for event in outcomes.values())
    offsets = event_offsets(scenario, window, every)
    risky = scenario.with_risk(Risk(hazard, events, {}, tuple(outcomes), tuple(offsets)))
    note_prepared_under_risk(risky)
    return risky


def event_offsets(scenario: Scenario, window: Any, every: Any = 1) -> range:
    """The dates of a window, counted from the first period. An open one leaves a last period."""
    if not (window is None or (isinstance(window, tuple | list) and len(window) == 2)):
        raise InputError(f"The window must be a first and a last period, not {window!r}.")
    if isinstance(every, bool) or not isinstance(every, Integral) or int(every) < 1:
        raise InputError(f"`every` must be a whole number of periods, at least 1, not {every!r}.")
    begins, usual = int(scenario.first_period), (0, max(scenario.horizon - 2, 0))
    ends = [
        begins + default if end is None else scenario.period_of(end)
        for end, default in zip(window or (None, None), usual, strict=True)
    ]
    if not all(isinstance(end, Integral) and not isinstance(end, bool) for end in ends):
        raise InputError(f"The window must be made of whole periods or dates, not {window!r}.")
    first, last = (int(end) - begins for end in ends)
    check_dates(scenario, max(first, last), 0)
    if not 0 <= first <= last:
        raise InputError(
            f"The window {ends[0]}:{ends[1]} must run forward, from period {begins} or later."
        )
    return range(first, last + 1, every)
