"""Instruments with a column for each history, none of which uses what is not yet known."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from epimacro.definition.economy import Economy
from epimacro.definition.histories import history_paths, outcome_economies
from epimacro.definition.layout import widened
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.policy.bounds import Groups, block_bounds
from epimacro.policy.instruments import Instruments, Paths, Window, revisions, within
from epimacro.runtime.eager import array_module
from epimacro.runtime.program import Program
from epimacro.solver.probe import probe_model

#: A history that is rarer than this is given this weight in the steps of a search, and in limits.
RARE = 1e-6


class Columns(NamedTuple):
    """How the histories part. Arrays are by period, and then by history."""

    #: The first period in which each may have a policy of its own.
    begins: np.ndarray
    #: Each instrument's level where the policy maker has no say.
    own: Paths
    #: For each instrument, where it takes the level of history 0, and where it keeps its `own`.
    shared: Paths
    kept: Paths
    #: The chance of being there.
    weights: Any


def branched(
    scenario: Scenario, plain: Instruments, columns: Columns, window: Window | None, block: int
) -> Instruments:
    """`plain` for every history. Each may revise its policy as it parts, and then every `block`.

    `plain` has no blocks, since the bounds of a block depend on where it begins.
    """
    xp, inside = array_module(), within(scenario, window)[:, None]
    since = np.arange(scenario.horizon)[:, None] - np.maximum(columns.begins, inside.argmax())
    on_trunk = revisions(inside[:, 0], block)[:, None]
    revised: Any = np.where(since < 0, on_trunk, ~inside | (since % block == 0))
    lower, upper = {}, {}
    for name, own in columns.own.items():
        free = widened(inside, own) & ~columns.kept[name] & ~columns.shared[name]
        ends = tuple(xp.where(free, end[name][:, None], own) for end in plain[:2])
        if block > 1:
            ends = block_bounds(name, revised, ends, free)
        lower[name], upper[name] = ends
    count = len(columns.begins)
    leaders = {name: np.repeat(groups, count, 0) for name, groups in plain.leaders.items()}
    shared = {name: 1.0 * flags for name, flags in columns.shared.items()}
    return Instruments(lower, upper, revised, leaders, shared, xp.maximum(columns.weights, RARE))


def _levels(economy: Economy) -> tuple[Paths, Paths, Paths]:
    """Each path as it stands, and only where an event sets it: with discoveries, and without."""
    unset = economy._replace(paths={n: jnp.full_like(x, jnp.nan) for n, x in economy.paths.items()})
    risk = with_fields(economy.risk, plan={}, derived_paths=())
    quiet = with_fields(risk, events=tuple(with_fields(x, arrives=None) for x in risk.events))
    cases = economy, unset._replace(risk=risk), unset._replace(risk=quiet)
    return tuple(history_paths(x, outcome_economies(x)) for x in cases)  # type: ignore[return-value]


_levels_of = Program(_levels, probe_model, draft=True)


def under_risk(
    scenario: Any,
    plain: Instruments,
    groups: Groups,
    contingent: bool,
    window: Window | None,
    block: int,
) -> tuple[Instruments, Paths]:
    """The instruments of a `contingent` plan or of one fixed path, and their present levels."""
    xp, risk = array_module(), scenario.risk
    levels, lifted, decided = _levels_of(scenario.economy)
    dormant, own = risk.dormant(scenario.horizon), {name: levels[name] for name in plain.lower}
    passed = np.searchsorted(risk.offsets, np.arange(scenario.horizon))
    weights = xp.where(risk.begins == 0, risk.waiting()[passed][:, None], risk.chances())
    shared, kept, trunk = {}, {}, risk.begins == 0
    for name, path in own.items():
        kept[name] = ~xp.isnan((decided if contingent else lifted)[name]) | ~groups[name]
        tied_to_trunk = dormant if contingent else np.broadcast_to(~trunk, dormant.shape)
        shared[name] = widened(tied_to_trunk, path) & ~kept[name]
        if contingent:  # Where nobody can get to, no policy is better than another.
            kept[name] = kept[name] | widened(weights == 0, path)
    begins = risk.begins if contingent else scenario.horizon * ~trunk
    columns = Columns(begins, own, shared, kept, weights if contingent else 1 + 0 * weights)
    return branched(scenario, plain, columns, window, block), own


def set_by_event(scenario: Scenario) -> Paths:
    """Each path by period and history where an event sets it, and elsewhere NaN."""
    return _levels_of(scenario.economy)[2]
