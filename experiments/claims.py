"""A paper's numbers beside ours, judged by the precision to which they are printed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from jaxtyping import Array

import epimacro as em

US_MILLIONS = 330
HEADER = ("Where", "Claim", "Paper", "epimacro", "Verdict")


@dataclass(frozen=True)
class Claim:
    """`printed` is as the paper has it: `5.23`, `200,000` or `over 21`.

    `reason` explains a difference. `truncated` marks a source that cuts digits off unrounded.
    """

    where: str
    what: str
    printed: str
    ours: float | Array
    reason: str = ""
    truncated: bool = False

    @property
    def unit(self) -> float:
        """The last printed digit's worth. In 200,000 that digit is the 2."""
        digits = self.printed.removeprefix("over ").removeprefix("-")
        if "," in digits:
            plain = digits.replace(",", "")
            return 10.0 ** (len(plain) - len(plain.rstrip("0")))
        return 10.0 ** -len(digits.partition(".")[2])

    @property
    def verdict(self) -> str:
        stated = float(self.printed.removeprefix("over ").replace(",", ""))
        excess = (float(self.ours) - stated) / self.unit
        cut_off = self.truncated and 0 <= excess * (-1 if stated < 0 else 1) < 1
        if self.printed.startswith("over"):
            return "matches" if excess > 0 else "close" if excess >= -2 else "differs"
        if abs(excess) <= 0.5 or cut_off:
            return "matches"
        return "close" if abs(excess) <= min(2, 0.2 * abs(stated) / self.unit) else "differs"

    def row(self) -> list[str]:
        decimals = len(self.printed.partition(".")[2]) + (not float(self.ours).is_integer())
        ours = (
            f"{round(float(self.ours), -2):,.0f}"
            if self.unit > 1
            else f"{round(float(self.ours), decimals) + 0.0:.{decimals}f}"
        )
        explained = self.reason and self.verdict != "matches"
        return [
            self.where,
            self.what,
            self.printed,
            ours,
            self.verdict + f": {self.reason}" * bool(explained),
        ]


def stated(
    where: str,
    subject: str,
    result: em.Result,
    reasons: Mapping[str, str] | None = None,
    **printed: str,
) -> list[Claim]:
    """Claims about the usual figures of one result, each named by its key in `figures`."""
    known = figures(result)
    return [
        Claim(
            where, f"{subject}: {known[key][0]}", text, known[key][1], (reasons or {}).get(key, "")
        )
        for key, text in printed.items()
    ]


def figures(result: em.Result) -> dict[str, tuple[str, float]]:
    summary, paths, period = result.summary, result.paths, result.scenario.model.period
    known = {
        "peak": ("peak infected, %", 100 * summary["peak_infected"]),
        "week": (f"{period} of the peak", summary["peak_period"]),
        "ever": ("ever infected, %", 100 * summary["ever_infected"]),
        "ever_millions": ("Americans infected, millions", US_MILLIONS * summary["ever_infected"]),
        "deaths": ("deaths, %", 100 * summary["deaths"]),
        "toll": ("US deaths", US_MILLIONS * 1e6 * summary["deaths"]),
        "fall": ("first-year fall in consumption, %", -100 * summary["first_year_consumption"]),
        "trough": ("largest fall in consumption, %", -100 * summary["consumption_trough"]),
    }
    if "mu" in paths:
        known["first_rate"] = "first containment rate, %", 100 * paths["mu"][0]
        known["top_rate"] = "highest containment rate, %", 100 * paths["mu"].max()
        known["top_week"] = "week of the highest rate", paths["mu"].argmax()
    if "N_gap" in paths:
        known["hours"] = "largest fall in hours, %", -100 * paths["N_gap"].min()
        known["hours_week"] = "week of the lowest hours", paths["N_gap"].argmin()
        known["lasting"] = "lasting fall in hours, %", -100 * paths["N_gap"][-1]
        known["caution"] = "peak caution, %", 100 * paths["eps"].max()
        known["caution_week"] = "week of peak caution", paths["eps"].argmax()
    if isinstance(result, em.Optimum):
        known["saved"] = "US lives saved", result.lives_saved(US_MILLIONS * 1e6)
    return {key: (what, float(value)) for key, (what, value) in known.items()}


def scorecard(title: str, claims: list[Claim]) -> em.Table:
    counts = Counter(claim.verdict for claim in claims)
    tally = f"{counts['matches']} match, {counts['close']} are close and {counts['differs']} differ"
    return em.Table(f"{title}: {tally}", HEADER, [claim.row() for claim in claims])
