"""The robustness tables that ERT and Li share."""

import math
from collections.abc import Callable, Mapping, Sequence

import epimacro as em
from experiments.claims import US_MILLIONS, Claim

REMOVAL = 7 / 18
VARIATIONS: dict[str, Callable[[em.Scenario], em.Scenario]] = {
    "baseline": lambda s: s,
    **{
        f"final size {size}%": lambda s, size=size: em.calibrate_transmission(s, size / 100)  # type: ignore[misc]
        for size in (50, 60, 70, 80, 93, 97)
    },
    "phi_i 0.7": lambda s: s.replace(phi_i=0.7),
    "shares 1/12, 1/12, 5/6": lambda s: em.calibrate_transmission(s, 0.6, 1 / 12, 1 / 12),
    "shares 1/3, 1/3, 1/3": lambda s: em.calibrate_transmission(s, 0.6, 1 / 3, 1 / 3),
    "fatality 1%": lambda s: s.replace(pi_d=0.01 * REMOVAL, pi_r=0.99 * REMOVAL),
    "kappa 0.9": lambda s: s.replace(kappa=0.9),
    "beta 0.94 a year": lambda s: s.replace(beta=0.94 ** (1 / 52)),
    "chi 0.5": lambda s: s.replace(chi=0.5),
    "chi 2": lambda s: s.replace(chi=2.0),
    "a 0.5": lambda s: s.replace(a=0.5),
}
#: Each column's summary figure, with the factor and offset that give the printed unit.
COLUMNS = {
    "R0": ("R0", 1, 0),
    "Consumption, %": ("first_year_consumption", 100, 0),
    "Trough, %": ("consumption_trough", 100, 0),
    "Peak infected, %": ("peak_infected", 100, 0),
    "Deaths, %": ("deaths", 100, 0),
    "US deaths, millions": ("deaths", US_MILLIONS, 0),
    "Caution, %": ("first_year_caution", 100, 0),
    "Peak week, from 1": ("peak_period", 1, 1),
}
USUAL = ("Consumption, %", "Peak infected, %", "Deaths, %", "US deaths, millions")


def cut_off(value: float, printed: str) -> dict[str, float]:
    """For a source that cuts digits off, as ERT's Table 1 gives 0.267 and 0.26 for one rate."""
    scale = 10 ** len(printed.partition(".")[2])
    return {"With its digits cut off": math.trunc(scale * value) / scale}


def _cells(scenario: em.Scenario, columns: Sequence[str]) -> list[float]:
    summary = em.solve(scenario).summary
    figures = map(COLUMNS.__getitem__, columns)
    return [float(summary[name] * factor + offset) for name, factor, offset in figures]


def robustness(
    scenario: em.Scenario,
    title: str,
    columns: Sequence[str],
    printed: Mapping[str, str],
    trials: Mapping[str, tuple[str, em.Scenario]] | None = None,
    truncated: bool = False,
) -> tuple[em.Table, list[Claim]]:
    """Our version of a table, and a claim for each cell of the paper's, given as one text a row.

    `trials` gives a row another scenario to try, with its label.
    """
    rows, claims = [], []
    for variation, cells in printed.items():
        values = _cells(VARIATIONS[variation](scenario), columns)
        rows.append([variation, *(f"{x:.4f}" if x % 1 else f"{x:.0f}" for x in values)])
        label, other = (trials or {}).get(variation, ("", None))
        tried = _cells(VARIATIONS[variation](other), columns) if other else values
        for column, text, value, trial in zip(columns, cells.split(), values, tried, strict=True):
            runs = cut_off(value, text) if truncated else {label: trial} if other else {}
            what = f"{variation}: {column}"
            claims.append(Claim(title.partition(".")[0], what, text, value, runs))
    return em.Table(title, ["Variation", *columns], rows), claims
