"""The covariance of the estimates when each series has AR(1) errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq


def highest_correlation(count: int) -> float:
    """More persistence than this cannot be told from a trend (Sul, Phillips and Choi's rule)."""
    return 1 - count**-0.5


class Uncertainty(NamedTuple):
    covariance: np.ndarray
    #: Parameters that some move of the others can mimic.
    collinear: np.ndarray
    #: For each series, the correlation of neighbouring errors, and their variance.
    correlations: np.ndarray
    variances: np.ndarray
    #: For each parameter, how many standard errors make a 95% interval.
    critical: np.ndarray
    #: For each series, the degrees of freedom with which its errors were measured.
    freedoms: np.ndarray


def sandwich(jacobian: np.ndarray, residuals: np.ndarray, groups: Sequence[slice]) -> Uncertainty:
    """From the Jacobian and residuals, both divided by each observation's standard deviation.

    Fitting makes residuals look smaller and less correlated than the errors are. So each series'
    variance and correlation are those whose fitted residuals would have the moments observed.
    """
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = np.inf
    basis, singular, right_vectors = np.linalg.svd(jacobian / lengths, full_matrices=False)
    kept = singular > 1e-6
    collinear = (np.abs(right_vectors[~kept]) > 1e-2).any(axis=0)
    basis, inverse = basis[:, kept], right_vectors[kept].T / singular[kept] / lengths[:, None]
    moments = [_error_moments(basis[group], residuals[group]) for group in groups]
    correlations, variances, freedoms = map(np.array, zip(*moments, strict=True))
    weights = [inverse @ basis[group].T for group in groups]
    parts = [
        variance * weight @ _correlations(rho, weight.shape[1]) @ weight.T
        for weight, rho, variance in zip(weights, correlations, variances, strict=True)
    ]
    # Welch and Satterthwaite: each series' degrees of freedom count by its part in the variance.
    shares = np.array([np.diag(part) for part in parts]) + 1e-300
    freedom = 1 / ((shares / shares.sum(0)) ** 2 / freedoms[:, None]).sum(0)
    critical = stats.t.ppf(0.975, freedom)
    return Uncertainty(
        np.sum(parts, axis=0), collinear, correlations, variances, critical, freedoms
    )


def _correlations(rho: float, count: int) -> np.ndarray:
    return rho ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))


def _error_moments(basis: np.ndarray, residuals: np.ndarray) -> tuple[float, float, float]:
    """The correlation, the variance, and the degrees of freedom of the long-run variance."""
    count, squares = len(residuals), float(residuals @ residuals)
    overlap = basis.T @ basis

    def expected(rho: float) -> tuple[float, float]:
        errors = _correlations(rho, count)
        shared = errors @ basis
        # The other series' part in the fit counts as uncorrelated noise of the same variance.
        inner = basis.T @ shared + np.eye(len(overlap)) - overlap
        fitted = errors - shared @ basis.T - basis @ shared.T + basis @ inner @ basis.T
        return max(float(np.trace(fitted)), 1e-9), float(np.trace(fitted, 1))

    def excess(rho: float) -> float:
        total, lagged = expected(rho)
        return lagged / total - float(residuals[1:] @ residuals[:-1]) / max(squares, 1e-300)

    # Negative correlation would narrow the intervals, so it is not counted.
    top = highest_correlation(count)
    if excess(0.0) >= 0:
        rho = 0.0
    elif excess(top) <= 0:
        rho = top
    else:
        rho = brentq(excess, 0.0, top, xtol=1e-3)
    # The delta method on (1 + rho) / (1 - rho), matched to a chi-square.
    freedom = (count - np.trace(overlap)) * (1 - rho) / (3 + rho)
    return float(rho), squares / expected(rho)[0], max(float(freedom), 3.0)
