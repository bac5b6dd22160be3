"""ERT's model as a sparse nonlinear program for CasADi and IPOPT, with hand-derived conditions.

Everything is scaled to be of order 1: hours and consumption by their steady state, and values as
gaps from the healthy steady state. Consumption is substituted out, derivatives are exact, and the
cold guess is the mechanical epidemic with its values, as for epimacro.
"""

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers.ert_equations import NAMES, boundary, mechanical_guess, period

#: Bounds that never bind suit an interior-point method: with [0, 10], IPOPT takes 3 times as long.
RAMSEY_BOUNDS = (-0.9, 2.0)


def build(p: Mapping[str, float], horizon: int, ramsey: bool) -> Callable[[], float]:
    """Build the program once. The returned function solves it cold and gives the welfare."""
    states, terminal, healthy = boundary(p)
    table = ca.SX.sym("x", len(NAMES) + ramsey, horizon)
    rows = [{name: table[k, t] for k, name in enumerate(NAMES)} for t in range(horizon)]
    equations = []
    for t, row in enumerate(rows):
        equations += [row[name] - value for name, value in states.items()]
        later = rows[t + 1] if t + 1 < horizon else terminal
        states, values, conditions = period(p, row, later, table[-1, t] if ramsey else 0.0)
        equations += [row[name] - value for name, value in values.items()] + conditions
    share = p["initial_infected"]
    welfare = (1 - share) * rows[0]["Vs"] + share * rows[0]["Vi"]
    program = {"x": ca.vec(table), "f": -welfare if ramsey else 0, "g": ca.vertcat(*equations)}
    quiet: dict[str, Any] = {
        "ipopt.print_level": 0,
        "ipopt.sb": "yes",
        "print_time": False,
        "show_eval_warnings": False,
    }
    solver = ca.nlpsol("ert", "ipopt", program, {**quiet, "ipopt.tol": 1e-9})
    guess = np.column_stack([mechanical_guess(p, horizon)] + [np.zeros(horizon)] * ramsey)
    lower, upper = np.full(guess.shape, -np.inf), np.full(guess.shape, np.inf)
    if ramsey:
        lower[:, -1], upper[:, -1] = RAMSEY_BOUNDS
    arrays = {"x0": guess, "lbx": lower, "ubx": upper}
    inputs = {name: ca.DM(value.ravel()) for name, value in arrays.items()}

    def solve() -> float:
        found = solver(lbg=0, ubg=0, **inputs)["x"]
        if not solver.stats()["success"]:
            raise RuntimeError(f"IPOPT stopped with {solver.stats()['return_status']}.")
        return healthy + (1 - share) * float(found[3]) + share * float(found[4])

    return solve
