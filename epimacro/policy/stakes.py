"""Which paths of any model hold its deaths and its consumption."""

import numpy as np

from epimacro.results.result import Result

#: The paths that are taken for the dead and for consumption, unless a fit observed others.
USUAL_PATHS = {"deaths": ("D",), "consumption": ("C_gap", "C", "c")}


def path_for(what: str, result: Result) -> str | None:
    """The path of `deaths` or `consumption`, if the model has one."""
    fitted = result.scenario.fitted
    observed = dict(fitted.observed if fitted else ()).get(what)
    present = (name for name in (observed, *USUAL_PATHS[what]) if name in result.paths)
    return next((name for name in present if what != "deaths" or counts_dead(result, name)), None)


def counts_dead(result: Result, name: str) -> bool:
    """The dead never become fewer, which tells them from a flow, or from a `D` that is debt."""
    total = deaths_so_far(result, name)
    return bool((np.diff(total) >= -1e-7 * np.abs(total).max()).all())


def deaths_so_far(result: Result, name: str) -> np.ndarray:
    """The dead by the end of each period, from their stock or from a flow that a fit observed."""
    fitted, values = result.scenario.fitted, np.asarray(result.paths[name])
    if name in result.final:  # A state is reported as its period opens.
        values = np.concatenate([values[1:], np.asarray(result.final[name])[None]])
    total = values.reshape(len(values), -1).sum(1)
    return total.cumsum() if fitted and name in fitted.flows else total
