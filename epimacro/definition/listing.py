"""A scenario as a table."""

from typing import Any

import numpy as np

from epimacro.definition.entries import split_entries, stem_of
from epimacro.table import Table


def scenario_table(scenario: Any) -> Table:
    """Every parameter and exogenous path, as `--set` and `replace` take them."""
    model, rows = scenario.model, []
    declared = {**model.parameter_variables(), **model.exogenous()}
    labelled = bool(model.group_labels)
    parameters = split_entries(model, scenario.parameters) if labelled else scenario.parameters
    paths = split_entries(model, scenario.paths, 1) if labelled else scenario.paths
    for name, value in {**parameters, **paths}.items():
        if name in paths:
            shown = f"path: {_span(value)}"
        else:
            shown = np.array2string(np.asarray(value), formatter={"all": "{:.6g}".format})
        about = declared[stem_of(name)]
        rows.append([name, shown, about.unit, about.valid, about.description])
    for name in sorted(scenario.economy.risk_names()):
        value, about = scenario.risk.values()[name], scenario.variable(name)
        rows.append([name, _span(value), about.unit, about.valid, about.description])
    title = f"{scenario.name}: {scenario.horizon:,} {model.period}s"
    title += f" from {scenario.start_date}" if scenario.start_date else ""
    title += f", {scenario.population:,.0f} people" if scenario.population else ""
    title += f", with an event possible {risk_dates(scenario)}" if scenario.risk else ""
    return Table(title, ["Name", "Value", "Unit", "Range", "Meaning"], rows)


def risk_dates(scenario: Any) -> str:
    offsets, period = scenario.risk.offsets, scenario.model.period
    first, last = (scenario.period_text(int(scenario.first_period) + offsets[k]) for k in (0, -1))
    return f"in {period} {first}" if first == last else f"in {period}s {first} to {last}"


def _span(values: Any) -> str:
    low, high = np.nanmin(values), np.nanmax(values)
    return f"{low:.6g}" + (f" to {high:.6g}" if high > low else "")
