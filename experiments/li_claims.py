"""What Li says of the model, outside Table 2."""

import numpy as np

import epimacro as em
from experiments.claims import (
    US_MILLIONS,
    Claim,
    Judged,
    figure,
    figures,
    given,
    ranked,
    rising,
    similar,
    stated,
)
from experiments.ert_claims import TABLE_PEAK, Optima, weeks_above
from experiments.robustness import cut_off

#: The thesis gives rates in tenths of a percent, so a rate below this is its 0.
LIFTED = 0.0005


def equilibria(best: Optima, ert: Optima, sir: em.Result) -> list[Judged]:
    basic, treatment, plain = (x.baseline for x in (best["basic"], best["treatment"], ert["basic"]))
    vaccine, benchmark = best["vaccine"].baseline, best["benchmark"].baseline

    def against(other: em.Result, name: str) -> float:
        return float(basic.summary[name] / other.summary[name])

    def cut(subject: str, result: em.Result, key: str, printed: str) -> Claim:
        """This section cuts digits off: its 0.175% of deaths is Table 2's 0.1757."""
        trial = cut_off(figures(result)[key][1], printed)
        return figure("4.2", subject, result, key, printed, trial)

    overtaken = np.nonzero(benchmark.paths["D"] < basic.paths["D"])[0].max() + 1
    extra = US_MILLIONS * 1e6 * (treatment.summary["deaths"] - basic.summary["deaths"])
    people = {"ever_millions": "about 200", "toll": "about 1,000,000"}
    return [
        *given(stated("4.2", "SIR", sir, None, ever="60", deaths="0.3", **people)),
        *stated("4.2", "SIR", sir, peak="6.8", week="31"),
        figure("4.2", "ERT", plain, "peak", "5.3", remark=f"ERT's {TABLE_PEAK}"),
        *stated("4.2", "ERT", plain, week="33", deaths="0.268", fall="4.7"),
        *stated("4.2", "ERT", plain, toll="880,000", lasting="0.27"),
        *stated("4.2", "Basic", basic, peak="1.389", week="30", ever_millions="116"),
        *stated("4.2", "Basic", basic, toll="580,000", fall="1.996"),
        *stated("4.2", "Basic", basic, caution="23.5", caution_week="32"),
        *stated("4.2", "Basic", basic, hours="2.8", hours_week="30", lasting="0.2"),
        cut("ERT", plain, "ever", "53.5"),
        cut("Basic", basic, "ever", "35.1"),
        cut("Basic", basic, "deaths", "0.175"),
        Claim("4.2", "Basic: caution in week 0, %", "1.5", 100 * basic.paths["eps"][0]),
        Claim(
            "4.2",
            "Peak, as % of ERT's",
            "about 26",
            100 * against(plain, "peak_infected"),
            {"From the thesis's 1.389 and 5.3": 100 * 1.389 / 5.3},
        ),
        Claim(
            "4.2",
            "First-year fall, as a multiple of SIR's",
            "2.9",
            against(sir, "first_year_consumption"),
        ),
        Claim(
            "4.2",
            "First-year fall, as % of ERT's",
            "42.9",
            100 * against(plain, "first_year_consumption"),
            {"From the thesis's 2.0 and ERT's 4.66": 100 * 2.0 / 4.66},
        ),
        *stated("4.3", "Treatment", treatment, fall="1.969", peak="1.44"),
        Claim("4.3", "Treatment: extra US deaths", "4,000", extra),
        Claim(
            "4.3", "Week in which the benchmark's deaths pass the basic model's", "185", overtaken
        ),
        *stated("5.3", "Vaccine", vaccine, peak="1.22", week="31", deaths="0.1748"),
        *stated("6.1", "Benchmark", benchmark, fall="2.05", peak="1.269", deaths="0.176"),
        *stated("6.1", "Benchmark", benchmark, caution="23.5", caution_week="32"),
    ]


def equilibria_in_words(best: Optima) -> list[Judged]:
    names = "treatment", "basic", "vaccine"
    ordered = {name: best[name].baseline for name in names}
    backward = dict(reversed(ordered.items()))
    treatment, basic, vaccine = (100 * x.summary["peak_infected"] for x in ordered.values())
    return [
        *(ranked("4.3", key, ordered) for key in ("fall", "caution")),
        *(ranked("4.3", key, backward) for key in ("peak", "deaths")),
        rising(
            "4.3",
            "Effect on the peak, points: treatment < vaccine",
            treatment - basic,
            basic - vaccine,
        ),
        ranked("4.3", "peak", {"benchmark": best["benchmark"].baseline, "basic": ordered["basic"]}),
    ]


def policies(best: Optima, ert: Optima) -> list[Judged]:
    basic, vaccine, benchmark = best["basic"], best["vaccine"], best["benchmark"]
    deeper = (
        basic.summary["first_year_consumption"] / basic.baseline.summary["first_year_consumption"]
    )

    def lifted(where: str, subject: str, found: em.Optimum, from_1: bool = False) -> Claim:
        week = int(np.argmax(found.paths["mu"] < LIFTED))
        trials = {"Counted from 1, as its sentence does": week + 1} if from_1 else {}
        return Claim(where, f"{subject}: week when the rate rounds to 0.0%", "138", week, trials)

    return [
        *stated("5.1", "Basic, Ramsey", basic, first_rate="2.6", top_rate="16.0", top_week="104"),
        Claim("5.1", "Basic, Ramsey: rate in week 33, %", "3.8", 100 * basic.paths["mu"][33]),
        *stated("5.1", "Basic, Ramsey", basic, caution="22.9", peak="1.324", deaths="0.165"),
        *stated(
            "5.1",
            "Basic, Ramsey",
            basic,
            saved="about 36,000",
            fall="3.65",
            ever="33",
            toll="544,000",
        ),
        Claim("5.1", "Basic, Ramsey: that fall, as a multiple of no policy's", "1.8", deeper),
        *stated(
            "1", "ERT, Ramsey", ert["basic"], fall="17.1", peak="3.2", ever="43", toll="710,000"
        ),
        *stated("5.3", "Vaccine, Ramsey", vaccine, fall="6.95", peak="1.14", week="35"),
        *stated(
            "5.3",
            "Vaccine, Ramsey",
            vaccine,
            deaths="0.1742",
            saved="about 2,000",
            first_rate="22.0",
        ),
        lifted("5.3", "Vaccine, Ramsey", vaccine, from_1=True),
        *stated(
            "6.1", "Benchmark, Ramsey", benchmark, first_rate="21.0", fall="6.81", peak="1.185"
        ),
        *stated("6.1", "Benchmark, Ramsey", benchmark, deaths="0.175", ever="35", toll="579,000"),
        figure(
            "6.1",
            "Benchmark, Ramsey",
            benchmark,
            "saved",
            "about 30,000",
            remark="The thesis's own 0.176% and 0.175% give 3,300",
            matters=True,
        ),
        *stated("6.1", "Benchmark, Ramsey", benchmark, caution="21.8", caution_week="38"),
        lifted("6.1", "Benchmark, Ramsey", benchmark),
        *stated(
            "6.1",
            "ERT with kappa 0 and Li's vaccine, Ramsey",
            ert["benchmark"],
            peak="3.4",
            fall="16.6",
            deaths="0.240",
            ever="48",
            toll="792,000",
        ),
    ]


def policies_in_words(best: Optima, ert: Optima, command: em.Optimum) -> list[Judged]:
    basic = best["basic"]
    lasting = (weeks_above(x, "mu", 0.01) for x in (ert["basic"], basic))
    planned = {"tax": basic, "command": command}
    return [
        rising(
            "5.1",
            "The rate peaks after caution, week",
            basic.paths["eps"].argmax(),
            basic.paths["mu"].argmax(),
        ),
        rising("5.1", "Weeks with a rate above 1%: ERT < Li", *lasting),
        *(similar("5.2", key, planned) for key in ("peak", "deaths", "fall")),
        similar("5.3", "top_rate", {"basic": basic, "treatment": best["treatment"]}),
        ranked("5.3", "first_rate", {"basic": basic, "vaccine": best["vaccine"]}),
        *(
            ranked("6.2", "top_rate", {f"Li's {name}": best[name], "ERT's": ert[name]})
            for name in ert
        ),
        ranked("6.2", "peak", {"caution alone": basic.baseline, "containment alone": ert["basic"]}),
    ]
