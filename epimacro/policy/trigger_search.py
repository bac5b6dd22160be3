"""`best_trigger`: the thresholds and levels that do best, each tried as the exact rule."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from epimacro import progress
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, InputError
from epimacro.policy.bounds import Bounds
from epimacro.policy.figures import Objective, objective_value
from epimacro.policy.instruments import choose_instruments
from epimacro.policy.optimum import Optimum
from epimacro.policy.ramsey import optimize_quietly, standing_limits, with_objective
from epimacro.policy.trigger_dates import Dates
from epimacro.policy.trigger_rule import Orders, Trigger, named_levels
from epimacro.policy.triggers import Triggered, instrument_names, require_trigger, under_trigger
from epimacro.results.result import Result
from epimacro.results.solve import solve_quietly, warn_of_notes

Point = Float[np.ndarray, " axes"]
#: Thresholds are sought over this many powers of ten below the peak that no policy brings.
DECADES = 4
#: A rule that needs more solves than this switches too often to be of use.
SOLVES_A_RULE = 100
#: The rules in the first sample, how many of them are improved, and the trials for each axis.
SAMPLE, IMPROVED, TRIALS_AN_AXIS = 64, 4, 25
#: How many of the best rules are solved again from no dates at all, as `follow_trigger` does.
CONFIRMED = 20


class Rules:
    """The rules as points of a unit cube, with an axis for each part that is left open."""

    def __init__(self, given: Trigger, full: Optimum) -> None:
        self.given, signal = given, given.signal(full.baseline)
        self.calm, self.extreme = float(signal.min()), float(signal.max())
        if signal[0] > (self.calm + self.extreme) / 2:
            self.calm, self.extreme = self.extreme, self.calm
        self.ranges = {name: _range(full, name) for name in full.bounds if name not in given.level}
        self.axes = [f"_{name}" for name in ("on", "off") if getattr(given, name) is None]
        self.axes += [name for name, (low, high) in self.ranges.items() if np.any(low < high)]

    def at(self, point: Point) -> Trigger:
        shares, on, off = dict(zip(self.axes, point, strict=True)), self.given.on, self.given.off
        if on is None:
            nearest = self.calm if off is None else off
            span = self.extreme - sorted((self.calm, nearest, self.extreme))[1]
            on = _rounded(nearest, span * 10 ** (-DECADES * (1 - shares["_on"]) ** 2))
        if off is None:
            # Equal thresholds would make a rule for a falling path read as one for a rising path.
            off = _rounded(self.calm, (on - self.calm) * 0.99 * shares["_off"] ** 3)
        levels = {
            name: np.clip(_rounded(0.0, low + shares.get(name, 0.0) * (high - low)), low, high)
            for name, (low, high) in self.ranges.items()
        }
        levels = {name: level.tolist() for name, level in levels.items()}
        return replace(self.given, on=on, off=off, level={**self.given.level, **levels})


def _rounded(origin: float, distance: Any) -> Any:
    """Their sum, to the distance's third digit, so that the rule printed is the rule tried."""
    size = np.abs(distance).max()
    return np.round(origin + distance, 2 - int(np.floor(np.log10(size))) if size else 10).tolist()


def _range(full: Optimum, name: str) -> tuple[Any, Any]:
    """Within the bounds, up to three times as far from no policy as the unrestricted one goes."""
    usual, best, (lower, upper) = full.baseline.paths[name][0], full.paths[name], full.bounds[name]
    down, up = (3 * max(float(np.max(sign * (best - usual))), 0.0) for sign in (-1, 1))
    low, high = np.min(lower, 0), np.max(upper, 0)
    return np.clip(usual - down, low, high), np.clip(usual + up, low, high)


class Trials:
    """The worth of each rule: minus infinity if it has no equilibrium or breaks a limit."""

    def __init__(self, scenario: Scenario, rules: Rules, objective: Objective) -> None:
        self.scenario, self.rules, self.objective = scenario, rules, objective
        self.limits = standing_limits(scenario, [*rules.given.level, *rules.ranges])
        self.tried: dict[str, tuple[float, Trigger]] = {}
        self._latest: tuple[Orders, Result | None] = (), None

    def worth_of(self, result: Result) -> float:
        worth = float(objective_value(result, self.objective))
        kept = all(result.summary[name] <= cap for name, cap in self.limits.items())
        return worth if kept and not np.isnan(worth) else -np.inf

    def loss(self, point: Point, near_the_last: bool) -> float:
        rule = self.rules.at(point)
        if (key := repr(rule)) not in self.tried:
            progress.report(lambda: f"{len(self.tried):,} rules tried")
            self.tried[key], (orders, start) = (-np.inf, rule), self._latest
            with suppress(ConvergenceError):
                dates = Dates(self.scenario, rule, start, SOLVES_A_RULE)
                orders, result = self._latest = dates.equilibrium(orders if near_the_last else ())
                self.tried[key] = self.worth_of(result), rule
        return min(-self.tried[key][0], 1e300)

    def search(self, seed: int) -> None:
        """Dates move in whole periods, so the worth has steps and no slope in the thresholds."""
        from scipy.optimize import minimize
        from scipy.stats import qmc

        size = len(self.rules.axes)
        sample = qmc.Sobol(size, rng=seed).random(SAMPLE) if size else np.zeros((1, 0))
        ranked = sorted(sample, key=lambda point: self.loss(point, False))
        for point in ranked[: IMPROVED if size else 0]:
            corners = [point, *(point + 0.15 * np.diag(np.where(point > 0.5, -1, 1)))]
            options = {"maxfev": TRIALS_AN_AXIS * size, "initial_simplex": corners, "xatol": 1e-3}
            self._latest = (), self._latest[1]
            minimize(
                self.loss, point, (True,), "Nelder-Mead", bounds=[(0, 1)] * size, options=options
            )

    def confirmed(self) -> Triggered:
        """The best rule in the equilibrium that it has when it is followed afresh."""
        best, height = None, -np.inf
        for worth, rule in sorted(self.tried.values(), key=lambda pair: -pair[0])[:CONFIRMED]:
            if worth <= height + 1e-9 * abs(worth) or worth == -np.inf:
                break
            with suppress(ConvergenceError):
                if (reached := self.worth_of(found := under_trigger(self.scenario, rule))) > height:
                    best, height = found, reached
        if best is None:
            within = " within the model's limits" * bool(self.limits)
            raise ConvergenceError(
                f"None of the {len(self.tried):,} rules tried has an equilibrium{within}. Try a "
                "delay or a longer least duration, or watch a path that policy moves less quickly."
            )
        return best


@progress.searching()
def best_trigger(
    scenario: Scenario,
    trigger: Trigger | str,
    *,
    instrument: str | Sequence[str] | None = None,
    bounds: Bounds | Mapping[str, Bounds] | None = None,
    objective: Objective = "welfare",
    seed: int = 0,
) -> Triggered:
    """The best thresholds and levels, for those that `trigger` leaves open.

    A name stands for `Trigger(name)`. The result is the equilibrium of the exact rule, beside the
    unrestricted optimum. `instrument`, `bounds` and `objective` are as in `optimize`, and serve
    both. `seed` draws the first sample of rules.
    """
    trigger = Trigger(trigger) if isinstance(trigger, str) else trigger
    require_trigger(scenario, trigger)
    scenario, objective = with_objective(scenario, objective)
    names = instrument_names(scenario, instrument, trigger.level)
    given = replace(trigger, level=named_levels(scenario, trigger.level, names))
    for name in given.level.keys() - set(names):
        raise InputError(
            f"{name} has a level, but is not among the instruments: {', '.join(names)}."
        )
    instruments = choose_instruments(scenario, names, bounds)
    for name in names:
        if any((ends[name] != ends[name][0]).any() for ends in instruments[:2]):
            raise InputError(
                f"A trigger has one level for all its closures, so the bounds of {name} cannot "
                "differ by period."
            )
    given.signal(solve_quietly(scenario))  # A wrong name should not wait for the optimum.
    full = optimize_quietly(scenario, instrument=names, bounds=bounds, objective=objective)
    scenario = scenario.replace(horizon=full.scenario.horizon)
    trials = Trials(scenario, Rules(given, full), objective)
    if trials.rules.axes:
        trials.search(seed)
        result = trials.confirmed()
    else:
        result = under_trigger(scenario, trials.rules.at(np.zeros(0)))
    warn_of_notes(result := result.beside(full))
    return result
