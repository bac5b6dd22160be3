"""Alvarez, Argente and Lippi's planner, who trades a lockdown's lost output against deaths."""

import jax.numpy as jnp
from jaxtyping import Array

from epimacro import EpidemicModel, Exogenous, InputError, Namespace, Variable, parameter


class AlvarezArgenteLippi(EpidemicModel):
    """Nobody chooses anything but the planner. A person's output is 1 a year."""

    period = "day"
    default_horizon = 730
    panels = ("I", "S", "D", "C_gap", "L")

    beta: Array = parameter(0.13, "Transmission", "per day", "[0, 1]")
    gamma: Array = parameter(1 / 18, "Chance that a case ends", "per day", "(0, 1]")
    theta: Array = parameter(0.5, "Effectiveness of the lockdown", "ratio", "[0, 1]")
    phi: Array = parameter(0.0068, "Fatality with empty hospitals", "ratio", "[0, 1]")
    kappa: Array = parameter(0.034, "Rise in fatality with the infected", "ratio", "[0, 1]")
    vsl: Array = parameter(40.0, "Value of a life", "years of output", "[0, inf)")
    r: Array = parameter(0.05, "Discount rate", "per year", "[0, inf)")
    nu: Array = parameter(1.0, "Arrival rate of a vaccine and a cure", "per year", "[0, inf)")
    test: Array = parameter(0.0, "1 if an antibody test frees the recovered", "ratio", "[0, 1]")
    initial_infected: Array = parameter(0.01, "Infected on day 0", "share", "[0, 1)")
    initial_recovered: Array = parameter(0.02, "Recovered on day 0", "share", "[0, 1)")

    def check(self) -> None:
        if self.initial_infected + self.initial_recovered > 1:
            raise InputError("initial_infected + initial_recovered must be at most 1.")

    def exogenous(self) -> dict:
        return {"L": Exogenous("Locked down", "fraction", "[0, 1]", bounds=(0.0, 0.7))}

    def initial(self) -> dict:
        infected, recovered = self.initial_infected, self.initial_recovered
        return {"S": 1 - infected - recovered, "I": infected, "R": recovered, "D": 0.0}

    def flows(self, now: Namespace) -> tuple[Array, Array]:
        """New infections and deaths."""
        new = self.beta * now.S * now.I * (1 - self.theta * now.L) ** 2
        return new, (self.phi + self.kappa * now.I) * self.gamma * now.I

    def transition(self, now: Namespace) -> dict:
        (new, dying), ended = self.flows(now), self.gamma * now.I
        return now.plus(S=-new, I=new - ended, R=ended - dying, D=dying)

    def report(self, now: Namespace, later: Namespace) -> dict:
        (new, dying), idle = self.flows(now), now.L * (self.test * (now.S + now.I) + 1 - self.test)
        return {"T": new, "C_gap": -idle, "cost": idle / 365 + self.vsl * dying}

    def welfare(self, paths: Namespace) -> Array:
        return -(jnp.exp(-(self.r + self.nu) * paths.t / 365) * paths.cost).sum()

    def variables(self) -> dict:
        return {
            **super().variables(),
            "T": Variable("New infections", "share", "[0, 1]"),
            "C_gap": Variable("Output", "gap"),
            "cost": Variable("Output and lives lost in a day", "yearly"),
        }
