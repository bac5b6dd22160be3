"""Results as tables, with each figure in its display unit."""

import math
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from epimacro.definition.declarations import Variable
from epimacro.table import Table


class Tabular:
    """A result that shows as a table, and has a figure."""

    def table(self) -> Table:
        """The main figures as a `Table`, which prints as text and shows in a notebook."""
        raise NotImplementedError

    def plot(self, path: Any = None) -> Any:
        """The Matplotlib figure, saved to `path` (PNG, PDF or SVG) if one is given."""
        # Looked up late, since the plots build on everything else.
        return import_module("epimacro.plots").plot(self, path)

    def _repr_html_(self) -> str:
        return self.table().html()


def number(value: Any, variable: Variable | None = None) -> str:
    """A figure in its display unit."""
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    shown = float(value) * (variable.display_factor if variable else 1.0)
    if math.isnan(shown):
        return "-"
    if abs(shown) >= 1e5:
        return f"{shown:,.0f}" if abs(shown) < 1e15 else f"{shown:.4e}"
    return f"{shown:.4f}" if shown == 0 or abs(shown) >= 1e-3 else f"{shown:.2e}"


def all_groups(variable: Variable, array: Any, leading: int = 1) -> np.ndarray:
    """Past the `leading` axes, the total of groups that are people, and the mean of any others."""
    groups = np.reshape(array, (*np.shape(array)[:leading], -1))
    return groups.sum(-1) if variable.unit == "share" else groups.mean(-1)


def welfare_unit(scenario: Any) -> Variable:
    return Variable("Welfare", scenario.model.welfare_unit)


def label(name: str, variable: Variable) -> str:
    entry = name[name.index("[") :] if "[" in name else ""
    return f"{variable.description} {entry}".strip() if variable.description else name


def in_plain_terms(scenario: Any, name: str, value: Any) -> tuple[str, str] | None:
    """A share as people, or a period as its date, with that unit, if the scenario can tell."""
    unit = scenario.variable(name).unit
    if value is None or math.isnan(value):
        return None
    if unit == "share" and scenario.population:
        return "people", f"{value * scenario.population:,.0f}"
    timed = unit == scenario.model.period and name.startswith("peak") and isinstance(value, int)
    if timed and scenario.calendar and value >= 0:
        return "date", str(scenario.calendar.first_day(scenario.first_period + value))
    return None


def plain_rows(caption: str, cells: Sequence[tuple[str, str] | None]) -> list[list[str]]:
    """A row of cells from `in_plain_terms`, or no row if none of them has such terms."""
    unit = next((unit for unit, _ in filter(None, cells)), None)
    return [[caption, unit, *(cell[1] if cell else "-" for cell in cells)]] if unit else []


def in_declared_order(model: Any, names: Any) -> list[str]:
    """JAX sorts the keys of dictionaries, so the model's own order has to be restored."""
    declared = dict.fromkeys([*model.variables(), *model.exogenous(), *names])
    return [name for name in declared if name in names]


def welfare_and_figures(result: Any) -> dict[str, Any]:
    """A result as one row of a data frame."""
    return {"welfare": float(result.welfare), **result.figures()}


def result_table(results: Mapping[str, Any], title: str = "Outcomes") -> Table:
    """Welfare and summary figures, with a column for each result."""
    figures = [result.figures() for result in results.values()]
    rows = []
    if not all(np.isnan(result.welfare) for result in results.values()):
        units = {welfare_unit(result.scenario) for result in results.values()}
        shared = units.pop() if len(units) == 1 else Variable(unit="each model's own")
        cells = [number(result.welfare, shared) for result in results.values()]
        rows.append(["Welfare", shared.display_unit, *cells])
    for name in dict.fromkeys(name for found in figures for name in found):
        owner = next(r for r, found in zip(results.values(), figures, strict=True) if name in found)
        variable = owner.scenario.variable(name)
        cells = [number(found.get(name, math.nan), variable) for found in figures]
        rows.append([label(name, variable), variable.display_unit, *cells])
        pairs = zip(results.values(), figures, strict=True)
        plain = [in_plain_terms(r.scenario, name, found.get(name)) for r, found in pairs]
        rows += plain_rows(label(name, variable), plain)
    return Table(title, ["Figure", "Unit", *results], rows)
