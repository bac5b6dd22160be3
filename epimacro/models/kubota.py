"""The two models of Kubota's (2021) lecture."""

from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array

from epimacro import Choice, Exogenous, Namespace, Unknown, Variable, parameter
from epimacro.models.epidemic import EpidemicModel, by_health, check_exits, probability, share
from epimacro.models.notation import NON_NEGATIVE, POSITIVE, SWITCH, UNIT, Named, Scalar
from epimacro.models.preset import Preset, step_path


class Lecture(EpidemicModel):
    """The disease that both models share."""

    default_horizon: ClassVar = 100

    pi_r: Scalar = parameter(7 / 18 * (1 - 0.005), "Chance of recovery", "per week", "(0, 1]")
    pi_d: Scalar = parameter(7 / 18 * 0.005, "Chance of death", "per week", "[0, 1)")
    initial_infected: Scalar = parameter(0.001, "Infected in week 0", "share", "[0, 1)")

    def check(self) -> None:
        check_exits(pi_r=self.pi_r, pi_d=self.pi_d)

    def initial(self) -> Named:
        return {"S": 1 - self.initial_infected, "I": self.initial_infected, "R": 0.0, "D": 0.0}

    def exposure(self, own: Namespace, now: Namespace) -> Scalar:
        """A susceptible person's chance of infection, for each unit of the infected share."""
        raise NotImplementedError

    def transition(self, now: Namespace) -> Named:
        new = self.exposure(now, now) * now.S * now.I
        return {
            "S": now.S - new,
            "I": now.I + new - (self.pi_r + self.pi_d) * now.I,
            "R": now.R + self.pi_r * now.I,
            "D": now.D + self.pi_d * now.I,
        }

    def report(self, now: Namespace, later: Namespace) -> Named:
        spread = self.exposure(now, now) * now.S
        return {"T": spread * now.I, "Rt": spread / (self.pi_r + self.pi_d)}

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        return {**super().summary(paths, final), "R0": paths.Rt[0]}

    def variables(self) -> dict[str, Variable]:
        return {
            **super().variables(),
            "T": share("New infections"),
            "Rt": Variable("Reproduction number", "infections per case"),
            "R0": Variable("Reproduction number at the start", "infections per case"),
        }


class KubotaSir(Lecture):
    """A mechanical epidemic with a uniform lockdown and a quarantine of the infected."""

    panels: ClassVar[tuple[str, ...]] = ("I", "S", "R", "D", "output_loss", "Rt", "L", "Q")

    pi: Scalar = parameter(0.5852, "Transmission", "per week", NON_NEGATIVE)
    death_cost: Scalar = parameter(
        8300.0, "Cost of a death; ERT's value of a life", "weeks of own output", NON_NEGATIVE
    )
    listing: Scalar = parameter(0.0, "1 to start from S = 1, as the listing does", "switch", SWITCH)

    def initial(self) -> Named:
        return {**super().initial(), "S": 1 - (1 - self.listing) * self.initial_infected}

    def exogenous(self) -> dict[str, Exogenous]:
        return {
            "L": Exogenous("Locked down", "fraction", UNIT, bounds=(0.0, 1.0)),
            "Q": Exogenous("Infected in quarantine", "fraction", UNIT),
        }

    def exposure(self, own: Namespace, now: Namespace) -> Scalar:
        return self.pi * (1 - now.L) ** 2 * (1 - now.Q)

    def report(self, now: Namespace, later: Namespace) -> Named:
        loss = now.L * (now.S + now.R) + (now.L * (1 - now.Q) + now.Q) * now.I + now.D
        return {
            **super().report(now, later),
            "Rt_unrestricted": self.pi * now.S / (self.pi_r + self.pi_d),
            "output_loss": loss,
            "C_gap": -loss,
        }

    def welfare(self, paths: Namespace) -> Scalar:
        deaths = paths.D[-1] + self.pi_d * paths.I[-1]
        return -paths.output_loss.sum() - self.death_cost * deaths

    def variables(self) -> dict[str, Variable]:
        return {
            **super().variables(),
            "Rt_unrestricted": Variable(
                "Reproduction number without policy", "infections per case"
            ),
            "output_loss": Variable("Output loss", "fraction"),
        }


class KubotaMacro(Lecture):
    """Infection spreads by consuming alone, and the tax on consumption is thrown away."""

    panels: ClassVar[tuple[str, ...]] = ("I", "S", "R", "D", "cs", "ns", "C_gap", "mu")

    pi: Scalar = parameter(5e-7, "Transmission by consuming", "per dollar squared", NON_NEGATIVE)
    beta: Scalar = parameter(0.96 ** (1 / 52), "Discount factor", "per week", "(0, 1)")
    theta: Scalar = parameter(0.001275, "Disutility of work", "utils per hour squared", POSITIVE)
    A: Scalar = parameter(39.835, "Productivity", "dollars per hour", POSITIVE)
    listing: Scalar = parameter(
        0.0, "1 for the Dynare listing's utility of the infected and recovered", "switch", SWITCH
    )

    @property
    def normal_consumption(self) -> Scalar:
        return self.A * self.theta**-0.5

    def value_baseline(self) -> Scalar:
        return (jnp.log(self.normal_consumption) - 0.5) / (1 - self.beta)

    def consumption_equivalent(self, gain: Array) -> Scalar:
        return jnp.expm1((1 - self.beta) * gain)

    def exogenous(self) -> dict[str, Exogenous]:
        return {"mu": Exogenous("Consumption tax", "fraction", "(-1, inf)", bounds=(0.0, 10.0))}

    def unknowns(self) -> dict[str, Unknown]:
        hours = Choice(self.theta**-0.5, lower=0.0, scale=self.theta**-0.5)
        return {"ns": hours, "ni": hours, "nr": hours}

    def consumption(self, hours: Scalar, now: Namespace) -> Scalar:
        return self.A * hours / (1 + now.mu)

    def exposure(self, own: Namespace, now: Namespace) -> Scalar:
        return self.pi * self.consumption(own.ns, now) * self.consumption(now.ni, now)

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        def utility(hours: Scalar) -> Scalar:
            relative = self.consumption(hours, now) / self.normal_consumption
            return jnp.log(relative) - (self.theta * hours**2 - 1) / 2

        tau, slip = self.exposure(own, now) * now.I, self.listing * (1 - (1 + now.mu) ** -2) / 2
        ill = (1 - self.pi_r - self.pi_d) * later.Ui + self.pi_r * later.Ur
        return {
            "Us": utility(own.ns) + self.beta * (later.Us + tau * (later.Ui - later.Us)),
            "Ui": utility(own.ni) + slip + self.beta * (ill - self.pi_d * self.value_baseline()),
            "Ur": utility(own.nr) + slip + self.beta * later.Ur,
        }

    def terminal(self, last: Namespace) -> Named:
        weekly = -self.beta * self.pi_d * self.value_baseline()
        return {"Us": 0.0, "Ui": weekly / (1 - self.beta * (1 - self.pi_r - self.pi_d)), "Ur": 0.0}

    def welfare(self, paths: Namespace) -> Scalar:
        return paths.S[0] * paths.Us[0] + paths.I[0] * paths.Ui[0] + paths.R[0] * paths.Ur[0]

    def report(self, now: Namespace, later: Namespace) -> Named:
        cs, ci, cr = (self.consumption(hours, now) for hours in (now.ns, now.ni, now.nr))
        return {
            **super().report(now, later),
            **{"cs": cs, "ci": ci, "cr": cr, "tau": self.exposure(now, now) * now.I},
            "C_gap": (now.S * cs + now.I * ci + now.R * cr) / self.normal_consumption - 1,
        }

    def variables(self) -> dict[str, Variable]:
        return {**super().variables(), "tau": probability("Chance of infection"), **by_health()}

    def ease(self, share: Array) -> Self:
        return self.with_parameters(pi=share * self.pi)


PRESETS: dict[str, Preset] = {
    "kubota-sir": Preset(KubotaSir, "Kubota's mechanical SIR model"),
    "kubota-sir-quarantine": Preset(
        KubotaSir, "40% of the infected in quarantine in weeks 19-39", {"Q": step_path(0.4, 19, 39)}
    ),
    "kubota-sir-lockdown": Preset(
        KubotaSir, "40% of everyone locked down in weeks 19-39", {"L": step_path(0.4, 19, 39)}
    ),
    "kubota-macro": Preset(KubotaMacro, "Kubota's one-channel SIR-macro model"),
    "kubota-macro-lockdown": Preset(
        KubotaMacro, "A 30% tax in weeks 9-29", {"mu": step_path(0.3, 9, 29)}
    ),
}
