"""Acemoglu, Chernozhukov, Werning and Whinston's lockdowns by age, with doses of a vaccine."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro import EpidemicModel, Exogenous, Namespace, Variable, parameter


class AcemogluChernozhukovWerningWhinston(EpidemicModel):
    """Losses are in years of average output. States are shares of the whole population."""

    default_horizon = 78
    stationary_terminal = False  # A cure ends it all at the horizon.
    group_labels = ("young", "middle", "old")
    panels = ("I", "S", "D", "C_gap", "L", "v")

    size: Array = parameter([0.53, 0.26, 0.21], "Relative size of the group", "ratio", "(0, 1]")
    fatality: Array = parameter([0.001, 0.01, 0.06], "Fatality at first", "ratio", "(0, 0.5]")
    wage: Array = parameter([1, 1, 0.26], "Earnings, before scaling", "ratio", "(0, inf)")
    career: Array = parameter([32.5, 10, 2.5], "Working life left", "years", "[0, inf)")
    contacts: Array = parameter(np.ones((3, 3)), "Contacts of row with column", "ratio", "[0, inf)")
    beta: Array = parameter(0.134 * 7 * 0.8, "Transmission", "per week", "[0, inf)")
    gamma: Array = parameter(7 / 18, "Chance that a case ends", "per week", "(0, 1]")
    theta: Array = parameter(0.75, "Effectiveness of the lockdown", "ratio", "[0, 1]")
    eta: Array = parameter(0.9, "Share of cases that are not isolated", "ratio", "[0, 1]")
    xi: Array = parameter(0.6, "Share of earnings lost at home", "ratio", "[0, 1]")
    r: Array = parameter(0.01 * 7 / 365, "Discount rate", "per week", "(0, inf)")
    chi: Array = parameter(35.0, "Cost of a death, beyond earnings", "years of output", "[0, inf)")
    doses: Array = parameter(0.01, "Doses available in a week", "share", "[0, 1]")
    first_doses: Array = parameter(20.0, "When doses first come", "week", "[0, inf)")

    def exogenous(self) -> dict:
        none, most = np.zeros(3), np.array([0.7, 0.7, 1.0])
        return {
            "L": Exogenous("Locked down", "fraction", "[0, 1]", none, (0.0, most)),
            "v": Exogenous("Share of the doses", "fraction", "[0, 1]", none, (0, 1), optional=True),
        }

    def mean(self, by_group: Array) -> Array:
        return by_group @ self.size / self.size.sum()

    def initial(self) -> dict:
        few, nobody = 0.005 * self.size / self.size.sum(), 0 * self.size
        return {"S": 198 * few, "I": few, "R": few, "V": nobody, "D": nobody}

    def flows(self, now: Namespace) -> tuple[Array, Array, Array]:
        """New infections, deaths, and the share of the doses that each group gets."""
        out, strain = 1 - self.theta * now.L, self.fatality @ now.I / self.mean(self.fatality)
        new = self.beta * now.S * out * (self.contacts @ (self.eta * now.I * out))
        given = (now.t >= self.first_doses) * now.v
        return new, self.gamma * self.fatality * (1 + strain) * now.I, given

    def transition(self, now: Namespace) -> dict:
        (new, dying, given), ended = self.flows(now), self.gamma * now.I
        doses = self.doses * given
        return now.plus(S=-new - doses, I=new - ended, R=ended - dying, V=doses, D=dying)

    def report(self, now: Namespace, later: Namespace) -> dict:
        wage, (new, dying, given) = self.wage / self.mean(self.wage), self.flows(now)
        idle = self.xi * wage @ (now.L * now.S + (1 - self.eta * (1 - now.L)) * now.I)
        earnings = wage * (1 - (1 + self.r) ** (-52 * self.career)) / (52 * self.r)
        loss = idle / 52 + earnings @ dying
        return {"T": new, "dying": dying, "C_gap": -idle, "loss": loss, "used": given.sum()}

    def welfare(self, paths: Namespace) -> Array:
        return -jnp.exp(-self.r * paths.t) @ (paths.loss + self.chi * paths.dying.sum(1))

    def summary(self, paths: Namespace, final: Namespace) -> dict:
        loss = jnp.exp(-self.r * paths.t) @ paths.loss
        return {**super().summary(paths, final), "economic_loss": loss, "dead": final.D}

    def variables(self) -> dict:
        people = {"V": "Vaccinated", "T": "New infections", "dying": "Dying", "dead": "Deaths"}
        return {
            **super().variables(),
            **{name: Variable(about, "share", "[0, 1]") for name, about in people.items()},
            "C_gap": Variable("Output", "gap"),
            "loss": Variable("Economic loss in a week", "yearly"),
            "economic_loss": Variable("Economic loss", "yearly"),
            "used": Variable("Doses used", "fraction", "[0, 1]"),
        }
