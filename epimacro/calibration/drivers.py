"""The drivers of a fit, as levers of its scenario."""

from collections.abc import Mapping
from itertools import count

import numpy as np

from epimacro.calibration.specification import Driver
from epimacro.definition.levers import Lever, Link, with_levers
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError


def driven(
    scenario: Scenario, drivers: Mapping[str, Driver], start: Mapping[str, float]
) -> Scenario:
    """The scenario with a lever for each distinct series, and the effects as in `start`."""
    levers: dict[str, Lever] = {}
    series: dict[str, np.ndarray] = {}
    # Named levers come first, so that a driver with no name can join one.
    for path, driver in sorted(drivers.items(), key=lambda pair: pair[1].lever is None):
        values = _values(path, driver, scenario.horizon)
        same = (name for name in series if np.array_equal(series[name], values))
        name = driver.lever or next(same, None) or unused_name("lever", scenario, series)
        bounds = (float(values.min()), float(values.max())) if driver.policy else None
        lever = levers.setdefault(name, Lever(name, (), bounds))
        if not np.array_equal(series.setdefault(name, values), values) or lever.bounds != bounds:
            raise InputError(
                f"The drivers of {lever.links[0].path} and {path} share the lever {name}, so they "
                "need the same series, and both or neither must be a policy."
            )
        effect = driver.effect if isinstance(driver.effect, str) else float(driver.effect)
        link = Link(path, effect, driver.form, float(driver.scale))
        levers[name] = lever._replace(links=(*lever.links, link))
    if not levers:
        return scenario
    model = with_levers(scenario.model, levers.values())
    effects = {name: start[name] for name in model.effects if name in start}
    return scenario.with_model(model).replace(**series, **effects)


def unused_name(wanted: str, scenario: Scenario, taken: Mapping[str, object]) -> str:
    model = scenario.model
    used = {*taken, *scenario.economy.settable(), *scenario.initial, *model.variables(), "t"}
    others = (f"{wanted}_{number}" for number in count(2))
    return wanted if wanted not in used else next(name for name in others if name not in used)


def _values(path: str, driver: Driver, horizon: int) -> np.ndarray:
    values = np.asarray(driver.values, float)
    if values.ndim != 1 or not values.size or not np.isfinite(values[:horizon]).all():
        raise InputError(f"The driver of {path} needs one finite value for each period.")
    return np.pad(values[:horizon], (0, max(horizon - len(values), 0)), "edge")
