"""What a fit reports: estimates, standard errors, the fit of each series, and warnings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epimacro.calibration.draws import Bootstrap, normal_draws
from epimacro.calibration.response import Response
from epimacro.calibration.sample import Sample
from epimacro.calibration.specification import Box, Observed
from epimacro.calibration.uncertainty import Uncertainty, highest_correlation, sandwich
from epimacro.definition.fitted import NOT_IDENTIFIED, Fitted
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.results.result import Result
from epimacro.results.tables import Tabular
from epimacro.solver.status import Status
from epimacro.table import Table

if TYPE_CHECKING:
    import pandas as pd


class Estimate(NamedTuple):
    """`low` to `high` is a 95% interval. On a bound, or if collinear, the last three are NaN."""

    value: float
    standard_error: float
    low: float
    high: float


@dataclass(frozen=True)
class SeriesFit:
    """The first `count` observations were fitted, and the rest held out."""

    observed: Observed
    count: int
    model: np.ndarray
    #: Half-widths of 95% bands: for the model's curve, and for an observation.
    curve_band: np.ndarray
    data_band: np.ndarray
    autocorrelation: float

    def scores(self) -> dict[str, float]:
        """The goodness of fit. The naive forecast repeats the last value that was fitted."""
        data, misses = self.observed.values, self.model - self.observed.values
        fitted, held = slice(self.count), slice(self.count, None)
        spread = np.var(data[fitted])
        scores = {
            "observations": self.count,
            "r_squared": float(1 - np.mean(misses[fitted] ** 2) / spread) if spread else np.nan,
            "rmse": _rms(misses[fitted]),
            "autocorrelation": self.autocorrelation,
        }
        if len(data) > self.count:
            naive = data[held] - data[self.count - 1]
            scores |= {"holdout_rmse": _rms(misses[held]), "naive_rmse": _rms(naive)}
        return scores


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


@dataclass(frozen=True)
class Fit(Tabular):
    """What `fit` returns: the estimates, their uncertainty, and the equilibrium at them.

    `result` is that equilibrium. `estimates` gives each free parameter's `value`, its
    `standard_error`, and its 95% interval from `low` to `high`. `series` gives each observed
    series' counterpart in the `model`, with bands and `scores()`. `log_likelihood` is that of the
    estimates, and `starts` lists the one that each start reached. `warnings` name the parameters
    that are on a bound or not identified, and errors that are too persistent to measure.
    `start_date` is the first day of period 0, if the scenario has dates.

    `point` and `covariance` are the estimates and their covariance on the unit cube onto which
    `box` maps the bounds, with no variance for those on a bound. `sampler(count, seed)` draws on
    that cube.
    """

    result: Result
    estimates: dict[str, Estimate]
    series: dict[str, SeriesFit]
    converged: bool
    log_likelihood: float
    starts: list[float]
    warnings: list[str]
    box: Box
    covariance: np.ndarray
    point: np.ndarray
    start_date: np.datetime64 | None = None
    sampler: Callable[[int, int], np.ndarray] | None = field(
        default=None, repr=False, compare=False
    )

    @property
    def scenario(self) -> Scenario:
        """The scenario at the estimates, with a lever for each distinct driver."""
        return self.result.scenario

    @property
    def status(self) -> Status:
        """`CONVERGED`, or `STALLED` if a further step could still raise the likelihood."""
        return Status.CONVERGED if self.converged else Status.STALLED

    @property
    def parameters(self) -> dict[str, float]:
        """The estimated value of each free parameter."""
        return {name: estimate.value for name, estimate in self.estimates.items()}

    def draws(self, count: int = 256, seed: int = 0) -> "pd.DataFrame":
        """`count` joint draws of the free parameters, a row each, which `seed` determines.

        Each is a fit to data simulated from the estimates. `advise` and `optimize_robust` take the
        table as it is.
        """
        import pandas as pd

        if not 1 <= count <= 1_000_000:
            raise InputError(f"There must be 1 to 1,000,000 draws, not {count}.")
        fitted = self.scenario.fitted
        names = [name for name, _ in fitted.estimates] if fitted else self.box.names
        sampler = self.sampler or partial(normal_draws, self.point, self.covariance)
        return pd.DataFrame(map(self.box.values, sampler(count, seed)), columns=names)

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each free parameter: its `value`, `standard_error`, `low` and `high`."""
        import pandas as pd

        return pd.DataFrame(self.estimates.values(), pd.Index(self.estimates, name="parameter"))

    def table(self) -> Table:
        """The estimates, with their standard errors and 95% intervals."""
        rows = [[name, *map(_short, estimate)] for name, estimate in self.estimates.items()]
        header = ["Parameter", "Estimate", "Standard error", "95% from", "95% to"]
        return Table(f"{self.scenario.name}: estimates", header, rows)

    def score_table(self) -> Table:
        """How well each series is fitted, and how well any part held out is forecast."""
        columns = {
            "observations": "Observations",
            "r_squared": "R2",
            "rmse": "RMSE",
            "autocorrelation": "Autocorrelation",
            "holdout_rmse": "Hold-out RMSE",
            "naive_rmse": "Naive RMSE",
        }
        scores = {name: series.scores() for name, series in self.series.items()}
        shown = [key for key in columns if any(key in found for found in scores.values())]
        rows = [
            [name, *(_short(found.get(key, np.nan)) for key in shown)]
            for name, found in scores.items()
        ]
        return Table("Fit of each series", ["Series", *(columns[key] for key in shown)], rows)


def _short(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.4g}"


def summarise(
    response: Response, sample: Sample, point: np.ndarray, converged: bool, starts: list[float]
) -> Fit:
    box, (mean, jacobian) = response.box, response(point)
    pairs = zip(sample.errors(mean), sample.whole, strict=True)
    deviations = np.concatenate([errors.variance(mean[part]) for errors, part in pairs]) ** 0.5
    jacobian = jacobian * ~box.on_bound(point)
    cuts = np.cumsum([0, *(part.stop - part.start for part in sample.fitted)])
    spread = sandwich(
        sample.of_fitted(jacobian / deviations[:, None]),
        sample.of_fitted((sample.data - mean) / deviations),
        list(map(slice, cuts[:-1], cuts[1:])),
    )
    curve = np.maximum(np.einsum("ni,ij,nj->n", jacobian, spread.covariance, jacobian), 0)
    series = {}
    for index, (name, observed) in enumerate(sample.series.items()):
        part, noise = sample.whole[index], spread.variances[index] * deviations**2
        bands = (
            spread.critical.max() * np.sqrt(variance[part]) for variance in (curve, curve + noise)
        )
        count = int(cuts[index + 1] - cuts[index])
        series[name] = SeriesFit(
            observed, count, mean[part], next(bands), next(bands), spread.correlations[index]
        )
    estimates, warnings = _estimates(box, point, spread)
    warnings += [
        f"The errors of {name} are too persistent to measure, so the intervals may be too narrow."
        for name, found in series.items()
        if found.autocorrelation >= highest_correlation(found.count)
    ]
    result = response.result_at(point)
    record = _fit_record(response, sample, estimates, warnings)
    result = with_fields(result, scenario=with_fields(result.scenario, fitted=record))
    reached, calendar = sample.log_likelihood(mean), result.scenario.calendar
    return Fit(
        result,
        estimates,
        series,
        converged,
        reached,
        starts,
        warnings,
        box,
        spread.covariance,
        point,
        calendar.start if calendar else None,
        Bootstrap(response, sample, point, np.asarray(result.unknowns), spread, deviations),
    )


def _fit_record(
    response: Response, sample: Sample, estimates: dict[str, Estimate], warnings: list[str]
) -> Fitted:
    """What the fitted scenario keeps of its fit, so that later advice can state the caveats."""
    scenario, places = response.scenario, response.wiring.places
    caveats = list(warnings)
    for lever in scenario.levers.values():
        for link in lever.links:
            found = estimates.get(str(link.effect))
            if found and found.low <= 0 <= found.high:
                caveats.append(
                    f"The data do not show that {lever.name} moves {link.path}: the 95% interval "
                    f"of {link.effect} includes 0."
                )
    return Fitted(
        tuple(zip(places, (found.value for found in estimates.values()), strict=True)),
        tuple(caveats),
        sample.periods_covered,
        tuple((name, series.path) for name, series in sample.series.items()),
        tuple(series.path for series in sample.series.values() if series.measure == "flow"),
    )


def _estimates(
    box: Box, point: np.ndarray, spread: Uncertainty
) -> tuple[dict[str, Estimate], list[str]]:
    on_bound, errors = box.on_bound(point), np.sqrt(np.maximum(np.diag(spread.covariance), 0))
    errors = np.where(on_bound | spread.collinear, np.nan, errors)
    ends = (box.values(np.clip(point + side * spread.critical * errors, 0, 1)) for side in (-1, 1))
    rows = zip(box.values(point), errors * box.slopes(point), *ends, strict=True)
    estimates = {
        name: Estimate(*map(float, row)) for name, row in zip(box.names, rows, strict=True)
    }
    warnings = []
    for index, name in enumerate(box.names):
        if on_bound[index]:
            side = "lower" if point[index] < 0.5 else "upper"
            warnings.append(
                f"{name} is on its {side} bound. The other intervals take it as fixed there."
            )
        elif spread.collinear[index]:
            warnings.append(
                f"{name} {NOT_IDENTIFIED}: it changes nothing that other parameters cannot undo."
            )
        elif 2 * spread.critical[index] * errors[index] > 1:
            warnings.append(f"{name} {NOT_IDENTIFIED}: its interval is wider than its bounds.")
    return estimates, warnings
