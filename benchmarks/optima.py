"""Optimal policy at seeded draws over the supported ranges: python -m benchmarks.optima"""

import argparse
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

import epimacro as em
from benchmarks import stress
from benchmarks.pandemic import PATHOGENS, WITH_DOSES, cuts_of
from epimacro.policy.instruments import default_instruments

Options = dict[str, Any]
Policy = dict[str, np.ndarray]

#: The draws of each model. The slow ones have the fewest.
SHARES = {"sir-macro": 800, "kubota-sir": 400, "kubota-macro": 400, "getachew": 100, "cmv": 32}
SHARES |= {"aal": 100, "fjs": 32, "acww": 72, "ert-capital": 32, "ert-endemic": 32, "pandemic": 40}
#: An optimum is worse than IPOPT's if it is behind by this share of the gain.
WORSE = 1e-6
#: Where there is next to no gain: the share of welfare, or of 1, that rounding can explain.
ROUNDING = 1e-12
#: The share by which a policy may pass a limit, as in `optimize`.
FEASIBILITY = 1e-7
LONG_RUN = 1000
RULES = ("block", "window", "max_change", "limits")
#: What every fourth draw of these models solves, in place of the default problem.
OTHER_PROBLEMS: dict[str, Options] = {
    "fjs": {"planner": "direct"},
    "acww": {"instrument": ["L", "v"]},
    "pandemic": {"instrument": WITH_DOSES},
}
#: What a cap limits, where that is not `I`.
CAPPED = {"acww": "sum(I)", "pandemic": "occupancy"}
_ipopt = Lock()


class Trial(NamedTuple):
    converged: bool
    seconds: float
    infeasible: bool = False
    #: By how much IPOPT does better, in margins: above 1 is worse. NaN if it has no answer.
    behind_ipopt: float = np.nan
    harmful: bool = False
    warned: bool = False
    error: str = ""

    @property
    def fault(self) -> str:
        """What is wrong with it, if anything."""
        if self.infeasible:
            return "called infeasible, but IPOPT keeps the limit" if self.behind_ipopt > 1 else ""
        if not self.converged:
            return f"not converged: {self.error}"
        if self.behind_ipopt > 1:
            return f"worse than IPOPT, by {self.behind_ipopt:.3g} margins"
        return "harmful in silence" if self.harmful and not self.warned else ""


def _pandemic(random: stress.Random) -> em.Scenario:
    scenario = stress.load(str(random.choice(PATHOGENS)))
    factors = {"R0": (0.85, 1.2), "beds": (0.5, 3), "doses": (0.5, 1.5), "life_year": (0.5, 2)}
    factors |= {"business_cost": (0.6, 1.4), "school_year": (0.5, 2)}
    moved = {n: scenario.parameters[n] * random.uniform(*ends) for n, ends in factors.items()}
    return scenario.replace(**moved, vaccine_day=random.integers(100, 451))


DRAWS = {**stress.DRAWS, "pandemic": _pandemic}


def draw(model: str, seed: int) -> tuple[em.Scenario, Options]:
    """A scenario with no policy, and options for `optimize`. Odd seeds take the rules in turn."""
    random = np.random.default_rng(seed)
    scenario = DRAWS[model](random)
    scenario = scenario.replace(**{n: 0.0 for n in ("mu", "L", "Q") if n in scenario.paths})
    if model == "ert-endemic":  # Where a tax can end the disease, the best last rate is at a kink.
        scenario = scenario.replace(pi_3=max(scenario.parameters["pi_3"], 0.39))
    # Getachew's model has no instrument, so a planner dictates its choices.
    options: Options = {"planner": "direct"} if model == "getachew" else {}
    if seed % 2:
        rule = RULES[seed // 2 % len(RULES)]
        options[rule] = _setting(rule, model, scenario, random)
    elif seed % 4:
        options |= OTHER_PROBLEMS.get(model, {})
    return scenario, options


def _setting(rule: str, model: str, scenario: em.Scenario, random: stress.Random) -> Any:
    if rule == "block":
        return int(random.choice([4, 13, 26]))
    if rule == "window":
        first = int(random.integers(0, 30))
        return first, min(first + int(random.integers(10, 70)), scenario.horizon - 1)
    if rule == "max_change":
        return random.uniform(0.01, 0.1)
    # A cap between the peaks with no policy and with the most, so that it can mostly be kept.
    name, declared = CAPPED.get(model, "I"), scenario.model.exogenous()
    most = {n: declared[n].bounds[1] for n in default_instruments(scenario)}  # type: ignore[index]
    free = _peak(em.solve(scenario, throw=False), name)
    least = _peak(em.solve(scenario.replace(**most), throw=False), name) if most else np.nan
    least = least if least < free else free / 2
    return {name: least + random.uniform(0.3, 0.9) * (free - least)}


def _peak(result: em.Result, name: str) -> float:
    return float(np.max(result.paths["I"].sum(1) if name == "sum(I)" else result.paths[name]))


def welfare_under(scenario: em.Scenario, policy: Policy | None, options: Options) -> float:
    """The welfare that `em.solve` finds under another solver's policy. NaN if it breaks a rule."""
    if policy is None:
        return np.nan
    declared, periods = scenario.model.exogenous(), np.arange(scenario.horizon)
    bounds = {name: declared[name].bounds or (-np.inf, np.inf) for name in policy}
    policy = {name: np.clip(path, *bounds[name]) for name, path in policy.items()}
    result = em.solve(scenario.replace(**policy), throw=False)
    first, last = options.get("window", (0, scenario.horizon))
    inside = (first <= periods) & (periods <= last)
    held = inside & ((periods - first) % options.get("block", 1) > 0)
    misses = [_peak(result, name) / cap - 1 for name, cap in options.get("limits", {}).items()]
    for name, path in policy.items():
        changes = np.abs(np.diff(path, axis=0))
        misses += [
            np.abs(path - scenario.paths[name])[~inside].max(initial=0),
            changes[held[1:]].max(initial=0),
            changes.max() / options.get("max_change", np.inf) - 1,
        ]
    return float(result.welfare) if np.max(misses) <= FEASIBILITY else np.nan


def _by_ipopt(model: str, scenario: em.Scenario, options: Options) -> Policy | None:
    """IPOPT's policy, if the model is written out for it and it converges."""
    from benchmarks.peers import further_ipopt, pandemic_ipopt, ramsey_ipopt

    untouched = em.solve(scenario, throw=False)
    with _ipopt:
        if model in ramsey_ipopt.FAMILIES and untouched.converged:
            return ramsey_ipopt.best_policy(model, untouched, **options)
        if model == "pandemic" and untouched.converged:
            solver = pandemic_ipopt.build(scenario, cuts_of(untouched), **options)
        elif scenario.name in further_ipopt.BUILDERS:
            solver = further_ipopt.build(scenario, True, **options)
        else:
            return None
        with suppress(RuntimeError):
            return solver.policy()
    return None


def trial(model: str, seed: int, ipopt: bool = True) -> Trial:
    scenario, options = draw(model, seed)
    began = time.perf_counter()
    try:
        best = em.optimize(scenario, **options)
    except em.InfeasibleError:
        seconds = time.perf_counter() - began
        policy = _by_ipopt(model, scenario, options) if ipopt else None
        refuted = np.isfinite(welfare_under(scenario, policy, options))
        return Trial(False, seconds, infeasible=True, behind_ipopt=np.inf if refuted else np.nan)
    except em.ConvergenceError as error:
        return Trial(False, time.perf_counter() - began, error=str(error))
    seconds = time.perf_counter() - began
    policy = _by_ipopt(model, scenario, options) if ipopt else None
    # A planner's choices are paths only in the planner's own scenario.
    theirs = welfare_under(best.scenario if "planner" in options else scenario, policy, options)
    margin = WORSE * abs(best.gain) + ROUNDING * max(abs(float(best.welfare)), 1)
    return Trial(
        True,
        seconds,
        behind_ipopt=float((theirs - best.welfare) / margin),
        harmful=_harmful(model, scenario, best),
        warned=any("worse than no policy" in note for note in best.notes),
    )


def _harmful(model: str, scenario: em.Scenario, best: em.Optimum) -> bool:
    """Whether it gains within its horizon, and loses in the long run."""
    ends = not scenario.model.stationary_terminal
    longer = {"horizon": scenario.horizon if ends else max(LONG_RUN, scenario.horizon)}
    # In the endemic model the last rate holds for ever. In the others, policy is lifted.
    lifted = {} if model == "ert-endemic" else best.policy
    cases = best.scenario.replace(**longer, **lifted), scenario.replace(**longer)
    lasting, untouched = (em.solve(case, throw=False).welfare for case in cases)
    # A limit may well cost welfare: that is its price, and no fault of the horizon's.
    return bool(lasting < untouched - 1e-6 and best.gain >= 0)


def _reported(model: str, ipopt: bool, seed: int) -> Trial:
    found = trial(model, seed, ipopt)
    if found.fault:
        print(f"{model}, seed {seed}, {draw(model, seed)[1]}: {found.fault}", flush=True)
    return found


def row(name: str, trials: list[Trial]) -> list[str]:
    converged, seconds, infeasible, ipopt, harmful, warned = np.array([t[:6] for t in trials]).T
    faults = [seed for seed, found in enumerate(trials) if found.fault and name in SHARES]
    return [
        name,
        f"{converged.sum() + infeasible.sum():,.0f} of {len(trials):,}",
        f"{infeasible.sum():.0f}",
        f"{(ipopt > 1).sum()} of {(~np.isnan(ipopt)).sum():,}",
        f"{(harmful > warned).sum()} of {harmful.sum():.0f}",
        " / ".join(f"{1e3 * np.quantile(seconds, q):,.0f}" for q in (0.5, 0.95)),
        " ".join(map(str, faults[:10])),
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.optima", description=__doc__)
    parser.add_argument(
        "--draws", type=int, default=sum(SHARES.values()), help="over all the models"
    )
    parser.add_argument("--model", choices=SHARES, action="append")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--no-ipopt", action="store_true", help="do not compare with IPOPT")
    options, found = parser.parse_args(), {}
    ipopt = not options.no_ipopt and find_spec("casadi") is not None
    warnings.simplefilter("ignore")
    with ThreadPoolExecutor(options.workers) as pool:
        for model in options.model or SHARES:
            count = max(options.draws * SHARES[model] // sum(SHARES.values()), 1)
            found[model] = list(pool.map(partial(_reported, model, ipopt), range(count)))
    found["all"] = [one for trials in found.values() for one in trials]
    header = ["Model", "Converged or infeasible", "Infeasible", "Worse than IPOPT"]
    header += ["Harmful in silence", "Median / 95%, ms", "Seeds at fault"]
    rows = [row(name, trials) for name, trials in found.items()]
    print(em.table_text(em.Table("Optimal policy stress", header, rows), "md"))


if __name__ == "__main__":
    main()
