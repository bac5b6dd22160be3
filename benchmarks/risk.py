"""Trees of 10, 104 and 200 branches beside the plain model, and a small one beside IPOPT."""

import json
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

import epimacro as em
from benchmarks.processes import run
from benchmarks.timing import Row, agree, best_times, costs, duration

BRANCHES = (10, 104, 200)
#: For 104 branches: the most plain solves, plain optima and GB.
TARGETS = 300, 500, 2
#: The small tree, which the tests share.
HORIZON, DATES, HAZARD, CAP = 80, range(10, 23, 6), 0.2, 0.05
OUTCOMES: Any = {"worse": (0.6, {"pi_3": 0.5}), "poorer": (0.4, {"A": 38.0, "pi_d": 0.001})}


def small_tree() -> em.Scenario:
    return em.anticipate(
        em.load("ert-basic").replace(horizon=HORIZON),
        hazard=HAZARD,
        window=(DATES[0], DATES[-1]),
        every=DATES.step,
        outcomes={name: em.Event(chance, **then) for name, (chance, then) in OUTCOMES.items()},
    )


def _times(branches: int) -> list[float]:
    plain = em.load("ert-basic")
    risky = em.anticipate(plain, hazard=0.02, window=(0, branches - 1), pi_3=0.55)
    tools = [(tool, case) for tool in (em.solve, em.optimize) for case in (risky, plain)]
    return best_times(*(lambda t=tool, c=case: t(c).welfare for tool, case in tools), seconds=2)  # type: ignore[misc]


def cost() -> Iterator[Row]:
    """Each size has a process of its own, so that its peak memory is known."""
    for branches in BRANCHES:
        with tempfile.TemporaryDirectory() as cache:
            seconds, peak, output = run([sys.executable, "-m", __name__, str(branches)], cache)
        tree, plain, plan, optimum = json.loads(output)
        solves, optima, memory = TARGETS if branches == 104 else (None,) * 3
        yield costs(
            f"Equilibrium with {branches} branches, ert-basic", "no risk", tree, plain, solves
        )
        yield costs("Its contingent plan", "the optimum with no risk", plan, optimum, optima)
        limit = (f"under {memory} GB", peak < memory) if memory else ()
        yield Row("Peak memory of all that", "-", f"{peak:.2f} GB (in {duration(seconds)})", *limit)  # type: ignore[arg-type]


def beside_ipopt() -> Iterator[Row]:
    if not find_spec("casadi"):
        return
    from benchmarks.peers.tree_ipopt import best_welfare

    tree = small_tree()
    before = {name: float(value) for name, value in tree.parameters.items()}
    for cap in (np.inf, CAP):
        theirs = best_welfare(before, [*OUTCOMES.values()], HAZARD, DATES, HORIZON, cap)
        ours = em.optimize(tree, limits={"I": cap} if cap < 1 else None).welfare
        agree("The small tree", ours, theirs, 1e-6)
        work = "Best welfare of a tree of 6 branches" + f", with I at most {cap}" * (cap < 1)
        yield Row(work, f"IPOPT's {theirs:.8f}", f"{abs(ours - theirs):.0e} apart")


if __name__ == "__main__":
    print(json.dumps(_times(int(sys.argv[1]))))
