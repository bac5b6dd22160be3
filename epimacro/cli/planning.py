"""`epimacro trigger` and `epimacro preparedness`."""

from typing import Annotated, Any

from typer import Argument, Option

from epimacro.cli import options as shared
from epimacro.cli.console import command
from epimacro.cli.options import Changes, Output, Texts, flag
from epimacro.errors import InputError


def trigger(
    source: shared.ScenarioName,
    changes: Changes,
    output: Output,
    watch: Annotated[
        str, flag("--watch", "PATH", "The path that the rule watches: occupancy, I[old], sum(I).")
    ],
    on: Annotated[float | None, flag("--on", "X", "Close when it passes this value.")] = None,
    off: Annotated[float | None, flag("--off", "X", "Reopen when it is back past this.")] = None,
    level: Annotated[
        Texts, flag("--level", "[NAME=]X", "The instruments' level while closed, or one's.")
    ] = None,
    delay: Annotated[int, Option("--delay", help="Periods from an order until it acts.")] = 0,
    least: Annotated[int, Option("--least", help="The fewest periods that a closure lasts.")] = 1,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
    seed: shared.Seed = 0,
) -> None:
    """Follow a rule with thresholds, and find the best of those left out."""
    with command(output, "Following the rule") as console:
        from epimacro.cli.inputs import policy_options, scenario_of
        from epimacro.cli.runs import execute

        rule = {"watch": watch, "on": on, "off": off, "level": _levels(level)}
        run = {
            "command": "trigger",
            "trigger": {**rule, "delay": delay, "least": least},
            "options": {**policy_options(instrument, bounds, objective), "seed": seed},
        }
        execute(console, lambda: scenario_of(source, changes), run)


def _levels(texts: Texts) -> Any:
    from epimacro.cli.texts import numbers, pairs

    if texts and len(texts) == 1 and "=" not in texts[0]:
        return numbers(texts[0], "The level")
    levels = {name: numbers(text, name) for name, text in pairs(texts, "--level")}
    if len(levels) < len(texts or ()):
        raise InputError("Give each instrument one --level.")
    return levels or None


def preparedness(
    changes: Changes,
    output: Output,
    sources: Annotated[
        list[str] | None,
        Argument(metavar="[SCENARIO ...]", help="By default, each pathogen of the pandemic model."),
    ] = None,
    measure: Annotated[
        Texts,
        flag("--measure", "NAME=VALUE", "A change to value, in place of the model's. Repeatable."),
    ] = None,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
    starts: shared.Starts = None,
) -> None:
    """Value a faster vaccine, more beds and an earlier start, with policy chosen anew."""
    with command(output, "Optimising each case") as console:
        from epimacro.cli.inputs import policy_options, scenario_of
        from epimacro.cli.texts import numbers, pairs
        from epimacro.models import PANDEMIC_PRESETS
        from epimacro.policy.preparing import preparedness

        console.reserve("preparedness.csv")
        scenarios = [scenario_of(source, changes) for source in sources or PANDEMIC_PRESETS]
        measures = {f"{n} = {x}": {n: numbers(x, n)} for n, x in pairs(measure, "--measure")}
        options = {**policy_options(instrument, bounds, objective), "starts": starts}
        found = preparedness(scenarios, measures or None, progress=console.progress, **options)
        console.add_caveat(found.scenario)
        console.deliver_table(found, "preparedness.csv", marginal_values=found.marginal_values)
