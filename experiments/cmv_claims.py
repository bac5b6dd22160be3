"""What Chang, Martinez and Velasco say of their model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import epimacro as em
from experiments.claims import Claim, Judged, figure, ranked, rising, similar, stated

Results = Mapping[str, em.Result]
#: The top of the paper's range for the first cases, and a cost of death at which nobody stays home.
SEED, MORE_SEED = "With 2.5 times the first infected", {"initial_infected": 2.5e-5}
COST, LESS_COST = "With M = 90,000", {"M": 90_000}
LESS_FEAR = "With M = 180,000", 180_000


def planner(preset: str, **changes: Any) -> em.Optimum:
    """The planner pushes infections past a short horizon, so it controls 1,000 days of 12,000."""
    scenario = em.load(f"cmv-{preset}").replace(**{"horizon": 12_000, **changes})
    window = 0, min(1000, scenario.horizon) - 1
    return em.optimize(scenario, planner="direct", window=window, starts=1)


def old_behaviour(result: em.Result, contacts: float) -> em.Result:
    """Fewer contacts from day 40, while everyone keeps to the market time of `result`."""
    path = np.where(np.arange(result.scenario.horizon) < 40, 1, contacts)
    return em.solve(em.mechanical(result.scenario).replace(p=result.paths["p"], contacts=path))


def _again(result: em.Result, **changes: Any) -> em.Result:
    return em.solve(result.scenario.replace(**changes))


def _at_home(result: em.Result, below: float = 0.999) -> np.ndarray:
    return np.nonzero(result.paths["p"] < below)[0]


def _numbers(
    where: str, subject: str, ours: Any, others: Mapping[str, Any]
) -> Callable[..., Claim]:
    """A maker of claims about `ours`, each of which is tried on the `others` too."""

    def number(what: str, printed: str, of: Callable[[Any], Any], **more: Any) -> Claim:
        tried = {label: of(other) for label, other in others.items()}
        return Claim(where, f"{subject}: {what}", printed, of(ours), tried, **more)

    return number


def equilibria(runs: Results, sir: em.Result) -> list[Judged]:
    benchmark, averse, fear = runs["benchmark"], runs["sigma10"], runs["fear"]
    seeded = {name: {SEED: _again(runs[name], **MORE_SEED)} for name in ("benchmark", "sigma10")}
    number = _numbers("4.2", "sigma 10", averse, seeded["sigma10"])
    return [
        *stated(
            "4.2",
            "Benchmark",
            benchmark,
            seeded["benchmark"],
            deaths="about 1",
            week="about 80",
            market="100",
        ),
        similar("4.2", "peak", {"the benchmark": benchmark, "SIR": sir}),
        *stated("4.2", "sigma 10", averse, seeded["sigma10"], deaths="0.8", market="about 50"),
        number("first day at home", "about 35", lambda x: _at_home(x)[0]),
        number("day of the lowest market time", "about 60", lambda x: x.paths["p"].argmin()),
        number("day of the highest risk", "about 60", lambda x: x.paths["phi_m"].argmax()),
        ranked("4.2", "peak", {"m = 10": fear, "sigma 10": averse, "SIR": sir}),
        *stated("4.2", "m = 10", fear, deaths="0.6"),
        Claim(
            "4.2", "m = 10: most time at home, %", "about 100", 100 * (1 - fear.paths["p"].min())
        ),
    ]


def _peaks(result: em.Result) -> np.ndarray:
    change = np.diff(result.paths["I"][:400])
    return np.nonzero((change[:-1] > 0) & (change[1:] <= 0))[0] + 1


def cares_act(runs: Results) -> list[Judged]:
    cares = runs["cares"]
    seeded = {SEED: _again(cares, **MORE_SEED)}
    number = _numbers("5.2", "CARES", cares, seeded)

    def relation(what: str, of: Callable[[Any], Any], **more: Any) -> Judged:
        trials = {label: of(run.paths) for label, run in seeded.items()}
        return rising("5.2", f"CARES: {what}", *of(cares.paths), trials=trials, **more)

    return [
        number("day of the full return", "about 150", lambda x: _at_home(x)[-1] + 1, given=True),
        number("first whole day at home", "30", lambda x: _at_home(x, 1e-6)[0]),
        number("whole days at home", "about 30", lambda x: len(_at_home(x, 1e-6))),
        number("day when the return begins", "70", lambda x: _at_home(x, 1e-6)[-1] + 1),
        number("day when it reverses", "about 130", lambda x: 100 + x.paths["p"][100:150].argmax()),
        number("day of the highest risk", "about 190", lambda x: x.paths["phi_m"].argmax()),
        *stated("5.2", "CARES", cares, seeded, week="about 200"),
        Claim("5.2", "Peaks of active cases with no act", "1", len(_peaks(runs["benchmark"]))),
        number("peaks of active cases", "2", lambda x: len(_peaks(x))),
        relation(
            "most active cases, %: until day 100 < later",
            lambda x: (100 * x["I"][:100].max(), 100 * x["I"][100:].max()),
        ),
        relation(
            "the risk fades, %: day 70 < a tenth of the first wave's highest",
            lambda x: (100 * x["phi_m"][70], 10 * x["phi_m"][:70].max()),
            matters=True,
        ),
        relation(
            "the first wave subsides, %: cases on day 100 < half of their highest",
            lambda x: (100 * x["I"][100], 50 * x["I"][:100].max()),
            matters=True,
        ),
    ]


def distancing(mild: Results, fearful: Results) -> list[Judged]:
    ordered = {label.split()[1]: result for label, result in reversed([*mild.items()])}
    cheaper = {label: {COST: _again(result, **LESS_COST)} for label, result in fearful.items()}
    risks = (100 * result.paths["extra_risk"].max() for result in ordered.values())
    stakes = (result.paths["stake"][0] for result in mild.values())
    return [
        Claim(
            "6",
            "Any distancing: lowest market time, %",
            "100",
            min(100 * x.paths["p"].min() for x in mild.values()),
        ),
        *(ranked("6", key, ordered) for key in ("peak", "deaths")),
        rising("6", "Highest extra risk rises with contacts, %", *risks),
        rising("6", "The first loss from an infection rises with distancing", *stakes),
        *stated("6", "Contacts 95%", mild["Contacts 95%"], deaths="1"),
        figure(
            "6",
            "m = 5",
            fearful["Contacts 100%"],
            "market",
            "100",
            cheaper["Contacts 100%"],
            remark="The paper does not state M",
            matters=True,
        ),
        *(
            rising(
                "6",
                f"m = 5, {label.lower()}: lowest market time < 100%",
                100 * fearful[label].paths["p"].min(),
                100,
            )
            for label in ("Contacts 95%", "Contacts 75%")
        ),
        *stated("6", "m = 5, contacts 50%", fearful["Contacts 50%"], market="100"),
        *stated(
            "6",
            "m = 5, contacts 95%",
            fearful["Contacts 95%"],
            cheaper["Contacts 95%"],
            deaths="0.7",
        ),
    ]


def surprises(fear: em.Result, surprised: Results) -> list[Judged]:
    weakening = {label.split()[1]: result for label, result in reversed([*surprised.items()])}
    weakening["no surprise"] = fear
    label, cost = LESS_FEAR
    calmer = _again(fear, M=cost)

    def peaks(before: em.Result, share: float) -> list[Any]:
        adapted = em.surprise(before, 40, contacts=share, horizon=3000)
        return [100 * x.summary["peak_infected"] for x in (old_behaviour(before, share), adapted)]

    return [
        ranked("6", "market", dict(reversed(weakening.items()))),
        *(ranked("6", key, weakening) for key in ("peak", "deaths")),
        *(
            rising(
                "Fig. 13",
                f"Peak at {share:.0%} of contacts, %: old behaviour < new",
                *peaks(fear, share),
                trials={label: peaks(calmer, share)},
                matters=True,
            )
            for share in (0.95, 0.75, 0.5)
        ),
        similar("6", "peak", {name: weakening[name] for name in ("95%", "no surprise")}),
    ]


def planning(plan: em.Optimum, response: em.Result) -> list[Judged]:
    others = {
        SEED: planner("benchmark", **MORE_SEED),
        "With M = 18,000": planner("benchmark", M=18_000),
        "Over 500 days": planner("benchmark", horizon=500),
        "Over 400 days": planner("benchmark", horizon=400),
    }
    number = _numbers("7.1", "Planner", plan, others)
    externality = em.externalities(plan.baseline).paths["externality"]
    return [
        number("deaths, %", "about 0.5", lambda x: 100 * x.summary["deaths"]),
        number("peak infected, %", "about 30", lambda x: 100 * x.summary["peak_infected"]),
        number("first day of restrictions", "40", lambda x: _at_home(x)[0]),
        number(
            "infected by then, %", "about 5", lambda x: 100 * (1 - x.paths["S"][_at_home(x)[0]])
        ),
        number(
            "days with under 5% of market time",
            "about 14",
            lambda x: len(_at_home(x, 0.05)),
            matters=True,
        ),
        number("day of the full return", "about 260", lambda x: _at_home(x)[-1] + 1),
        rising(
            "7.1", "Market time costs others: 0 < the largest externality", 0, externality.max()
        ),
        *stated("1", "Best response to the planner", response, market="100"),
    ]


def _tightenings(result: em.Result) -> int:
    """The first tightening, and each of a point or more that follows the strictest day."""
    easing = result.paths["p"][result.paths["p"].argmin() : 1000]
    tighter = np.maximum.accumulate(easing) - easing > 0.01
    return 1 + int((np.diff(tighter.astype(int)) > 0).sum())


def compliance(plans: Mapping[str, em.Optimum], responses: Results) -> list[Judged]:
    cheaper = {name: planner(name, **LESS_COST) for name in ("advanced", "developing")}
    answers = {name: em.best_response(plan) for name, plan in cheaper.items()}
    others = {COST: cheaper["advanced"], "Over 3,000 days": planner("advanced", horizon=3000)}
    planned = _numbers("7.2", "Advanced", plans["advanced"], others)
    obeying = _numbers("7.2", "Advanced", responses["advanced"], {COST: answers["advanced"]})
    poorer = _numbers("7.2", "Developing", (plans, responses), {COST: (cheaper, answers)})

    def cut(result: em.Result) -> Any:
        return 100 * (1 - result.paths["p"].min())

    def extra_deaths(both: Any) -> Any:
        return 100 * (
            both[0]["developing"].summary["deaths"] - both[0]["advanced"].summary["deaths"]
        )

    return [
        obeying("last day of compliance", "60", lambda x: _at_home(x)[-1]),
        planned(
            "days until the planner reopens",
            "about 730",
            lambda x: _at_home(x)[-1] + 1,
            matters=True,
        ),
        rising(
            "7.2",
            "Advanced: the planner tightens again, so 1 < its spells",
            1,
            _tightenings(plans["advanced"]),
            trials={label: (1, _tightenings(x)) for label, x in others.items()},
            matters=True,
        ),
        poorer("the planner's largest cut, %", "90", lambda both: cut(both[0]["developing"])),
        poorer("the best response's, %", "about 40", lambda both: cut(both[1]["developing"])),
        rising(
            "7.2",
            "The best response's largest cut, %: developing < advanced",
            cut(responses["developing"]),
            cut(responses["advanced"]),
        ),
        poorer("extra deaths, points", "0.02", extra_deaths),
    ]
