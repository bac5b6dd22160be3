"""An epidemic in which people choose how much to go out, and a government may tax going out.

    epimacro solve {file} --set beta=0.7
    epimacro optimize {file} --out results

Each method describes one week. Use jax.numpy, and jnp.where in place of `if`.
"""

import jax.numpy as jnp
from jaxtyping import Array

import epimacro as em


class Outings(em.EpidemicModel):
    default_horizon = 250  # weeks
    panels = ("I", "S", "D", "C_gap", "a", "tax")

    # Parameters: a default, a description, a unit and the valid range.
    beta: Array = em.parameter(0.65, "Transmission", "per week", "[0, inf)")
    gamma: Array = em.parameter(0.39, "Chance that a case ends", "per week", "(0, 1]")
    fatality: Array = em.parameter(0.005, "Share of cases who die", "ratio", "[0, 1]")
    life: Array = em.parameter(8000.0, "Value of a life", "weeks of consumption", "[0, inf)")
    discount: Array = em.parameter(0.96 ** (1 / 52), "Discount factor", "per week", "(0, 1)")

    def exogenous(self) -> dict:
        """Paths that people take as given. `optimize` chooses those that have bounds."""
        return {"tax": em.Exogenous("Tax on going out", "fraction", "(-1, inf)", bounds=(0, 2))}

    def initial(self) -> dict:
        """The states in week 0."""
        return {"S": 0.999, "I": 0.001, "R": 0.0, "D": 0.0}

    def unknowns(self) -> dict:
        """What people choose: a typical value, any bounds, and whose value the choice serves."""
        return {
            "a": em.Choice(1.0, lower=0.0, serves="Vs"),
            "b": em.Choice(1.0, lower=0.0, serves="Vr"),  # The infected and the recovered.
        }

    def risk(self, own: em.Namespace, now: em.Namespace) -> Array:
        """The chance of infection, of which a quarter comes from going out.

        `own` holds one person's choices, and `now` holds everyone else's.
        """
        return self.beta * (own.a * now.b + 3) / 4 * now.I

    def transition(self, now: em.Namespace) -> dict:
        """Next week's states."""
        new, ended = self.risk(now, now) * now.S, self.gamma * now.I
        dying = self.fatality * ended
        return now.plus(S=-new, I=new - ended, R=ended - dying, D=dying)

    def bellman(self, own: em.Namespace, now: em.Namespace, later: em.Namespace) -> dict:
        """This week's values, given next week's. epimacro derives the first-order conditions."""

        def utility(mine: Array, everyones: Array) -> Array:
            return jnp.log(mine) - mine + 1 - now.tax * (mine - everyones)  # The tax is rebated.

        well = later.Vs + self.risk(own, now) * (later.Vi - later.Vs)
        ended = (1 - self.fatality) * later.Vr - self.fatality * self.life
        ill = later.Vi + self.gamma * (ended - later.Vi)
        return {
            "Vs": utility(own.a, now.a) + self.discount * well,
            "Vi": utility(own.b, now.b) + self.discount * ill,
            "Vr": utility(own.b, now.b) + self.discount * later.Vr,
        }

    def terminal(self, last: em.Namespace) -> dict:
        """The values after the last week: a number, em.Steady() or em.Unchanging() for each."""
        dying = self.discount * self.gamma * self.fatality * self.life
        return {"Vs": 0.0, "Vi": -dying / (1 - self.discount * (1 - self.gamma)), "Vr": 0.0}

    def welfare(self, paths: em.Namespace) -> Array:
        """What `optimize` raises. Here each name holds a whole path."""
        return paths.S[0] * paths.Vs[0] + paths.I[0] * paths.Vi[0] + paths.R[0] * paths.Vr[0]

    def report(self, now: em.Namespace, later: em.Namespace) -> dict:
        """Further paths. The summary of an epidemic needs C_gap, the change in consumption."""
        return {"C_gap": now.S * now.a + (now.I + now.R) * now.b - 1}

    def variables(self) -> dict:
        """Titles and units, for tables and figures."""
        return {**super().variables(), "a": em.Variable("Outings of the susceptible", "normal")}
