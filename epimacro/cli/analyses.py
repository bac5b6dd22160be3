"""One-table commands: `compare`, `rules`, `frontier`, `sensitivity`, `equilibria`, `steady`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from epimacro.cli import options as shared
from epimacro.cli.console import command
from epimacro.cli.options import Changes, Output, ScenarioName, Texts, flag


def _scenario_or_result(source: str, changes: Changes) -> tuple[str, Any]:
    from epimacro.cli.inputs import scenario_of
    from epimacro.files.loading import is_record
    from epimacro.files.records import RECORD, load_result

    if is_record(source):
        path = Path(source).resolve()
        return path.parent.name if path.name == RECORD else path.stem, load_result(source)
    scenario = scenario_of(source, changes)
    return scenario.name, scenario


def compare(
    sources: Annotated[
        list[str],
        Argument(metavar="A B ...", help="Scenarios, or saved results, which stay as they are."),
    ],
    changes: Changes,
    output: Output,
) -> None:
    """Put scenarios or saved results side by side."""
    with command(output, "Comparing") as console:
        from epimacro.policy.comparison import compare

        console.reserve("comparison.csv")
        items = [dict([_scenario_or_result(source, changes)]) for source in sources]
        console.deliver_table(compare(*items), "comparison.csv")


def rules(
    source: ScenarioName,
    changes: Changes,
    output: Output,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    objective: shared.Objective = None,
) -> None:
    """Compare simple rules with the optimal policy."""
    with command(output, "Optimising each rule") as console:
        from epimacro.cli.inputs import policy_options, scenario_of
        from epimacro.policy.rules import compare_rules

        console.reserve("rules.csv")
        options = policy_options(instrument, bounds, objective)
        console.deliver_table(compare_rules(scenario_of(source, changes), **options), "rules.csv")


def frontier(
    source: ScenarioName,
    changes: Changes,
    output: Output,
    points: Annotated[int, Option("--points", help="The number of death tolls to try.")] = 12,
    mark: Annotated[
        Texts,
        flag("--mark", "POLICY", "Mark a policy: mu=0.3@10:30, a scenario or a saved result."),
    ] = None,
    instrument: shared.Instrument = None,
    bounds: shared.Bounds = None,
    toll: Annotated[
        str, Option("--toll", metavar="FIGURE", help="The summary figure to limit.")
    ] = "deaths",
    loss: Annotated[
        str, Option("--loss", metavar="FIGURE", help="The summary figure to minimise.")
    ] = "consumption_loss",
) -> None:
    """Trace the least consumption loss for each death toll."""
    with command(output, "Tracing the frontier") as console:
        from epimacro.cli.inputs import policy_options, scenario_of
        from epimacro.cli.texts import pairs
        from epimacro.files.path_specs import apply_path
        from epimacro.policy.frontier import frontier
        from epimacro.policy.instruments import no_policy

        console.reserve("frontier.csv")
        scenario = scenario_of(source, changes)
        policies = dict(
            (text, apply_path(no_policy(scenario), *next(pairs([text], "--mark"))))
            if "=" in text
            else _scenario_or_result(text, Changes())
            for text in mark or ()
        )
        options = {"toll": toll, "loss": loss, **policy_options(instrument, bounds)}
        found = frontier(scenario, points, policies=policies, progress=console.progress, **options)
        console.notes += [f"Note: {note}" for note in found.notes]
        console.deliver_table(found, "frontier.csv", notes=found.notes)


def sensitivity(
    source: ScenarioName,
    changes: Changes,
    output: Output,
    show: Annotated[
        Texts, flag("--show", "FIGURE", "A figure to show. The CSV and JSON hold them all.")
    ] = None,
) -> None:
    """Give the elasticity of every summary figure to every parameter."""
    with command(output, "Differentiating") as console:
        from epimacro.cli.inputs import scenario_of
        from epimacro.policy.sensitivity import sensitivities

        console.reserve("elasticities.csv")
        found = sensitivities(scenario_of(source, changes), show)
        console.deliver_table(
            found, "elasticities.csv", derivatives=found.derivatives.to_dict("index")
        )


def equilibria(
    source: ScenarioName,
    changes: Changes,
    output: Output,
    starts: Annotated[int, Option("--starts", help="Starting paths to solve from.")] = 12,
    seed: shared.Seed = 0,
) -> None:
    """Search from several starts, and list the distinct equilibria."""
    with command(output, "Searching") as console:
        from epimacro.cli.inputs import scenario_of
        from epimacro.policy.equilibria import equilibria

        console.reserve("equilibria.csv")
        found = equilibria(scenario_of(source, changes), starts, seed, console.progress)
        console.deliver_table(found, "equilibria.csv")


def steady(source: ScenarioName, changes: Changes, as_json: shared.Json = False) -> None:
    """Find the steady state that a scenario heads for, under its last policy."""
    with command(Output(as_json=as_json), "Solving") as console:
        from epimacro.cli.inputs import scenario_of
        from epimacro.files.records import plain
        from epimacro.results.steady import steady_state

        found = steady_state(scenario_of(source, changes))
        fields = "converged", "levels", "growth", "several", "others", "notes"
        console.record = plain({name: getattr(found, name) for name in fields})
        console.tables = [found.table()]
