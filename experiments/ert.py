"""Eichenbaum, Rebelo and Trabandt (2021), The Macroeconomics of Epidemics."""

from typing import Any

import epimacro as em
from experiments import ert_claims
from experiments.report import Paper, Plot
from experiments.robustness import USUAL, robustness

VARIANTS = ("basic", "preparedness", "treatment", "vaccine", "benchmark")
EPIDEMIC = ("I", "S", "R", "D", "C_gap", "N_gap")
POLICY = ("I", "S", "D", "C_gap", "N_gap", "mu")
BY_HEALTH = ("cs", "ci", "cr", "ns", "ni", "nr")
WEEKS = 150
PLANNERS = {
    "basic": ("basic", "command"),
    "benchmark": ("benchmark", "command"),
    "smart": ("benchmark", "smart"),
    "delivery": ("benchmark", "smart-delivery"),
}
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


def optima(paper: str) -> dict[str, em.Optimum]:
    return {variant: em.optimize(em.load(f"{paper}-{variant}")) for variant in VARIANTS}


def replicate() -> Paper:
    best, basic = optima("ert"), em.load("ert-basic")
    sir, benchmark = em.solve(em.mechanical(basic)), best["benchmark"]
    # The authors solve 250 fresh weeks from the state reached.
    exits = {week: em.surprise(benchmark, week, mu=0.0, horizon=250) for week in (12, 44)}
    late = em.surprise(benchmark.baseline, 33, optimize=True, horizon=250)
    planned = {
        label: em.optimize(best[variant].baseline.scenario, planner=planner)
        for label, (variant, planner) in PLANNERS.items()
    }
    first, first_claims = robustness(basic, "Table 1. Robustness", USUAL, TABLE_1, truncated=True)
    columns = ("R0", USUAL[0], "Trough, %", *USUAL[1:], "Peak week, from 1")
    second, second_claims = robustness(
        basic, "Table 2. Robustness to R0", columns, TABLE_2, truncated=True
    )
    return Paper(
        "Eichenbaum, Rebelo and Trabandt (ERT)",
        _plots(best, sir, exits, late, planned),
        [
            *ert_claims.calibration(basic, best, sir),
            *ert_claims.equilibria(best, sir),
            *ert_claims.policies(best),
            *ert_claims.policies_in_words(best, planned),
            *ert_claims.timing(benchmark, exits, late),
            *ert_claims.smart_containment(benchmark, planned),
            *ert_claims.retrospect(best),
            *first_claims,
            *second_claims,
        ],
        {"table-1": first, "table-2": second},
    )


def _plots(
    best: dict[str, em.Optimum],
    sir: em.Result,
    exits: dict[int, em.History],
    late: em.History,
    planned: dict[str, em.Optimum],
) -> dict[str, Plot]:
    basic, benchmark = best["basic"].baseline, best["benchmark"]

    def with_command(variant: str) -> dict[str, em.Result]:
        return {
            "No policy": best[variant].baseline,
            "Best containment": best[variant],
            "Command containment": planned[variant],
        }

    def against_basic(variant: str, label: str) -> dict[str, em.Result]:
        return {
            "Basic model": basic,
            label: best[variant].baseline,
            f"{label}, best containment": best[variant],
        }

    smart = {"Smart containment": planned["smart"], "With goods delivered": planned["delivery"]}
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
