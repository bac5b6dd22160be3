"""Scenarios as TOML: a model, its parameters and its paths."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from epimacro.data.countries import in_country
from epimacro.definition.entries import split_entries
from epimacro.definition.scenario import Scenario
from epimacro.errors import InputError
from epimacro.files.documents import check_entries, check_version, read_document
from epimacro.files.fitted_entries import fit_entry, lever_entries, with_fit, with_lever_entries
from epimacro.files.path_specs import apply_path
from epimacro.files.risk_entries import risk_entry, with_risk_entry
from epimacro.files.sources import DYNARE_SUFFIXES, is_built_in, load_model
from epimacro.files.writing import write_file
from epimacro.notes import note
from epimacro.policy.ramsey import with_objective
from epimacro.policy.variants import planner_scenario

FORMAT_VERSION = 3
#: A scenario is saved in the oldest version that has all its entries, so older releases open it.
_SINCE_VERSION = {
    **dict.fromkeys(("start", "population", "levers", "fit", "country"), 2),
    "risk": 3,
}
SETTING_ENTRIES = {"start": (date, datetime, str), "population": float}
DYNARE_ENTRIES = {
    **dict.fromkeys(("defines", "variables"), dict),
    **dict.fromkeys(("nonnegative", "include"), list),
    "period": str,
}
_ENTRIES = {
    **dict.fromkeys(("format_version", "shortest_horizon", "first_period"), int),
    "horizon": (int, str),
    **dict.fromkeys(("model", "name", "planner", "objective", "country"), str),
    **dict.fromkeys(("parameters", "paths", "initial", "past", "levers", "fit", "risk"), dict),
    **SETTING_ENTRIES,
    **DYNARE_ENTRIES,
}


def read_scenario(path: Path) -> Scenario:
    return from_document({"name": path.stem, **read_document(path)}, path)


def from_document(document: Any, path: Path) -> Scenario:
    """Build the scenario that a file at `path` describes. Other files are found relative to it."""
    if isinstance(document, dict):
        check_version(document, FORMAT_VERSION, path)
    check_entries(document, _ENTRIES, str(path), required=("model",))
    with _located(path):
        scenario = _model_of(document, path.parent)
    return with_entries(scenario, document, path)


def with_entries(scenario: Scenario, document: dict[str, Any], path: Path) -> Scenario:
    """Apply a file's start, population, horizon, parameters, initial states, paths and risk."""
    labels = ("name", "horizon", "first_period")
    with _located(path):
        # A saved file is told by these two entries, which few people write by hand. It already
        # holds its country's numbers, and must open even if its initial states do not add up.
        saved = {"format_version", "first_period"} <= document.keys()
        if "country" in document:
            country = document["country"]
            _, placed, named = document.get("name", "").rpartition(" in ")
            if saved and placed and named != country:
                note(
                    f"{path} holds all its numbers, so its country, {country}, is only a label. "
                    "To take another country's numbers, use --country."
                )
            scenario = (
                scenario.with_origin(country=country) if saved else in_country(scenario, country)
            )
        scenario = scenario.with_setting(document.get("start"), document.get("population"))
        if "shortest_horizon" in document:
            if document.get("horizon") != "auto":
                raise InputError('shortest_horizon goes with horizon = "auto".')
            scenario = scenario.replace(horizon=document["shortest_horizon"])
        scenario = scenario.replace(**{key: document[key] for key in labels if key in document})
        parameters = document.get("parameters", {})
        for name in parameters.keys() & {*labels, "initial"}:
            raise InputError(f"{name} belongs above [parameters], at the top of the file.")
        scenario = scenario.replace(**parameters)
        scenario = scenario.with_initial(document.get("initial", {}), not saved)
        scenario = scenario.with_past(document["past"]) if "past" in document else scenario
        for name, spec in document.get("paths", {}).items():
            scenario = apply_path(scenario, name, spec, path.parent)
        if "risk" in document:
            scenario = with_risk_entry(scenario, document["risk"], path.parent)
    return scenario


@contextmanager
def _located(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"In {path}: {error}") from None


def dynare_options(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    options = {name: document[name] for name in DYNARE_ENTRIES if name in document}
    return options | {"include": [folder / str(name) for name in document.get("include", ())]}


def _model_of(document: dict[str, Any], folder: Path) -> Scenario:
    model = document["model"]
    if not is_built_in(model) and Path(model).suffix:
        if Path(model).suffix.lower() not in (".py", *DYNARE_SUFFIXES):
            raise InputError(
                f"The model must be a built-in name, a .py or a .mod file, not {model}."
            )
        # A result that was moved together with its model still opens.
        beside = folder / Path(model).name
        model = beside if beside.exists() and not (folder / model).exists() else folder / model
    scenario = load_model(model, **dynare_options(document, folder))
    scenario = with_fit(with_lever_entries(scenario, document.get("levers")), document.get("fit"))
    scenario = with_objective(scenario, document.get("objective", "welfare"))[0]
    return planner_scenario(scenario, document["planner"]) if "planner" in document else scenario


def to_document(scenario: Scenario) -> dict[str, Any]:
    """Everything that rebuilds the scenario exactly, as plain numbers, lists and text."""
    origin = dict(scenario.origin)
    if "model" not in origin:
        raise InputError(
            f"{scenario.name} cannot be saved, because nothing says where its model is defined. "
            "Put the model in a .py file and open that with epimacro.load."
        )
    for name in origin.keys() & {"defines", "variables"}:
        origin[name] = {key: _plain(value) for key, value in origin[name]}
    for name in origin.keys() & {"nonnegative", "include"}:
        origin[name] = list(origin[name])
    own = sorted(scenario.given - scenario.moved_paths.keys())
    document = {
        "name": scenario.name,
        **origin,
        **({"start": str(scenario.start_date)} if scenario.start_date else {}),
        **({"population": scenario.population} if scenario.population else {}),
        "horizon": "auto" if scenario.auto_horizon else scenario.horizon,
        **({"shortest_horizon": scenario.horizon} if scenario.auto_horizon else {}),
        "first_period": int(scenario.first_period),
        "parameters": {name: _plain(value) for name, value in scenario.model.settings().items()},
        "paths": {name: _compact(scenario.paths[name]) for name in own},
        "initial": _states_set(scenario),
        **({"past": {n: _plain(x) for n, x in scenario.past.items()}} if scenario.past else {}),
        **({"levers": lever_entries(scenario)} if scenario.levers else {}),
        **({"fit": fit_entry(scenario.fitted)} if scenario.fitted else {}),
        **({"risk": risk_entry(scenario)} if scenario.risk else {}),
    }
    return {"format_version": max(_SINCE_VERSION.get(name, 1) for name in document), **document}


def _states_set(scenario: Scenario) -> dict[str, Any]:
    """Each state that was set, or the entries of it that were."""
    states = {}
    for name, state in scenario.initial.items():
        whole = {name: state}
        entries = split_entries(scenario.model, whole) if np.isnan(state).any() else whole
        for key, value in entries.items():
            if not np.isnan(value).any():
                states[key] = _plain(value)
    return states


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist()


def _compact(path: Any) -> Any:
    path = np.asarray(path)
    return float(path.flat[0]) if (path == path.flat[0]).all() else path.tolist()


def scenario_text(scenario: Scenario) -> str:
    import tomli_w

    document = to_document(scenario)
    if scenario.start_date:  # TOML has a type for dates, which JSON lacks.
        document["start"] = scenario.start_date
    return tomli_w.dumps({key: value for key, value in document.items() if value != {}})


def save_scenario(scenario: Scenario, path: str | Path, overwrite: bool = False) -> None:
    """Write a TOML file at `path` that `load` turns back into exactly this scenario.

    The scenario must have come from `load`, so that the file can name its model. A file that is
    there is replaced only with `overwrite`.
    """
    write_file(path, scenario_text(scenario), overwrite)
