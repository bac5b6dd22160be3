"""`epimacro optimize`."""

from typing import Annotated

from typer import Option

from epimacro.cli import options as shared
from epimacro.cli.console import command
from epimacro.cli.options import Changes, Output, Texts, flag


def optimize(
    source: shared.ScenarioName,
    changes: Changes,
    output: Output,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
    planner: shared.Planner = None,
    window: Annotated[
        str | None, flag("--window", "FIRST:LAST", "The only periods in which policy may move.")
    ] = None,
    block: Annotated[
        int | None, flag("--block", "K", "Hold policy constant over blocks of K periods.")
    ] = None,
    uniform: Annotated[bool, flag("--uniform", None, "Give all groups the same policy.")] = False,
    tie: Annotated[
        Texts,
        flag("--tie", "GROUPS", "Give these groups the same policy: 0,1 or young,old. Repeatable."),
    ] = None,
    lockdown: Annotated[bool, flag("--lockdown", None, "Find the best single lockdown.")] = False,
    max_change: Annotated[
        float | None, flag("--max-change", "X", "The largest change between periods.")
    ] = None,
    capacity: Annotated[
        float | None, flag("--capacity", "SHARE", "Hospital capacity: short for --limit I=SHARE.")
    ] = None,
    limit: Annotated[
        Texts, flag("--limit", "LIMIT", "I=0.02, C_gap>=-0.1 or sum(I)<=0.02@10:30. Repeatable.")
    ] = None,
    starts: shared.Starts = None,
    seed: shared.Seed = 0,
    population: Annotated[
        float, Option("--population", help="The population in which to count lives saved.")
    ] = 330e6,
    surprises: shared.Surprise = None,
    expected_deaths: shared.ExpectedDeaths = None,
    best_response: Annotated[
        bool,
        flag("--best-response", None, "Also show what one household would do in that economy."),
    ] = False,
) -> None:
    """Find the policy path that maximises welfare."""
    with command(output, "Optimising") as console:
        from epimacro.cli.inputs import limit_options, policy_options, scenario_of, tied_groups
        from epimacro.cli.runs import execute
        from epimacro.files.path_specs import parse_periods

        if capacity is not None:  # It takes the place of a plain cap on I.
            limit = [text for text in limit or () if text.partition("=")[0].strip() != "I"]
            limit.append(f"I={capacity!r}")
        limits = limit_options(limit)
        given = {
            **policy_options(instrument, bounds, objective),
            "planner": planner,
            "window": None if window is None else parse_periods(window),
            "block": block,
            "uniform": uniform or None,
            "tied": tied_groups(tie),
            "lockdown": lockdown or None,
            "max_change": max_change,
            "limits": limits or None,
            "starts": starts,
            "seed": seed,
        }
        run = {
            "command": "optimize",
            "options": {name: value for name, value in given.items() if value is not None},
            "population": population,
            "surprises": surprises,
            "expected_deaths": expected_deaths,
            "best_response": best_response,
        }
        execute(console, lambda: scenario_of(source, changes), run)
