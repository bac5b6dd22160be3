"""The pandemic model: its speed and, as `python -m benchmarks.pandemic`, every country."""

import argparse
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np

import epimacro as em
from benchmarks import pandemic_equations as separate
from benchmarks.processes import EPIMACRO, run
from benchmarks.timing import Row, agree, best_times, duration, faster

PATHOGENS = [name for name in em.presets() if name.startswith("pandemic-")]
BEDS, WITH_DOSES = {"occupancy": 1}, ["business", "schools", "priority"]
#: IPOPT's best welfare for pandemic-covid, with no more patients than beds.
WITHIN_THE_BEDS = -0.50006649


def cuts_of(result: em.Result) -> np.ndarray:
    return np.column_stack([result.paths["out_cut"], result.paths["work_cut"]])


def largest_miss(result: em.Result) -> float:
    """The most by which the separate equations miss a state, a condition or the total cost."""
    scenario = result.scenario
    theirs = separate.simulate(
        separate.Equations(scenario.parameters), cuts_of(result), scenario.paths
    )
    gaps = [theirs[name] - result.paths[name] for name in separate.STATES]
    gaps += [theirs["conditions"], theirs["costs"].sum() + result.welfare]
    return max(float(np.abs(gap).max()) for gap in gaps)


def first_run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        for command, state in product(("solve", "optimize"), ("empty", "full")):
            seconds, memory, _ = run(
                [*EPIMACRO, command, PATHOGENS[0], "--json"], f"{cache}/{command}"
            )
            work = f"`{command} {PATHOGENS[0]}`, whole process, {state} cache"
            yield Row(work, "-", f"{duration(seconds)}, {memory:.2f} GB")


def beside_ipopt(names: Sequence[str] = PATHOGENS) -> Iterator[Row]:
    for name in names:
        scenario = em.load(name)
        solving, optimising = best_times(
            lambda s=scenario: em.solve(s).welfare,  # type: ignore[misc]
            lambda s=scenario: em.optimize(s).welfare,  # type: ignore[misc]
            seconds=2,
        )
        measured = f"{duration(optimising)} (equilibrium: {duration(solving)})"
        yield Row(f"Optimum, default starts, {name}", "-", measured, "under 1 s", optimising < 1)
        if name == PATHOGENS[0] and find_spec("casadi"):
            welfare = float(em.optimize(scenario).welfare)
            theirs, seconds = _ipopt(scenario)
            agree(name, welfare, theirs, 1e-7)
            yield faster(f"Closures, {name}", "CasADi + IPOPT", optimising, seconds, 3)


def _ipopt(scenario: em.Scenario, **options: Any) -> tuple[float, float]:
    """IPOPT's welfare and its time, under the fastest of the settings with which it converges."""
    from benchmarks.peers.further_ipopt import TUNINGS
    from benchmarks.peers.pandemic_ipopt import build

    solver, runs = build(scenario, cuts_of(em.solve(scenario)), **options), []
    for tuning in range(len(TUNINGS)):
        solver.prepared(tuning)
        began = time.perf_counter()
        with suppress(RuntimeError):
            runs.append((solver(tuning), time.perf_counter() - began))
    if not runs:
        raise SystemExit(f"{scenario.name}: IPOPT converged under none of its settings.")
    return min(runs, key=lambda run: run[1])


def _no_worse(work: str, ours: float, theirs: float) -> Row:
    target = f"{theirs:.8f} or better, to 1e-6"
    return Row(f"{work}, welfare", "CasADi + IPOPT", f"{ours:.8f}", target, ours >= theirs - 1e-6)


def _timed(optimise: Callable[[], em.Optimum]) -> tuple[float, float]:
    return float(optimise().welfare), best_times(lambda: optimise().welfare, seconds=2)[0]


def capped() -> Iterator[Row]:
    scenario, work = em.load("pandemic-covid"), "Closures within the beds, pandemic-covid"
    welfare, seconds = _timed(partial(em.optimize, scenario, limits=BEDS))
    yield _no_worse(work, welfare, WITHIN_THE_BEDS)
    if find_spec("casadi"):
        yield faster(work, "CasADi + IPOPT", seconds, _ipopt(scenario, limits=BEDS)[1], 10)


def doses() -> Iterator[Row]:
    scenario, work = em.load("pandemic-covid"), "Closures and doses, pandemic-covid"
    if not find_spec("casadi"):
        yield Row(work, "CasADi + IPOPT", "skipped: not installed")
        return
    welfare, seconds = _timed(partial(em.optimize, scenario, instrument=WITH_DOSES))
    theirs, their_seconds = _ipopt(scenario, instrument=WITH_DOSES)
    yield _no_worse(work, welfare, theirs)
    yield faster(work, "CasADi + IPOPT", seconds, their_seconds, 3)


def every_country(countries: list[str], pathogens: list[str]) -> None:
    """Solve and optimise each pair, and judge both by the separate equations."""
    tally, began, worst = Counter[str](), time.perf_counter(), 0.0
    for name, country in product(pathogens, countries):
        scenario = em.load(name, country=country)
        plain = em.solve(scenario.replace(horizon="auto"), throw=False)
        auto = em.optimize(scenario.replace(horizon="auto"), throw=False)
        same = auto.scenario.horizon == scenario.horizon
        fixed = auto if same else em.optimize(scenario, throw=False)
        misses = [largest_miss(result) for result in (plain, fixed) if result.converged]
        worst, gain = max(worst, *misses, 0.0), float(auto.long_run.lasting_gain)
        faults = {
            "equilibrium failed": not plain.converged,
            "optimum failed": not (fixed.converged and auto.converged),
            "equations missed by 1e-8": max(misses, default=0) > 1e-8,
            "starts disagree": np.ptp([start.objective for start in fixed.starts]) > 1e-6,
            "gain moves by 1% with the automatic horizon": abs(fixed.gain - gain)
            > 0.01 * gain + 1e-9,
            "automatic horizon did not settle": bool(auto.remarks or plain.remarks),
            "leans on the default horizon": bool(fixed.long_run.leans),
        }
        tally.update(["cases", *(found := [fault for fault, holds in faults.items() if holds])])
        tally[f"automatic horizon of {auto.scenario.horizon}"] += 1
        if found:
            print(f"{scenario.name}: {', '.join(found)}", flush=True)
    print(f"{dict(tally)}; largest miss {worst:.1e}; {duration(time.perf_counter() - began)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.pandemic", description=__doc__)
    parser.add_argument("pathogens", nargs="*", default=PATHOGENS, help="presets; by default all")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth country")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    em.enable_cache()
    every_country(em.countries()[:: asked.every], asked.pathogens)
