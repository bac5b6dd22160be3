"""Joint draws of everything that a fit estimated, by fitting again to simulated data.

A normal around the estimates leaves the curved ridge along which an epidemic's parameters trade
off, and so gives draws that do not fit the data at all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import lsq_linear

from epimacro.calibration.response import Response
from epimacro.calibration.sample import Sample
from epimacro.calibration.uncertainty import Uncertainty

#: A refit ends when a step predicts a smaller gain than this in log-likelihood.
GAIN_TOLERANCE = 0.02
MAX_STEPS = 40
#: A refit that ends this far below what its first step predicted is tried again in small steps.
RETRY_SHORTFALL = 1.0
#: The fitted observations and their Jacobian, in standard deviations.
Linear = tuple[np.ndarray, np.ndarray]
Points = Float[np.ndarray, "draws free"]


def normal_draws(point: np.ndarray, covariance: np.ndarray, count: int, seed: int) -> Points:
    """From a normal on the unit cube, without the draws that fall outside it."""
    points = np.random.default_rng(seed).multivariate_normal(point, covariance, 20 * count)
    outside = np.abs(points - points.clip(0, 1)).sum(axis=1)
    return points[outside.argsort(kind="stable")[:count]].clip(0, 1)


@dataclass(frozen=True)
class Bootstrap:
    """Draws on the unit cube around `point`, where the equilibrium has these `unknowns`."""

    response: Response
    sample: Sample
    point: np.ndarray
    unknowns: np.ndarray
    spread: Uncertainty
    #: The standard deviation of each observation.
    deviations: np.ndarray

    def __call__(self, count: int, seed: int) -> Points:
        random = np.random.default_rng(seed)
        self.response.resume_from(self.unknowns)
        fitted = self._scaled(self.point)
        return np.array([self._refit(fitted, random) for _ in range(count)])

    def _scaled(self, point: np.ndarray) -> Linear:
        mean, jacobian = self.response(point)
        scaled = mean / self.deviations, jacobian / self.deviations[:, None]
        return self.sample.of_fitted(scaled[0]), self.sample.of_fitted(scaled[1])

    def _errors(self, random: np.random.Generator) -> np.ndarray:
        """AR(1) for each series, with a variance that is itself uncertain, as in Student's t."""
        errors, spread = [], self.spread
        moments = spread.correlations, spread.variances, spread.freedoms
        for part, rho, variance, freedom in zip(self.sample.fitted, *moments, strict=True):
            shocks = random.normal(size=part.stop - part.start)
            shocks[1:] *= np.sqrt(1 - rho**2)
            size = np.sqrt(variance * freedom / random.chisquare(freedom))
            errors.append(size * np.convolve(shocks, rho ** np.arange(len(shocks)))[: len(shocks)])
        return np.concatenate(errors)

    def _refit(self, fitted: Linear, random: np.random.Generator) -> np.ndarray:
        """A weak pull toward a random point spreads what the data leave open over its bounds."""
        target = np.concatenate([fitted[0] + self._errors(random), random.random(len(self.point))])
        start = _Iterate.of(self.point, fitted, target)
        self.response.resume_from(self.unknowns)
        # The first step is taken in full even if it raises the loss, because it lands beside a
        # narrow, curved ridge along which small steps would only creep.
        point, predicted = start.step(1.0)
        reached = self._descend(_Iterate.of(point, self._scaled(point), target), target)
        if not reached.loss < predicted + RETRY_SHORTFALL:
            self.response.resume_from(self.unknowns)
            careful = self._descend(start, target)
            reached = reached if reached.loss < careful.loss else careful
        return reached.point

    def _descend(self, best: "_Iterate", target: np.ndarray) -> "_Iterate":
        """Gauss-Newton in a trust region. SciPy's would not stop at a gain in log-likelihood."""
        radius = 1.0
        for _ in range(MAX_STEPS if np.isfinite(best.loss) else 0):
            point, predicted = best.step(radius)
            if best.loss - predicted < GAIN_TOLERANCE:
                break
            trial = _Iterate.of(point, self._scaled(point), target)
            length = np.abs(point - best.point).max()
            successful = trial.loss < (best.loss + predicted) / 2
            radius = max(radius, 2 * length) if successful else length / 3
            best = trial if trial.loss < best.loss else best
        return best


class _Iterate(NamedTuple):
    """A point, with its residuals from the simulated data and from the random point."""

    point: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray

    @classmethod
    def of(cls, point: np.ndarray, model: Linear, target: np.ndarray) -> "_Iterate":
        residuals = np.concatenate([model[0], point]) - target
        return cls(point, residuals, np.vstack([model[1], np.eye(len(point))]))

    @property
    def loss(self) -> float:
        return float(self.residuals @ self.residuals / 2)

    def step(self, radius: float) -> tuple[np.ndarray, float]:
        """The minimum of the linearised problem within the trust region, and its predicted loss."""
        bounds = np.maximum(-self.point, -radius), np.minimum(1 - self.point, radius)
        found = lsq_linear(self.jacobian, -self.residuals, bounds, "bvls")
        return np.clip(self.point + found.x, 0, 1), found.cost
