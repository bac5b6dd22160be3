"""Reading a result under risk: its histories by date, and the distribution of its figures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from epimacro.definition.entries import split_entries
from epimacro.definition.listing import risk_dates
from epimacro.definition.risk import THEN
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError, unknown_name
from epimacro.results.tables import in_plain_terms, label, number, plain_rows, welfare_unit
from epimacro.solver.expectation import Histories
from epimacro.table import Table

if TYPE_CHECKING:
    import pandas as pd

LEVELS = (0.05, 0.5, 0.95)


def required(result: Any) -> Histories:
    """The result's histories, or an error if it has none."""
    if not result.histories:
        raise InputError(
            f"{result.scenario.name} has no foreseen risk, and so no branches. See `anticipate`."
        )
    return result.histories


def dates_of(scenario: Any) -> np.ndarray:
    """For each branch, the period at whose end its event comes."""
    return int(scenario.first_period) + scenario.risk.begins[1:] - 1


def caption(scenario: Any, index: int) -> str:
    """The history of this number in words, such as "event in week 12". The trunk is number 0."""
    if not index:
        return "no event"
    name = scenario.risk.labels[scenario.risk.outcome_numbers[index] - 1]
    when = scenario.period_text(int(dates_of(scenario)[index - 1]))
    return f"{'event' if name == THEN else name} in {scenario.model.period} {when}"


def located(result: Any, date: Any, outcome: str | None) -> tuple[int, str]:
    """The number of a history, and its caption."""
    required(result)
    scenario, risk = result.scenario, result.scenario.risk
    if outcome is None and len(risk.labels) > 1:
        raise InputError(f"Say which outcome: {', '.join(risk.labels)}.")
    if outcome is not None and outcome not in risk.labels:
        raise unknown_name("outcome", str(outcome), risk.labels)
    dates, period = dates_of(scenario)[: len(risk.offsets)].tolist(), scenario.period_of(date)
    if period not in dates:
        gaps = f", every {dates[1] - dates[0]}" if len(dates) <= dates[-1] - dates[0] else ""
        raise InputError(f"The event can come {risk_dates(scenario)}{gaps}, but not in {date}.")
    index = 1 + risk.labels.index(outcome or risk.labels[0]) * len(dates) + dates.index(period)
    return index, caption(scenario, index)


def _figures(result: Any) -> dict[str, np.ndarray]:
    summary = required(result).summary
    ordered = {name: summary[name] for name in result.in_order(summary)}
    return split_entries(result.scenario.model, ordered, 1)


def outcomes(result: Any) -> "pd.DataFrame":
    import pandas as pd

    figures, scenario = _figures(result), result.scenario
    names = np.array(["none", *scenario.risk.labels])[scenario.risk.outcome_numbers]
    periods = pd.array([None, *dates_of(scenario)], "Int64")
    own = {"outcome": names, "event_period": periods, "chance": result.histories.chance}
    return pd.DataFrame({**own, **{n: x for n, x in figures.items() if n not in own}})


def weighted_quantiles(
    chances: Float[np.ndarray, " histories"], values: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Along the first axis, the least value that has at least each chance of not being passed."""
    possible = np.asarray(chances) > 0
    weights = np.asarray(chances)[possible]
    return np.quantile(values[possible], levels, 0, method="inverted_cdf", weights=weights)


def quantiles(result: Any, levels: Sequence[float]) -> "pd.DataFrame":
    import pandas as pd

    levels = np.atleast_1d(levels).tolist()
    if not all(isinstance(level, int | float) and 0 <= level <= 1 for level in levels):
        raise InputError(f"Quantiles must be numbers from 0 to 1, not {levels}.")
    return pd.DataFrame(_quantiles(result, levels), pd.Index(levels, name="quantile"))


def _quantiles(result: Any, levels: Sequence[float]) -> dict[str, np.ndarray]:
    figures = _figures(result).items()
    return {n: weighted_quantiles(result.histories.chance, x, levels) for n, x in figures}


def table(result: Any) -> Table:
    """Each figure's expectation, its value with no event, and its quantiles."""
    scenario, rows = result.scenario, []
    if not np.isnan(result.welfare):
        unit = welfare_unit(scenario)
        rows.append(["Welfare", unit.display_unit, number(result.welfare, unit), *[""] * 4])
    trunk, spread = _figures(result), _quantiles(result, LEVELS)
    for name, expected in result.figures().items():
        variable, values = scenario.variable(name), [expected, trunk[name][0], *spread[name]]
        cells = [number(value, variable) for value in values]
        rows.append([label(name, variable), variable.display_unit, *cells])
        plain = [in_plain_terms(scenario, name, np.asarray(value).item()) for value in values]
        rows += plain_rows(label(name, variable), plain)
    header = ["Figure", "Unit", "Expected", "No event", *(f"{level:.0%}" for level in LEVELS)]
    return Table(title(scenario), header, rows)


def title(scenario: Scenario) -> str:
    assert scenario.risk
    chance = 1 - scenario.risk.waiting()[-1]
    return f"{scenario.name}: an event {risk_dates(scenario)} has a chance of {chance:.1%}"


def horizon_notes(result: Any) -> list[str]:
    """The notes on the likeliest history that has any, with the chance of all that have."""
    tree, model, found = result.histories, result.scenario.model, {}
    groups = tree.paths, tree.summary
    for index in np.flatnonzero(tree.chance):
        paths, summary = ({n: x[index] for n, x in group.items()} for group in groups)
        if notes := model.notes(paths, summary):
            found[int(index)] = notes
    if not found:
        return []
    likeliest = max(found, key=lambda index: tree.chance[index])
    others = f" Histories with such a note have a chance of {tree.chance[list(found)].sum():.2g}."
    return [f"With {caption(result.scenario, likeliest)}: {' '.join(found[likeliest])}{others}"]


def undefined_figures(result: Any) -> list[str]:
    """A note on figures that the trunk has, but that some branch has not."""
    if not (result.histories and result.converged):
        return []
    tree = result.histories
    expected, each = ({"welfare": x.welfare, **x.summary} for x in (result, tree))
    lost = [n for n, x in expected.items() if (np.isnan(x) & ~np.isnan(each[n][0])).any()]
    if not lost:
        return []
    return [
        f"There is no expectation of {', '.join(lost)}. That happens where welfare() or summary() "
        "applies a parameter that the event changes to a whole history. Work out each period's "
        "part in report(), which has that period's parameters, and add those up."
    ]
