"""Joint draws of everything that a fit estimated, by fitting again to simulated data.

A normal around the estimates leaves the curved ridge along which an epidemic's parameters trade
off, and so gives draws that do not fit the data at all.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.optimize import lsq_linear

from epimacro.calibration.response import Response
from epimacro.calibration.sample import Sample
from epimacro.calibration.uncertainty import Uncertainty

#: A refit ends when a step promises less than this in log-likelihood, or after so many trials.
SETTLED, MOST_TRIALS = 0.02, 40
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

    def _scaled(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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

    def _refit(
        self, fitted: tuple[np.ndarray, np.ndarray], random: np.random.Generator
    ) -> np.ndarray:
        """Gauss-Newton in a trust region, which from the estimates needs only a few steps.

        A weak pull toward a random point spreads whatever the data leave open over its bounds.
        """
        point, (mean, jacobian), reach = self.point, fitted, 1.0
        data, anchor = mean + self._errors(random), random.random(len(point))
        misses = np.concatenate([mean - data, point - anchor])
        self.response.resume_from(self.unknowns)
        for _ in range(MOST_TRIALS):
            slopes = np.vstack([jacobian, np.eye(len(point))])
            room = np.maximum(-point, -reach), np.minimum(1 - point, reach)
            step = lsq_linear(slopes, -misses, room, "bvls")
            trial, promised = np.clip(point + step.x, 0, 1), misses @ misses / 2 - step.cost
            if promised < SETTLED * (point is not self.point):
                break
            there = self._scaled(trial)
            left = np.concatenate([there[0] - data, trial - anchor])
            gained, length = (misses @ misses - left @ left) / 2, np.abs(step.x).max()
            reach = max(reach, 2 * length) if gained > promised / 2 else length / 3
            if gained > 0:
                point, jacobian, misses = trial, there[1], left
            if reach < 1e-12:
                break
        return point
