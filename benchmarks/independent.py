"""Each model's equations as its paper prints them, in NumPy, with no use of the engine.

Every function takes a result, and gives the largest residual of any equation in any period.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import epimacro as em
from benchmarks import further_equations
from benchmarks.residuals import bounded, largest, led, unpack


def sir_macro(result: em.Result) -> float:
    p, x = unpack(result)
    hours = p.theta**-0.5
    healthy = (np.log(p.A * hours) - 0.5) / (1 - p.beta)
    uncured = p.beta * (1 - p.delta_c)
    ill = (
        np.log(p.A * p.phi_i * hours) - 0.5 + (uncured * p.pi_r + p.beta * p.delta_c) * healthy
    ) / (1 - uncured * (1 - p.pi_r - p.pi_d))
    Us, Ui, Ur = led(x.Us, healthy), led(x.Ui, ill), led(x.Ur, healthy)
    contacts, care = x.I * (p.pi_1 * x.cs * x.ci + p.pi_2 * x.ns * x.ni + p.pi_3), 1 - p.a * x.eps
    tau, dying = care * contacts, p.pi_d + p.kappa * x.I**2
    if p.vaccine_protects_exposed:
        ahead = (1 - p.delta_v) * ((1 - tau) * Us + tau * Ui) + p.delta_v * Ur
        stake = p.beta * (1 - p.delta_v) * (Us - Ui)
    else:
        ahead = (1 - tau) * ((1 - p.delta_v) * Us + p.delta_v * Ur) + tau * Ui
        stake = p.beta * ((1 - p.delta_v) * Us + p.delta_v * Ur - Ui)
    us, ui, ur = (
        np.log(c) - p.theta / 2 * n**2 for c, n in ((x.cs, x.ns), (x.ci, x.ni), (x.cr, x.nr))
    )
    budget = (1 / x.cs - stake * care * p.pi_1 * x.I * x.ci) / (1 + x.mu)
    return largest(
        result,
        {
            "S": -tau * x.S,
            "I": tau * x.S - (p.pi_r + dying) * x.I,
            "R": p.pi_r * x.I,
            "D": dying * x.I,
        },
        bounded(
            x.ns / hours,
            hours * (p.A * budget - p.theta * x.ns - stake * care * p.pi_2 * x.I * x.ni),
        ),
        hours * (p.A * p.phi_i / (x.ci * (1 + x.mu)) - p.theta * x.ni),
        hours * (p.A / (x.cr * (1 + x.mu)) - p.theta * x.nr),
        bounded(x.eps, stake * p.a * contacts - p.chi * x.eps, 1.0),
        *(
            ((1 + x.mu) * c - p.A * n - x.transfer) / (p.A * hours)
            for c, n in ((x.cs, x.ns), (x.ci, p.phi_i * x.ni), (x.cr, x.nr))
        ),
        (x.S * x.cs + x.I * x.ci + x.R * x.cr) / (p.A * hours)
        - (x.S * x.ns + x.I * p.phi_i * x.ni + x.R * x.nr) / hours,
        x.Us - us + p.chi / 2 * x.eps**2 - p.beta * ahead,
        x.Ui - ui - uncured * ((1 - p.pi_r - dying) * Ui + p.pi_r * Ur) - p.beta * p.delta_c * Ur,
        x.Ur - ur - p.beta * Ur,
    )


def _lecture_moves(p: Any, x: Any, new: Any) -> dict[str, Any]:
    return {"S": -new, "I": new - (p.pi_r + p.pi_d) * x.I, "R": p.pi_r * x.I, "D": p.pi_d * x.I}


def kubota_sir(result: em.Result) -> float:
    p, x = unpack(result)
    new = p.pi * (1 - x.L) * x.S * (1 - x.L) * (1 - x.Q) * x.I
    working = (1 - x.L) * (x.S + x.R + (1 - x.Q) * x.I)
    return largest(
        result, _lecture_moves(p, x, new), x.output_loss - (x.S + x.I + x.R + x.D - working)
    )


def kubota_macro(result: em.Result) -> float:
    p, x = unpack(result)
    c = p.A / ((1 + x.mu) * p.theta**0.5)
    healthy = (np.log(p.A / p.theta**0.5) - 0.5) / (1 - p.beta)
    ill = healthy * (1 - p.beta + p.beta * p.pi_r) / (1 - p.beta * (1 - p.pi_r - p.pi_d))
    Us, Ui, Ur, tau = (
        led(x.Us, healthy),
        led(x.Ui, ill),
        led(x.Ur, healthy),
        p.pi * x.cs * x.I * c,
    )
    return largest(
        result,
        _lecture_moves(p, x, tau * x.S),
        1 - x.cs * ((1 + x.mu) * p.theta / p.A * x.ns + p.beta * (Us - Ui) * p.pi * x.I * c),
        (1 + x.mu) * x.cs / (p.A * x.ns) - 1,
        x.Us - np.log(x.cs) + p.theta / 2 * x.ns**2 - p.beta * ((1 - tau) * Us + tau * Ui),
        x.Ui - np.log(c) + 0.5 - p.beta * ((1 - p.pi_r - p.pi_d) * Ui + p.pi_r * Ur),
        x.Ur - np.log(c) + 0.5 - p.beta * Ur,
    )


def getachew(result: em.Result) -> float:
    """The values are the closed forms of a stationary household."""
    p, x = unpack(result)
    C1, C0 = p.A * x.L1 - x.M, p.A * (x.L0 - p.L_s) - x.M
    U1, U0 = (
        (c ** (1 - p.sigma) - 1) / (1 - p.sigma) - n ** (1 + p.theta) / (1 + p.theta)
        for c, n in ((C1, x.L1), (C0, x.L0))
    )
    V2 = U1 / (1 - p.rho)
    VT = (U0 + p.rho * p.psi * V2) / (1 - p.rho * (1 - p.psi - p.iota))
    V0 = (U0 + p.rho * (p.gamma * V2 + p.omega * VT)) / (
        1 - p.rho * (1 - p.gamma - p.omega - p.iota)
    )
    k, G = (1 - p.v) * p.rho * p.a, U1 + p.v * p.rho * V2 - (1 - (1 - p.v) * p.rho) * V0
    square = 1 / k**2 - 2 * G
    chi = np.where(square < 0, 1 / p.a, np.clip(1 / k - np.abs(square) ** 0.5, 0, 1 / p.a))
    new = p.beta * (1 - p.a * x.chi) * (x.I + p.eps * x.T) * x.S
    locked = np.minimum(p.alpha * (1 - x.D), x.S - new - p.v * x.S)
    moves = {
        "S": -new - p.v * x.S - locked,
        "I": (1 - p.omega) * new - (p.gamma + p.iota) * x.I,
        "T": p.omega * new - (p.psi + p.iota) * x.T,
        "R": p.gamma * x.I + p.psi * x.T,
        "D": p.iota * (x.I + x.T),
    }
    hours = (p.A * c**-p.sigma - n**p.theta for c, n in ((C1, x.L1), (C0, x.L0)))
    tax = x.M - p.alpha * ((1 - p.sigma) * U1 + 1) ** (1 / (1 - p.sigma))
    return largest(result, moves, *hours, tax, (x.chi - chi) * np.abs(square).clip(0, 1) ** 0.5)


def cmv(result: em.Result) -> float:
    """For a constant wage of 1."""
    p, x = unpack(result)

    def u(c: Any) -> Any:
        return np.log(c) if p.sigma == 1 else c ** (1 - p.sigma) / (1 - p.sigma)

    vz, s, n = u(1.0) / (1 - p.beta), x.S + x.A, p.q + (1 - p.q) * x.p
    stay = np.correlate(np.pad(u(x.e), (0, 18), "edge")[1:], p.beta ** np.arange(18), "valid")
    vh, vs = stay + p.beta**18 * ((1 - p.mu) * vz - p.mu * p.M), led(x.vs, vz)
    market = 1 - (1 - p.gamma * n * x.A / (n * s + x.R)) ** (p.rho_m * x.contacts)
    home = 1 - (1 - p.gamma * x.A / s) ** p.rho_n
    new, c = x.S * (n * market + (1 - n) * home), x.p + (1 - x.p) * x.e
    admitted = p.kappa * (x.A + new)
    queue = np.column_stack([admitted, x.x[:, :-1]]) - x.x
    moves = {
        "S": -new,
        "A": new - admitted,
        "x": queue,
        "R": (1 - p.mu) * x.x[:, -1],
        "D": p.mu * x.x[:, -1],
    }
    slope = c**-p.sigma * (1 - x.e) - p.beta * p.kappa * x.S / s * (market - home) * (vs - vh)
    value = p.q * u(1.0) + (1 - p.q) * u(c) + p.beta * (vs + admitted / s * (vh - vs))
    return largest(result, moves, bounded(x.p, (1 - p.q) * slope, 1.0), x.vs - value)


CHECKS: dict[str, Callable[[em.Result], float]] = {
    "sir-macro": sir_macro,
    "kubota-sir": kubota_sir,
    "kubota-macro": kubota_macro,
    "getachew": getachew,
    "cmv": cmv,
    **further_equations.CHECKS,
}
#: Ten times the solver's tolerance, since these residuals are scaled differently.
LIMIT = 1e-8
