"""Gaussian and negative-binomial errors, as residuals whose squares add up to the deviance."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlogy

#: The least expected count, so that a count before the model's epidemic stays possible.
FLOOR = 1e-3


@dataclass(frozen=True)
class Gaussian:
    """Errors of one variance, the `spread`."""

    spread: float

    @classmethod
    def fitted(cls, data: np.ndarray, mean: np.ndarray) -> "Gaussian":
        return cls(max(float(np.mean((data - mean) ** 2)), 1e-16 * float(np.mean(data**2)), 1e-200))

    def variance(self, mean: np.ndarray) -> np.ndarray:
        return np.full_like(mean, self.spread)

    def residuals(self, data: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The signed roots of the deviance, and their derivatives in the mean."""
        return (mean - data) * self.spread**-0.5, self.variance(mean) ** -0.5

    def log_likelihood(self, data: np.ndarray, mean: np.ndarray) -> float:
        return float(
            -np.sum((data - mean) ** 2 / self.spread + np.log(2 * np.pi * self.spread)) / 2
        )


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts with variance mean + spread x mean^2."""

    spread: float

    @classmethod
    def fitted(cls, data: np.ndarray, mean: np.ndarray) -> "NegativeBinomial":
        best = minimize_scalar(
            lambda log: -cls(np.exp(log)).log_likelihood(data, mean), bounds=(-14, 5)
        )
        return cls(float(np.exp(best.x)))

    def variance(self, mean: np.ndarray) -> np.ndarray:
        mean = np.maximum(mean, 0) + FLOOR
        return mean + self.spread * mean**2

    def residuals(self, data: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variance, mean, size = self.variance(mean), np.maximum(mean, 0) + FLOOR, 1 / self.spread
        deviance = 2 * (
            xlogy(data, data / mean) - (data + size) * np.log1p((data - mean) / (mean + size))
        )
        pearson = (mean - data) * variance**-0.5
        # Near a perfect fit the deviance is lost to rounding, and equals Pearson's residual.
        root = np.where(
            np.abs(pearson) < 1e-4, pearson, np.sign(pearson) * np.sqrt(np.abs(deviance))
        )
        ratio = np.divide(pearson, root, out=np.ones_like(root), where=root != 0)
        return root, ratio * variance**-0.5

    def log_likelihood(self, data: np.ndarray, mean: np.ndarray) -> float:
        mean, size = np.maximum(mean, 0) + FLOOR, 1 / self.spread
        ways = gammaln(data + size) - gammaln(size) - gammaln(data + 1)
        return float(
            np.sum(ways - size * np.log1p(mean / size) + xlogy(data, mean / (mean + size)))
        )


Errors = Gaussian | NegativeBinomial
KINDS: dict[str, type[Errors]] = {"gaussian": Gaussian, "negative-binomial": NegativeBinomial}
