"""Farboodi, Jarosch and Shimer's social activity, when nobody knows who is infected."""

from typing import Self

import jax.numpy as jnp
from jaxtyping import Array

from epimacro import Choice, EpidemicModel, Exogenous, Namespace, Variable, parameter


class FarboodiJaroschShimer(EpidemicModel):
    """The susceptible and the infected make one choice. A util is a day's consumption."""

    period = "day"
    default_horizon = 3000
    panels = ("I", "S", "D", "a", "Rt", "mu")

    beta: Array = parameter(0.3 + 1 / 7, "Transmission", "per day", "[0, 1]")
    gamma: Array = parameter(1 / 7, "Chance that a case ends", "per day", "(0, 1]")
    kappa: Array = parameter(197.0, "Expected cost of a case", "utils", "[0, inf)")
    fatality: Array = parameter(0.0062, "Share of cases who die", "ratio", "[0, 1]")
    rate: Array = parameter(0.72 / 365, "Discounting, and a cure's arrival", "per day", "(0, inf)")
    initial_infected: Array = parameter(5.27e-5, "Infected on day 0", "share", "[0, 0.5]")
    initial_recovered: Array = parameter(2.5e-5, "Recovered on day 0", "share", "[0, 0.5]")

    def exogenous(self) -> dict:
        return {
            "mu": Exogenous("Tax on activity, rebated", "fraction", "(-1, inf)", 0.0, (0.0, 5.0))
        }

    def initial(self) -> dict:
        infected, recovered = self.initial_infected, self.initial_recovered
        return {"S": 1 - infected - recovered, "I": infected, "R": recovered, "D": 0.0}

    def unknowns(self) -> dict:
        return {"a": Choice(1.0, lower=0.0, serves=lambda now: {"Vs": now.S, "Vi": now.I})}

    def transition(self, now: Namespace) -> dict:
        new, ended = self.beta * now.a**2 * now.S * now.I, self.gamma * now.I
        dying = self.fatality * ended
        return now.plus(S=-new, I=new - ended, R=ended - dying, D=dying)

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> dict:
        utility = jnp.log(own.a) - own.a + 1 - now.mu * (own.a - now.a)
        risk, discount = self.beta * own.a * now.a * now.I, jnp.exp(-self.rate)
        return {
            "Vs": utility + discount * (later.Vs + risk * (later.Vi - later.Vs)),
            "Vi": utility - self.gamma * self.kappa + discount * (1 - self.gamma) * later.Vi,
        }

    def terminal(self, last: Namespace) -> dict:
        lasting = jnp.exp(-self.rate) * (1 - self.gamma)
        return {"Vs": 0.0, "Vi": -self.gamma * self.kappa / (1 - lasting)}

    def welfare(self, paths: Namespace) -> Array:
        return paths.S[0] * paths.Vs[0] + paths.I[0] * paths.Vi[0]

    def report(self, now: Namespace, later: Namespace) -> dict:
        spread = self.beta * now.a**2 * now.S
        activity = (now.S + now.I) * now.a + now.R
        return {"T": spread * now.I, "Rt": spread / self.gamma, "C_gap": activity - 1}

    def variables(self) -> dict:
        return {
            **super().variables(),
            "a": Variable("Activity of those who may be susceptible", "normal", "(0, inf)"),
            "T": Variable("New infections", "share", "[0, 1]"),
            "Rt": Variable("Reproduction number", "infections per case"),
            "C_gap": Variable("Aggregate social activity", "gap"),
        }

    def ease(self, share: Array) -> Self:
        return self.with_parameters(beta=share * self.beta)
