"""A trigger applied to a path by a plain loop."""

import numpy as np
import pytest

import epimacro as em


def closed_by_hand(signal, rule):
    sign, ordered, since, states = -1 if rule.on < rule.off else 1, False, 0, []
    for value in sign * np.asarray(signal):
        since += 1
        if (since >= rule.least and value < sign * rule.off) if ordered else value > sign * rule.on:
            ordered, since = not ordered, 0
        states.append(ordered)
    return np.array([False] * rule.delay + states)[: len(states)]


def assert_obeys(result, signal, name):
    rule = result.trigger
    closed, path = closed_by_hand(signal, rule), result.paths[name]
    level = np.where(closed.reshape(-1, *[1] * (path.ndim - 1)), rule.level[name], 0 * path)
    np.testing.assert_array_equal(path, level)
    assert closed.any() and closed.sum() == sum(last + 1 - first for first, last in result.spells)
    assert em.solve(result.scenario).welfare == pytest.approx(result.welfare, abs=1e-6, nan_ok=True)
