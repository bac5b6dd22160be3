"""Getachew (2020), Optimal Social Distancing in SIR Based Macroeconomic Models."""

from typing import Any

import epimacro as em
from experiments.claims import Claim, stated
from experiments.report import Paper, Plot, with_paths

WEEKS = 110
INCOME, WELFARE = "Income against the comparison, %", "Welfare against the comparison, %"
UNKNOWN = "the paper's rates of recovery and death had to be inferred"
VACCINE = "the paper's numbers fit its printed equations 24 and 26, in which nobody is vaccinated"
FIRST_WEEK = "it is sensitive to the first week, which the paper does not describe"


def _against(result: em.Result, other: em.Result) -> em.Result:
    gaps = (100 * (result.paths[name] / other.paths[name] - 1) for name in ("Y", "W"))
    return with_paths(result, **dict(zip((INCOME, WELFARE), gaps, strict=True)))


def replicate() -> Paper:
    prefix = "getachew-"
    runs = {
        name.removeprefix(prefix): em.solve(em.load(name))
        for name in em.presets()
        if name.startswith(prefix)
    }
    none, free = runs["no-distancing"], runs["laissez-faire"]
    double = em.solve(em.load("getachew-vaccine-double").replace(vaccine_as_printed=1))
    runs = {
        name: _against(result, none if result is free else free) for name, result in runs.items()
    }
    panels, base = ("I", "D", "Y", "L", INCOME, "W"), {"Laissez-faire": free}
    lockdowns = {"alpha 0.001": runs["lockdown"], "alpha 0.005": runs["lockdown-strict"]}
    plots: dict[str, Any] = {
        "1": ("No distancing", {"No distancing": none}, ("S", "I", "R", "D", "Y", "L")),
        "2": (
            "Voluntary distancing",
            {"No distancing": none, "Laissez-faire": runs["laissez-faire"]},
            panels,
        ),
        "3": ("Treatment", {**base, "Treatment": runs["treatment"]}, panels),
        "4": (
            "Vaccination",
            {**base, "Vaccine": runs["vaccine"], "Vaccine as printed": runs["vaccine-as-printed"]},
            panels,
        ),
        "5": ("Lockdown", {**base, **lockdowns}, ("S", *panels, WELFARE)),
    }
    drawn = {number: Plot(*plot, periods=WEEKS) for number, plot in plots.items()}  # type: ignore[misc]
    return Paper("Getachew", drawn, _claims(runs, none, double))


def _claims(runs: dict[str, em.Result], none: em.Result, double: em.Result) -> list[Claim]:
    free, treated = runs["laissez-faire"], runs["treatment"]

    def fall(result: em.Result, figure: str, base: em.Result = free) -> float:
        return 100 * float(base.summary[figure] - result.summary[figure])

    def fall_by_week_100(result: em.Result, *names: str) -> float:
        return 100 * float(sum(free.paths[name][100] - result.paths[name][100] for name in names))

    claims = [
        *stated("6.1", "No distancing", none, peak="over 21", deaths="over 20", ever="88"),
        *stated(
            "6.2", "Laissez-faire", free, {"peak": FIRST_WEEK}, peak="11.43", deaths="17", ever="73"
        ),
        Claim(
            "6.2", "Distancing delays the peak, weeks", "20", -fall(free, "peak_period", none) / 100
        ),
        Claim("6.2", "Distancing lowers the peak, points", "10", fall(free, "peak_infected", none)),
        Claim(
            "6.2",
            "Distancing lowers ever infected, points",
            "15",
            fall(free, "ever_infected", none),
        ),
        Claim("6.2", "Distancing lowers deaths, points", "over 3", fall(free, "deaths", none)),
        Claim(
            "1",
            "Largest income gain, %",
            "20",
            free.paths[INCOME].max(),
            "section 6.2 says over 24",
        ),
        Claim(
            "6.2",
            "Largest income gain, %",
            "over 24",
            free.paths[INCOME].max(),
            "the introduction says 20",
        ),
        Claim("1", "Lasting income gain, %", "5", free.paths[INCOME][-1]),
        Claim(
            "6.3",
            "Treatment lowers the peak, points",
            "1.84",
            fall(treated, "peak_infected"),
            "it is 1.84 from the paper's own 11.43",
        ),
        Claim("6.3", "Treatment lowers deaths, points", "1.12", fall(treated, "deaths")),
        Claim("6.3", "Treatment: largest income gain, %", "6", treated.paths[INCOME].max()),
    ]
    for name, label, reason in (
        ("vaccine", "Vaccine", VACCINE),
        ("vaccine-as-printed", "Vaccine as printed", UNKNOWN),
    ):
        result = runs[name]
        claims += [
            Claim(
                "6.3",
                f"{label}: lowers the peak, points",
                "4.5",
                fall(result, "peak_infected"),
                reason,
            ),
            Claim(
                "6.3",
                f"{label}: lowers deaths by week 100, points",
                "3",
                fall_by_week_100(result, "D"),
                reason,
            ),
            Claim(
                "6.3",
                f"{label}: lowers ever infected by week 100, points",
                "13",
                fall_by_week_100(result, "I", "R", "D"),
                reason,
            ),
            Claim(
                "6.3", f"{label}: largest income gain, %", "16", result.paths[INCOME].max(), reason
            ),
            Claim("6.3", f"{label}: lasting income gain, %", "5", result.paths[INCOME][-1], reason),
        ]
    cut_short = {"ever": "2% is near the peak, and the total by week 110; the epidemic goes on"}
    claims += stated("6.3", "Double vaccine as printed", double, cut_short, ever="2")
    sensitive = dict.fromkeys(("peak", "deaths"), FIRST_WEEK)
    horizon = "the paper does not state its horizon"
    for name, alpha, peak, deaths, income in (
        ("lockdown", 0.001, "8.95", "14.75", "-10"),
        ("lockdown-strict", 0.005, "0.74", "2.43", "-46"),
    ):
        claims += stated(
            "6.4", f"Lockdown {alpha}", runs[name], sensitive, peak=peak, deaths=deaths
        )
        claims.append(
            Claim(
                "6.4",
                f"Lockdown {alpha}: income in week 110, %",
                income,
                runs[name].paths[INCOME][WEEKS],
                horizon,
            )
        )
    undefined = (
        "the paper never defines aggregate welfare; here it counts the locked-down, who gain"
    )
    return [
        *claims,
        Claim(
            "6.4",
            "Lockdown 0.005: welfare loss in week 110, %",
            "over 75",
            -runs["lockdown-strict"].paths[WELFARE][WEEKS],
            undefined,
        ),
    ]
