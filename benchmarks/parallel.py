"""The parallel route beside the sequential one: python -m benchmarks.parallel [PART ...]

On a machine with a GPU, `agreement` runs there, and `devices` times both routes on it and the CPU.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np

import epimacro as em
from benchmarks import stress
from benchmarks.depth import counting, steps_of_programs
from benchmarks.independent import CHECKS, LIMIT
from benchmarks.pandemic import PATHOGENS, largest_miss
from benchmarks.timing import Row, best_times, costs, duration, machine
from epimacro.policy.instruments import default_instruments
from epimacro.policy.ramsey import with_objective
from epimacro.results.routing import bytes_of_row
from epimacro.runtime.compiler import Build
from epimacro.runtime.lockstep import side_by_side

EXAMPLES = Path(__file__).parents[1] / "examples"
FILES = [str(EXAMPLES / "two_ages.py"), str(EXAMPLES / "dynare" / "ert.mod")]
ROUTES = "sequential", "parallel"
#: One preset of each model.
KINDS = ["ert-basic", "li-benchmark", "kubota-sir", "kubota-macro", "getachew-laissez-faire"]
KINDS += ["cmv-benchmark", "aal-benchmark", "fjs-benchmark", "acww-benchmark", "ert-capital"]
KINDS += ["ert-endemic", "pandemic-covid"]
MANY = 1024
#: Rounding decides which of many local optima a search reaches, on either route. So the parallel
#: search starts from the sequential one's, or for CMV, where it takes minutes, only solves that.
RESTARTED, ONLY_SOLVED = "acww", "cmv"


def _problem(name: str) -> tuple[em.Scenario, dict[str, Any], str]:
    """A scenario with a welfare, the options of `optimize` for it, and what to differentiate in."""
    scenario = em.load(name)
    if name.endswith(".mod"):
        scenario = with_objective(scenario, "S*Us + I*Ui")[0]
        return scenario, {"instrument": "mu", "bounds": (0, 2)}, "mu"
    if instruments := default_instruments(scenario):
        return scenario, {}, instruments[0]
    return scenario, {"planner": "direct"}, "iota"  # Only Getachew's model has no instrument.


def _gap(first: Any, second: Any) -> float:
    """The largest difference, relative to the size where that is above 1."""
    pairs = zip(*map(jax.tree.leaves, (first, second)), strict=True)
    gaps = (np.where(a == b, 0, np.abs(a - b) / np.maximum(np.abs(a), 1)) for a, b in pairs)
    return float(np.max([gap.max() for gap in gaps]))


def agreement(names: list[str]) -> Iterator[Row]:
    for name in names or [*em.presets(), *FILES]:
        scenario, options, path = _problem(name)
        cases = [scenario.with_method(route) for route in ROUTES]
        solved = [em.solve(case) for case in cases]
        slopes = [em.welfare_gradient(case, path)[1] for case in cases]
        best: list[em.Result] = [em.optimize(cases[0], throw=False, **options)]
        found, caveat = best[0].scenario.with_method("parallel"), ""
        if name.startswith(ONLY_SOLVED):
            best.append(em.solve(found, start=best[0], throw=False))
            caveat = " (of the same policy)"
        elif name.startswith(RESTARTED):
            best.append(em.optimize(found, throw=False, starts=1))
            caveat = " (from the same optimum)"
        else:
            best.append(em.optimize(cases[1], throw=False, **options))
        gaps = (
            _gap(*(x.paths for x in solved)),
            _gap(*slopes),
            abs(best[0].welfare - best[1].welfare),
        )
        measured = "paths {:.0e}, gradients {:.0e}, optimal welfare {:.0e}".format(*gaps)
        measured += caveat + ", fell back" * bool(solved[1].fell_back or best[1].fell_back)
        met = gaps[0] <= 1e-8 and gaps[1] <= 1e-7 and bool(gaps[2] <= 1e-6)
        yield Row(f"Agreement, {scenario.name}", "sequential", measured, "1e-8, 1e-7, 1e-6", met)


def _pandemic(random: np.random.Generator) -> em.Scenario:
    scenario = stress.load(str(random.choice(PATHOGENS)))
    return scenario.replace(R0=scenario.parameters["R0"] * random.uniform(0.7, 1.3))


def stress_draws(names: list[str]) -> Iterator[Row]:
    draws, checks = stress.DRAWS | {"pandemic": _pandemic}, CHECKS | {"pandemic": largest_miss}
    for model in names or draws:
        count, unaided, wrong = 100 if model in ("cmv", "pandemic") else 1000, 0, 0
        for seed in range(count):
            scenario = draws[model](np.random.default_rng(seed))
            result = em.solve(scenario, method="parallel", throw=False)
            unaided += bool(result.converged and not result.fell_back)
            wrong += bool(result.converged and not checks[model](result) <= LIMIT)
        measured = f"{unaided:,} of {count:,} with no fallback, {wrong} wrongly"
        met = unaided >= 0.99 * count and not wrong
        yield Row(f"Parallel draws, {model}", "-", measured, "99%, none wrongly", met)


def _warm_evaluation(name: str, route: str, **changes: Any) -> tuple[Callable[..., Any], Any]:
    """Welfare and its gradient, from the equilibrium of a policy that is one point lower."""
    scenario, _, path = _problem(name)
    scenario = scenario.replace(**changes)
    start = em.solve(scenario)

    def welfare(levels: Any, start: em.Result) -> Any:
        return em.solve(scenario.replace(**{path: levels}), start=start, method=route).welfare

    levels = np.array(scenario.economy.value_of(path))
    levels[slice(100) if levels.ndim else ()] += 0.01
    return jax.value_and_grad(welfare), (levels, start)


def _warm_steps(name: str, route: str, horizon: int) -> int:
    function, args = _warm_evaluation(name, route, horizon=horizon)
    (welfare, _), steps = counting(function, *args)(*args)
    assert np.isfinite(welfare)
    return steps


def _fewer(work: str, sequential: int, parallel: int, target: float | None = None) -> Row:
    measured = f"{sequential / parallel:.1f} times fewer ({parallel:,}, {sequential:,})"
    verdict = (f"{target:g} times", sequential >= target * parallel) if target else ()
    return Row(f"Dependent steps: {work}", "sequential", measured, *verdict)


def warm_steps(names: list[str]) -> Iterator[Row]:
    for name in names or KINDS[:2]:
        sequential, short = (_warm_steps(name, route, 250) for route in ROUTES)
        yield _fewer(f"warm welfare and gradient, {name}", sequential, short, 10)
        long = _warm_steps(name, "parallel", 25_000)
        measured = f"{long / short:.2f} times as many ({long:,})"
        yield Row(
            "The same, 25,000 periods", "250 periods", measured, "at most 2", long <= 2 * short
        )


def _optima(route: str, count: int, horizon: int = 250, **options: Any) -> list[em.Optimum]:
    """Rows of `ert-basic` in lockstep, as on a GPU."""
    scenario, rows = em.load("ert-basic"), em.sobol(count, pi_3=(0.35, 0.43), pi_d=(0.0015, 0.0025))
    cases = [scenario.replace(horizon=horizon, **row) for row in rows.to_dict("records")]
    optimum = partial(em.optimize, method=route, throw=False, **options)
    return side_by_side([partial(optimum, case) for case in cases], count)


def ramsey_steps(names: list[str]) -> Iterator[Row]:
    jobs: dict[str, Callable[..., Any]] = {
        "one optimum, ert-basic": lambda route: [em.optimize(em.load("ert-basic"), method=route)],
        f"{MANY:,} optima at once": partial(_optima, count=MANY),
    }
    for work, job in jobs.items():
        totals = []
        for route in ROUTES:
            with steps_of_programs() as steps:
                assert all(best.converged and not best.fell_back for best in job(route))
            totals.append(sum(steps))
        yield _fewer(work, *totals)


def work(names: list[str]) -> Iterator[Row]:
    for name in names or KINDS:
        calls = (_warm_evaluation(name, route) for route in ROUTES)
        base, ours = best_times(*(partial(jax.jit(call), *args) for call, args in calls), seconds=1)
        yield costs(f"Parallel warm welfare and gradient, {name}", "sequential", ours, base, 15)


def whole_jobs(names: list[str]) -> Iterator[Row]:
    basic = em.load("ert-basic")
    jobs: dict[str, Callable[..., Any]] = {
        f"`optimize`, {name}": partial(em.optimize, em.load(name)) for name in names or KINDS[:2]
    }
    jobs |= {f"`solve`, {name}": partial(em.solve, em.load(name)) for name in names or KINDS}
    jobs["`solve`, 25,000 periods"] = partial(em.solve, basic.replace(horizon=25_000))
    for label, job in jobs.items():
        base, ours = best_times(*(partial(job, method=route) for route in ROUTES), seconds=1)
        yield costs(f"Parallel {label}", "sequential", ours, base, 15)


def _bytes_for(rows: int, horizon: int) -> int:
    """What the largest program of a batch of optima needs, by its compiler's account."""
    needs, finish = [], Build.finish

    def measured(build: Build) -> Any:
        executable = finish(build)
        stats = executable.compiled[0].memory_analysis()
        needs.append(
            stats.temp_size_in_bytes + stats.argument_size_in_bytes + stats.output_size_in_bytes
        )
        return executable

    with (
        mock.patch.object(Build, "finish", measured),
        mock.patch("epimacro.runtime.store.read", lambda name: None),
    ):
        _optima("parallel", rows, horizon, starts=1, max_evaluations=1)
    return max(needs)


def memory(names: list[str]) -> Iterator[Row]:
    for rows, horizon in ((8, 250), (64, 250), (8, 2500)):
        scenario = em.load("ert-basic").replace(horizon=horizon).with_method("parallel")
        each, planned = _bytes_for(rows, horizon) / rows / horizon, bytes_of_row(scenario) / horizon
        measured = (
            f"{each / 1e3:.1f} kB for each period of each row, of {planned / 1e3:.1f} planned"
        )
        label = f"Memory: {rows} parallel optima of {horizon:,} periods"
        yield Row(label, "-", measured, "as planned", each <= planned)


def _times_here() -> dict[str, list[float]]:
    basic, rows = em.load("ert-basic"), em.sobol(MANY, pi_3=(0.35, 0.43))
    jobs: dict[str, Callable[..., Any]] = {
        "One optimum": partial(em.optimize, basic),
        "One equilibrium of 25,000 periods": partial(em.solve, basic.replace(horizon=25_000)),
        f"{MANY:,} optima": partial(em.sweep, basic, rows, optimize=True),
    }
    return {
        label: best_times(*(partial(job, method=route) for route in ROUTES), seconds=0.1)
        for label, job in jobs.items()
    }


def devices(names: list[str]) -> Iterator[Row]:
    times = {jax.default_backend(): _times_here()}
    if "cpu" not in times:
        command = [sys.executable, "-m", "benchmarks.parallel", "--times"]
        done = subprocess.check_output(command, env={**os.environ, "JAX_PLATFORMS": "cpu"})
        times["cpu"] = json.loads(done)
    for label in times["cpu"]:
        for device, found in times.items():
            measured = ", ".join(map("{} {}".format, ROUTES, map(duration, found[label])))
            yield Row(f"{label}, {device.upper()}", "-", measured)


PARTS = {
    "agreement": agreement,
    "devices": devices,
    "stress": stress_draws,
    "steps": warm_steps,
    "ramsey-steps": ramsey_steps,
    "work": work,
    "jobs": whole_jobs,
    "memory": memory,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.parallel", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--only", nargs="+", default=[], metavar="NAME", help="Scenarios or models."
    )
    parser.add_argument("--times", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore")
    em.enable_cache()
    if options.times:
        print(json.dumps(_times_here()))
        return
    print(machine())
    missed = False
    for part in options.parts or ("agreement", "devices"):
        for row in PARTS[part](options.only):
            missed |= row.met is not None and not row.met
            print(row, flush=True)
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
