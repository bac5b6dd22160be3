"""`externalities`: what households leave out of their choices, along a result's paths."""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from epimacro.definition.module import with_fields
from epimacro.errors import InputError
from epimacro.policy.surprises import History
from epimacro.results.result import Result
from epimacro.results.solve import require_converged, require_scenario
from epimacro.solver.stacked import Stacked

AnyResult = TypeVar("AnyResult", bound=Result)


def externalities(result: AnyResult) -> AnyResult:
    """The same result, with the further paths that its model's `externalities` method gives.

    `result` must have converged, and have neither a risk nor a surprise.
    """
    if not isinstance(result, Result):
        raise InputError(f"Expected a result, not {type(result).__name__}. Solve it first.")
    require_scenario(result.scenario, auto_horizon=True)
    require_converged(result)
    if isinstance(result, History):
        raise InputError("Externalities are those of one foreseen path, so they take no surprise.")
    system = Stacked(result.scenario.economy)
    whole = system.whole({name: jnp.asarray(path) for name, path in result.paths.items()})
    if not (found := system.model.externalities(whole)):
        raise InputError(
            f"{result.scenario.name} declares no externalities. CMV's model does, and your own "
            "can, in a method of that name."
        )
    added = {name: np.asarray(path) for name, path in found.items()}
    return with_fields(result, paths={**result.paths, **added})
