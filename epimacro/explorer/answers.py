"""Scenarios and results as the plain data that the page shows."""

from typing import Any

import numpy as np

from epimacro.data.countries import countries
from epimacro.definition.entries import find_entry, shapes_in, split_entries, stem_of
from epimacro.definition.listing import risk_dates
from epimacro.definition.model import Model
from epimacro.definition.scenario import Scenario
from epimacro.errors import HorizonWarning, InputError
from epimacro.explorer.controls import Subject
from epimacro.explorer.question import MAX_HORIZON, Question
from epimacro.models import PRESETS
from epimacro.policy.optimum import Optimum
from epimacro.policy.ramsey import optimize_quietly
from epimacro.policy.sensitivity import HEADLINES
from epimacro.results.branches import weighted_quantiles
from epimacro.results.result import Result
from epimacro.results.solve import solve_quietly
from epimacro.results.tables import all_groups, in_plain_terms, label, number

TITLES = {"none": "No policy", "own": "Your policy", "best": "Optimal policy"}
MOST_FIGURES, MOST_GROUPS = 8, 20


def equilibria(question: Question) -> dict[str, Result]:
    cases = {"none": question.untouched, "own": question.own}
    return {name: solve_quietly(case) for name, case in cases.items() if case is not None}


def optimum(question: Question, starts: int | None = None) -> Optimum:
    return optimize_quietly(question.untouched, starts=starts, **question.options or {})


def description(subject: Subject) -> dict[str, Any]:
    scenario = subject.scenario

    def panel(name: str) -> dict[str, Any]:
        about = scenario.variable(name)
        unit = {"unit": about.display_unit, "factor": about.display_factor}
        return {"name": name, "title": label(name, about), **unit}

    levers = [
        {**lever._asdict(), **panel(lever.name), "fitted": lever.name in scenario.levers}
        for lever in subject.levers
    ]
    general = [*scenario.country_notes(), scenario.model.caveat]
    if scenario.risk:
        general.append(
            f"An event may come {risk_dates(scenario)}. Lines show the paths while it has not, "
            "bands the middle 90% of what may happen, and the table expectations."
        )
    rules = {"cap": subject.capped, "ceiling": subject.instruments, "start": True, "block": True}
    return {
        "name": scenario.name,
        "period": scenario.model.period,
        "first": int(scenario.first_period),
        "start": scenario.start_date and str(scenario.start_date),
        "horizon": scenario.horizon,
        "view": subject.view,
        "longest": max(MAX_HORIZON, scenario.horizon),
        "sliders": [slider._asdict() for slider in subject.sliders],
        "levers": levers,
        "capped": "occupancy" if subject.capped == "occupancy" else "I",
        "panels": list(map(panel, subject.panels)),
        "rules": [
            name for name, applies in rules.items() if applies and subject.problem is not None
        ],
        "notes": [*subject.notes, *_about_the_optimum(subject), *filter(None, general)],
        **_places(scenario),
    }


def _places(scenario: Scenario) -> dict[str, Any]:
    """For a model that takes a country: the countries, and its presets, which are its pathogens."""
    if getattr(scenario.model.in_country, "__func__", None) is Model.in_country:
        return {"countries": [], "pathogens": []}
    presets = [name for name, preset in PRESETS.items() if preset.model is type(scenario.model)]
    try:
        return {"countries": countries(), "country": scenario.country, "pathogens": presets}
    except InputError:
        return {"countries": [], "pathogens": presets}


def _about_the_optimum(subject: Subject) -> list[str]:
    if subject.problem is None:
        return [
            "There is no optimum, because the model names no instrument or no welfare. Start the "
            "explorer with --instrument, --bounds and --objective to give them, or with --planner."
        ]
    return []


def run(subject: Subject, result: Result) -> dict[str, Any]:
    """One result's curves, its column of the table, and its notes."""
    figures = {"welfare": float(result.welfare), **result.figures()}
    headlines = result.scenario.model.headlines or (*HEADLINES, "consumption_loss")
    shown = [name for name in headlines if name in figures]
    cells = {}
    for name in shown if len(shown) > 1 else list(figures)[:MOST_FIGURES]:
        about = result.scenario.variable(name)
        if not np.isnan(figures[name]):
            title = "Welfare" if name == "welfare" else label(name, about)
            cells[name] = [title, about.display_unit, number(figures[name], about)]
            if plain := in_plain_terms(result.scenario, name, figures[name]):
                cells[f"{name}_{plain[0]}"] = [title, *plain]
    said = result.scenario.country_notes()
    notes = [
        [x, issubclass(kind, HorizonWarning)] for x, kind in result.warnings() if x not in said
    ]
    fans = {"fans": _fans(subject, result)} if result.histories else {}
    return {"curves": _curves(subject, result), **fans, "cells": cells, "notes": notes}


def _fans(subject: Subject, result: Any) -> dict[str, list[list[float]]]:
    """Under risk, the band of each panel that holds the middle 90% of the histories."""
    scenario, tree, fans = result.scenario, result.histories, {}
    for name in [*(lever.name for lever in subject.levers), *subject.panels]:
        if stem_of(name) in tree.paths:
            entry = find_entry(scenario.model, name, shapes_in(tree.paths, 2), "path")
            together = all_groups(scenario.variable(name), entry.of(tree.paths[entry.stem]), 2)
            fans[name] = [*map(_short, weighted_quantiles(tree.chance, together, (0.05, 0.95)))]
    return fans


def _curves(subject: Subject, result: Result) -> dict[str, dict[str, list[float]]]:
    """Each panel's path by group. Under "" is their total if they are people, else their mean."""
    scenario, curves = result.scenario, {}
    for lever in subject.levers:
        if stem_of(lever.name) in scenario.paths:
            curves[lever.name] = {"": _short(scenario.economy.value_of(lever.name))}
    for name in (name for name in subject.panels if name in result.paths):
        curves[name] = {"": _short(all_groups(scenario.variable(name), result.paths[name]))}
        if 1 < np.size(result.paths[name][0]) <= MOST_GROUPS:
            groups = split_entries(scenario.model, {name: result.paths[name]}, 1)
            curves[name] |= {key[len(name) + 1 : -1]: _short(path) for key, path in groups.items()}
    return curves


def _short(path: Any) -> list[float]:
    """Rounded far below what is drawn or read out, which halves the message."""
    size = np.abs(path).max()
    return np.round(path, 8 - int(np.log10(size)) if 1e-200 < size < np.inf else 0).tolist()


def share_kept(results: dict[str, Result], best: Optimum) -> str:
    """The share of the best gain in welfare that the person's own policy keeps, in percent."""
    own = results.get("own", results["none"])
    gained = float(best.gain)
    return (
        number(100 * float(own.welfare - results["none"].welfare) / gained) if gained > 0 else "-"
    )
