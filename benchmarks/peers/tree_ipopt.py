"""The contingent plan for ERT's model as a program for IPOPT, written out node by node."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks.peers.ert_equations import NAMES, boundary, mechanical_guess, period
from benchmarks.peers.further_ipopt import FEW, Program

Parameters = Mapping[str, float]
VALUES = ("Vs", "Vi", "Vr")


def best_welfare(
    before: Parameters,
    outcomes: Sequence[tuple[float, Parameters]],
    hazard: float,
    dates: Sequence[int],
    horizon: int,
    cap: float = np.inf,
) -> float:
    """`outcomes` are chances, each with the parameters from then on. `cap` limits the infected."""
    program, guess = Program(), mechanical_guess(before, horizon)
    first, _, healthy = boundary(before)

    def node(t: int) -> dict[str, Any]:
        own = dict(zip(NAMES, guess[t], strict=True))
        infected = program.variable(own.pop("I"), 0.0, cap, scale=FEW)
        others = {
            name: program.variable(value, 0.1 if name[0] == "n" else -np.inf)
            for name, value in own.items()
        }
        return {**others, "I": infected, "mu": program.variable(0.0, 0.0, 10.0)}

    def history(p: Parameters, begins: int, states: Any, risky: Sequence[int]) -> dict[str, Any]:
        nodes = [*map(node, range(begins, horizon)), boundary(p)[1]]
        for t, now, ahead in zip(range(begins, horizon), nodes, nodes[1:], strict=False):
            for name, state in states.items():
                program.holds((now[name] - state) / FEW)
            states, later = period(p, now, ahead, now["mu"])[0], {v: ahead[v] for v in VALUES}
            for chance, changed in outcomes if t in risky else ():
                after = {**p, **changed}
                opening, level = history(after, t + 1, states, ()), boundary(after)[2] - healthy
                for name in VALUES:
                    later[name] = later[name] + hazard * chance * (
                        opening[name] + level - ahead[name]
                    )
            _, values, conditions = period(p, now, later, now["mu"])
            for equation in [*(now[name] - values[name] for name in VALUES), *conditions]:
                program.holds(equation)
        return nodes[0]

    start = history(before, 0, first, dates)
    return healthy + program.solver(first["S"] * start["Vs"] + first["I"] * start["Vi"], 30.0)()
