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

#: A refit ends when a step promises less than this in log-likelihood, or after so many trials.
SETTLED, MOST_TRIALS = 0.02, 40
#: A refit that ends this far below what its first step promised is tried again in small steps.
WORSE_THAN_HOPED = 1.0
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
        wanted = np.concatenate([fitted[0] + self._errors(random), random.random(len(self.point))])
        begun = _Trial.of(self.point, fitted, wanted)
        self.response.resume_from(self.unknowns)
        # A leap lands beside a narrow, curved ridge, along which small steps would only creep.
        leap, hoped = begun.step(1.0)
        reached = self._descend(_Trial.of(leap, self._scaled(leap), wanted), wanted)
        if not reached.loss < hoped + WORSE_THAN_HOPED:
            self.response.resume_from(self.unknowns)
            careful = self._descend(begun, wanted)
            reached = reached if reached.loss < careful.loss else careful
        return reached.point

    def _descend(self, best: "_Trial", wanted: np.ndarray) -> "_Trial":
        """Gauss-Newton in a trust region. SciPy's would not stop at a gain in log-likelihood."""
        reach = 1.0
        for _ in range(MOST_TRIALS if np.isfinite(best.loss) else 0):
            point, hoped = best.step(reach)
            if best.loss - hoped < SETTLED:
                break
            trial, length = (
                _Trial.of(point, self._scaled(point), wanted),
                np.abs(point - best.point).max(),
            )
            reach = max(reach, 2 * length) if trial.loss < (best.loss + hoped) / 2 else length / 3
            best = trial if trial.loss < best.loss else best
        return best


class _Trial(NamedTuple):
    """How far a point misses the simulated data and the random point, and the slopes of that."""

    point: np.ndarray
    misses: np.ndarray
    slopes: np.ndarray

    @classmethod
    def of(cls, point: np.ndarray, model: Linear, wanted: np.ndarray) -> "_Trial":
        misses = np.concatenate([model[0], point]) - wanted
        return cls(point, misses, np.vstack([model[1], np.eye(len(point))]))

    @property
    def loss(self) -> float:
        return float(self.misses @ self.misses / 2)

    def step(self, reach: float) -> tuple[np.ndarray, float]:
        """The best point within reach if all were linear, and its loss."""
        room = np.maximum(-self.point, -reach), np.minimum(1 - self.point, reach)
        found = lsq_linear(self.slopes, -self.misses, room, "bvls")
        return np.clip(self.point + found.x, 0, 1), found.cost
