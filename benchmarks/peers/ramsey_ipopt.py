"""The best policy by IPOPT, for any parameters of the SIR-macro model and Kubota's two.

Each is one nonlinear program with hand-derived conditions, scaled as in `casadi_ert`. Caution's
bounds are smoothed complementarities, whose smoothing is driven towards zero over several solves.
"""

from collections.abc import Callable, Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

import epimacro as em

Row = SimpleNamespace
#: Caution on its kink is off by as much as the smoothing, so the last is below what limits allow.
SMOOTHINGS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_PUSHES = ("bound_push", "slack_bound_push")
#: IPOPT's first barrier is large, and carries every start to the same optimum. A small one keeps
#: it near its start, and a smaller one still near the solution for the last smoothing.
SETTINGS: dict[str, dict[str, Any]] = {
    "cold": {},
    "near": dict.fromkeys(("mu_init", *_PUSHES), 1e-5),
    "warm": {"warm_start_init_point": "yes", "mu_init": 1e-7}
    | {f"warm_start_{push}": 1e-9 for push in (*_PUSHES, "mult_bound_push")},
}


class Family(NamedTuple):
    #: Each variable of a period, with its guess. The last is the instrument.
    variables: dict[str, float]
    highest: float
    #: From parameters, a period and the next: that period's conditions, new infections and deaths.
    period: Callable[[Row, Row, Row], tuple[list[Any], Any, Any]]
    #: The values after the last period.
    terminal: Callable[[Row], dict[str, Any]]
    instrument: str = "mu"


def _healthy(p: Row) -> Any:
    return (ca.log(p.A * p.theta**-0.5) - 0.5) / (1 - p.beta)


def _positive(x: ca.SX, smoothing: ca.SX) -> ca.SX:
    return (x + ca.hypot(x, 2 * smoothing)) / 2


def _sir_macro(p: Row, x: Row, later: Row) -> Any:
    pi_c, pi_n = p.pi_1 * p.A**2 / p.theta, p.pi_2 / p.theta
    cs, ci, cr = ((n + x.transfer) / (1 + x.policy) for n in (x.ns, p.phi_i * x.ni, x.nr))
    us, ui, ur = (ca.log(c) - (n**2 - 1) / 2 for c, n in ((cs, x.ns), (ci, x.ni), (cr, x.nr)))
    contacts, care = x.I * (pi_c * cs * ci + pi_n * x.ns * x.ni + p.pi_3), 1 - p.a * x.eps
    dying = p.pi_d + p.kappa * x.I**2
    spared = later.Vs + p.delta_v * (later.Vr - later.Vs)
    exposed = later.Vi + p.vaccine_protects_exposed * p.delta_v * (later.Vr - later.Vi)
    stake = p.beta * (spared - exposed)
    ill = (1 - p.pi_r - dying) * later.Vi + p.pi_r * later.Vr - dying * _healthy(p)
    loss = stake * care * x.I
    # The stake is negative when it is better to fall ill now than in full hospitals later.
    caution = _positive(stake, p.smoothing) * p.a * contacts / p.chi
    conditions = [
        us - p.chi / 2 * x.eps**2 + p.beta * spared - care * contacts * stake - x.Vs,
        ui + p.beta * ((1 - p.delta_c) * ill + p.delta_c * later.Vr) - x.Vi,
        ur + p.beta * later.Vr - x.Vr,
        (1 / cs - loss * pi_c * ci) / (1 + x.policy) - x.ns - loss * pi_n * x.ni,
        p.phi_i / (ci * (1 + x.policy)) - x.ni,
        1 / (cr * (1 + x.policy)) - x.nr,
        x.transfer * (x.S + x.I + x.R) - x.policy * (x.S * cs + x.I * ci + x.R * cr),
        caution - x.eps - x.excess,
        (1 - x.eps) * x.excess / p.smoothing - p.smoothing,
    ]
    return conditions, care * contacts * x.S, dying * x.I


def _sir_macro_end(p: Row) -> dict[str, Any]:
    uncured = p.beta * (1 - p.delta_c)
    weekly = ca.log(p.phi_i) - uncured * p.pi_d * _healthy(p)
    return {"Vs": 0, "Vi": weekly / (1 - uncured * (1 - p.pi_r - p.pi_d)), "Vr": 0}


def _kubota_macro(p: Row, x: Row, later: Row) -> Any:
    taxed = -ca.log(1 + x.policy)
    risk = p.pi * p.A**2 / p.theta * x.I / (1 + x.policy) ** 2
    stake = p.beta * (later.Vs - later.Vi)
    ill = (1 - p.pi_r - p.pi_d) * later.Vi + p.pi_r * later.Vr - p.pi_d * _healthy(p)
    own = taxed + ca.log(x.ns) - (x.ns**2 - 1) / 2
    conditions = [
        own + p.beta * later.Vs - risk * x.ns * stake - x.Vs,
        taxed + p.beta * ill - x.Vi,
        taxed + p.beta * later.Vr - x.Vr,
        1 / x.ns - x.ns - risk * stake,
    ]
    return conditions, risk * x.ns * x.S, p.pi_d * x.I


def _kubota_macro_end(p: Row) -> dict[str, Any]:
    ill = -p.beta * p.pi_d * _healthy(p) / (1 - p.beta * (1 - p.pi_r - p.pi_d))
    return {"Vs": 0, "Vi": ill, "Vr": 0}


def _kubota_sir(p: Row, x: Row, later: Row) -> Any:
    """Everyone has one value here: minus the output and the lives still to be lost."""
    working = (1 - x.policy) * (x.S + x.I + x.R)
    value = working - 1 - p.death_cost * p.pi_d * x.I + later.Vs
    return [value - x.Vs, x.Vs - x.Vi], p.pi * (1 - x.policy) ** 2 * x.S * x.I, p.pi_d * x.I


#: The infected span many orders of magnitude, so IPOPT converges more often on their logarithm.
_STATES = {"S": 1.0, "log_I": 0.0, "R": 0.0, "Vs": 0.0, "Vi": 0.0}
_HOURS = {"ns": 1.0, "ni": 1.0, "nr": 1.0, "transfer": 0.0, "eps": 0.0, "excess": 0.0}
FAMILIES = {
    "sir-macro": Family(
        {**_STATES, "Vr": 0.0, **_HOURS, "policy": 0.0}, 10.0, _sir_macro, _sir_macro_end
    ),
    "kubota-macro": Family(
        {**_STATES, "Vr": 0.0, "ns": 1.0, "policy": 0.0}, 10.0, _kubota_macro, _kubota_macro_end
    ),
    "kubota-sir": Family({**_STATES, "policy": 0.0}, 1.0, _kubota_sir, lambda p: {"Vs": 0}, "L"),
}


@cache
def _program(name: str, parameters: tuple[str, ...], horizon: int, setting: str) -> ca.Function:
    """The last constraints are the instrument's changes, which rules bound."""
    family, vector = FAMILIES[name], ca.SX.sym("p", len(parameters))
    p = Row(**{key: vector[k] for k, key in enumerate(parameters)})
    table = ca.SX.sym("x", len(family.variables), horizon)
    rows = [Row(**{n: table[k, t] for k, n in enumerate(family.variables)}) for t in range(horizon)]
    states, equations = (1 - p.initial_infected, p.initial_infected, 0), []
    for x, later in zip(rows, [*rows[1:], Row(**family.terminal(p))], strict=True):
        x.I = ca.exp(x.log_I)
        conditions, new, dead = family.period(p, x, later)
        equations += [x.S - states[0], x.log_I - ca.log(states[1]), x.R - states[2], *conditions]
        states = x.S - new, x.I + new - p.pi_r * x.I - dead, x.R + p.pi_r * x.I
    welfare = rows[0].S * rows[0].Vs + rows[0].I * rows[0].Vi
    g = ca.vertcat(*equations, ca.diff(table[-1, :].T))
    program = {"x": ca.vec(table), "p": vector, "f": -welfare, "g": g}
    # By default IPOPT relaxes each bound by 1e-8, which is more than a small `max_change` allows.
    ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 150, "bound_relax_factor": 0.0}
    ipopt |= SETTINGS[setting]
    options: dict[str, Any] = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False}
    return ca.nlpsol("ramsey", "ipopt", program, options)


def _guess(family: Family, start: em.Result) -> np.ndarray:
    guess = np.tile(list(family.variables.values()), (start.scenario.horizon, 1))
    guess[:, :3] = np.transpose([start.paths[state] for state in "SIR"])
    guess[:, 1] = np.log(guess[:, 1])
    if "Ur" in start.paths:
        values = np.transpose([start.paths[f"U{kind}"] for kind in "sir"])
        guess[:, 3:6] = values - values[-1, 2]
    if "eps" in family.variables:
        p, paths = start.scenario.parameters, start.paths
        own = {name: paths[name] * p["theta"] ** 0.5 for name in ("ns", "ni", "nr")}
        spending = (1 + start.scenario.paths["mu"]) * paths["cr"] * p["theta"] ** 0.5 / p["A"]
        guess[:, 6:-2] = np.transpose([*own.values(), spending - own["nr"], paths["eps"]])
    guess[:, -1] = start.scenario.paths[family.instrument]
    return guess


def _bounds(family: Family, horizon: int, options: Mapping[str, Any]) -> dict[str, np.ndarray]:
    periods, (first, last) = np.arange(horizon), options.get("window", (0, horizon))
    inside = (first <= periods) & (periods <= last)
    upper = np.full((horizon, len(family.variables)), np.inf)
    lower = -upper
    lower[:, -1], upper[:, -1] = 0.0, np.where(inside, family.highest, 0.0)
    upper[1:, 1] = np.log(options.get("limits", {}).get("I", np.inf))
    if "eps" in family.variables:  # Caution is at most 1, and what is wanted beyond that is excess.
        upper[:, -3], lower[:, -2] = 1.0, 0.0
    held = inside & ((periods - first) % options.get("block", 1) > 0)
    changes = np.where(held[1:], 0.0, options.get("max_change", np.inf))
    most = np.concatenate([np.zeros(upper.size - horizon), changes])
    return {"lbx": lower.ravel(), "ubx": upper.ravel(), "lbg": -most, "ubg": most}


def best_policy(
    name: str, start: em.Result, setting: str = "cold", **options: Any
) -> dict[str, np.ndarray] | None:
    """IPOPT's policy from the equilibrium `start`, if it converges, under `optimize`'s rules."""
    family, scenario, policy = FAMILIES[name], start.scenario, None
    bounds = _bounds(family, scenario.horizon, options)
    point = {"x0": _guess(family, start).ravel()}
    cautious = "eps" in family.variables and scenario.parameters["a"] > 0
    for smoothing in SMOOTHINGS if cautious else SMOOTHINGS[:1]:
        parameters = {**scenario.parameters, "smoothing": smoothing}
        solver = _program(name, tuple(parameters), scenario.horizon, setting)
        found = solver(p=[*parameters.values()], **point, **bounds)
        if not solver.stats()["success"]:
            break
        setting = "warm"
        point = {f"{key}0": found[key] for key in ("x", "lam_x", "lam_g")}
        table = found["x"].full().reshape(scenario.horizon, -1)
        if cautious:  # Far from the kink the excess all but vanishes, and its bound stalls IPOPT.
            bounds["lbx"].reshape(table.shape)[:, -2] = np.where(table[:, -3] < 0.9, -np.inf, 0.0)
        policy = {family.instrument: table[:, -1].clip(0, family.highest)}
    return policy
