"""Eichenbaum, Rebelo and Trabandt's neoclassical epidemic, in which a family also invests."""

import jax.numpy as jnp
from jaxtyping import Array

import epimacro as em
from epimacro import Namespace, parameter


class ErtCapital(em.EpidemicModel):
    """Consumption, hours and capital are 1 before the epidemic. Goods are in weeks of output."""

    default_horizon, stiff = 500, True
    panels = ("I", "S", "D", "C_gap", "N", "X", "K", "mu")

    pi_1: Array = parameter(2.568436063603256e-7, "Transmission by consuming", "", "[0, inf)")
    pi_2: Array = parameter(1.5935569899071041e-4, "Transmission by working", "", "[0, inf)")
    pi_3: Array = parameter(0.49973947203480973, "Other transmission", "per week", "[0, inf)")
    pi_r: Array = parameter(0.499, "Chance of recovery", "per week", "(0, 0.9]")
    pi_d: Array = parameter(0.001, "Chance of death", "per week", "[0, 0.1]")
    beta: Array = parameter(0.98 ** (1 / 52), "Discount factor", "per week", "(0, 1)")
    delta: Array = parameter(0.06 / 52, "Depreciation", "per week", "(0, 1]")
    alpha: Array = parameter(2 / 3, "Labour's exponent", "ratio", "(0, 1)")
    markup: Array = parameter(1.35, "Price over marginal cost", "ratio", "[1, inf)")
    government: Array = parameter(0.19, "Government's share of normal output", "ratio", "[0, 0.5]")
    hours: Array = parameter(28.0, "Normal hours", "hours a week", "(0, inf)")
    income: Array = parameter(58000 / 52, "Normal output", "dollars a week", "(0, inf)")
    initial_infected: Array = parameter(0.001, "Infected in week 0", "share", "[0, 1)")

    def normal(self) -> tuple[Array, Array, Array]:
        """Capital, consumption and the weight on work, before the epidemic."""
        capital = (1 - self.alpha) / self.markup / (1 / self.beta - 1 + self.delta)
        usual = 1 - self.government - self.delta * capital
        return capital, usual, self.alpha / self.markup / usual

    def exogenous(self) -> dict:
        return {"mu": em.Exogenous("Consumption tax", "fraction", "(-1, inf)", 0.0, (0.0, 10.0))}

    def initial(self) -> dict:
        return {"S": 1 - self.initial_infected, "I": self.initial_infected, "R": 0, "D": 0, "K": 1}

    def unknowns(self) -> dict:
        # The infected and the recovered have nothing to fear, and so act alike.
        fearful, safe = em.Choice(1.0, lower=0.0), em.Choice(1.0, lower=0.0, serves="Ur")
        family = {"X": em.Unknown(self.delta * self.normal()[0]), "lam": em.Unknown(1.0, 0.0)}
        return {"cs": fearful, "ns": fearful, "c": safe, "n": safe, **family}

    def report(self, now: Namespace, later: Namespace) -> dict:
        C, N = now.S * now.cs + (now.I + now.R) * now.c, now.S * now.ns + (now.I + now.R) * now.n
        return {"C_gap": C - 1, "N": N, "Y": now.K ** (1 - self.alpha) * N**self.alpha}

    def risk(self, own: Namespace, now: Namespace) -> Array:
        shopping = self.pi_1 * (self.income * self.normal()[1]) ** 2 * own.cs * now.c
        return (shopping + self.pi_2 * self.hours**2 * own.ns * now.n + self.pi_3) * now.I

    def transition(self, now: Namespace) -> dict:
        new, cured, dying = self.risk(now, now) * now.S, self.pi_r * now.I, self.pi_d * now.I
        built = now.X / self.normal()[0] - self.delta * now.K
        return now.plus(S=-new, I=new - cured - dying, R=cured, D=dying, K=built)

    def utility(self, c: Array, n: Array) -> Array:
        return jnp.log(self.income * self.normal()[1] * c) - self.normal()[2] / 2 * n**2

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> dict:
        (capital, _, theta), total = self.normal(), self.report(now, later)
        wage, rent = theta * total["Y"] / total["N"], (1 - self.alpha) / self.markup * total["Y"]

        def worth(c: Array, n: Array) -> Array:  # To the family, which also gets what is unspent.
            return self.utility(c, n) + now.lam * (wage * n - (1 + now.mu) * c)

        well = later.Us + self.risk(own, now) * (later.Ui - later.Us)
        ill = (1 - self.pi_r - self.pi_d) * later.Ui + self.pi_r * later.Ur
        felt = now.S * self.utility(now.cs, now.ns) + (now.I + now.R) * self.utility(now.c, now.n)
        return {
            "Us": worth(own.cs, own.ns) + self.beta * well,
            "Ui": worth(own.c, own.n) + self.beta * ill,
            "Ur": worth(own.c, own.n) + self.beta * later.Ur,
            "Vk": now.lam * (rent / (capital * now.K) + 1 - self.delta),
            "W": felt + self.beta * later.W,
        }

    def conditions(self, now: Namespace, later: Namespace) -> dict:
        total = self.report(now, later)
        unspent = total["Y"] - self.government - self.normal()[1] * (1 + total["C_gap"]) - now.X
        return {"X": now.lam - self.beta * later.Vk, "lam": unspent}

    def terminal(self, last: Namespace) -> dict:
        (capital, usual, theta), weekly = self.normal(), self.utility(jnp.ones(()), jnp.ones(()))
        lives = (weekly - last.D * (weekly + theta - 1)) / (1 - self.beta)
        left = lives + capital / usual / self.beta * jnp.log(last.K)
        return {**dict.fromkeys(("Us", "Ui", "Ur", "Vk"), em.Unchanging(1.0)), "W": left}

    def welfare(self, paths: Namespace) -> Array:
        return paths.W[0]

    def variables(self) -> dict:
        own = {n: em.Variable(x, "normal") for n, x in {"N": "Hours", "K": "Capital"}.items()}
        return super().variables() | own | {"X": em.Variable("Investment", "weeks of output")}
