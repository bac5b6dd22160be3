"""What a model's `prepare` takes from other periods, which matters once an event parts them."""

from typing import Any

import jax
import numpy as np

from epimacro.definition.economy import Economy
from epimacro.definition.model import Model
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.notes import note
from epimacro.runtime.eager import needs_values
from epimacro.runtime.program import Program


def _given(economy: Economy) -> Any:
    return economy.ready().given("t" not in economy.paths)


_prepared = Program(_given, draft=True)


def _prepares_paths(scenario: Scenario) -> bool:
    return type(scenario.model).prepare is not Model.prepare and bool(scenario.paths)


def remembered_paths(scenario: Scenario) -> list[str]:
    """The prepared paths that come out differently once the first periods are cut off.

    The others need no past, and without one a scenario compiles once for all dates.
    """
    if not _prepares_paths(scenario):
        return []
    model, horizon, random = scenario.model, max(scenario.made_with[1], 2), np.random.default_rng(0)
    shapes = {name: (horizon, *path.shape[1:]) for name, path in scenario.paths.items()}
    paths = {name: random.uniform(0.1, 0.3, shape) for name, shape in shapes.items()}
    whole = Economy(model, paths, {}, np.arange(horizon, dtype=float))
    cut = horizon // 2
    tail = Economy(model, jax.tree.map(lambda path: path[cut:], paths), {}, whole.dates[cut:])
    expected = _prepared(whole)
    try:
        found = _prepared(tail)
    except (InputError, TypeError, ValueError):  # It holds an array for the whole horizon.
        return [name for name in expected if name not in paths]
    return [
        name
        for name, path in found.items()
        if path.shape != expected[name][cut:].shape
        or not np.allclose(path, expected[name][cut:], 1e-10, 0, equal_nan=True)
    ]


def note_rewritten_past(before: Scenario, after: Scenario) -> None:
    """Say so if new parameters change what `prepare` had made of the periods that are over."""
    if not before.past or after.model is before.model:
        return
    length = len(next(iter(before.past.values())))
    paths = {n: np.concatenate([before.past[n], path]) for n, path in before.paths.items()}
    dates = before.first_period + np.arange(-length, before.horizon, dtype=float)
    old, new = (_prepared(Economy(case.model, paths, {}, dates)) for case in (before, after))
    if names := [
        n for n in remembered_paths(before) if not np.array_equal(old[n][:length], new[n][:length])
    ]:
        note(
            f"prepare() works out {', '.join(names)} from the first period on with the new "
            "parameters, as if they had always held. To keep its past as it was, make it a state.",
            stacklevel=4,
        )


@needs_values
def note_prepared_under_risk(scenario: Scenario) -> None:
    """Say so if `prepare` looks ahead, for it then takes one history's future to be certain."""
    if not _prepares_paths(scenario):
        return
    economy, cut = scenario.with_risk(None).economy, scenario.horizon // 2
    random, later = np.random.default_rng(0), np.arange(scenario.horizon) >= cut
    paths = {name: random.uniform(0.1, 0.3, path.shape) for name, path in economy.paths.items()}
    moved = {name: (path.T + 0.1 * later).T for name, path in paths.items()}
    old, new = (_prepared(economy._replace(paths=case)) for case in (paths, moved))
    if names := [n for n in old if not np.allclose(old[n][:cut], new[n][:cut], 1e-10, 0, True)]:
        note(
            f"prepare() works out {', '.join(names)} from later periods. Before the event it "
            "takes those to be the trunk's, so that part ignores the risk. To have it averaged "
            "over the branches, make it a value in bellman().",
            stacklevel=4,
        )
