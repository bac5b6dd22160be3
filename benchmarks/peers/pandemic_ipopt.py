"""The pandemic model's best closures as a sparse program for IPOPT.

Its guess and its scales are the equilibrium with no policy. What policy cannot move, such as the
doses given, is a number and no variable.
"""

from typing import Any

import casadi as ca
import numpy as np

from benchmarks.pandemic_equations import NO_VALUES, Equations, simulate
from benchmarks.peers.further_ipopt import Program, Solver


def build(scenario: Any, cuts: np.ndarray, **options: Any) -> Solver:
    """`options` are those of `optimize`: rules, a cap on occupancy, and the doses' priority."""
    model, program, horizon = Equations(scenario.parameters, ca), Program(options), scenario.horizon
    guess = simulate(Equations(scenario.parameters), cuts, scenario.paths)
    scale = {name: np.maximum(np.abs(path).max(0), 1e-6) for name, path in guess.items()}

    def state(name: str, t: int, i: int, moved: Any) -> Any:
        if ca.SX(moved).is_constant():
            return float(moved)
        return program.state(moved, guess[name][t, i], scale[name][i])

    values = [
        {
            name: ca.vertsplit(program.variable(guess[name][t], scale=scale[name]))
            for name in NO_VALUES
        }
        for t in range(1, horizon)
    ]
    values, cost = [{}, *values, NO_VALUES], 0
    x = {name: [float(entry) for entry in row] for name, row in model.initial().items()}
    doses = "priority" in options.get("instrument", ())
    for t in range(horizon):
        policy: dict[str, Any] = {
            name: program.level(name, 0.0, 0.0, 1.0) for name in ("business", "schools")
        }
        policy["priority"] = (priority := scenario.paths["priority"][t]).tolist()
        if doses and t + 1 > scenario.parameters["vaccine_day"]:
            policy["priority"] = ca.vertsplit(program.level("priority", np.array(priority), 0, 1))
        elif doses:
            program.fixed("priority", policy["priority"])
        program.cap("occupancy", 1000 * sum(x["H"]) / float(scenario.parameters["beds"]))
        day = model.day(t, x, ca.vertsplit(program.variable(cuts[t])), policy)
        program.holds(ca.vertcat(*model.conditions(x, values[t + 1], day)))
        for name, row in model.values(values[t + 1], day).items() if t else ():
            program.holds((ca.vertcat(*row) - ca.vertcat(*values[t][name])) / scale[name])
        cost += sum(model.costs(t, x, policy, day))
        if t + 1 < horizon:
            moved = model.next_states(x, day)
            x = {n: [state(n, t + 1, i, y) for i, y in enumerate(row)] for n, row in moved.items()}
    return program.solver(-cost, 365.0)
