"""`epimacro optimize`."""

from typing import Annotated

from epimacro.cli import options as shared
from epimacro.cli.console import command
from epimacro.cli.options import Changes, Output, flag


def optimize(
    source: shared.ScenarioName,
    changes: Changes,
    output: Output,
    rules: shared.Rules,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
    planner: shared.Planner = None,
    starts: shared.Starts = None,
    seed: shared.Seed = 0,
    surprises: shared.Surprise = None,
    expected_deaths: shared.ExpectedDeaths = None,
    best_response: Annotated[
        bool,
        flag("--best-response", None, "Also show what one household would do in that economy."),
    ] = False,
    fixed: Annotated[
        bool, flag("--fixed", None, "Under risk, choose one path for whatever happens.")
    ] = False,
    externalities: shared.Externalities = False,
    max_evaluations: Annotated[
        int | None, flag("--max-evaluations", "N", "End each start after this many trial policies.")
    ] = None,
    time_limit: Annotated[
        float | None, flag("--time-limit", "SECONDS", "Then give the best policy so far.")
    ] = None,
) -> None:
    """Find the policy path that maximises welfare."""
    with command(output, "Optimising") as console:
        from epimacro.cli.inputs import policy_options, rule_options, scenario_of
        from epimacro.cli.runs import execute

        given = {
            **policy_options(instrument, bounds, objective),
            "planner": planner,
            **rule_options(rules),
            "contingent": False if fixed else None,
            "starts": starts,
            "seed": seed,
            "max_evaluations": max_evaluations,
            "time_limit": time_limit,
        }
        run = {
            "command": "optimize",
            "options": {name: value for name, value in given.items() if value is not None},
            "surprises": surprises,
            "expected_deaths": expected_deaths,
            "best_response": best_response,
            "externalities": externalities,
        }
        execute(console, lambda: scenario_of(source, changes), run)
