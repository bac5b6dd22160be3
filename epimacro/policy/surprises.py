"""Unexpected changes, and discoveries that really arrive."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro.definition.declarations import Discovery
from epimacro.definition.economy import Economy
from epimacro.definition.entries import stem_of
from epimacro.definition.module import with_fields
from epimacro.definition.namespace import Named, Namespace
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.policy.carrying import with_remaining_totals
from epimacro.policy.instruments import no_policy
from epimacro.policy.memory import note_rewritten_past, remembered_paths
from epimacro.policy.optimum import Optimum
from epimacro.policy.ramsey import optimize_quietly
from epimacro.results.result import Result
from epimacro.results.solve import require_scenario, solve_quietly, warn_of_notes
from epimacro.runtime.branching import choose
from epimacro.runtime.loops import scan
from epimacro.runtime.program import Program
from epimacro.solver.stacked import Arrays, Stacked


class Segment(NamedTuple):
    """What people foresaw at one date. `inherits` maps the values that a discovery replaced."""

    result: Result
    inherits: tuple[tuple[str, str], ...] = ()


class History(Result):
    """The path that really happens: each segment holds until the next surprise.

    Paths of values are as people saw them at the time. `welfare` is at the first date, with
    hindsight: the Bellman equations evaluated along the choices that were in fact made.
    """

    #: What people foresaw at first, and after each surprise. Each has its own `result`.
    segments: tuple[Segment, ...]


def resume(result: Result, period: Any, horizon: int | None = None) -> Scenario:
    """The scenario that starts in `period` from the state that `result` reaches there.

    `period` may be a date. The scenario ends when the original does, unless `horizon` gives the
    number of periods to solve afresh.
    """
    period = _checked_period(result, period)
    current = _segments_before(result, period)[-1].result
    scenario, offset = current.scenario, period - int(current.scenario.first_period)
    later = with_fields(
        scenario,
        paths={name: path[offset:] for name, path in scenario.paths.items()},
        given=frozenset(scenario.paths),
        horizon=scenario.horizon - offset,
    )
    states = {name: np.asarray(current.paths[name][offset]) for name in scenario.initial}
    later = with_fields(later, initial=states, census=0 * later.census).replace(first_period=period)
    if offset and remembered_paths(scenario):
        earlier = {n: [scenario.past.get(n, x[:0]), x[:offset]] for n, x in scenario.paths.items()}
        later = later.with_past({name: np.concatenate(parts) for name, parts in earlier.items()})
    return later if horizon is None else later.replace(horizon=horizon)


def surprise(
    result: Result,
    period: Any,
    *,
    horizon: int | None = None,
    optimize: bool | Mapping[str, Any] = False,
    arrives: str | None = None,
    **changes: Any,
) -> History:
    """Follow `result` until `period`, then change parameters or paths unexpectedly and solve again.

    `period` and `horizon` are as in `resume`. Arrays in `changes` start in that period. `optimize`
    chooses the best policy from there, and may hold options for `epimacro.optimize`. `arrives`
    names a discovery that happens in that period. The result can be surprised in turn. A limit on a
    total counts the periods before the surprise too.
    """
    period = _checked_period(result, period)
    scenario = surprised_scenario(result, period, horizon, arrives, changes)
    inherits = _discovery(scenario, arrives).values if arrives else {}
    if optimize is False:
        later: Result = solve_quietly(scenario)
    else:
        options = {} if optimize is True else with_remaining_totals(optimize, result, period)
        later = optimize_quietly(scenario, **options)
    history = splice(*_segments_before(result, period), Segment(later, tuple(inherits.items())))
    warn_of_notes(history)
    return history


def surprised_scenario(
    result: Result, period: int, horizon: int | None, arrives: str | None, changes: dict[str, Any]
) -> Scenario:
    scenario = resume(result, period, horizon)
    return _changed(_discovered(scenario, arrives) if arrives else scenario, changes)


def _changed(scenario: Scenario, changes: dict[str, Any]) -> Scenario:
    """Apply the changes. Paths at a default that follows the parameters go on following them."""
    changed = scenario.replace(**changes)
    note_rewritten_past(scenario, changed)
    if not scenario.model.parametric_paths:
        return changed
    old, new = (s.model.default_paths(s.horizon) for s in (scenario, changed))
    named = {*map(stem_of, changes), *scenario.moved_paths, *(old.keys() - new.keys())}
    derived = [n for n in old if n not in named and np.array_equal(old[n], scenario.paths[n])]
    return changed.replace(**{name: new[name] for name in derived})


def splice(*segments: Segment) -> History:
    """Join results, each of which starts where the one before it is cut off."""
    results = [segment.result for segment in segments]
    first, last = results[0], results[-1]
    dates = [int(result.scenario.first_period) for result in results]
    lengths = [*np.diff(dates), last.scenario.horizon]
    shared = [name for name in last.paths if all(name in result.paths for result in results)]
    paths = {
        name: np.concatenate([r.paths[name][:n] for r, n in zip(results, lengths, strict=True)])
        for name in shared
    }
    opening = {name: path[0] for name, path in last.paths.items()}
    for result, length, after in list(zip(results, lengths, segments[1:], strict=False))[::-1]:
        opening.update({name: opening[source] for name, source in after.inherits})
        if length:
            opening = _hindsight(
                result.scenario.economy, result.paths, result.unknowns, length, opening
            )
    revalued = {name: np.concatenate([[opening[name]], paths[name][1:]]) for name in paths}
    revalued.setdefault("t", dates[0] + np.arange(sum(lengths), dtype=float))
    welfare, summary = _figures(first.scenario.model, revalued, last.final)
    # People whom a discovery moves, such as the vaccinated, must not count in any tally.
    for states in _arrivals(results, lengths):
        unmoved, moved = (_figures(first.scenario.model, revalued, x)[1] for x in states)
        for name in summary.keys() & first.scenario.model.tallies:
            summary[name] = summary[name] - (moved[name] - unmoved[name])
    return History.assemble(
        first.scenario,
        with_fields(
            last,
            welfare=welfare,
            paths=paths,
            summary=summary,
            residual=max(result.residual for result in results),
            unknowns=np.full((first.scenario.unknown_count, sum(lengths)), np.nan),
            linked=None,
            method_code=max(result.method_code for result in results),
        ),
        segments=segments,
        remarks=tuple(last.long_run.notes(last.scenario)) if isinstance(last, Optimum) else (),
    )


def _arrivals(results: list[Result], lengths: list[int]) -> Iterator[tuple[Arrays, Arrays]]:
    """The states just before and just after each discovery that emptied one into another."""
    for earlier, length, later in zip(results, lengths, results[1:], strict=False):
        before = {name: earlier.paths[name][length] for name in later.final}
        after = {name: later.paths[name][0] for name in later.final}
        sources = (found.moves for found in earlier.scenario.model.discoveries().values())
        if any(moves and not any(np.any(after[name]) for name in moves) for moves in sources):
            yield before, after


def _revalue(
    economy: Economy, paths: Arrays, packed: Array, length: Array, afterwards: Named
) -> Any:
    """The first row of every path, given the values that really follow `length` periods."""
    system = Stacked(economy)
    baseline = system.model.value_baseline()
    realised = {
        name: afterwards.get(name, end + baseline) - baseline
        for name, end in system.terminal.items()
    }
    states = {name: paths[name] for name in system.initial}
    # A large Dynare model keeps its unknowns in one array, which is no path of a result.
    paths = {**system.unknowns.unpack_paths(packed), **paths}
    unknowns = {name: paths[name] / scale for name, scale in system.scales.items()}

    def backward(later: Arrays, period: Any) -> tuple[Arrays, Arrays]:
        index, opening, *rest = period
        values = system.values_now(opening, choose(index == length - 1, realised, later), *rest)
        return values, values

    periods = jnp.arange(system.horizon, dtype=float), states, unknowns, system.given
    values = scan(backward, system.terminal, periods, reverse=True)
    opening = {name: path[0] for name, path in {**system.given, **paths}.items()}
    levels = [{name: path[k] + baseline for name, path in values.items()} for k in (0, 1)]
    later = choose(
        length == 1, {name: value + baseline for name, value in realised.items()}, levels[1]
    )
    reported = system.model.report(Namespace(opening, levels[0]), Namespace(later))
    return {**opening, **levels[0], **reported}


def _headlines(model: Any, paths: Arrays, final: Arrays) -> Any:
    ready, whole = model.setup(), Namespace(paths)
    return ready.welfare(whole), dict(ready.summary(whole, Namespace(final)))


_hindsight, _figures = Program(_revalue), Program(_headlines)


def _checked_period(result: Result, when: Any) -> int:
    if not isinstance(result, Result) or not result.converged:
        raise InputError("A surprise needs a converged result to start from.")
    require_scenario(result.scenario, auto_horizon=True)
    first = int(result.scenario.first_period)
    last = first + result.unknowns.shape[-1] - 1
    period = result.scenario.period_of(when)
    if not isinstance(period, int | np.integer) or not first <= period <= last:
        span = " to ".join(map(result.scenario.period_text, (first, last)))
        raise InputError(f"A surprise must fall in a period from {span}, not {when}.")
    return int(period)


def _segments_before(result: Result, period: int) -> list[Segment]:
    segments = result.segments if isinstance(result, History) else (Segment(result),)
    return [segment for segment in segments if segment.result.scenario.first_period <= period]


def _discovery(scenario: Scenario, name: str) -> Discovery:
    known = scenario.model.discoveries()
    if name not in known:
        raise unknown_name(f"discovery for {scenario.name}:", name, known)
    return known[name]


def _discovered(scenario: Scenario, name: str) -> Scenario:
    """The moment after a discovery. Policy is lifted, as it has nothing left to prevent."""
    discovery, states = _discovery(scenario, name), dict(scenario.initial)
    for source, target in discovery.moves.items():
        states[source], states[target] = 0 * states[source], states[target] + states[source]
    return no_policy(with_fields(scenario, initial=states).replace(**{discovery.probability: 0.0}))


def deaths_by_arrival(result: Result, discovery: str) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays: the chance that a discovery comes in each period, and the deaths if it does.

    `discovery` is one that the model declares, such as `"vaccine"`. The economy follows `result`
    until it comes, and policy is then lifted. There is an entry for each period after the first,
    and a last one for no discovery.
    """
    scenario = result.scenario
    chance = float(scenario.parameters[_discovery(scenario, discovery).probability])
    first, horizon = int(scenario.first_period), result.unknowns.shape[-1]
    deaths = []
    for period in range(first + 1, first + horizon):
        later = _discovered(resume(result, period, scenario.horizon), discovery)
        deaths.append(solve_quietly(later).summary["deaths"])
    waiting = (1 - chance) ** np.arange(horizon)
    chances = np.append(chance * waiting[:-1], waiting[-1])
    return chances, np.array([*deaths, result.summary["deaths"]])


def expected_deaths(result: Result, discovery: str = "vaccine") -> float:
    """Deaths averaged over the dates at which `discovery` may come, if no other one does.

    It is the mean of `deaths_by_arrival`, which takes the same arguments, weighted by the chances.
    """
    chances, deaths = deaths_by_arrival(result, discovery)
    return float(chances @ deaths)
