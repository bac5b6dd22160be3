"""The best policy by IPOPT, for any parameters of the SIR-macro model and Kubota's two.

Each is one nonlinear program with hand-derived conditions, scaled as in `casadi_ert`. Caution's
bound is a plain minimum, so IPOPT may fail where the best policy sits on that kink.
"""

from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

import epimacro as em

Row = SimpleNamespace


class Family(NamedTuple):
    #: Each variable of a period, with its guess. The last is the instrument.
    variables: dict[str, float]
    highest: float
    #: From parameters, a period and the next: that period's conditions, new infections and deaths.
    period: Callable[[Row, Row, Row], tuple[list[Any], Any, Any]]
    #: The values after the last period.
    terminal: Callable[[Row], dict[str, Any]]


def _healthy(p: Row) -> Any:
    return (ca.log(p.A * p.theta**-0.5) - 0.5) / (1 - p.beta)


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
    conditions = [
        us - p.chi / 2 * x.eps**2 + p.beta * spared - care * contacts * stake - x.Vs,
        ui + p.beta * ((1 - p.delta_c) * ill + p.delta_c * later.Vr) - x.Vi,
        ur + p.beta * later.Vr - x.Vr,
        (1 / cs - loss * pi_c * ci) / (1 + x.policy) - x.ns - loss * pi_n * x.ni,
        p.phi_i / (ci * (1 + x.policy)) - x.ni,
        1 / (cr * (1 + x.policy)) - x.nr,
        x.transfer * (x.S + x.I + x.R) - x.policy * (x.S * cs + x.I * ci + x.R * cr),
        ca.fmin(stake * p.a * contacts / p.chi, 1) - x.eps,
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


_STATES = {"S": 1.0, "I": 0.0, "R": 0.0, "Vs": 0.0, "Vi": 0.0}
_HOURS = {"ns": 1.0, "ni": 1.0, "nr": 1.0, "transfer": 0.0, "eps": 0.0}
FAMILIES = {
    "sir-macro": Family(
        {**_STATES, "Vr": 0.0, **_HOURS, "policy": 0.0}, 10.0, _sir_macro, _sir_macro_end
    ),
    "kubota-macro": Family(
        {**_STATES, "Vr": 0.0, "ns": 1.0, "policy": 0.0}, 10.0, _kubota_macro, _kubota_macro_end
    ),
    "kubota-sir": Family({**_STATES, "policy": 0.0}, 1.0, _kubota_sir, lambda p: {"Vs": 0}),
}


@cache
def _program(name: str, parameters: tuple[str, ...], horizon: int) -> Any:
    family, vector = FAMILIES[name], ca.SX.sym("p", len(parameters))
    p = Row(**{key: vector[k] for k, key in enumerate(parameters)})
    table = ca.SX.sym("x", len(family.variables), horizon)
    rows = [Row(**{n: table[k, t] for k, n in enumerate(family.variables)}) for t in range(horizon)]
    states, equations = (1 - p.initial_infected, p.initial_infected, 0), []
    for x, later in zip(rows, [*rows[1:], Row(**family.terminal(p))], strict=True):
        conditions, new, dead = family.period(p, x, later)
        equations += [x.S - states[0], x.I - states[1], x.R - states[2], *conditions]
        states = x.S - new, x.I + new - p.pi_r * x.I - dead, x.R + p.pi_r * x.I
    welfare = rows[0].S * rows[0].Vs + rows[0].I * rows[0].Vi
    program = {"x": ca.vec(table), "p": vector, "f": -welfare, "g": ca.vertcat(*equations)}
    ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-9, "max_iter": 50}
    options: dict[str, Any] = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False}
    return ca.nlpsol("ramsey", "ipopt", program, options)


def best_policy(name: str, untouched: em.Result) -> np.ndarray | None:
    """IPOPT's path of the instrument, from the epidemic without policy, if it converges."""
    family, scenario = FAMILIES[name], untouched.scenario
    guess = np.tile(list(family.variables.values()), (scenario.horizon, 1))
    guess[:, :3] = np.transpose([untouched.paths[state] for state in "SIR"])
    if "Ur" in untouched.paths:
        values = np.transpose([untouched.paths[f"U{kind}"] for kind in "sir"])
        guess[:, 3:6] = values - values[-1, 2]
    lower, upper = np.full(guess.shape, -np.inf), np.full(guess.shape, np.inf)
    lower[:, -1], upper[:, -1] = 0.0, family.highest
    solver = _program(name, tuple(scenario.parameters), scenario.horizon)
    inputs: dict[str, Any] = {
        "x0": guess,
        "lbx": lower,
        "ubx": upper,
        "p": [*scenario.parameters.values()],
    }
    found = solver(lbg=0, ubg=0, **{key: np.ravel(value) for key, value in inputs.items()})["x"]
    policy = found.full().reshape(guess.shape)[:, -1].clip(0, family.highest)
    return policy if solver.stats()["success"] else None
