"""The five further models in NumPy, with hand-derived conditions, as in `independent`."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import root

import epimacro as em
from benchmarks.residuals import bounded, largest, led, unpack


def aal(result: em.Result) -> float:
    p, x = unpack(result)
    new, dead = (
        p.beta * x.S * x.I * (1 - p.theta * x.L) ** 2,
        (p.phi + p.kappa * x.I) * p.gamma * x.I,
    )
    cost = x.L * (p.test * (x.S + x.I) + 1 - p.test) / 365 + p.vsl * dead
    welfare = -np.exp(-(p.r + p.nu) * np.arange(len(cost)) / 365) @ cost
    moves = {"S": -new, "I": new - p.gamma * x.I, "R": p.gamma * x.I - dead, "D": dead}
    return largest(result, moves, result.welfare - welfare)


def fjs(result: em.Result) -> float:
    p, x = unpack(result)
    d, u, risk = np.exp(-p.rate), np.log(x.a) - x.a + 1, p.beta * x.a**2 * x.I
    Vs, Vi = led(x.Vs, 0), led(x.Vi, -p.gamma * p.kappa / (1 - d * (1 - p.gamma)))
    return largest(
        result,
        {"S": -risk * x.S, "I": risk * x.S - p.gamma * x.I, "D": p.fatality * p.gamma * x.I},
        1 / x.a - 1 - x.mu + x.S / (x.S + x.I) * d * p.beta * x.a * x.I * (Vi - Vs),
        u + d * (Vs + risk * (Vi - Vs)) - x.Vs,
        u - p.gamma * p.kappa + d * (1 - p.gamma) * Vi - x.Vi,
    )


def acww(result: em.Result) -> float:
    p, x = unpack(result)
    out, wage, weeks = 1 - p.theta * x.L, p.wage / (p.wage @ p.size), np.arange(len(x.L))
    new = p.beta * x.S * out * ((p.eta * x.I * out) @ p.contacts.T)
    dead = p.gamma * p.fatality * (1 + x.I @ p.fatality / (p.fatality @ p.size))[:, None] * x.I
    doses = p.doses * (weeks >= p.first_doses)[:, None] * x.v
    earnings = wage * (1 - (1 + p.r) ** (-52 * p.career)) / (52 * p.r)
    loss = p.xi * (x.L * x.S + (1 - p.eta * (1 - x.L)) * x.I) @ wage / 52 + dead @ earnings
    moves = {"S": -new - doses, "I": new - p.gamma * x.I, "D": dead, "V": doses}
    return largest(
        result, moves, result.welfare + np.exp(-p.r * weeks) @ (loss + p.chi * dead.sum(1))
    )


def ert_capital(result: em.Result) -> float:
    """In dollars and hours, as the authors' file has it. The last period is followed by itself."""
    p, x = unpack(result)
    rental = 1 / p.beta - 1 + p.delta
    capital = (1 - p.alpha) / p.markup * p.income / rental
    usual = (1 - p.government) * p.income - p.delta * capital
    theta = p.alpha / p.markup * p.income / usual / p.hours**2
    cs, c, ns, n, k, lam = (
        usual * x.cs,
        usual * x.c,
        p.hours * x.ns,
        p.hours * x.n,
        capital * x.K,
        x.lam / usual,
    )
    hours, price = x.S * ns + (x.I + x.R) * n, lam * (1 + x.mu)
    y = p.income * (k / capital) ** (1 - p.alpha) * (hours / p.hours) ** p.alpha
    w, rk = p.alpha / p.markup * y / hours, (1 - p.alpha) / p.markup * y / k
    Us, Ui, Ur, payoff = (led(v, v[-1]) for v in (x.Us, x.Ui, x.Ur, lam * (rk + 1 - p.delta)))
    tau, stake = (p.pi_1 * cs * c + p.pi_2 * ns * n + p.pi_3) * x.I, p.beta * (Us - Ui)
    us, ur = (np.log(a) - theta / 2 * b**2 + lam * w * b - price * a for a, b in ((cs, ns), (c, n)))
    invested = y - p.government * p.income - x.S * cs - (x.I + x.R) * c
    return largest(
        result,
        {
            "S": -tau * x.S,
            "I": tau * x.S - (p.pi_r + p.pi_d) * x.I,
            "R": p.pi_r * x.I,
            "K": (invested - p.delta * k) / capital,
        },
        usual * (1 / cs - price - stake * p.pi_1 * x.I * c),
        usual * (1 / c - price),
        bounded(x.ns, p.hours * (lam * w - theta * ns - stake * p.pi_2 * x.I * n)),
        p.hours * (theta * n - lam * w),
        usual * (lam - p.beta * payoff),
        us + p.beta * Us - tau * stake - x.Us,
        ur + p.beta * ((1 - p.pi_r - p.pi_d) * Ui + p.pi_r * Ur) - x.Ui,
        ur + p.beta * Ur - x.Ur,
    )


def _endemic_period(p: Any, x: Any, later: Any) -> tuple[dict[str, Any], list[Any]]:
    hours, worked = p.theta**-0.5, {"s": x.ns, "e": x.ne, "i": p.phi_i * x.ni, "r": x.nr}
    c = SimpleNamespace(**{k: (p.A * n + x.transfer) / (1 + x.mu) for k, n in worked.items()})
    u = SimpleNamespace(
        **{k: np.log(getattr(c, k)) - p.theta / 2 * getattr(x, f"n{k}") ** 2 for k in worked}
    )
    tau, stake = (
        (p.pi_1 * c.s * c.i + p.pi_2 * x.ns * x.ni + p.pi_3) * x.I,
        p.beta * (later.Us - later.Ue),
    )
    budget = (1 / c.s - stake * p.pi_1 * x.I * c.i) / (1 + x.mu)
    moves = {
        "S": p.wane * x.R + p.pi_d * x.I - tau * x.S,
        "E": tau * x.S - p.onset * x.E,
        "I": p.onset * x.E - (p.pi_r + p.pi_d) * x.I,
        "R": p.pi_r * x.I - p.wane * x.R,
    }
    return moves, [
        bounded(
            x.ns / hours, hours * (p.A * budget - p.theta * x.ns - stake * p.pi_2 * x.I * x.ni)
        ),
        hours * (p.A / (c.e * (1 + x.mu)) - p.theta * x.ne),
        hours * (p.A * p.phi_i / (c.i * (1 + x.mu)) - p.theta * x.ni),
        hours * (p.A / (c.r * (1 + x.mu)) - p.theta * x.nr),
        (x.transfer - x.mu * (x.S * c.s + x.E * c.e + x.I * c.i + x.R * c.r)) / (p.A * hours),
        u.s + p.beta * later.Us - tau * stake - x.Us,
        u.e + p.beta * ((1 - p.onset) * later.Ue + p.onset * later.Ui) - x.Ue,
        u.i + p.beta * ((1 - p.pi_r - p.pi_d) * later.Ui + p.pi_r * later.Ur) - x.Ui,
        u.r + p.beta * ((1 - p.wane) * later.Ur + p.wane * later.Us) - x.Ur,
    ]


def endemic_steady_state(result: em.Result) -> Any:
    """By SciPy, at the last rate: the endemic one if its infected are positive, else the other."""
    p, x = unpack(result)
    names = ("ns", "ne", "ni", "nr", "transfer", "Us", "Ue", "Ui", "Ur")

    def named(point: Any) -> Any:
        I = point[0]
        E, R = (p.pi_r + p.pi_d) * I / p.onset, p.pi_r * I / p.wane
        return SimpleNamespace(
            S=1 - E - I - R, E=E, I=I, R=R, mu=x.mu[-1], **dict(zip(names, point[1:], strict=True))
        )

    def gaps(point: Any, endemic: bool) -> list[Any]:
        moves, others = _endemic_period(p, named(point), named(point))
        return [moves["E"] / point[0] if endemic else point[0], *others]

    start = np.array([0.005, *(result.paths[name][-1] for name in names)])
    found = root(gaps, start, (True,), tol=1e-15).x
    return named(found if found[0] > 0 else root(gaps, start, (False,), tol=1e-15).x)


def ert_endemic(result: em.Result) -> float:
    (p, x), end = unpack(result), endemic_steady_state(result)
    later = {name: led(result.paths[name], getattr(end, name)) for name in ("Us", "Ue", "Ui", "Ur")}
    moves, residuals = _endemic_period(p, x, SimpleNamespace(**later))
    return largest(result, moves, *residuals)


CHECKS = {
    "aal": aal,
    "fjs": fjs,
    "acww": acww,
    "ert-capital": ert_capital,
    "ert-endemic": ert_endemic,
}
