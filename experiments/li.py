"""Li (2021), The Epidemiological Macroeconomics with Social Distancing."""

from typing import Any

import numpy as np

import epimacro as em
from experiments.claims import Claim, stated
from experiments.ert import BY_HEALTH, EPIDEMIC, OPTIMISER, POLICY, optima
from experiments.report import Paper, Plot
from experiments.robustness import USUAL, robustness

ROBUSTNESS = {
    "baseline": "-1.9958 1.3892 0.1757 0.5799 15.9471",
    "final size 50%": "-1.5333 1.0008 0.1446 0.4771 11.1558",
    "final size 70%": "-2.4028 1.8583 0.2093 0.6907 21.3880",
    "phi_i 0.7": "-1.9450 1.3087 0.1699 0.5607 15.1205",
    "shares 1/12, 1/12, 5/6": "-1.1494 1.4816 0.1818 0.6001 17.0926",
    "shares 1/3, 1/3, 1/3": "-3.4386 1.1626 0.1614 0.5327 13.1489",
    "fatality 1%": "-2.3921 0.7725 0.3096 1.0218 19.9855",
    "kappa 0.9": "-2.0232 1.3054 0.1817 0.5997 16.2626",
    "beta 0.94 a year": "-1.7718 1.8772 0.1865 0.6156 13.4750",
    "chi 0.5": "-1.2676 0.7747 0.1552 0.5120 20.2470",
    "chi 2": "-2.8545 2.2409 0.1946 0.6421 11.4934",
    "a 0.5": "-2.0627 3.2986 0.2204 0.7273 15.1105",
}
EXTRA_A = "the thesis's row has an extra factor a in the risk terms of its equations 10 and 11"
CAUTION = ("eps", "tau", "Rt")
PARAMETERS = ("pi_1", "pi_2", "pi_3", "pi_d", "pi_r", "chi", "a", "theta", "A", "beta", "phi_i")


def replicate() -> Paper:
    best, ert, basic = optima("li"), optima("ert"), em.load("li-basic")
    sir = em.solve(em.mechanical(basic))
    table, cells = robustness(
        basic, "Table 2. Robustness", (*USUAL, "Caution, %"), ROBUSTNESS, {"a 0.5": EXTRA_A}
    )
    rows = [
        [name, f"{basic.parameters[name]:.6g}", basic.variable(name).description]
        for name in PARAMETERS
    ]
    return Paper(
        "Li",
        _plots(best, ert, sir),
        [*_equilibria(best, ert, sir), *_policies(best, ert), *cells],
        {
            "table-1": em.Table("Table 1. Parameters", ["Parameter", "Value", "Meaning"], rows),
            "table-2": table,
        },
    )


def _plots(
    best: dict[str, em.Optimum], ert: dict[str, em.Optimum], sir: em.Result
) -> dict[str, Plot]:
    basic = best["basic"].baseline
    plots: dict[str, Any] = {
        "1": (
            "SIR-macro against SIR",
            {"With caution": basic, "Without (ERT)": ert["basic"].baseline, "SIR": sir},
            EPIDEMIC,
        ),
        "2": ("Consumption and hours by health", {"With caution": basic}, BY_HEALTH),
    }
    cases = {
        "basic": "The basic model",
        "treatment": "Treatments",
        "vaccine": "Vaccines",
        "benchmark": "The benchmark model",
    }
    for index, (variant, caption) in enumerate(cases.items()):
        lines = {"Basic model": basic} if variant in ("treatment", "vaccine") else {}
        lines |= {"No policy": best[variant].baseline, "Best containment": best[variant]}
        plots[str(2 * index + 3)] = (
            caption,
            {**lines, "Best containment in ERT": _comparable(ert, variant)},
            POLICY,
        )
        plots[str(2 * index + 4)] = f"{caption}: caution", lines, CAUTION
    command = em.optimize(basic.scenario, planner="command")
    lines = {"Best containment": best["basic"], "Command planner": command}
    plots["A"] = (
        "The planner of section 5.2, and its wedge",
        lines,
        ("I", "C_gap", "eps", "mu", "externality", "wedge"),
    )
    return {number: Plot(*plot, periods=250) for number, plot in plots.items()}  # type: ignore[misc]


def _comparable(ert: dict[str, em.Optimum], variant: str) -> em.Optimum:
    """Li's benchmark has no rising mortality, so it is compared with ERT's without it."""
    return (
        em.optimize(em.load("ert-benchmark").replace(kappa=0.0))
        if variant == "benchmark"
        else ert[variant]
    )


def _equilibria(
    best: dict[str, em.Optimum], ert: dict[str, em.Optimum], sir: em.Result
) -> list[Claim]:
    basic, treatment, plain = (
        best["basic"].baseline,
        best["treatment"].baseline,
        ert["basic"].baseline,
    )
    fall = {
        name: result.summary["first_year_consumption"]
        for name, result in (("li", basic), ("ert", plain), ("sir", sir))
    }
    overtaken = np.nonzero(best["benchmark"].baseline.paths["D"] < basic.paths["D"])[0].max() + 1
    return [
        *stated("4.2", "SIR", sir, peak="6.8", week="31", deaths="0.3"),
        *stated(
            "4.2",
            "ERT",
            plain,
            peak="5.3",
            week="33",
            ever="53.5",
            deaths="0.268",
            fall="4.7",
            toll="880,000",
        ),
        *stated(
            "4.2",
            "Basic",
            basic,
            peak="1.389",
            week="30",
            ever="35.1",
            ever_millions="116",
            toll="580,000",
            deaths="0.175",
            fall="1.996",
            caution="23.5",
            caution_week="32",
            hours="2.8",
            hours_week="30",
            lasting="0.2",
        ),
        Claim("4.2", "Basic: caution in week 0, %", "1.5", 100 * basic.paths["eps"][0]),
        Claim(
            "4.2",
            "Peak, as % of ERT's",
            "26",
            100 * basic.summary["peak_infected"] / plain.summary["peak_infected"],
        ),
        Claim("4.2", "First-year fall, as a multiple of SIR's", "2.9", fall["li"] / fall["sir"]),
        Claim("4.2", "First-year fall, as % of ERT's", "42.9", 100 * fall["li"] / fall["ert"]),
        *stated("4.3", "Treatment", treatment, fall="1.969", peak="1.44"),
        Claim(
            "4.3",
            "Treatment: extra US deaths",
            "4,000",
            330e6 * (treatment.summary["deaths"] - basic.summary["deaths"]),
        ),
        Claim(
            "4.3",
            "Week in which the benchmark's deaths pass the basic model's",
            "185",
            overtaken,
            "the two curves are nearly parallel there",
        ),
    ]


def _policies(best: dict[str, em.Optimum], ert: dict[str, em.Optimum]) -> list[Claim]:
    optimiser = dict.fromkeys(
        ("first_rate", "top_rate", "top_week", "peak", "fall", "caution_week", "deaths", "toll"),
        OPTIMISER,
    )
    slip = {"saved": "a slip by a factor of ten: the thesis's own death rates give about 3,000"}

    def lifted(variant: str) -> int:
        return int(np.argmax(best[variant].paths["mu"] == 0))

    return [
        *stated(
            "5.1",
            "Basic, Ramsey",
            best["basic"],
            optimiser,
            first_rate="2.6",
            top_rate="16.0",
            top_week="104",
            caution="22.9",
            peak="1.324",
            deaths="0.165",
            saved="36,000",
            fall="3.65",
            ever="33",
            toll="544,000",
        ),
        Claim(
            "5.1",
            "Basic, Ramsey: rate in week 33, %",
            "3.8",
            100 * best["basic"].paths["mu"][33],
            OPTIMISER,
        ),
        *stated(
            "1", "ERT, Ramsey", ert["basic"], fall="17.1", peak="3.2", ever="43", toll="710,000"
        ),
        *stated(
            "5.3", "Vaccine", best["vaccine"].baseline, peak="1.22", week="31", deaths="0.1748"
        ),
        *stated(
            "5.3",
            "Vaccine, Ramsey",
            best["vaccine"],
            optimiser,
            fall="6.95",
            peak="1.14",
            week="35",
            deaths="0.1742",
            saved="2,000",
            first_rate="22.0",
        ),
        Claim(
            "5.3",
            "Vaccine, Ramsey: week when the rate reaches 0",
            "138",
            lifted("vaccine"),
            OPTIMISER,
        ),
        *stated(
            "6.1",
            "Benchmark",
            best["benchmark"].baseline,
            fall="2.05",
            peak="1.269",
            deaths="0.176",
            caution="23.5",
            caution_week="32",
        ),
        *stated(
            "6.1",
            "Benchmark, Ramsey",
            best["benchmark"],
            optimiser | slip,
            first_rate="21.0",
            fall="6.81",
            peak="1.185",
            deaths="0.175",
            saved="30,000",
            caution="21.8",
            caution_week="38",
            ever="35",
            toll="579,000",
        ),
        Claim(
            "6.1",
            "Benchmark, Ramsey: week when the rate reaches 0",
            "138",
            lifted("benchmark"),
            OPTIMISER,
        ),
        *stated(
            "6.1",
            "ERT with kappa 0, Ramsey",
            _comparable(ert, "benchmark"),
            optimiser,
            peak="3.4",
            fall="16.6",
            deaths="0.240",
            ever="48",
            toll="792,000",
        ),
    ]
