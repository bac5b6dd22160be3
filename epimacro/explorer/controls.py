"""The sliders, levers and panels of any scenario, from what its model declares."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from epimacro.data.countries import in_country
from epimacro.definition.declarations import Interval
from epimacro.definition.entries import entry_names, split_entries, stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.plots.paths import eventful_periods
from epimacro.policy.instruments import (
    choose_instruments,
    default_instruments,
    no_policy,
    require_whole_paths,
)
from epimacro.policy.ramsey import optimize_quietly, with_objective
from epimacro.results.result import Result
from epimacro.results.solve import solve
from epimacro.results.tables import label

MOST_SLIDERS, MOST_RANKED, MOST_LEVERS, MOST_PANELS = 400, 60, 8, 12


class Slider(NamedTuple):
    name: str
    title: str
    unit: str
    valid: str
    value: float
    low: float
    high: float
    switch: bool


class Lever(NamedTuple):
    """A path, or one group's, that a person can draw. It came with `steps` [level, first, last]."""

    name: str
    low: float | None
    high: float | None
    steps: list[list[float]]


class Subject(NamedTuple):
    """A scenario as the page offers it."""

    scenario: Scenario
    sliders: list[Slider]
    levers: list[Lever]
    panels: list[str]
    #: The options for `optimize`, or None if there is nothing to optimise.
    problem: dict[str, Any] | None
    #: What a hospital cap limits, if anything.
    capped: str | None
    #: How many periods the panels show at first, or None for all.
    view: int | None
    notes: tuple[str, ...] = ()

    @property
    def drawn_paths(self) -> list[str]:
        return list(dict.fromkeys(stem_of(lever.name) for lever in self.levers))

    @property
    def instruments(self) -> list[str]:
        """The paths that the optimum chooses, unless a planner dictates choices."""
        if self.problem is None or "planner" in self.problem:
            return []
        return list(self.problem.get("instrument") or default_instruments(self.scenario))


def check_problem(scenario: Scenario, options: Mapping[str, Any]) -> None:
    """Refuse what the page's levers and ceiling cannot show."""
    require_whole_paths(scenario, options.get("instrument"), "The explorer")
    bounds = options.get("bounds")
    each = bounds if isinstance(bounds, Mapping) else {"the instruments": bounds}
    for name, ends in each.items():
        if name != stem_of(name) or any(map(np.ndim, ends or ())):
            raise InputError(
                f"The explorer takes two numbers as the bounds of a whole path, so those of {name} "
                "will not do. Use `optimize` for bounds by period or by group."
            )
    choose_instruments(scenario, options.get("instrument"), bounds)


def subject_of(scenario: Scenario, options: Mapping[str, Any]) -> Subject:
    scenario, objective = with_objective(scenario, options.get("objective", "welfare"))
    chosen = options.get("instrument") or options.get("planner") or default_instruments(scenario)
    problem = dict(options) if chosen else None
    if scenario.auto_horizon:
        settled = solve(scenario) if problem is None else optimize_quietly(scenario, **problem)
        scenario = scenario.replace(horizon=settled.scenario.horizon)
    result = solve(scenario, throw=False)
    if result.converged and np.isnan(result.welfare) and objective == "welfare":
        problem = None
    levers = _levers(scenario, options)
    drawn = {stem_of(lever.name) for lever in levers}
    shown = scenario.model.panels or result.in_order(result.paths)
    panels = [name for name in shown if name in result.paths and name not in drawn][:MOST_PANELS]
    capped = None if "I" not in result.paths else "I" if result.paths["I"].ndim == 1 else "sum(I)"
    capped = "occupancy" if "occupancy" in panels else capped
    sliders = _sliders(scenario, drawn)
    # The risk's own controls come first. Ranking the others on the whole tree would be slow.
    first = [slider for slider in sliders if slider.name in scenario.economy.risk_names()]
    certain = solve(scenario.with_risk(None), throw=False) if scenario.risk else result
    sliders = [*first, *_ranked(sliders[len(first) :], certain, panels, next(iter(levers), None))]
    view = 2 * int(eventful_periods([result], panels[:1]))
    return Subject(
        scenario,
        sliders,
        levers,
        panels,
        problem,
        capped,
        view if 2 * view < scenario.horizon else None,
    )


def moved_to(subject: Subject, country: str) -> Subject:
    """The same controls, in the same order, at a country's values."""
    scenario = in_country(subject.scenario, country)
    sliders = {slider.name: slider for slider in _sliders(scenario, set(subject.drawn_paths))}
    return subject._replace(scenario=scenario, sliders=[sliders[s.name] for s in subject.sliders])


def _levers(scenario: Scenario, options: Mapping[str, Any]) -> list[Lever]:
    """The instruments or, for a model that has none, all its exogenous paths."""
    declared, named = scenario.model.exogenous(), options.get("instrument") or ()
    bounds = {name: path.bounds for name, path in declared.items() if path.bounds is not None}
    bounds = {name: ends for name, ends in bounds.items() if name not in scenario.moved_paths}
    # An optional instrument with groups would fill the page, so unless shown it gets sliders.
    shown = scenario.model.panels or bounds
    hidden = {n for n in bounds if declared[n].optional and np.ndim(declared[n].default)} - {*shown}
    bounds = {name: ends for name, ends in bounds.items() if name not in hidden}
    if (named or options.get("bounds")) and "planner" not in options:
        chosen = choose_instruments(scenario, named, options.get("bounds"))
        bounds |= {name: (low[0], chosen.upper[name][0]) for name, low in chosen.lower.items()}
    levers = []
    for stem, ends in (bounds or {n: path.interval[:2] for n, path in declared.items()}).items():
        shape, untouched = scenario.paths[stem].shape[1:], no_policy(scenario, [stem]).economy
        lows, highs = (np.broadcast_to(end, shape).ravel().tolist() for end in ends)
        for name, *limits in zip(
            entry_names(scenario.model, stem, shape), lows, highs, strict=True
        ):
            steps = _steps(scenario.economy.value_of(name), untouched.value_of(name), scenario)
            low, high = (float(end) if np.isfinite(end) else None for end in limits)
            levers.append(Lever(name, low, high, steps))
    return levers[:MOST_LEVERS]


def _steps(path: Any, default: Any, scenario: Scenario) -> list[list[float]]:
    """The stretches in which a path is level, and not at its default."""
    changed, offset = path != default, int(scenario.first_period)
    starts = np.flatnonzero(np.r_[True, (np.diff(path) != 0) | np.diff(changed)]).tolist()
    stretches = zip(starts, [*starts[1:], len(path)], strict=True)
    return [[float(path[a]), offset + a, offset + b - 1] for a, b in stretches if changed[a]]


def _sliders(scenario: Scenario, drawn: set[str]) -> list[Slider]:
    """Each parameter's entries, and the level of each other path that has just one."""
    paths = {name: path for name, path in scenario.paths.items() if name not in drawn}
    paths = {name: path for name, path in paths.items() if name not in scenario.moved_paths}
    levels = {name: path[0] for name, path in paths.items() if (path == path[0]).all()}
    risks = {
        name: scenario.economy.value_of(name) for name in sorted(scenario.economy.risk_names())
    }
    risks, sliders = {name: value for name, value in risks.items() if not np.ndim(value)}, []
    values = split_entries(scenario.model, {**scenario.parameters, **levels})
    for name, value in {**risks, **values}.items():
        own = (
            scenario.variable(name)
            if name in risks
            else scenario.model.parameter_variables().get(stem_of(name))
        )
        about = own or scenario.model.exogenous()[stem_of(name)]
        ends, title = slider_range(float(value), about.interval), label(name, about)
        sliders.append(
            Slider(
                name, title, about.unit, about.valid, float(value), *ends, about.interval.ends_only
            )
        )
    return sliders[:MOST_SLIDERS]


def slider_range(value: float, valid: Interval) -> tuple[float, float]:
    """Up to twice the value or, near an upper end as a discount factor is, a stretch below it."""
    if valid.ends_only:
        return valid.low, valid.high
    low, high = sorted((0.0, 2 * value)) if value else (-1.0, 1.0)
    if 0 < valid.high - value < value / 4:
        low = value - 3 * (valid.high - value)
    low, high = max(low, valid.low), min(high, valid.high)
    inside = (high - low) / 100
    low += inside * (valid.low_open and low == valid.low)
    high -= inside * (valid.high_open and high == valid.high)
    return min(low, value), max(high, value)


def _ranked(
    sliders: list[Slider], result: Result, panels: list[str], lever: Lever | None
) -> list[Slider]:
    """Those first that move the panels, or the worth of a policy, most and each in another way."""
    scenario, tried = result.scenario, [slider for slider in sliders if not slider.switch]
    if len(tried) > MOST_RANKED:  # The many entries of a matrix would crowd out all that follow.
        tried = [slider for slider in tried if "," not in slider.name][:MOST_RANKED]
    if not (result.converged and tried):
        return sliders
    spans = {name: np.ptp(result.paths[name]) for name in panels}
    early = 0.1 * (np.arange(scenario.horizon) < scenario.horizon / 4)

    def outcomes(case: Scenario) -> np.ndarray:
        found, worth = solve(case, start=result, throw=False), 0.0
        if lever is not None:
            path = case.economy.value_of(lever.name) + early
            with suppress(InputError):  # It may be at the top of its range already.
                pushed = case.replace(**{lever.name: path})
                worth = float(solve(pushed, start=found, throw=False).welfare - found.welfare)
        shapes = (
            np.ravel(found.paths[n] / x) / found.paths[n].size ** 0.5
            for n, x in spans.items()
            if x > 1e-9
        )
        return np.concatenate([[worth], *shapes])

    def effect(slider: Slider) -> np.ndarray:
        # A parameter at zero is an extension that is switched off, and its range only a guess.
        nudge = (slider.high - slider.low) / (1000 if slider.value else 50_000)
        value = slider.value + (nudge if slider.value + nudge <= slider.high else -nudge)
        try:
            return outcomes(scenario.replace(**{slider.name: value})) - usual
        except InputError:
            return 0 * usual

    usual = outcomes(scenario)
    effects = np.nan_to_num([effect(slider) for slider in tried], posinf=0.0, neginf=0.0).T
    strongest = np.linalg.norm(effects[1:], axis=0).max() or 1.0
    effects[0] *= strongest / (np.abs(effects[0]).max() or 1.0)
    # Column pivoting takes next the slider with the largest effect that those before it cannot
    # reproduce, so that the first few do not all do the same thing.
    order = qr(effects.round(9), mode="r", pivoting=True)[1]
    return list(dict.fromkeys([*(tried[place] for place in order), *sliders]))
