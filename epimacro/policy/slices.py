"""A round of a search in short slices, so that in a batch no row holds the others for long."""

from collections.abc import Callable

import numpy as np

from epimacro.policy.rounds import Position, Report, Terms

#: Evaluations in a slice. Most searches without limits need fewer in all.
SLICE = 32


def in_slices(run: Callable[[Position, Terms], Report], position: Position, terms: Terms) -> Report:
    """As `run(position, terms)`, with one evaluation more for each slice."""
    allowed, spent, setbacks, fell_back = SLICE, 0, 0 * np.isinf(terms.patience), np.False_
    while True:
        left = terms.max_evaluations - spent
        part = terms._replace(
            max_evaluations=min(allowed, left), patience=terms.patience - setbacks
        )
        report = run(position, part)
        spent, setbacks = spent + report.evaluations, setbacks + report.setbacks
        fell_back |= report.fell_back
        cut_short = allowed <= report.evaluations < left and not report.stalled
        if not (cut_short and (setbacks < terms.patience).all()):
            return report._replace(evaluations=spent, setbacks=setbacks, fell_back=fell_back)
        # A slice begins its line search anew, so one that found no step needs more room.
        allowed = 2 * allowed if np.array_equal(report.position.x, position.x) else SLICE
        position = report.position
