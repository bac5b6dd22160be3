"""All observed series as one vector, split into what is fitted and what is held out."""

from collections.abc import Iterator, Mapping

import numpy as np

from epimacro.calibration.likelihood import KINDS, Errors
from epimacro.calibration.specification import Observed
from epimacro.errors import InputError


class Sample:
    def __init__(self, series: Mapping[str, Observed], periods: float | None) -> None:
        if not series:
            raise InputError("There is nothing to fit: give at least one observed series.")
        self.series = dict(series)
        self.data = np.concatenate([one.values for one in series.values()])
        #: Where each series lies in the vector, in whole and in the part that is fitted.
        self.whole: list[slice] = []
        self.fitted: list[slice] = []
        for name, one in series.items():
            first = self.whole[-1].stop if self.whole else 0
            count = len(one.values) if periods is None else int((one.ends <= periods).sum())
            if count < 3:
                raise InputError(f"{name} has {count} observations to fit, and needs at least 3.")
            self.whole.append(slice(first, first + len(one.values)))
            self.fitted.append(slice(first, first + count))
        self.count = sum(part.stop - part.start for part in self.fitted)

    @property
    def periods_covered(self) -> int:
        """How many periods the observations reach into, those held out included."""
        return int(np.ceil(max(one.ends.max() for one in self.series.values())))

    def _parts(self) -> Iterator[tuple[type[Errors], slice]]:
        return zip((KINDS[one.errors] for one in self.series.values()), self.fitted, strict=True)

    def errors(self, mean: np.ndarray) -> list[Errors]:
        """Each series' most likely spread, given its mean."""
        return [kind.fitted(self.data[part], mean[part]) for kind, part in self._parts()]

    def first_errors(self) -> list[Errors]:
        """The spreads around each series' average, so a poor start does not set the weights."""
        return [
            kind.fitted(self.data[part], 0 * self.data[part] + self.data[part].mean())
            for kind, part in self._parts()
        ]

    def log_likelihood(self, mean: np.ndarray) -> float:
        pairs = zip(self.errors(mean), self.fitted, strict=True)
        return sum(errors.log_likelihood(self.data[part], mean[part]) for errors, part in pairs)

    def residuals(
        self, errors: list[Errors], mean: np.ndarray, jacobian: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The deviance residuals of the fitted observations, and their Jacobian."""
        found = [
            one.residuals(self.data[part], mean[part])
            for one, part in zip(errors, self.fitted, strict=True)
        ]
        roots, slopes = (np.concatenate(column) for column in zip(*found, strict=True))
        return roots, slopes[:, None] * self.of_fitted(jacobian)

    def of_fitted(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([rows[part] for part in self.fitted])
