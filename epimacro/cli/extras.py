"""The further tables and figures that a run shows beside its result."""

from typing import Any

import numpy as np

from epimacro.cli.console import Console
from epimacro.definition.scenario import Scenario
from epimacro.errors import ConvergenceError
from epimacro.notes import collecting
from epimacro.policy.comparison import Comparison
from epimacro.policy.externalities import externalities
from epimacro.policy.optimum import Optimum
from epimacro.policy.plans import beside_simpler_plans
from epimacro.policy.rules import under_rule
from epimacro.policy.starts import DISTINCT, disagreement
from epimacro.policy.variants import best_response
from epimacro.results.result import Result
from epimacro.results.tables import label, number
from epimacro.table import Table

#: The options of `optimize` that define the problem, as against restricting the policy.
PROBLEM = ("instrument", "bounds", "objective", "planner")
RULES = ("window", "block", "uniform", "tied", "max_change", "limits", "lockdown")


def share_of_gain(
    console: Console, scenario: Scenario, result: Optimum, options: dict[str, Any]
) -> dict[str, float]:
    """For a restricted rule, the share that it keeps of the gain from the unrestricted optimum."""
    free = {key: options[key] for key in PROBLEM if key in options}
    declared = result.scenario.model.exogenous()
    if result.flaws:
        return {}
    capped = "bounds" in free and all(declared[name].bounds for name in result.bounds)
    if not (capped or options.keys() & RULES) or np.isnan(result.gain) or "planner" in options:
        return {}
    if capped:
        del free["bounds"]
    try:
        with collecting():
            return {"share_of_gain": result.share_of(under_rule(scenario, **free))}
    except ConvergenceError:
        console.notes.append(
            "The unrestricted optimum was not found, so no share of its gain is given."
        )
        return {}


def plans(
    console: Console, scenario: Scenario, result: Optimum, options: dict[str, Any]
) -> dict[str, Any]:
    """Under risk: how the figures spread and, for a contingent plan, the simpler ones beside it."""
    console.tables.append(Result.table(result))
    if not options.get("contingent", True):
        return {}
    found = beside_simpler_plans(scenario, result, options)
    console.tables.append(found.table())
    rows = found.to_dataframe().assign(gain=found.gains.values())
    rows["limit_missed_by"] = [found.misses.get(name, 0.0) for name in found.results]
    return {"plans": rows.to_dict("index")}


def starts_table(result: Optimum, asked: bool) -> list[Table]:
    """Where each start ended, if a number of starts was `asked` for or they disagree."""
    disagree = disagreement(result.starts, result.objective, result.scale)
    if not (result.starts and (asked or disagree)):
        return []
    ends = [start for start in result.starts if start.converged]
    others = sum(start.objective < result.objective - DISTINCT * result.scale for start in ends)
    rows = [
        [
            str(index + 1),
            "yes" if start.converged else "no",
            f"{start.objective:.6f}",
            f"{start.distance:.1e}",
        ]
        for index, start in enumerate(result.starts)
    ]
    title = f"{len(ends)} of {len(rows)} starts converged, {others} to a worse optimum"
    return [
        Table(title, ["Start", "Converged", "Objective", "Largest gap from the best policy"], rows)
    ]


def with_response(console: Console, result: Result) -> tuple[Any, dict[str, Any]]:
    """Add the table of one household's best response. Gives what to draw, and its choices."""
    own = best_response(result)
    rows = []
    for name in own.scenario.model.unknowns():
        variable = own.scenario.variable(name)
        gap = np.abs(own.paths[name] - result.paths.get(name, np.nan)).max()
        cells = [number(value, variable) for value in (own.paths[name].min(), gap)]
        rows.append([name, variable.display_unit, *cells])
    console.tables.append(
        Table("Best response", ["Choice", "Unit", "Lowest", "Largest gap from the aggregate"], rows)
    )
    both = Comparison({"Everyone": result, "Best response": own}, own.scenario.name)
    return both, {name: own.paths[name] for name, *_ in rows}


def with_externalities(console: Console, result: Result) -> Result:
    """The result with the paths of its externalities, whose ranges are added as a table."""
    found, rows = externalities(result), []
    for name in found.in_order(found.paths.keys() - result.paths.keys()):
        path, about = found.paths[name], result.scenario.variable(name)
        ends = [number(end, about) for end in (path.min(), path.max())]
        rows.append([label(name, about), about.display_unit, *ends])
    console.tables.append(Table("Externalities", ["Path", "Unit", "Lowest", "Highest"], rows))
    return found


def extended(table: Table, extra: dict[str, Any]) -> Table:
    """The table with a row for each of those `extra` figures that belong in it."""
    captions = {
        "share_of_gain": ("Share of the unrestricted gain", "%"),
        "expected_deaths": ("Deaths expected over arrival dates", "% of initial population"),
    }
    blank = [""] * (len(table.header) - 3)
    rows = [[*captions[key], *blank, number(100 * extra[key])] for key in captions if key in extra]
    return Table(table.title, table.header, [*table.rows, *rows])
