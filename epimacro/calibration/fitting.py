"""Maximum likelihood for observed time series."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares, lsq_linear

from epimacro.calibration.drivers import driven
from epimacro.calibration.estimates import Fit, summarise
from epimacro.calibration.response import Response, setting
from epimacro.calibration.sample import Sample
from epimacro.calibration.specification import Box, Driver, Observed, Setting
from epimacro.calibration.starts import starting_points
from epimacro.definition.entries import Labels, shapes_in
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError, InputError, unknown_name
from epimacro.results.solve import require_scenario
from epimacro.solver.equilibrium import Outcome

#: A fit has converged when no step could add more than this to the log-likelihood.
REMAINING_GAIN = 0.01
OPTAX_STEPS = 1500
#: The budget of each start of Levenberg-Marquardt, which could otherwise creep for long along the
#: edge of a region with no equilibrium.
MAX_EVALUATIONS = 250


class _Predictions(NamedTuple):
    """The model's counterpart of every observation. Within a period, a flow is even."""

    series: tuple[tuple[str, Labels, str, Setting, Setting], ...]
    periods: int

    def __call__(self, outcome: Outcome, free: Mapping[str, Any], data: Any) -> Any:
        predicted = []
        for (name, labels, measure, rate, lag), (begins, ends, scale) in zip(
            self.series, data, strict=True
        ):
            entry = labels.find(name, shapes_in(outcome.paths, 1), "path to observe")
            path = entry.of(outcome.paths[entry.stem])
            path = path.reshape(len(path), -1).sum(1)
            if measure == "change":
                closing = (
                    entry.of(outcome.final[entry.stem]) if entry.stem in outcome.final else path[-1]
                )
                path = jnp.diff(path, append=closing.sum()[None])
            first, last = (end[:, None] - setting(lag, free) for end in (begins, ends))
            periods = np.arange(self.periods, dtype=float)
            weights = jnp.clip(last - periods, 0, 1) - jnp.clip(first - periods, 0, 1)
            total = (weights * path[: self.periods]).sum(1)
            if measure == "level":
                total = (total + (ends - begins - weights.sum(1)) * path[0]) / (ends - begins)
            predicted.append(scale * setting(rate, free) * total)
        return jnp.concatenate(predicted)


def fit(
    scenario: Scenario,
    free: Mapping[str, Any],
    observed: Mapping[str, Observed],
    drivers: Mapping[str, Driver] | None = None,
    *,
    periods: float | None = None,
    optimizer: Any = "lm",
    starts: int = 1,
    seed: int = 0,
    throw: bool = True,
    progress: Callable[[int, int], None] | None = None,
    method: str | None = None,
) -> Fit:
    """Estimate parameters from observed series, by maximum likelihood.

    `free` maps each parameter to its bounds, as `(low, high)` or a `Free`. `observed` maps labels
    to `Observed` series, and `drivers` maps exogenous paths to the `Driver` that moves each.
    Observations after the first `periods` are held out and scored.

    `optimizer` is `"lm"` (Levenberg-Marquardt), `"adam"`, or any Optax optimiser that needs only
    gradients. The first of the `starts` is the given one, and the others are a Latin hypercube
    drawn with `seed`. `progress(done, total)` is called after each. A fit that does not converge
    raises a `ConvergenceError`, unless `throw=False`. `method` is as in `solve`.
    """
    require_scenario(scenario)
    if isinstance(optimizer, str) and optimizer not in ("lm", "adam"):
        raise unknown_name("optimizer", optimizer, ("lm", "adam"))
    sample = Sample({name: series.checked(name) for name, series in observed.items()}, periods)
    series, drivers = sample.series.values(), drivers or {}
    settings = [
        *(d.effect for d in drivers.values()),
        *(x for s in series for x in (s.rate, s.lag)),
    ]
    auxiliary = [name for name in settings if isinstance(name, str)]
    for name in set(auxiliary) - free.keys():
        raise InputError(
            f"{name} is used as an effect, rate or lag, so it must be a free parameter."
        )
    box = Box(scenario, free, auxiliary)
    if sample.count <= len(box.names):
        raise InputError(
            f"{sample.count} observations are too few for {len(box.names)} free parameters."
        )
    covered = sample.periods_covered
    if covered > scenario.horizon:
        raise InputError(
            f"The data cover {covered} periods, more than the horizon of {scenario.horizon}."
        )
    counterparts = tuple(
        (s.path, Labels.of(scenario.model, s.path), s.measure, s.rate, s.lag) for s in series
    )
    measure = _Predictions(counterparts, covered)
    response = Response(
        driven(scenario, drivers, box.named(box.start)),
        box,
        measure,
        [(s.begins, s.ends, s.scale) for s in series],
        method,
    )

    ends = []
    for start in starting_points(response, starts, seed):
        if optimizer == "lm":
            point = _levenberg_marquardt(response, sample, start)
        else:
            point = _first_order(response, sample, start, optimizer)
        response.require_solution(point)
        gain = _remaining_gain(response, sample, point)
        ends.append((sample.log_likelihood(response(point)[0]), gain, point))
        if progress:
            progress(len(ends), starts)
    # Of starts that end at about the same likelihood, one that has converged is preferred.
    _, gain, point = max(ends, key=lambda end: end[0] - min(end[1], 1.0))
    response.require_solution(point)
    result = summarise(response, sample, point, gain <= REMAINING_GAIN, [end[0] for end in ends])
    if throw and not result.converged:
        raise ConvergenceError(
            f"The fit did not converge: a further step could still add {gain:.2g} to the "
            "log-likelihood. It may lie beside values with no equilibrium, or on a kink. Try more "
            'starts, tighter bounds, fewer free parameters or optimizer = "lm".',
            result,
        )
    return result


def _levenberg_marquardt(response: Response, sample: Sample, point: np.ndarray) -> np.ndarray:
    """Least squares in a trust region, which shrinks at a NaN, in turn with the errors' spreads."""
    errors, reached = sample.first_errors(), -np.inf
    budget = response.evaluations + MAX_EVALUATIONS
    while response.evaluations < budget:
        point = least_squares(
            lambda at, errors: sample.residuals(errors, *response(at))[0],
            point,
            lambda at, errors: sample.residuals(errors, *response(at))[1],
            bounds=(0, 1),
            args=(errors,),
            ftol=1e-10,
            xtol=1e-10,
            max_nfev=100,
        ).x
        response.require_solution(point)
        before, reached = reached, sample.log_likelihood(response(point)[0])
        errors = sample.errors(response(point)[0])
        if reached - before < 1e-5:
            break
    return point


def _first_order(
    response: Response, sample: Sample, point: np.ndarray, optimizer: Any
) -> np.ndarray:
    import optax

    if optimizer == "adam":
        optimizer = optax.adam(optax.cosine_decay_schedule(0.02, OPTAX_STEPS, 1e-3), b2=0.99)
    state, update = optimizer.init(point), jax.jit(optimizer.update)
    for _ in range(OPTAX_STEPS):
        mean, jacobian = response(point)
        residuals, slopes = sample.residuals(sample.errors(mean), mean, jacobian)
        step, state = update(residuals @ slopes, state, point)
        trials = (np.clip(point + np.asarray(step) / 2**halvings, 0, 1) for halvings in range(10))
        if (moved := next(filter(response.works_at, trials), None)) is None:
            break
        point = moved
    return point


def _remaining_gain(response: Response, sample: Sample, point: np.ndarray) -> float:
    """What the best short Gauss-Newton step within the bounds would add to the log-likelihood."""
    mean, jacobian = response(point)
    residuals, slopes = sample.residuals(sample.errors(mean), mean, jacobian)
    bounds = np.maximum(-point, -0.01), np.minimum(1 - point, 0.01)
    return float(residuals @ residuals / 2 - lsq_linear(slopes, -residuals, bounds, "bvls").cost)
