"""Getachew (2020), Optimal Social Distancing in SIR Based Macroeconomic Models."""

from typing import Any

import epimacro as em
from experiments.getachew_claims import INCOME, WEEKS, WELFARE, claims, runs_of
from experiments.report import Paper, Plot


def replicate() -> Paper:
    runs = runs_of(horizon=WEEKS)
    # Solved anew, since a figure's own comparison has no gap to show.
    none, free = (em.solve(runs[name].scenario) for name in ("no-distancing", "laissez-faire"))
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
    return Paper("Getachew", drawn, claims(runs))
