"""Seeded starting points at which the model has an equilibrium."""

from collections.abc import Iterator

import numpy as np

from epimacro.calibration.response import Response
from epimacro.errors import InputError


def starting_points(response: Response, count: int, seed: int) -> Iterator[np.ndarray]:
    """The given start, then a Latin hypercube. A point that fails moves back toward the first."""
    if not 1 <= count <= 1000 or seed < 0:
        raise InputError(
            f"There must be 1 to 1,000 starts and a seed of at least 0, not {count} and {seed}."
        )
    first = response.box.start
    response.require_solution(first)
    yield first
    random, shape = np.random.default_rng(seed), (count - 1, len(first))
    strata = random.random(shape).argsort(axis=0)
    for point in (strata + random.random(shape)) / max(count - 1, 1):
        nearer = (first + (point - first) / 2**halvings for halvings in range(6))
        if (start := next(filter(response.works_at, nearer), None)) is not None:
            yield start
