"""What Getachew says of the model."""

from collections.abc import Callable
from typing import Any

import epimacro as em
from experiments.claims import Claim, Judged, figure, given, ranked, rising
from experiments.report import with_paths

#: The paper states no horizon. This one is inferred from its -46% of income and its 2% infected.
WEEKS = 108
INCOME, WELFARE = "Income against the comparison, %", "Welfare against the comparison, %"
PREFIX = "getachew-"
Runs = dict[str, em.Result]
#: Other readings of the paper, which are tried on every number.
READINGS: dict[str, dict[str, Any]] = {
    "With no distancing in week 0": {"naive_week0": 1},
    "Over 400 weeks": {"horizon": 400},
    "With equations 24 and 26 as printed, so that nobody is vaccinated": {"vaccine_as_printed": 1},
}


def runs_of(**changes: Any) -> Runs:
    """Every preset against laissez-faire in income and welfare, and that against no distancing."""
    names = [name for name in em.presets() if name.startswith(PREFIX)]
    runs = {n.removeprefix(PREFIX): em.solve(em.load(n).replace(**changes)) for n in names}

    def compared(name: str, result: em.Result) -> em.Result:
        other = runs["no-distancing" if name == "laissez-faire" else "laissez-faire"]
        gaps = (100 * (result.paths[path] / other.paths[path] - 1) for path in ("Y", "W"))
        return with_paths(result, **dict(zip((INCOME, WELFARE), gaps, strict=True)))

    return {name: compared(name, result) for name, result in runs.items()}


def claims(runs: Runs) -> list[Judged]:
    others = {
        label: runs_of(**{"horizon": WEEKS, **changes}) for label, changes in READINGS.items()
    }

    def number(
        where: str, what: str, printed: str, of: Callable[[Runs], Any], **more: Any
    ) -> Claim:
        ours, tried = float(of(runs)), {label: float(of(run)) for label, run in others.items()}
        moved = {label: x for label, x in tried.items() if abs(x - ours) > 1e-4 * abs(ours)}
        return Claim(where, what, printed, ours, moved, **more)

    return [*_numbers(number), *_propositions(runs), *_welfare(runs)]


def _level(name: str, summary: str) -> Callable[[Runs], Any]:
    return lambda runs: 100 * runs[name].summary[summary]


def _fall(name: str, summary: str, base: str = "laissez-faire") -> Callable[[Runs], Any]:
    return lambda runs: _level(base, summary)(runs) - _level(name, summary)(runs)


def _largest_gain(name: str) -> Callable[[Runs], Any]:
    return lambda runs: runs[name].paths[INCOME].max()


def _last_gain(name: str) -> Callable[[Runs], Any]:
    return lambda runs: runs[name].paths[INCOME][-1]


def _numbers(number: Callable[..., Claim]) -> list[Claim]:
    none, free, strict = "no-distancing", "laissez-faire", "lockdown-strict"
    peak, deaths, ever = "peak_infected", "deaths", "ever_infected"
    inputs = [
        number("6.2", "Laissez-faire: deaths, %", "17", _level(free, deaths)),
        number("6.2", "Laissez-faire: ever infected, %", "73", _level(free, ever)),
        number("6.3", "Double vaccine: ever infected, %", "2", _level("vaccine-double", ever)),
        number("6.4", "Lockdown 0.005: last income, %", "-46", _last_gain(strict)),
    ]
    return [
        *given(inputs),
        number("6.1", "No distancing: peak infected, %", "over 21", _level(none, peak)),
        number("6.1", "No distancing: deaths, %", "over 20", _level(none, deaths)),
        number("6.1", "No distancing: ever infected, %", "88", _level(none, ever)),
        number("6.2", "Laissez-faire: peak infected, %", "11.43", _level(free, peak)),
        number(
            "6.2",
            "Distancing delays the peak, weeks",
            "about 20",
            lambda runs: _fall(none, "peak_period")(runs) / 100,
        ),
        number("6.2", "Distancing lowers the peak, points", "about 10", _fall(free, peak, none)),
        number("6.2", "Distancing lowers ever infected, points", "15", _fall(free, ever, none)),
        number("6.2", "Distancing lowers deaths, points", "over 3", _fall(free, deaths, none)),
        number(
            "1",
            "Largest income gain, %",
            "20",
            _largest_gain(free),
            remark="Section 6.2 has over 24",
        ),
        number(
            "6.2",
            "Largest income gain, %",
            "over 24",
            _largest_gain(free),
            remark="Section 1 has 20",
        ),
        number("1", "Lasting income gain, %", "5", _last_gain(free)),
        number("6.3", "Treatment lowers the peak, points", "1.84", _fall("treatment", peak)),
        number("6.3", "Treatment lowers deaths, points", "1.12", _fall("treatment", deaths)),
        number("6.3", "Treatment: largest income gain, %", "6", _largest_gain("treatment")),
        number(
            "6.3",
            "Vaccine lowers the peak, points",
            "about 4.5",
            _fall("vaccine", peak),
            matters=True,
        ),
        number("6.3", "Vaccine lowers deaths, points", "3", _fall("vaccine", deaths)),
        number("6.3", "Vaccine lowers ever infected, points", "13", _fall("vaccine", ever)),
        number("6.3", "Vaccine: largest income gain, %", "16", _largest_gain("vaccine")),
        number("6.3", "Vaccine: lasting income gain, %", "about 5", _last_gain("vaccine")),
        number("6.4", "Lockdown 0.001: peak infected, %", "8.95", _level("lockdown", peak)),
        number("6.4", "Lockdown 0.001: deaths, %", "14.75", _level("lockdown", deaths)),
        number("6.4", "Lockdown 0.001: last income, %", "about -10", _last_gain("lockdown")),
        number("6.4", "Lockdown 0.005: peak infected, %", "0.74", _level(strict, peak)),
        number("6.4", "Lockdown 0.005: deaths, %", "2.43", _level(strict, deaths)),
    ]


def _propositions(runs: Runs) -> list[Judged]:
    free, vaccine = runs["laissez-faire"], runs["vaccine"]
    patient = em.solve(free.scenario.replace(rho=0.98 ** (1 / 52)))
    chi, with_vaccine, with_patience = (x.paths["chi"][0] for x in (free, vaccine, patient))
    rho, v = (vaccine.scenario.parameters[name] for name in ("rho", "v"))
    stake = free.paths["V1"][1] - free.paths["V0"][1]
    held = {"With the values held fixed": ((1 - v) * rho * stake, chi)}
    strict = runs["lockdown-strict"]
    infected = strict.paths["new_infections"]
    return [
        rising("Prop. 1", "Distancing: discount factor 0.96 a year < 0.98", chi, with_patience),
        rising(
            "Prop. 2",
            "Distancing: with a vaccine < without",
            with_vaccine,
            chi,
            trials=held,
            matters=True,
        ),
        figure(
            "5",
            "Laissez-faire at the printed rates of recovery and death",
            runs["printed-rates"],
            "deaths",
            "17",
            remark="Our default rates are inferred from this figure",
            matters=True,
        ),
        ranked(
            "6.3", "peak", {"vaccine": vaccine, "treatment": runs["treatment"], "neither": free}
        ),
        ranked("6.4", "peak", {"0.005": strict, "0.001": runs["lockdown"], "no lockdown": free}),
        rising(
            "6.4",
            "Lockdown 0.001: weekly lockdowns < the most weekly infections, %",
            0.1,
            100 * runs["lockdown"].paths["new_infections"].max(),
        ),
        rising("6.4", "The same at 0.005", 0.5, 100 * infected.max()),
    ]


def _welfare(runs: Runs) -> list[Judged]:
    """The paper never defines aggregate welfare. Ours counts everyone alive, at their own value."""
    base = runs["laissez-faire"].paths["W"]
    mild, strict = runs["lockdown"].paths, runs["lockdown-strict"].paths
    losses = [-x[WELFARE] for x in (mild, strict)]
    fewer = [100 * (1 - (x["W"] - x["K"] * x["V2"]) / base) for x in (mild, strict)]
    label = "Without those in lockdown"
    return [
        *(
            rising(
                where,
                f"Welfare gain from {what} in the last week: 0 < ours, %",
                0,
                runs[name].paths[WELFARE][-1],
            )
            for where, what, name in (
                ("6.2", "distancing", "laissez-faire"),
                ("6.3", "treatment", "treatment"),
                ("6.3", "a vaccine", "vaccine"),
            )
        ),
        Claim(
            "6.4",
            "Lockdown 0.005: largest welfare loss, %",
            "over 75",
            losses[1].max(),
            {label: fewer[1].max()},
            remark="The paper does not define aggregate welfare",
            matters=True,
        ),
        rising(
            "1",
            "Welfare loss in week 20, %: 0 < lockdown 0.001 < 0.005",
            0,
            *(x[20] for x in losses),
        ),
        rising(
            "6.4",
            "Welfare loss in the last week, %: 0 < lockdown 0.005 < 0.001",
            0,
            losses[1][-1],
            losses[0][-1],
            trials={label: (0, fewer[1][-1], fewer[0][-1])},
            matters=True,
        ),
    ]
