"""ERT's model by hand, for the peers: hours and consumption are 1 in the steady state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

NAMES = ("S", "I", "R", "Vs", "Vi", "Vr", "ns", "ni", "nr", "transfer")


def period(p: Mapping[str, float], x: Mapping[str, Any], later: Mapping[str, Any], mu: Any) -> Any:
    """Next states, values and conditions, on symbols or numbers. Hours are 1 in steady state."""
    hours = p["theta"] ** -0.5
    healthy = (np.log(p["A"] * hours) - 0.5) / (1 - p["beta"])
    pi_c, pi_n = p["pi_1"] * (p["A"] * hours) ** 2, p["pi_2"] * hours**2
    S, I, R, ns, ni, nr = (x[name] for name in ("S", "I", "R", "ns", "ni", "nr"))
    cs, ci, cr = ((n + x["transfer"]) / (1 + mu) for n in (ns, p["phi_i"] * ni, nr))
    us, ui, ur = (np.log(c) - (n**2 - 1) / 2 for c, n in ((cs, ns), (ci, ni), (cr, nr)))
    tau = I * (pi_c * cs * ci + pi_n * ns * ni + p["pi_3"])
    dying = p["pi_d"] + p["kappa"] * I**2
    spared = (1 - p["delta_v"]) * later["Vs"] + p["delta_v"] * later["Vr"]
    ill = (1 - p["pi_r"] - dying) * later["Vi"] + p["pi_r"] * later["Vr"] - dying * healthy
    loss = p["beta"] * (spared - later["Vi"]) * I
    states = {"S": S - tau * S, "I": I + tau * S - (p["pi_r"] + dying) * I, "R": R + p["pi_r"] * I}
    values = {
        "Vs": us + p["beta"] * ((1 - tau) * spared + tau * later["Vi"]),
        "Vi": ui + p["beta"] * ((1 - p["delta_c"]) * ill + p["delta_c"] * later["Vr"]),
        "Vr": ur + p["beta"] * later["Vr"],
    }
    conditions = [
        (1 / cs - loss * pi_c * ci) / (1 + mu) - ns - loss * pi_n * ni,
        p["phi_i"] / (ci * (1 + mu)) - ni,
        1 / (cr * (1 + mu)) - nr,
        x["transfer"] * (S + I + R) - mu * (S * cs + I * ci + R * cr),
    ]
    return states, values, conditions


def boundary(p: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float], float]:
    """Initial states, terminal values and the healthy steady state's value."""
    healthy = (np.log(p["A"] * p["theta"] ** -0.5) - 0.5) / (1 - p["beta"])
    uncured = p["beta"] * (1 - p["delta_c"])
    ill = (np.log(p["phi_i"]) - uncured * p["pi_d"] * healthy) / (
        1 - uncured * (1 - p["pi_r"] - p["pi_d"])
    )
    initial = {"S": 1 - p["initial_infected"], "I": p["initial_infected"], "R": 0.0}
    return initial, {"Vs": 0.0, "Vi": ill, "Vr": 0.0}, healthy


def mechanical_guess(p: Mapping[str, float], horizon: int) -> np.ndarray:
    """The paths when nobody changes their hours: one row a period, one column for each name."""
    states, later, _ = boundary(p)
    rows = []
    for _ in range(horizon):
        rows.append({**states, "ns": 1.0, "ni": 1.0, "nr": 1.0, "transfer": 0.0})
        states = period(p, rows[-1], later, 0.0)[0]
    for row in reversed(rows):
        later = period(p, row, later, 0.0)[1]
        row.update(later)
    return np.array([[row[name] for name in NAMES] for row in rows])
