"""`epimacro solve`."""

from typing import Annotated

from epimacro.cli.console import command
from epimacro.cli.options import (
    Changes,
    ExpectedDeaths,
    Externalities,
    Output,
    ScenarioName,
    Surprise,
    flag,
)


def solve(
    source: ScenarioName,
    changes: Changes,
    output: Output,
    surprises: Surprise = None,
    mechanical: Annotated[
        bool, flag("--mechanical", None, "Let behaviour play no part in the epidemic.")
    ] = False,
    expected_deaths: ExpectedDeaths = None,
    externalities: Externalities = False,
) -> None:
    """Find the equilibrium of a scenario."""
    with command(output, "Solving") as console:
        from epimacro.cli.inputs import scenario_of
        from epimacro.cli.runs import execute

        run = {
            "command": "solve",
            "surprises": surprises,
            "mechanical": mechanical,
            "expected_deaths": expected_deaths,
            "externalities": externalities,
        }
        execute(console, lambda: scenario_of(source, changes), run)
