"""IPOPT on the cases of hard_optima.json that have a rule: python -m benchmarks.hard_optima"""

import argparse
import json
import warnings
from itertools import product
from pathlib import Path

import numpy as np

import epimacro as em
from benchmarks.optima import Options, welfare_under
from benchmarks.peers.ramsey_ipopt import best_policy

CASES = Path(__file__).parents[1] / "tests" / "data" / "hard_optima.json"
#: Each start is a tax that rises to a level in a given week, and falls again at the same pace.
STARTS, PACE = tuple(product((0.5, 1.5, 2.5), (0, 25, 100))), 0.02


def from_each_start(scenario: em.Scenario, options: Options) -> list[float]:
    """The welfare under each policy found. NaN where IPOPT fails, or breaks the rule."""
    found = []
    for level, week in STARTS:
        tax = np.maximum(level - PACE * np.abs(np.arange(scenario.horizon) - week), 0)
        policy = best_policy("sir-macro", em.solve(scenario.replace(mu=tax)), "near", **options)
        found.append(welfare_under(scenario, policy, options))
    return found


def main() -> None:
    cases = json.loads(CASES.read_text())
    parser = argparse.ArgumentParser("python -m benchmarks.hard_optima", description=__doc__)
    ruled = [number for number, case in enumerate(cases) if case["options"]]
    parser.add_argument("cases", type=int, nargs="*", default=ruled, help="by their numbers")
    warnings.simplefilter("ignore")
    for number in parser.parse_args().cases:
        case = cases[number]
        found = from_each_start(em.load(case["scenario"]).replace(**case["set"]), case["options"])
        print(
            f"{number}: best {np.nanmax(found)}, on file {case['best_known_welfare']}, of {found}"
        )


if __name__ == "__main__":
    main()
