"""Tables of parameter values: one row for each scenario."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from epimacro.definition.entries import stem_of
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.notes import note
from epimacro.policy.bounds import group_names
from epimacro.policy.instruments import Names, chosen_groups

MAX_ROWS = 10_000_000
_NUMBERING = re.compile(r"(\w+[ _])?(id|label)|name|scenario|case|run|draw|row|index", re.I)


def check_size(count: int) -> None:
    if not 1 <= count <= MAX_ROWS:
        raise InputError(f"A batch needs between 1 and {MAX_ROWS:,} rows, not {count:,}.")


def grid(**axes: Any) -> pd.DataFrame:
    """A table with a row for every combination of the values given for each name.

    For example, `grid(pi_3=[0.3, 0.4], kappa=[0, 1])` gives four rows for `sweep`.
    """
    values = [np.atleast_1d(axis) for axis in axes.values()]
    check_size(math.prod(map(len, values)) if values else 0)
    return pd.MultiIndex.from_product(values, names=list(axes)).to_frame(index=False)


def sobol(count: int, seed: int = 0, **ranges: tuple[float, float]) -> pd.DataFrame:
    """A table of `count` Sobol draws, spread evenly over each name's `(low, high)`.

    For example, `sobol(64, pi_3=(0.3, 0.5))`. The sequence is scrambled with `seed`.
    """
    from scipy.stats import qmc

    check_size(count if ranges else 0)
    low, high = np.array(list(ranges.values()), float).T
    if not (np.isfinite(high - low) & (low <= high)).all():
        raise InputError("Each range must be finite, and run from low to high.")
    # SciPy warns of a count that is no power of 2, though the first draws of one are still even.
    unit = qmc.Sobol(len(ranges), rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
    return pd.DataFrame(low + unit * (high - low), columns=list(ranges))


def _as_table(rows: Any, kind: type | None = None) -> pd.DataFrame:
    try:
        return pd.DataFrame(rows, dtype=kind).reset_index(drop=True)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The rows must be a table of numbers, with a column for each parameter: {error}"
        ) from None


def checked_rows(scenario: Scenario, rows: Any) -> pd.DataFrame:
    """The rows as floats. A column names a parameter, a path to hold level, or an entry."""
    table = _as_table(rows, float)
    check_size(len(table) if table.shape[1] else 0)
    if len({scenario.economy.entry(str(name)) for name in table}) < table.shape[1]:
        raise InputError("A parameter has more than one column.")
    return table


def split_labels(scenario: Scenario, rows: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The checked rows, and the columns that only describe them."""
    table = _as_table(rows)
    numeric = table.dtypes.map(pd.api.types.is_numeric_dtype)
    labels = np.array([is_label(scenario, str(n), x) for n, x in numeric.items()], bool)
    if labels.all() and len(labels):
        raise InputError(
            f"None of the columns {', '.join(map(str, table))} holds a parameter's values."
        )
    return checked_rows(scenario, table.loc[:, ~labels]), table.loc[:, labels]


def is_label(scenario: Scenario, name: str, numeric: bool) -> bool:
    """Any other column of numbers is taken for a parameter, so that a misspelt one is an error."""
    if {name, stem_of(name)} & scenario.economy.settable().keys():
        return False
    fitted = [estimated for estimated, _ in scenario.fitted.estimates] if scenario.fitted else []
    return not numeric or name in fitted or bool(_NUMBERING.fullmatch(name))


def labelled(labels: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The results after their labels, of which none may hide a result."""
    taken = {*results, results.index.name}
    names = {name: f"{name}_label" for name in labels if name in taken}
    return pd.concat([labels.rename(columns=names).set_axis(results.index), results], axis=1)


def less_those_set(scenario: Scenario, draws: Any) -> pd.DataFrame:
    """A fit's draws, with whatever has been set by hand since then held at its new value."""
    table, known = _as_table(draws), scenario.economy.settable()
    held = {}
    for name, estimate in scenario.fitted.estimates if scenario.fitted else ():
        if name in table and stem_of(name) in known:
            value = scenario.economy.value_of(name)
            if not np.allclose(value, estimate, 1e-9, 0):
                held[name] = value
    if held:
        note(f"The draws hold {', '.join(held)} as set, and not as fitted.")
    # A path that now changes over time has no one level to stand in a column.
    levels = {name: np.ravel(value)[0] for name, value in held.items() if not np.ptp(value)}
    return table.drop(columns=list(held)).assign(**levels)


def require_common_groups(scenario: Scenario, cases: list[Scenario], instrument: Names) -> None:
    """Refuse draws that move the other groups of a path, which one policy holds at one level."""
    for name, chosen in chosen_groups(scenario, instrument).items():
        moved = np.any([case.paths[name] != scenario.paths[name] for case in cases], (0, 1))
        for other in group_names(scenario, name, np.asarray(moved & ~chosen)):
            raise InputError(
                f"The draws change {other}, but one policy for them all has one path of {name}. "
                f"Give {other} the same level in every draw."
            )
