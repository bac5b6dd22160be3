"""The `[levers]` and `[fit]` tables, with which a scenario file carries a calibration."""

import math
from typing import Any

from epimacro.definition.fitted import Fitted
from epimacro.definition.levers import Lever, Link, with_levers
from epimacro.definition.module import with_fields
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.files.documents import check_entries

#: What `calibrate` calls the scenario that it saves, and the draws beside it.
FITTED, DRAWS = "fitted.toml", "draws.csv"
_LINK = {"effect": (float, str), "form": str, "scale": float}
_FIT = {"estimates": dict, "caveats": list, "periods": int, "observed": dict, "flows": list}


def lever_entries(scenario: Scenario) -> dict[str, Any]:
    return {
        name: {
            **({"bounds": list(bounds)} if bounds else {}),
            "moves": {link.path: {key: getattr(link, key) for key in _LINK} for link in links},
        }
        for name, links, bounds in scenario.levers.values()
    }


def with_lever_entries(scenario: Scenario, entries: dict[str, Any] | None) -> Scenario:
    levers = []
    for name, entry in (entries or {}).items():
        check_entries(entry, {"bounds": list, "moves": dict}, f"levers.{name}", ("moves",))
        for path, link in entry["moves"].items():
            check_entries(link, _LINK, f"levers.{name}.moves.{path}")
        ends = entry.get("bounds")
        if ends is not None and not (len(ends) == 2 and _are_numbers(ends) and ends[0] <= ends[1]):
            raise InputError(f"The bounds of the lever {name} must be [low, high], not {ends}.")
        links = tuple(Link(path, **link) for path, link in entry["moves"].items())
        levers.append(Lever(name, links, ends and (float(ends[0]), float(ends[1]))))
    return scenario.with_model(with_levers(scenario.model, levers)) if levers else scenario


def _are_numbers(values: Any) -> bool:
    return all(type(value) in (int, float) and not math.isnan(value) for value in values)


def fit_entry(fitted: Fitted) -> dict[str, Any]:
    return {key: kind(getattr(fitted, key)) for key, kind in _FIT.items()}


def with_fit(scenario: Scenario, entry: dict[str, Any] | None) -> Scenario:
    if entry is None:
        return scenario
    check_entries(entry, _FIT, "[fit]")
    estimates, observed = entry.get("estimates", {}), entry.get("observed", {})
    if not _are_numbers(estimates.values()):
        raise InputError("The estimates in [fit] must be numbers.")
    fitted = Fitted(
        tuple(estimates.items()),
        tuple(map(str, entry.get("caveats", ()))),
        entry.get("periods", 0),
        tuple((name, str(path)) for name, path in observed.items()),
        tuple(map(str, entry.get("flows", ()))),
    )
    return with_fields(scenario, fitted=fitted)
