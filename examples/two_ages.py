"""Young and old households, who mix unevenly and can be given separate containment rates."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import epimacro as em
from epimacro import Namespace


class Ages(em.EpidemicModel):
    """Each group shops and works less as its risk rises. Normal consumption and hours are 1."""

    size: np.ndarray = em.parameter([0.8, 0.2], "Size of each group", "share", "(0, 1]")
    contacts: np.ndarray = em.parameter(
        [[0.62, 0.25], [0.25, 1.0]],
        "Transmission to each row from each column",
        "per week",
        "[0, inf)",
    )
    fatality: np.ndarray = em.parameter([0.001, 0.03], "Share of cases who die", "ratio", "[0, 1]")
    shopping: float = em.parameter(0.4, "Share of contacts made in shops", "ratio", "[0, 1]")
    removal: float = em.parameter(7 / 18, "Chance that a case ends", "per week", "(0, 1]")
    beta: float = em.parameter(0.96 ** (1 / 52), "Discount factor", "per week", "(0, 1)")
    life: float = em.parameter(8300.0, "Value of a life", "weeks of consumption", "[0, inf)")

    def exogenous(self) -> dict:
        none = np.zeros(self.size.shape)
        return {"mu": em.Exogenous("Containment rate", "fraction", "(-1, inf)", none, (0.0, 5.0))}

    def initial(self) -> dict:
        nobody = 0 * self.size
        return {"S": 0.999 * self.size, "I": 0.001 * self.size, "R": nobody, "D": nobody}

    def unknowns(self) -> dict:
        # One choice for the susceptible, and one for those with nothing left to fear.
        normal = np.ones(self.size.shape)
        return {"cs": em.Choice(normal, lower=0.0), "c": em.Choice(normal, lower=0.0, serves="Ur")}

    def risk(self, own: Namespace, now: Namespace) -> Array:
        """A susceptible person's chance of infection, given how much everyone else shops."""
        in_shops = own.cs * (self.contacts @ (now.c * now.I))
        return self.shopping * in_shops + (1 - self.shopping) * (self.contacts @ now.I)

    def transition(self, now: Namespace) -> dict:
        new, ended = self.risk(now, now) * now.S, self.removal * now.I
        return {
            "S": now.S - new,
            "I": now.I + new - ended,
            "R": now.R + (1 - self.fatality) * ended,
            "D": now.D + self.fatality * ended,
        }

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> dict:
        def utility(mine: Array, everyones: Array) -> Array:
            # The tax that a type pays comes back to it as a lump sum.
            hours = mine + now.mu * (mine - everyones)
            return jnp.log(mine) - (hours**2 - 1) / 2

        ended = (1 - self.fatality) * later.Ur - self.fatality * self.life
        return {
            "Us": utility(own.cs, now.cs)
            + self.beta * (later.Us + self.risk(own, now) * (later.Ui - later.Us)),
            "Ui": utility(own.c, now.c)
            + self.beta * (later.Ui + self.removal * (ended - later.Ui)),
            "Ur": utility(own.c, now.c) + self.beta * later.Ur,
        }

    def terminal(self, last: Namespace) -> dict:
        dying = self.beta * self.removal * self.fatality * self.life
        return {
            "Us": 0 * dying,
            "Ui": -dying / (1 - self.beta * (1 - self.removal)),
            "Ur": 0 * dying,
        }

    def welfare(self, paths: Namespace) -> Array:
        return (
            paths.S[0] * paths.Us[0] + paths.I[0] * paths.Ui[0] + paths.R[0] * paths.Ur[0]
        ).sum()

    def report(self, now: Namespace, later: Namespace) -> dict:
        return {"C_gap": (now.S * now.cs + (now.I + now.R) * now.c).sum() - 1}


model = Ages()
