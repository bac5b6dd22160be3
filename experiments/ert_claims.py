"""What Eichenbaum, Rebelo and Trabandt say of their model, outside their tables."""

import numpy as np
from jaxtyping import Array

import epimacro as em
from experiments.claims import (
    US_MILLIONS,
    Claim,
    Judged,
    alike,
    figure,
    given,
    ranked,
    rising,
    similar,
    stated,
)
from experiments.robustness import VARIATIONS, cut_off

Optima = dict[str, em.Optimum]
TABLE_PEAK = "Table 1 has 5.23"


def from_printed_rates(*rates: float) -> dict[str, float]:
    """US deaths, or lives saved, if worked out from the rounded rates in the same sentence."""
    rate = rates[0] - sum(rates[1:])
    label = f"From the paper's rounded {' less '.join(f'{x}%' for x in rates)}"
    return {label: rate / 100 * US_MILLIONS * 1e6}


def calibration(basic: em.Scenario, best: Optima, sir: em.Result) -> list[Judged]:
    solved, summary = em.calibrate_transmission(basic).parameters, best["basic"].baseline.summary
    strained = best["preparedness"].baseline.paths["mortality"].max() * 18 / 7
    pi_3, theta = float(solved["pi_3"]), float(solved["theta"])
    people = {"ever_millions": "about 200", "toll": "about 1,000,000"}
    inputs = [
        Claim("4.1", "pi_1, in 1e-8", "7.8408", 1e8 * solved["pi_1"]),
        Claim("4.1", "pi_2, in 1e-4", "1.2442", 1e4 * solved["pi_2"]),
        Claim("4.1", "pi_3", "0.3901", pi_3, cut_off(pi_3, "0.3901")),
        Claim("4.1", "A", "39.835", solved["A"]),
        Claim("4.1", "theta", "0.001275", theta, cut_off(theta, "0.001275")),
        Claim("4.1", "Value of a life, $ million", "9.3", summary["value_of_life"] / 1e6),
        Claim("4.1", "R0", "1.45", summary["R0"]),
        Claim("4.1", "Peak fatality rate at kappa 0.9, %", "1", 100 * strained),
        *stated("4.2", "SIR", sir, None, ever="60", **people, lasting="0.30"),
    ]
    impatient = em.solve(VARIATIONS["beta 0.94 a year"](basic)).summary["value_of_life"]
    return [*given(inputs), Claim("4.6", "Value of a life at beta 0.94", "6.1", impatient / 1e6)]


def equilibria(best: Optima, sir: em.Result) -> list[Judged]:
    basic, strained, treatment, vaccine, benchmark = (x.baseline for x in best.values())
    ratio = basic.summary["first_year_consumption"] / sir.summary["first_year_consumption"]
    lowest = (result.paths[name].min() for result in (basic, sir) for name in ("ci", "cr"))
    ci, cr, sir_ci, sir_cr = lowest
    return [
        *stated("4.2", "SIR", sir, peak="6.8", week="31", fall="0.7", trough="about 1.5"),
        figure("1", "Basic", basic, "peak", "5.2"),
        figure("4.3", "Basic", basic, "peak", "5.3", remark=TABLE_PEAK),
        *stated("4.3", "Basic", basic, week="33", ever="54", ever_millions="about 180"),
        figure("4.3", "Basic", basic, "toll", "890,000", from_printed_rates(0.27)),
        *stated("4.3", "Basic", basic, deaths="0.27", fall="4.7", lasting="0.27"),
        *stated("4.3", "Basic", basic, hours="9.8", hours_week="33"),
        Claim("4.3", "First-year fall, as a multiple of SIR's", "7", ratio),
        alike("4.3", "The infected consume as in SIR, $ a week", ci, sir_ci),
        alike("4.3", "The recovered consume as in SIR, $ a week", cr, sir_cr),
        ranked("4.4", "fall", {"basic": basic, "preparedness": strained}),
        ranked("4.4", "ever", {"preparedness": strained, "basic": basic}),
        ranked("4.4", "deaths", {"basic": basic, "preparedness": strained}),
        ranked("4.5", "fall", {"treatment": treatment, "basic": basic, "vaccine": vaccine}),
        ranked("1", "deaths", {"basic": basic, "treatment": treatment}),
        similar("4.5", "fall", {"treatment": treatment, "basic": basic, "vaccine": vaccine}),
        *stated("5.3", "Preparedness", strained, peak="4.7", deaths="0.40"),
        *stated("5.4", "Treatment", treatment, peak="5.3", deaths="0.27"),
        *stated("5.4", "Vaccine", vaccine, peak="5.3", week="33", deaths="0.27"),
        *stated(
            "6.1", "Benchmark", benchmark, fall="about 7", peak="4.7", deaths="0.40", week="33"
        ),
    ]


def policies(best: Optima) -> list[Judged]:
    def ramsey(where: str, variant: str, saved: str, *rates: float, **printed: str) -> list[Claim]:
        subject, found = f"{variant.capitalize()}, Ramsey", best[variant]
        return [
            *stated(where, subject, found, None, **printed, deaths=f"{rates[1]:.2f}"),
            figure(where, subject, found, "saved", saved, from_printed_rates(*rates)),
        ]

    return [
        *ramsey(
            "5.1",
            "basic",
            "about 200,000",
            0.27,
            0.21,
            first_rate="4.5",
            top_rate="72",
            top_week="37",
            peak="3.2",
            fall="about 17",
        ),
        *ramsey(
            "5.3",
            "preparedness",
            "about 600,000",
            0.4,
            0.22,
            top_rate="110",
            top_week="33",
            peak="2.2",
        ),
        *ramsey("5.4", "treatment", "about 200,000", 0.27, 0.21, peak="3.2"),
        *ramsey(
            "5.4", "vaccine", "about 100,000", 0.27, 0.24, fall="about 17", peak="3.3", week="42"
        ),
        *ramsey(
            "6.1",
            "benchmark",
            "about 500,000",
            0.4,
            0.26,
            first_rate="43",
            top_rate="76",
            top_week="32",
            fall="22",
            peak="2.5",
            week="44",
        ),
    ]


def weeks_above(result: em.Result, name: str, level: float | Array) -> int:
    return int((result.paths[name] > level).sum())


def policies_in_words(best: Optima, planned: Optima) -> list[Judged]:
    basic, strained = best["basic"], best["preparedness"]
    waning = (weeks_above(x, "mu", x.paths["mu"].max() / 2) for x in (basic, strained))
    tax = {
        variant: {"tax": best[variant], "command": planned[variant]}
        for variant in ("basic", "benchmark")
    }
    return [
        *(similar("5.2", key, tax["basic"]) for key in ("peak", "deaths", "fall")),
        *(ranked("5.2", key, tax["basic"]) for key in ("peak", "trough")),
        *(similar("6.1", key, tax["benchmark"]) for key in ("peak", "deaths", "fall")),
        rising("5.3", "Weeks with over half the highest rate: basic < preparedness", *waning),
        similar("5.4", "top_rate", {"basic": basic, "treatment": best["treatment"]}),
        ranked("5.4", "first_rate", {"basic": basic, "vaccine": best["vaccine"]}),
        ranked(
            "6.1",
            "fall",
            {"benchmark, Ramsey": best["benchmark"], "preparedness, Ramsey": strained},
        ),
    ]


def timing(best: em.Optimum, exits: dict[int, em.History], late: em.History) -> list[Judged]:
    jumps = {week: 100 * np.diff(x.paths["C_gap"])[week - 1] for week, x in exits.items()}
    after = exits[12].paths["C_gap"][12:]
    never = {"no policy": best.baseline}
    return [
        Claim(
            "6.2", "Jump in consumption on exit after 12 weeks, % of normal", "about 17", jumps[12]
        ),
        rising(
            "6.2",
            "A second recession follows, %: its trough < the first week",
            100 * after.min(),
            100 * after[0],
        ),
        rising(
            "6.2", "Jump in consumption, %: exit after 44 weeks < after 12", jumps[44], jumps[12]
        ),
        ranked(
            "6.2", "deaths", {"no exit": best, "after 44 weeks": exits[44], "after 12": exits[12]}
        ),
        ranked("6.3", "deaths", {"on time": best, "late": late, **never}),
        ranked("6.3", "trough", {"on time": best, "late": late}),
    ]


def smart_containment(best: em.Optimum, planned: Optima) -> list[Judged]:
    smart, delivery = planned["smart"], planned["delivery"]
    normal = best.baseline.paths["cr"][-1]
    unbounded = em.optimize(
        best.baseline.scenario, planner="smart", bounds={"consumption_i": (1e-4, 2)}
    )
    milder = em.optimize(best.baseline.scenario.replace(pi_3=0.38), planner="smart")
    infected, slower = (100 * x.paths["I"] for x in (smart, milder))
    return [
        rising("6.4", "Hours of the infected in week 0 < 1", smart.paths["ni"][0], 1),
        rising("6.4", "The same with goods delivered", delivery.paths["ni"][0], 1),
        alike("6.4", "The susceptible consume as usual, $ a week", smart.paths["cs"].min(), normal),
        alike("6.4", "With delivery, so do the infected", delivery.paths["ci"][0], normal),
        rising(
            "6.4",
            "No recession: largest fall in consumption < 1%",
            -100 * smart.summary["consumption_trough"],
            1,
        ),
        rising(
            "6.4",
            "Few deaths, %: smart < a tenth of the best tax's",
            100 * smart.summary["deaths"],
            10 * best.summary["deaths"],
        ),
        rising(
            "6.4",
            "Herd immunity is never reached: 1 < R0 times the last S",
            1,
            best.baseline.summary["R0"] * smart.final["S"],
        ),
        rising(
            "1",
            "Infections fall from the start, %: week 1 < week 0",
            infected[1],
            infected[0],
            trials={"With pi_3 = 0.38, which is below the rate of removal": slower[[1, 0]]},
            matters=True,
        ),
        alike(
            "6.4",
            "The best consumption of the infected is its floor, % of normal",
            100 * unbounded.paths["ci"][0] / normal,
            0.01,
            remark="The optimum is interior, so there is a maximum",
            matters=True,
        ),
    ]


def retrospect(best: Optima) -> list[Judged]:
    basic = best["basic"].baseline
    quarters = -100 * basic.paths["C_gap"][:52].reshape(4, 13).mean(1)
    tolls = [US_MILLIONS * x.summary["deaths"] for y in best.values() for x in (y, y.baseline)]
    weeks = weeks_above(best["benchmark"], "I", basic.paths["I"][0])
    return [
        Claim(
            "7",
            "Fall in output by the second quarter, weeks 13-25, %",
            "5.4",
            quarters[1],
            {"In the third quarter": quarters[2]},
        ),
        rising(
            "7", "US deaths, millions: 0.5 < fewest < most < 1.5", 0.5, min(tolls), max(tolls), 1.5
        ),
        rising(
            "7",
            "Weeks with more infected than at first, benchmark, Ramsey: 78 to 104",
            78,
            weeks,
            104,
        ),
    ]
