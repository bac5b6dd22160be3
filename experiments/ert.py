"""Eichenbaum, Rebelo and Trabandt (2021), The Macroeconomics of Epidemics."""

from typing import Any

import epimacro as em
from experiments.claims import Claim, stated
from experiments.report import Paper, Plot
from experiments.robustness import USUAL, VARIATIONS, robustness

VARIANTS = ("basic", "preparedness", "treatment", "vaccine", "benchmark")
EPIDEMIC = ("I", "S", "R", "D", "C_gap", "N_gap")
POLICY = ("I", "S", "D", "C_gap", "N_gap", "mu")
BY_HEALTH = ("cs", "ci", "cr", "ns", "ni", "nr")
WEEKS = 150
TABLE_1 = {
    "baseline": "-4.66 5.23 0.267 0.88",
    "phi_i 0.7": "-4.61 4.85 0.26 0.85",
    "shares 1/12, 1/12, 5/6": "-2.77 6.15 0.287 0.94",
    "shares 1/3, 1/3, 1/3": "-7.24 3.25 0.218 0.72",
    "fatality 1%": "-8.25 4.74 0.51 1.69",
    "kappa 0.9": "-6.83 4.71 0.39 1.31",
    "beta 0.94 a year": "-3.37 5.42 0.27 0.89",
}
TABLE_2 = {
    "final size 50%": "1.33 -3.4 -6.7 3.2 0.21 0.72 42",
    "final size 60%": "1.45 -4.7 -9.8 5.2 0.26 0.88 34",
    "final size 70%": "1.62 -5.2 -13.3 8.2 0.31 1.05 28",
    "final size 80%": "1.86 -5.2 -16.9 12.5 0.37 1.22 23",
    "final size 93%": "2.49 -4.1 -20.6 23.9 0.44 1.46 16",
    "final size 97%": "2.95 -3.2 -20.9 31.2 0.47 1.55 13",
}
OPTIMISER = "probably the paper's optimiser stopped short; this optimum is converged"


def optima(paper: str) -> dict[str, em.Optimum]:
    return {variant: em.optimize(em.load(f"{paper}-{variant}")) for variant in VARIANTS}


def replicate() -> Paper:
    best, basic = optima("ert"), em.load("ert-basic")
    sir, benchmark = em.solve(em.mechanical(basic)), best["benchmark"]
    # The authors solve 250 fresh weeks from the state reached.
    exits = {week: em.surprise(benchmark, week, mu=0.0, horizon=250) for week in (12, 44)}
    late = em.surprise(benchmark.baseline, 33, optimize=True, horizon=250)
    first, first_claims = robustness(basic, "Table 1. Robustness", USUAL, TABLE_1, truncated=True)
    columns = ("R0", USUAL[0], "Trough, %", *USUAL[1:], "Peak week, from 1")
    second, second_claims = robustness(
        basic, "Table 2. Robustness to R0", columns, TABLE_2, truncated=True
    )
    return Paper(
        "Eichenbaum, Rebelo and Trabandt",
        _plots(best, sir, exits, late),
        [
            *_calibration(basic, best),
            *_outcomes(best, sir, exits[12]),
            *first_claims,
            *second_claims,
        ],
        {"table-1": first, "table-2": second},
    )


def _plots(
    best: dict[str, em.Optimum], sir: em.Result, exits: dict[int, em.History], late: em.History
) -> dict[str, Plot]:
    basic, benchmark = best["basic"].baseline, best["benchmark"]

    def with_command(variant: str) -> dict[str, em.Result]:
        command = em.optimize(best[variant].baseline.scenario, planner="command")
        return {
            "No policy": best[variant].baseline,
            "Best containment": best[variant],
            "Command containment": command,
        }

    def against_basic(variant: str, label: str) -> dict[str, em.Result]:
        return {
            "Basic model": basic,
            label: best[variant].baseline,
            f"{label}, best containment": best[variant],
        }

    smart = {
        label: em.optimize(benchmark.baseline.scenario, planner=planner)
        for label, planner in (
            ("Smart containment", "smart"),
            ("With goods delivered", "smart-delivery"),
        )
    }
    followed = {"Best containment": benchmark}
    plots: dict[str, Any] = {
        "1": ("SIR-macro against SIR", {"SIR-macro": basic, "SIR": sir}, EPIDEMIC),
        "2": ("Consumption and hours by health", {"SIR-macro": basic}, BY_HEALTH),
        "3": ("The basic model with and without containment", with_command("basic"), POLICY),
        "4": (
            "Medical preparedness",
            against_basic("preparedness", "Rising mortality"),
            (*POLICY, "R", "mortality"),
        ),
        "5": ("Treatments", against_basic("treatment", "Treatment expected"), POLICY),
        "6": ("Vaccines", against_basic("vaccine", "Vaccine expected"), POLICY),
        "7": ("The benchmark model", with_command("benchmark"), POLICY),
        **{
            f"8{panel}": (
                f"Exit after {week} weeks",
                {**followed, "Early exit": exits[week]},
                ("I", "D", "C_gap", "mu"),
            )
            for panel, week in zip("ab", exits, strict=True)
        },
        "9": (
            "A late start, in week 33",
            {"No policy": benchmark.baseline, **followed, "Late start": late},
            POLICY,
        ),
        "10": ("Smart containment", smart, ("I", "D", "C_gap", "cs", "ci", "cr", "ns", "ni")),
    }
    return {number: Plot(*plot, periods=WEEKS) for number, plot in plots.items()}  # type: ignore[misc]


def _calibration(basic: em.Scenario, best: dict[str, em.Optimum]) -> list[Claim]:
    solved, summary = em.calibrate_transmission(basic).parameters, best["basic"].baseline.summary
    impatient = em.solve(VARIATIONS["beta 0.94 a year"](basic)).summary
    strained = best["preparedness"].baseline.paths["mortality"].max() * 18 / 7
    return [
        Claim("4.1", "pi_1, in 1e-8", "7.8408", 1e8 * solved["pi_1"]),
        Claim("4.1", "pi_2, in 1e-4", "1.2442", 1e4 * solved["pi_2"]),
        Claim("4.1", "pi_3", "0.3901", solved["pi_3"], truncated=True),
        Claim("4.1", "A", "39.835", solved["A"]),
        Claim("4.1", "theta", "0.001275", solved["theta"], truncated=True),
        Claim("4.1", "Value of a life, $ million", "9.3", summary["value_of_life"] / 1e6),
        Claim("4.6", "The same at beta 0.94", "6.1", impatient["value_of_life"] / 1e6),
        Claim("4.1", "R0", "1.45", summary["R0"]),
        Claim("4.1", "Peak fatality rate at kappa 0.9, %", "1", 100 * strained),
    ]


def _outcomes(best: dict[str, em.Optimum], sir: em.Result, early_exit: em.History) -> list[Claim]:
    basic, benchmark = best["basic"].baseline, best["benchmark"]
    gap, ratio = (
        early_exit.paths["C_gap"],
        basic.summary["first_year_consumption"] / sir.summary["first_year_consumption"],
    )
    quarters = basic.paths["C_gap"][:52].reshape(4, 13).mean(1)
    return [
        *stated(
            "4.2",
            "SIR",
            sir,
            peak="6.8",
            week="31",
            ever="60",
            ever_millions="200",
            toll="1,000,000",
            fall="0.7",
            trough="1.5",
            lasting="0.30",
        ),
        *stated(
            "4.3",
            "Basic",
            basic,
            {"ever_millions": "the paper rounds to tens"},
            peak="5.3",
            week="33",
            ever="54",
            ever_millions="180",
            deaths="0.27",
            toll="890,000",
            fall="4.7",
            hours="9.8",
            hours_week="33",
            lasting="0.27",
        ),
        Claim("4.3", "First-year fall, as a multiple of SIR's", "7", ratio),
        *stated(
            "5.1",
            "Basic, Ramsey",
            best["basic"],
            {"first_rate": OPTIMISER},
            first_rate="4.5",
            top_rate="72",
            top_week="37",
            peak="3.2",
            deaths="0.21",
            saved="200,000",
            fall="17",
        ),
        *stated("5.3", "Preparedness", best["preparedness"].baseline, peak="4.7", deaths="0.40"),
        *stated(
            "5.3",
            "Preparedness, Ramsey",
            best["preparedness"],
            top_rate="110",
            top_week="33",
            peak="2.2",
            deaths="0.22",
            saved="600,000",
        ),
        *stated("5.4", "Treatment", best["treatment"].baseline, peak="5.3", deaths="0.27"),
        *stated(
            "5.4",
            "Treatment, Ramsey",
            best["treatment"],
            peak="3.2",
            deaths="0.21",
            saved="200,000",
        ),
        *stated("5.4", "Vaccine", best["vaccine"].baseline, peak="5.3", week="33", deaths="0.27"),
        *stated(
            "5.4",
            "Vaccine, Ramsey",
            best["vaccine"],
            fall="17",
            peak="3.3",
            week="42",
            deaths="0.24",
            saved="100,000",
        ),
        *stated(
            "6.1", "Benchmark", benchmark.baseline, fall="7", peak="4.7", deaths="0.40", week="33"
        ),
        *stated(
            "6.1",
            "Benchmark, Ramsey",
            benchmark,
            first_rate="43",
            top_rate="76",
            top_week="32",
            fall="22",
            peak="2.5",
            week="44",
            deaths="0.26",
            saved="500,000",
        ),
        Claim(
            "6.2",
            "Jump in consumption on exit after 12 weeks, % of steady state",
            "17",
            100 * (gap[12] - gap[11]),
        ),
        Claim(
            "7",
            "Fall in output by the second quarter, %",
            "5.4",
            -100 * quarters[1],
            "the paper does not say which weeks it compares; these are 13 to 25",
        ),
    ]
