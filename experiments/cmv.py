"""Chang, Martinez and Velasco (2021), Pandemics, Incentives, and Economic Policy."""

from typing import Any

import numpy as np

import epimacro as em
from experiments.claims import Claim, stated
from experiments.report import Paper, Plot

COURSE = ("p", "phi_m", "I", "S", "R", "D")
INCENTIVES = ("market_value", "market_cost", "p", "market_reward", "extra_risk", "stake")
CONTACTS = (0.95, 0.75, 0.5)
COST = "the paper never states the cost of death M"
DATING = "the paper dates it only roughly, and it moves with the number first infected"
PLANNER = "the paper states neither its horizon nor its optimiser; this optimum is converged"


def planner(preset: str) -> em.Optimum:
    """The planner pushes infections past a short horizon, so it controls 1,000 days of 12,000."""
    return em.optimize(em.load(preset).replace(horizon=12_000), planner="direct", window=(0, 999))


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
    frozen = em.mechanical(fear.scenario).replace(p=fear.paths["p"])
    unchanged = {
        f"Contacts {share:.0%}, old behaviour": em.solve(
            frozen.replace(contacts=np.where(np.arange(3000) < 40, 1, share))
        )
        for share in CONTACTS
    }
    plans = {name: planner(f"cmv-{name}") for name in ("benchmark", "advanced", "developing")}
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
            {"Equilibrium": benchmark, "Planner": plans["benchmark"]},
            COURSE,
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
    claims = [*_equilibria(runs, mild, fearful), *_planners(plans, responses)]
    return Paper(
        "Chang, Martinez and Velasco",
        {number: Plot(*plot) for number, plot in plots.items()},
        claims,
    )


def _days_at_home(result: em.Result, below: float = 0.999) -> np.ndarray:
    return np.nonzero(result.paths["p"] < below)[0]


def _equilibria(
    runs: dict[str, em.Result], mild: dict[str, em.Result], fearful: dict[str, em.Result]
) -> list[Claim]:
    averse, cares = runs["sigma10"], runs["cares"].paths
    idle = _days_at_home(runs["cares"], 1e-6)
    plateau = "the first wave is a plateau here, and home is chosen only once risk has risen"
    return [
        *stated("4.2", "Benchmark", runs["benchmark"], {"week": DATING}, deaths="1", week="80"),
        Claim(
            "4.2",
            "Benchmark: lowest market time, %",
            "100",
            100 * runs["benchmark"].paths["p"].min(),
        ),
        *stated("4.2", "sigma 10", averse, deaths="0.8"),
        Claim("4.2", "sigma 10: lowest market time", "0.5", averse.paths["p"].min()),
        Claim("4.2", "sigma 10: first day at home", "35", _days_at_home(averse)[0], DATING),
        Claim(
            "4.2",
            "sigma 10: months to the lowest market time",
            "2",
            averse.paths["p"].argmin() / 30,
        ),
        *stated("4.2", "m = 10", runs["fear"], deaths="0.6"),
        Claim(
            "4.2",
            "m = 10: share of the day at home, at most",
            "1.0",
            1 - runs["fear"].paths["p"].min(),
        ),
        Claim("5.2", "CARES: first day at home", "30", idle[0], plateau),
        Claim("5.2", "CARES: day when the return begins", "70", idle[-1] + 1),
        Claim("5.2", "CARES: day when it reverses", "130", 100 + cares["p"][100:150].argmax()),
        Claim("5.2", "CARES: day of the full return", "150", _days_at_home(runs["cares"])[-1] + 1),
        Claim("5.2", "CARES: day of the highest risk", "190", cares["phi_m"].argmax()),
        *stated("5.2", "CARES", runs["cares"], {"week": DATING}, week="200"),
        *stated("6", "Contacts 95%", mild["Contacts 95%"], deaths="1"),
        *stated("6", "Contacts 95%, m = 5", fearful["Contacts 95%"], deaths="0.7"),
        Claim(
            "6",
            "m = 5: lowest market time, %",
            "100",
            100 * fearful["Contacts 100%"].paths["p"].min(),
            COST,
        ),
    ]


def _planners(plans: dict[str, em.Optimum], responses: dict[str, em.Result]) -> list[Claim]:
    plan, days = plans["benchmark"], _days_at_home(plans["benchmark"])
    extra = plans["developing"].summary["deaths"] - plans["advanced"].summary["deaths"]
    return [
        *stated("7.1", "Planner", plan, deaths="0.5", peak="30"),
        Claim("7.1", "Planner: first day of restrictions", "40", days[0], DATING),
        Claim(
            "7.1", "Planner: infected by then, %", "5", 100 * (1 - plan.paths["S"][days[0]]), DATING
        ),
        Claim(
            "7.1",
            "Planner: days of nearly no market time",
            "14",
            len(_days_at_home(plan, 0.05)),
            PLANNER,
        ),
        Claim("7.1", "Planner: day of the full return", "over 260", days[-1] + 1, PLANNER),
        Claim(
            "1",
            "Best response to it: lowest market time, %",
            "100",
            100 * responses["benchmark"].paths["p"].min(),
        ),
        Claim(
            "7.2",
            "Advanced: last day of compliance",
            "60",
            _days_at_home(responses["advanced"])[-1],
            COST,
        ),
        Claim(
            "7.2",
            "Advanced: years until the planner reopens",
            "2",
            (_days_at_home(plans["advanced"])[-1] + 1) / 365,
            PLANNER,
        ),
        Claim(
            "7.2",
            "Developing: the planner's largest cut, %",
            "90",
            100 * (1 - plans["developing"].paths["p"].min()),
        ),
        Claim(
            "7.2",
            "Developing: the best response's, %",
            "40",
            100 * (1 - responses["developing"].paths["p"].min()),
            COST,
        ),
        Claim("7.2", "Developing: extra deaths, points", "0.02", 100 * extra, COST),
    ]
