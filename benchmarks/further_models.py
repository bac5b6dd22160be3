"""The five further models, beside CasADi with IPOPT."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

import epimacro as em
from benchmarks.timing import Row, agree, best_times, faster, once

_CAP: dict[str, Any] = {"objective": "-economic_loss", "limits": {"deaths": 0.002}}
#: Each optimum: its preset, what sets it apart, its horizon and the options for `optimize`.
OPTIMA: list[tuple[str, str, int, dict[str, Any]]] = [
    ("aal-benchmark", "", 730, {}),
    ("fjs-benchmark", ", planner", 3000, {"planner": "direct"}),
    ("acww-benchmark", ", one level", 78, {"uniform": True}),
    ("acww-benchmark", ", by age", 78, {}),
    ("acww-benchmark", ", one level, deaths capped", 78, {**_CAP, "uniform": True}),
    ("acww-benchmark", ", tied, deaths capped", 78, {**_CAP, "tied": [["young", "middle"]]}),
    ("acww-benchmark", ", by age, deaths capped", 78, _CAP),
    ("acww-benchmark", ", with doses", 78, {"instrument": ["L", "v"]}),
    ("ert-capital", "", 500, {}),
    ("ert-endemic", "", 500, {}),
    ("ert-endemic", ", 1,500 weeks", 1500, {}),
]


def _fastest(solver: Callable[..., float], tunings: int) -> Callable[[], float]:
    times = {}
    for tuning in range(tunings):
        with suppress(RuntimeError):
            solver(tuning)
            times[tuning] = once(partial(solver, tuning))
    return partial(solver, min(times, key=times.__getitem__))


def _objective(scenario: em.Scenario, **options: Any) -> Any:
    return em.optimize(scenario, **options).objective


def beside_ipopt() -> Iterator[Row]:
    if not find_spec("casadi"):
        yield Row("-", "CasADi + IPOPT", "skipped: not installed")
        return
    from benchmarks.peers.further_ipopt import BUILDERS, TUNINGS, build

    theirs: Callable[[], float]
    for scenario in map(em.load, BUILDERS):
        theirs, ours = build(scenario, False), lambda s=scenario: em.solve(s).welfare
        agree(scenario.name, ours(), theirs(), 1e-6)
        own, peer = best_times(ours, theirs, seconds=1)
        yield faster(f"Equilibrium, {scenario.name}", "CasADi + IPOPT", own, peer, None)
    for name, variant, horizon, options in OPTIMA:
        scenario = em.load(name).replace(horizon=horizon)
        theirs = _fastest(build(scenario, True, **options), len(TUNINGS))
        single, default = (partial(_objective, scenario, starts=n, **options) for n in (1, None))
        # By age there are many local optima, all close together.
        rugged = name == "acww-benchmark" and not options.keys() & {"uniform", "tied"}
        agree(name + variant, single(), theirs(), 2e-4 if rugged else 1e-6 * max(abs(theirs()), 1))
        one, usual, peer = best_times(single, default, theirs, seconds=1.5)
        yield faster(f"Optimum, one start, {name}{variant}", "CasADi + IPOPT", one, peer, 3)
        yield faster("The same, default starts", "CasADi + IPOPT", usual, peer, 3)
