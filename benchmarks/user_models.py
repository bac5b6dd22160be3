"""Users' models beside a built-in one, once all are compiled."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import epimacro as em
from benchmarks.processes import EXAMPLES
from benchmarks.timing import Row, agree, best_times, costs


def _welfare(work: Any, scenario: em.Scenario, **options: Any) -> Any:
    return work(scenario, **options).welfare


def subclass() -> Iterator[Row]:
    """With no crowding, the subclass runs its extra code on the very problem of `ert-basic`."""
    built_in = em.load("ert-basic")
    beds = em.load(EXAMPLES / "hospital_beds.py").replace(crowding=0.0)
    ages, dynare = em.load(EXAMPLES / "two_ages.py"), em.load(EXAMPLES / "dynare" / "ert.mod")
    problem = {"instrument": "mu", "bounds": (0, 10), "objective": "S*Us+I*Ui"}
    for work, options in ((em.solve, {}), (em.optimize, problem)):
        calls = [partial(_welfare, work, scenario) for scenario in (built_in, beds, ages)]
        agree("The subclass", calls[0](), calls[1](), 1e-8)
        base, *times = best_times(*calls, partial(_welfare, work, dynare, **options))
        targets = {"hospital_beds.py": 1.25, "two_ages.py": None, "ert.mod": None}
        for (name, target), seconds in zip(targets.items(), times, strict=True):
            yield costs(f"`{work.__name__}`, {name}", "ert-basic", seconds, base, target)
