"""Budgets: `total(NAME)`, the sum of a path over its periods and groups."""

import re
from typing import NamedTuple

from jaxtyping import Array, Float

from epimacro.definition.entries import Labels, shapes_in, stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.policy.instruments import Window, window_periods
from epimacro.results.result import Result
from epimacro.solver.equilibrium import Outcome


class Total(NamedTuple):
    """The sum of a path, or of one group's, as a function of a result."""

    path: str
    labels: Labels
    #: The rows that count, as in a slice.
    start: int = 0
    stop: int | None = None

    def __call__(self, result: Outcome | Result) -> Float[Array, ""]:
        stem = stem_of(self.path)
        if stem in result.summary and stem not in result.paths:
            raise InputError(
                f"total({self.path}) needs a path to sum over the periods, but {stem} is a summary "
                f"figure. Limit {self.path} itself."
            )
        entry = self.labels.find(self.path, shapes_in(result.paths, 1), "path to take a total of:")
        return entry.of(result.paths[entry.stem])[self.start : self.stop].sum()


def totalled_path(name: str) -> str | None:
    """`NAME` for `total(NAME)`, and None for any other name."""
    found = re.fullmatch(r"total\((.*)\)", name)
    return found[1].strip() if found else None


def total_of(scenario: Scenario, path: str, window: Window | None) -> Total:
    """The sum of `path` over the periods of the window, or over all of them."""
    labels = Labels.of(scenario.model, path)
    if window is None:
        return Total(path, labels)
    first, last = window_periods(scenario, window)
    begins = int(scenario.first_period)
    return Total(path, labels, first - begins, last + 1 - begins)
