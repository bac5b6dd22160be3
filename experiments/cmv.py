"""Chang, Martinez and Velasco (2021), Pandemics, Incentives, and Economic Policy."""

from typing import Any

import epimacro as em
from experiments import cmv_claims
from experiments.report import Paper, Plot

COURSE = ("p", "phi_m", "I", "S", "R", "D")
INCENTIVES = ("market_value", "market_cost", "p", "market_reward", "extra_risk", "stake")
CONTACTS = (0.95, 0.75, 0.5)


def _distancing(scenario: em.Scenario) -> dict[str, em.Result]:
    return {
        f"Contacts {share:.0%}": em.solve(scenario.replace(contacts=share))
        for share in (1.0, *CONTACTS)
    }


def replicate() -> Paper:
    runs = {
        name: em.solve(em.load(f"cmv-{name}")) for name in ("benchmark", "sigma10", "fear", "cares")
    }
    benchmark, fear = runs["benchmark"], runs["fear"]
    sir = {"SIR": em.solve(em.mechanical(benchmark.scenario))}
    mild, fearful = _distancing(benchmark.scenario), _distancing(em.load("cmv-advanced"))
    surprised: dict[str, em.Result] = {
        f"Contacts {share:.0%}": em.surprise(fear, 40, contacts=share, horizon=3000)
        for share in CONTACTS
    }
    unchanged = {
        f"Contacts {share:.0%}, old behaviour": cmv_claims.old_behaviour(fear, share)
        for share in CONTACTS
    }
    plans = {name: cmv_claims.planner(name) for name in ("benchmark", "advanced", "developing")}
    responses = {name: em.best_response(plan) for name, plan in plans.items()}
    cares = {"No act": benchmark, "CARES Act": runs["cares"]}
    plots: dict[str, Any] = {
        "1": ("Log utility against SIR", {"Model": benchmark, **sir}, COURSE, 150),
        "2": ("Risk aversion of 10 against SIR", {"sigma 10": runs["sigma10"], **sir}, COURSE, 150),
        "3": (
            "Incentives with risk aversion of 10",
            {"sigma 10": runs["sigma10"]},
            INCENTIVES,
            150,
        ),
        "4": ("A greater fear of death", {"Benchmark": benchmark, "m = 10": fear}, COURSE, 250),
        "5": ("The CARES Act and two waves", cares, COURSE, 300),
        "6": (
            "Cases and deaths under the CARES Act, without the US data",
            {"CARES Act": runs["cares"]},
            ("T", "D"),
            300,
        ),
        "7": ("Incentives under the CARES Act", cares, INCENTIVES, 300),
        "8": ("Distancing", mild, ("p", "I", "D"), 300),
        "9": ("Distancing: incentives", mild, INCENTIVES, 300),
        "10": ("Distancing with m = 5", fearful, ("p", "I", "D"), 300),
        "11": ("Distancing with m = 5: incentives", fearful, INCENTIVES, 300),
        "12": (
            "Distancing as a surprise on day 40, with m = 10",
            {"No policy": fear, **surprised},
            ("p", "I", "D"),
            300,
        ),
        "13": ("The same, against unchanged behaviour", surprised | unchanged, ("I", "D"), 400),
        "14": (
            "The equilibrium and the planner",
            {
                "Equilibrium": em.externalities(benchmark),
                "Planner": em.externalities(plans["benchmark"]),
            },
            (*COURSE, "externality", "multiplier"),
            300,
        ),
    }
    for panel, name in zip("ab", ("advanced", "developing"), strict=True):
        lines = {
            "Equilibrium": plans[name].baseline,
            "Planner": plans[name],
            "Best response": responses[name],
        }
        plots[f"15{panel}"] = f"Compliance in the {name} economy", lines, ("p",), 700
    claims = [
        *cmv_claims.equilibria(runs, sir["SIR"]),
        *cmv_claims.cares_act(runs),
        *cmv_claims.distancing(mild, fearful),
        *cmv_claims.surprises(fear, surprised),
        *cmv_claims.planning(plans["benchmark"], responses["benchmark"]),
        *cmv_claims.compliance(plans, responses),
    ]
    return Paper(
        "Chang, Martinez and Velasco (CMV)",
        {number: Plot(*plot) for number, plot in plots.items()},
        claims,
    )
