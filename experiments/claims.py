"""What a paper says, beside what epimacro gives, and the one rule that judges them all."""

import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import pairwise
from typing import Any, TypeVar

import epimacro as em

US_MILLIONS = 330
MATCHES, CLOSE, DIFFERS = VERDICTS = "matches", "close", "differs"
#: The largest relative gap of a match, and of figures that are close or alike.
MATCHING, NEARLY = 0.05, 0.1


@dataclass(frozen=True)
class Judged:
    where: str
    what: str
    printed: str
    ours: Any
    #: What other readings of the paper give. One that matches shows the cause of a difference.
    trials: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    #: A fact that bears on a difference, but is not its cause.
    remark: str = ""
    #: True for an input, a calibration target or what follows from one: a match proves nothing.
    given: bool = False
    #: True where a difference would change what a reader concludes.
    matters: bool = False

    def judge(self, value: Any) -> str:
        raise NotImplementedError

    def text(self, value: Any) -> str:
        raise NotImplementedError

    @property
    def verdict(self) -> str:
        return self.judge(self.ours)

    @property
    def shown(self) -> bool:
        return MATCHES in map(self.judge, self.trials.values())

    @property
    def cause(self) -> str:
        if self.verdict == MATCHES:
            return ""
        runs = [
            f"{label}: {self.text(value)}"
            for label, value in self.trials.items()
            if not self.shown or self.judge(value) == MATCHES
        ]
        opening = "Shown" if self.shown else "Unexplained"
        return ". ".join(filter(None, [opening, *runs, self.remark]))


class Claim(Judged):
    """A number. `printed` is as the paper has it: `5.23`, `about 180`, `200,000` or `over 21`."""

    @property
    def digits(self) -> str:
        return self.printed.split()[-1]

    @property
    def unit(self) -> float:
        """The last digit's worth: 10,000 in `890,000`, 10 in `about 200` and 1 in `200`."""
        if "," in self.digits:
            plain = self.digits.replace(",", "")
            return 10.0 ** (len(plain) - len(plain.rstrip("0")))
        if re.fullmatch(r"about -?\d+0", self.printed):
            return 10.0
        return 10.0 ** -len(self.digits.partition(".")[2])

    def judge(self, value: Any) -> str:
        stated = float(self.digits.replace(",", ""))
        gap = abs(float(value) - stated)
        if self.printed.startswith("over"):
            agrees = value > stated
        else:
            agrees = gap <= min(0.5 * self.unit, MATCHING * abs(stated))
        near = gap <= min(2 * self.unit, NEARLY * abs(stated))
        return MATCHES if agrees else CLOSE if near else DIFFERS

    def text(self, value: Any) -> str:
        if "," in self.digits:
            return f"{round(float(value), -2):,.0f}"
        decimals = len(self.digits.partition(".")[2]) + (not float(value).is_integer())
        return f"{round(float(value), decimals) + 0.0:.{decimals}f}"


class Statement(Judged):
    """A claim in words, as a relation among our figures: each `<` the next, or all `alike`."""

    def judge(self, value: Any) -> str:
        relation = operator.lt if self.printed == "<" else _alike
        return MATCHES if all(relation(*pair) for pair in pairwise(map(float, value))) else DIFFERS

    def text(self, value: Any) -> str:
        return "; ".join(f"{float(figure) + 0.0:.4g}" for figure in value)


def _alike(first: float, second: float) -> bool:
    return abs(first - second) <= NEARLY * max(abs(first), abs(second))


def rising(where: str, what: str, *figures: Any, **more: Any) -> Statement:
    return Statement(where, what, "<", figures, **more)


def alike(where: str, what: str, *figures: Any, **more: Any) -> Statement:
    return Statement(where, what, "alike", figures, **more)


Kind = TypeVar("Kind", bound=Judged)


def given(claims: Iterable[Kind]) -> list[Kind]:
    return [replace(claim, given=True) for claim in claims]


def stated(
    where: str,
    subject: str,
    result: em.Result,
    trials: Mapping[str, em.Result] | None = None,
    **printed: str,
) -> list[Claim]:
    """Claims about the usual figures of one result, each named by its key in `figures`."""
    return [figure(where, subject, result, key, text, trials) for key, text in printed.items()]


def figure(
    where: str,
    subject: str,
    result: em.Result,
    key: str,
    printed: str,
    trials: Mapping[str, Any] | None = None,
    **more: Any,
) -> Claim:
    """A claim about one of `figures`. A trial is another result, or the figure itself."""
    what, ours = figures(result)[key]
    tried = {
        label: figures(run)[key][1] if isinstance(run, em.Result) else run
        for label, run in (trials or {}).items()
    }
    return Claim(where, f"{subject}: {what}", printed, ours, tried, **more)


def ranked(where: str, key: str, results: Mapping[str, em.Result], **more: Any) -> Statement:
    """The statement that one of `figures` rises from each of these results to the next."""
    found = [figures(result)[key] for result in results.values()]
    what = f"{found[0][0].capitalize()}: {' < '.join(results)}"
    return rising(where, what, *(value for _, value in found), **more)


def similar(where: str, key: str, results: Mapping[str, em.Result]) -> Statement:
    statement = ranked(where, key, results)
    return replace(statement, what=statement.what.replace(" < ", " is like "), printed="alike")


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
    if "p" in paths:
        known["market"] = "lowest market time, %", 100 * paths["p"].min()
    if isinstance(result, em.Optimum):
        known["saved"] = "US lives saved", result.lives_saved(US_MILLIONS * 1e6)
    return {key: (what, float(value)) for key, (what, value) in known.items()}
