"""Deaths, consumption and welfare under several policies, at each of many draws."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from epimacro.errors import ConvergenceError, InputError
from epimacro.notes import collecting
from epimacro.policy.stakes import deaths_so_far
from epimacro.results.result import Result

#: Bands from fewer than this share of the draws would describe the easy ones alone.
FEWEST_SOLVED = 0.5


class Outcomes(NamedTuple):
    """What a model does not have is NaN."""

    #: The dead by the end of each period.
    deaths: Float[np.ndarray, "draws T"]
    consumption: Float[np.ndarray, "draws T"]
    welfare: Float[np.ndarray, " draws"]
    #: The permanent change in consumption that is worth the gain over the first policy.
    equivalent: Float[np.ndarray, " draws"]


def outcomes_of(results: Mapping[str, Result], shown: Mapping[str, str]) -> dict[str, Outcomes]:
    """For one draw. `shown` names the paths of `deaths` and `consumption`."""
    first = next(iter(results.values()))

    def outcomes(result: Result) -> Outcomes:
        deaths = spending = np.full(result.unknowns.shape[-1], np.nan)
        if "deaths" in shown:
            deaths = deaths_so_far(result, shown["deaths"])
        if "consumption" in shown:
            spending = np.reshape(result.paths[shown["consumption"]], (len(spending), -1)).mean(1)
        worth = first.scenario.model.consumption_equivalent(result.welfare - first.welfare)
        figures = deaths, spending, result.welfare, worth
        return Outcomes(*(np.asarray(figure, float)[None] for figure in figures))

    return {name: outcomes(result) for name, result in results.items()}


def outcomes_over_draws(
    solved: Callable[[dict[str, float]], Mapping[str, Result]],
    rows: pd.DataFrame,
    shown: Mapping[str, str],
    notes: list[str],
    progress: Callable[[int, int], None] | None,
) -> dict[str, Outcomes]:
    """A draw counts only if it has an equilibrium under every policy, so that they stay paired."""
    found, failure = [], ""
    for index, values in enumerate(rows.to_dict("records")):
        try:
            with collecting():
                found.append(outcomes_of(solved(values), shown))
        except (ConvergenceError, InputError) as error:
            failure = failure or str(error)
        if progress:
            progress(index + 1, len(rows))
    lost = f"{len(rows) - len(found):,} of the {len(rows):,} draws could not be solved"
    if len(found) < FEWEST_SOLVED * len(rows):
        notes.append(f"{lost}, which leaves too few for bands. The first: {failure}")
        return {}
    if failure:
        notes.append(
            f"{lost} and are left out, so the bands may be too narrow. The first: {failure}"
        )
    return {
        policy: Outcomes(*map(np.concatenate, zip(*(draw[policy] for draw in found), strict=True)))
        for policy in found[0]
    }
