"""Optimal policy at seeded draws over the supported ranges: python -m benchmarks.optima"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.util import find_spec
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

import epimacro as em
from benchmarks.stress import DRAWS, Random
from epimacro.policy.instruments import default_instruments

#: The draws of each model. A CMV optimum takes as long as a thousand others.
SHARES = {"sir-macro": 800, "kubota-sir": 647, "kubota-macro": 450, "getachew": 100, "cmv": 3}
SHARES |= {"aal": 100, "fjs": 25, "acww": 75, "ert-capital": 8, "ert-endemic": 8}
#: Welfare that counts as a worse optimum: in utils, or where it is in years of output, in those.
WORSE, WORSE_IN_YEARS, IN_YEARS = 0.01, 0.001, ("aal", "acww")
LONG_RUN = 1000
#: What every fifth draw of these models solves, in place of the default problem.
OTHER_PROBLEMS: dict[str, Any] = {"fjs": {"planner": "direct"}, "acww": {"instrument": ["L", "v"]}}
_ipopt = Lock()


class Trial(NamedTuple):
    converged: bool
    seconds: float
    #: By how much the best of 8 starts, and IPOPT, do better, in margins. NaN if not compared.
    behind_starts: float = np.nan
    behind_ipopt: float = np.nan
    harmful: bool = False
    warned: bool = False


def draw(model: str, seed: int) -> tuple[em.Scenario, dict[str, Any]]:
    """A scenario with no policy, and options for `optimize`. Every fifth has a rule or a limit."""
    random = np.random.default_rng(seed)
    scenario = DRAWS[model](random)
    scenario = scenario.replace(**{n: 0.0 for n in ("mu", "L", "Q") if n in scenario.paths})
    if model == "ert-endemic":  # Where a tax can end the disease, the best last rate is at a kink.
        scenario = scenario.replace(pi_3=max(scenario.parameters["pi_3"], 0.39))
    # Getachew's model has no instrument, so a planner dictates its choices.
    options = {"planner": "direct"} if model == "getachew" else {}
    options |= OTHER_PROBLEMS.get(model, {}) if seed % 5 == 3 else {}
    return scenario, options | (_rule(model, scenario, random) if seed % 5 == 4 else {})


def _rule(model: str, scenario: em.Scenario, random: Random) -> dict[str, Any]:
    first = int(random.integers(0, 30))
    rules: list[dict[str, Any]] = [
        {"block": int(random.choice([4, 13, 26]))},
        {"window": (first, min(first + int(random.integers(10, 70)), scenario.horizon - 1))},
    ]
    if model not in ("getachew", "cmv"):
        # A cap between the peaks with no policy and with the most, so that it can be kept.
        name = default_instruments(scenario)[0]
        ends = (0.0, scenario.model.exogenous()[name].bounds[1])  # type: ignore[index]
        cases = (scenario.replace(**{name: level}) for level in ends)
        free, least = (em.solve(case, throw=False).summary["peak_infected"] for case in cases)
        cap = least + random.uniform(0.3, 0.9) * abs(free - least)
        rules += [
            {"max_change": random.uniform(0.01, 0.1)},
            {"limits": {"sum(I)" if model == "acww" else "I": cap}},
        ]
    return rules[random.integers(len(rules))]


def trial(model: str, seed: int) -> Trial:
    scenario, options = draw(model, seed)
    began = time.perf_counter()
    best = em.optimize(scenario, throw=False, **options)
    seconds = time.perf_counter() - began
    if not best.converged:
        return Trial(False, seconds)
    # The default's own further starts are those of `starts=8`, so they need not run again.
    rival = (
        best if len(best.starts) == 8 else em.optimize(scenario, throw=False, starts=8, **options)
    )
    ends = not scenario.model.stationary_terminal
    longer = {"horizon": scenario.horizon if ends else max(LONG_RUN, scenario.horizon)}
    # In the endemic model the last rate holds for ever. In the others, policy is lifted.
    lifted = {} if model == "ert-endemic" else best.policy
    cases = best.scenario.replace(**longer, **lifted), scenario.replace(**longer)
    lasting, untouched = (em.solve(case, throw=False).welfare for case in cases)
    margin = WORSE_IN_YEARS if model in IN_YEARS else WORSE
    return Trial(
        True,
        seconds,
        float(rival.welfare - best.welfare) / margin,
        (_by_ipopt(model, best.baseline, options) - float(best.welfare)) / margin,
        # A limit may well cost welfare: that is its price, and no fault of the horizon's.
        bool(lasting < untouched - 1e-6 and best.gain >= 0),
        any("worse than no policy" in note for note in best.notes),
    )


def _by_ipopt(model: str, untouched: em.Result, options: dict[str, Any]) -> float:
    """The welfare under IPOPT's policy."""
    if not find_spec("casadi") or options.keys() - {"planner", "instrument"}:
        return np.nan
    from benchmarks.peers import further_ipopt, ramsey_ipopt

    with _ipopt:
        if untouched.scenario.name in further_ipopt.BUILDERS:
            with suppress(RuntimeError):
                return further_ipopt.build(untouched.scenario, True, **options)()
        known = model in ramsey_ipopt.FAMILIES and untouched.converged
        policy = ramsey_ipopt.best_policy(model, untouched) if known else None
    if policy is None:
        return np.nan
    chosen = {default_instruments(untouched.scenario)[0]: policy}
    return float(em.solve(untouched.scenario.replace(**chosen), throw=False).welfare)


def row(name: str, trials: list[Trial]) -> list[str]:
    converged, seconds, starts, ipopt, harmful, warned = np.array(trials, float).T
    worse, silent = (starts > 1) | (ipopt > 1), (harmful > 0) & (warned == 0)
    faults = np.nonzero((converged == 0) | worse | silent)[0][: 10 * (name in SHARES)]
    return [
        name,
        f"{converged.sum():,.0f} of {len(trials):,}",
        f"{(starts > 1).sum()}",
        f"{(ipopt > 1).sum()} of {np.isfinite(ipopt).sum():,}",
        f"{silent.sum()} of {harmful.sum():.0f}",
        " / ".join(f"{1e3 * np.quantile(seconds, q):,.0f}" for q in (0.5, 0.95)),
        " ".join(map(str, faults)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.optima", description=__doc__)
    parser.add_argument(
        "--draws", type=int, default=sum(SHARES.values()), help="over all the models"
    )
    parser.add_argument("--model", choices=SHARES, action="append")
    parser.add_argument("--workers", type=int, default=2)
    options, found = parser.parse_args(), {}
    with ThreadPoolExecutor(options.workers) as pool:
        for model in options.model or SHARES:
            count = max(options.draws * SHARES[model] // sum(SHARES.values()), 1)
            found[model] = list(pool.map(trial, [model] * count, range(count)))
    found["all"] = [one for trials in found.values() for one in trials]
    header = ["Model", "Converged", "Worse than 8 starts", "Worse than IPOPT"]
    header += ["Harmful in silence", "Median / 95%, ms", "Seeds at fault"]
    rows = [row(name, trials) for name, trials in found.items()]
    print(em.table_text(em.Table("Optimal policy stress", header, rows), "md"))


if __name__ == "__main__":
    main()
