"""`epimacro list` and `epimacro describe`."""

from typing import Annotated

from epimacro.cli.console import command
from epimacro.cli.options import Changes, Json, Output, ScenarioName, flag


def list_presets(
    of_countries: Annotated[bool, flag("--countries", None, "List the countries instead.")] = False,
    as_json: Json = False,
) -> None:
    """List the built-in scenarios."""
    with command(Output(as_json=as_json)) as console:
        from epimacro.data.countries import countries
        from epimacro.files.sources import presets
        from epimacro.table import Table

        if of_countries:
            console.record = {"countries": countries()}
            console.tables = [Table("Countries", ["Name"], [[name] for name in countries()])]
            return
        console.record = {"presets": presets()}
        console.tables = [Table("Presets", ["Name", "Description"], list(presets().items()))]


def describe(source: ScenarioName, changes: Changes, as_json: Json = False) -> None:
    """Show a scenario's parameters and paths, with their units and ranges."""
    with command(Output(as_json=as_json)) as console:
        from epimacro.cli.inputs import scenario_of
        from epimacro.definition.listing import scenario_table
        from epimacro.files.fitted_entries import lever_entries
        from epimacro.files.records import plain
        from epimacro.files.risk_entries import risk_entry
        from epimacro.policy.instruments import default_instruments
        from epimacro.policy.variants import planners
        from epimacro.table import Table

        scenario = scenario_of(source, changes)
        declared = {**scenario.model.parameter_variables(), **scenario.model.exogenous()}

        def described(values: dict) -> dict:
            keys = "description", "unit", "valid"
            return {
                n: {"value": v, **{k: getattr(declared[n], k) for k in keys}}
                for n, v in values.items()
            }

        optional = [name for name, path in scenario.model.exogenous().items() if path.optional]
        offered = {
            "states": [name for name in scenario.initial if not name.startswith("_")],
            "instruments": default_instruments(scenario),
            "planners": list(planners(scenario)),
            "discoveries": list(scenario.model.discoveries()),
            **({"optional instruments": optional} if optional else {}),
        }
        heading = {
            "name": scenario.name,
            "period": scenario.model.period,
            "horizon": scenario.horizon,
            "start": scenario.start_date and str(scenario.start_date),
            "population": scenario.population,
            "country": scenario.country,
        }
        values = {"parameters": described(scenario.parameters), "paths": described(scenario.paths)}
        console.record = plain({**heading, **values, **offered})
        rows = [[kind.capitalize(), ", ".join(names) or "none"] for kind, names in offered.items()]
        if scenario.risk:
            console.record["risk"] = risk_entry(scenario)
        if scenario.levers:
            console.record["levers"] = lever_entries(scenario)
        for name, links, bounds in scenario.levers.values():
            reach = f", from {bounds[0]:.6g} to {bounds[1]:.6g}" if bounds else ""
            rows.append(
                [f"Moved by {name}{reach}", ", ".join(link.path for link in links) or "none"]
            )
        console.notes += [f"Note: {text}" for text in scenario.country_notes()]
        console.add_caveat(scenario)
        console.tables = [scenario_table(scenario), Table("", ["Kind", "Names"], rows)]
