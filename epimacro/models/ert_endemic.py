"""ERT's economy with an exposed stage, waning immunity and births, so that the disease stays."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

import epimacro as em
from epimacro import Namespace, parameter


class ErtEndemic(em.EpidemicModel):
    """Newborns replace the dead, whom `D` counts. The last containment rate holds for ever."""

    default_horizon, panels = 500, ("I", "S", "R", "D", "C_gap", "mu")

    pi_1: Array = parameter(7.8408e-8, "Transmission by consuming", "", "[0, inf)")
    pi_2: Array = parameter(1.2442e-4, "Transmission by working", "", "[0, inf)")
    pi_3: Array = parameter(0.3901, "Other transmission", "per week", "[0, inf)")
    pi_r: Array = parameter(7 / 18 * 0.995, "Chance of recovery", "per week", "(0, 0.9]")
    pi_d: Array = parameter(7 / 18 * 0.005, "Chance of death", "per week", "[0, 0.1]")
    onset: Array = parameter(0.8, "Chance of turning infectious", "per week", "(0, 1]")
    wane: Array = parameter(1 / 52, "Chance of losing immunity", "per week", "[0, 1]")
    phi_i: Array = parameter(0.8, "Productivity of the infected", "ratio", "(0, 1]")
    beta: Array = parameter(0.96 ** (1 / 52), "Discount factor", "per week", "(0, 1)")
    theta: Array = parameter(0.001275, "Disutility of work", "utils per hour squared", "(0, inf)")
    A: Array = parameter(39.835, "Productivity", "dollars per hour", "(0, inf)")
    initial_infected: Array = parameter(0.001, "Infected in week 0", "share", "[0, 1)")

    def exogenous(self) -> dict:
        return {"mu": em.Exogenous("Containment rate", "fraction", "(-1, inf)", 0.0, (0.0, 10.0))}

    def initial(self) -> dict:
        return {"S": 1 - self.initial_infected, "E": 0, "I": self.initial_infected, "R": 0, "D": 0}

    def unknowns(self) -> dict:
        hours = dict.fromkeys(("ns", "ne", "ni", "nr"), em.Choice(self.theta**-0.5, lower=0.0))
        return {**hours, "transfer": em.Unknown(0.0, scale=self.A * self.theta**-0.5)}

    def consumption(self, own: Namespace, now: Namespace) -> dict:
        worked = {"s": own.ns, "e": own.ne, "i": self.phi_i * own.ni, "r": own.nr}
        return {kind: (self.A * n + now.transfer) / (1 + now.mu) for kind, n in worked.items()}

    def risk(self, own: Namespace, now: Namespace) -> Array:
        shopping = self.pi_1 * self.consumption(own, now)["s"] * self.consumption(now, now)["i"]
        return (shopping + self.pi_2 * own.ns * now.ni + self.pi_3) * now.I

    def transition(self, now: Namespace) -> dict:
        new, ill, waned = self.risk(now, now) * now.S, self.onset * now.E, self.wane * now.R
        r, d = self.pi_r * now.I, self.pi_d * now.I
        return now.plus(S=waned + d - new, E=new - ill, I=ill - r - d, R=r - waned, D=d)

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> dict:
        ahead = {
            "s": later.Us + self.risk(own, now) * (later.Ue - later.Us),
            "e": later.Ue + self.onset * (later.Ui - later.Ue),
            "i": later.Ui + self.pi_r * (later.Ur - later.Ui) - self.pi_d * later.Ui,
            "r": later.Ur + self.wane * (later.Us - later.Ur),
        }
        return {
            f"U{kind}": jnp.log(c) - self.theta / 2 * own[f"n{kind}"] ** 2 + self.beta * ahead[kind]
            for kind, c in self.consumption(own, now).items()
        }

    def terminal(self, last: Namespace) -> dict:
        return dict.fromkeys(("Us", "Ue", "Ui", "Ur"), em.Steady())

    def conditions(self, now: Namespace, later: Namespace) -> dict:
        revenue = now.mu * (1 + self.report(now, later)["C_gap"])
        return {"transfer": now.transfer * self.theta**0.5 / self.A - revenue}

    def report(self, now: Namespace, later: Namespace) -> dict:
        spent = sum(now[kind.upper()] * c for kind, c in self.consumption(now, now).items())
        return {"tau": self.risk(now, now), "C_gap": spent * self.theta**0.5 / self.A - 1}

    def welfare(self, paths: Namespace) -> Any:
        return sum(paths[kind.upper()][0] * paths[f"U{kind}"][0] for kind in "seir")

    def summary(self, paths: Namespace, final: Namespace) -> dict:
        spared = paths.S[0] * jnp.exp(jnp.log1p(-paths.tau).sum())
        return {**super().summary(paths, final), "ever_infected": 1 - spared}

    def variables(self) -> dict:
        exposed, dead = (em.Variable(who, "share", "[0, inf)") for who in ("Exposed", "Dead"))
        return {**super().variables(), "E": exposed, "D": dead}

    def notes(self, paths: Any, summary: Any) -> list[str]:
        return []  # The epidemic is not meant to end.
