"""The SIR-macro model of Eichenbaum, Rebelo and Trabandt, with Li's cautiousness."""

from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from epimacro import Choice, Discovery, Exogenous, Model, Namespace, Unknown, Variable, parameter
from epimacro.models.epidemic import EpidemicModel, by_health, check_exits, probability, share
from epimacro.models.notation import NON_NEGATIVE, POSITIVE, SWITCH, UNIT, Named, Scalar
from epimacro.models.sir_macro.planners import PANELS, planners_of

REMOVAL = 7 / 18


class SirMacro(EpidemicModel):
    """Households shop, work and take care, knowing the risk. The defaults are ERT's basic model."""

    panels: ClassVar[tuple[str, ...]] = (*PANELS, "mu")

    # The defaults are what `calibrate_transmission` gives for a final size of 0.6.
    pi_1: Scalar = parameter(
        7.840842440607793e-08, "Transmission by consuming", "per dollar squared", NON_NEGATIVE
    )
    pi_2: Scalar = parameter(
        1.2442165221122063e-04, "Transmission by working", "per hour squared", NON_NEGATIVE
    )
    pi_3: Scalar = parameter(
        0.3901863013343879, "Transmission by other contacts", "per week", NON_NEGATIVE
    )
    pi_r: Scalar = parameter(REMOVAL - 0.005 * REMOVAL, "Chance of recovery", "per week", "(0, 1]")
    pi_d: Scalar = parameter(0.005 * REMOVAL, "Chance of death", "per week", "[0, 1)")
    kappa: Scalar = parameter(0.0, "Rise in the chance of death with I^2", "per week", NON_NEGATIVE)
    delta_c: Scalar = parameter(0.0, "Chance that a treatment is found", "per week", UNIT)
    delta_v: Scalar = parameter(0.0, "Chance that a vaccine is found", "per week", UNIT)
    vaccine_protects_exposed: Scalar = parameter(
        0.0, "1 if a vaccine also saves that week's exposed (Li), 0 if not (ERT)", "switch", SWITCH
    )
    phi_i: Scalar = parameter(0.8, "Productivity of the infected", "ratio", "(0, 1]")
    beta: Scalar = parameter(0.96 ** (1 / 52), "Discount factor", "per week", "(0, 1)")
    theta: Scalar = parameter(1 / 28**2, "Disutility of work", "utils per hour squared", POSITIVE)
    A: Scalar = parameter(58000 / 52 / 28, "Productivity", "dollars per hour", POSITIVE)
    a: Scalar = parameter(0.0, "Effectiveness of caution", "ratio", UNIT)
    chi: Scalar = parameter(1.0, "Cost of caution", "utils", POSITIVE)
    initial_infected: Scalar = parameter(0.001, "Infected in week 0", "share", "[0, 1)")
    seasonality: Scalar = parameter(0.0, "Yearly swing in transmission", "ratio", "[0, 1]")
    seasonal_peak: Scalar = parameter(0.0, "When transmission is highest", "week")
    fatigue: Scalar = parameter(0.0, "Fading of the response to mu", "per week", NON_NEGATIVE)

    def check(self) -> None:
        check_exits(pi_r=self.pi_r, pi_d=self.pi_d)

    def exogenous(self) -> dict[str, Exogenous]:
        return {
            "mu": Exogenous("Containment rate", "fraction", "(-1, inf)", bounds=(0.0, 10.0)),
            "transmission": Exogenous("Transmission multiplier", "ratio", NON_NEGATIVE, 1.0),
        }

    def prepare(self, paths: Namespace) -> Named:
        season = jnp.cos(2 * jnp.pi * (paths.t - self.seasonal_peak) * 7 / 365.25)
        return {
            "_contagion": paths.transmission * (1 + self.seasonality * season),
            "_tax": paths.mu * jnp.exp(-self.fatigue * paths.t),
        }

    # The economy before the epidemic

    @property
    def normal_hours(self) -> Scalar:
        return self.theta**-0.5

    @property
    def normal_consumption(self) -> Scalar:
        return self.A * self.normal_hours

    @property
    def normal_contacts(self) -> Scalar:
        return (self.pi_1 * self.A**2 + self.pi_2) / self.theta + self.pi_3

    def value_baseline(self) -> Scalar:
        return (jnp.log(self.normal_consumption) - 0.5) / (1 - self.beta)

    def consumption_equivalent(self, gain: Array) -> Scalar:
        return np.e ** ((1 - self.beta) * gain) - 1

    # Households

    def unknowns(self) -> dict[str, Unknown]:
        hours = Choice(self.normal_hours, lower=0.0, scale=self.normal_hours)
        return {
            "ns": hours,
            "ni": hours,
            "nr": hours,
            "eps": Choice(0.0, lower=0.0, upper=1.0),
            "transfer": Unknown(0.0, scale=self.normal_consumption),
        }

    def allocation(self, own: Namespace, now: Namespace) -> Namespace:
        """Consumption and hours of each health type, when it makes the choices in `own`."""
        hours = {"ns": own.ns, "ni": own.ni, "nr": own.nr}
        earned = {"cs": own.ns, "ci": self.phi_i * own.ni, "cr": own.nr}
        bought = {c: (self.A * n + now.transfer) / (1 + now._tax) for c, n in earned.items()}
        return Namespace(hours, bought)

    def shopping_by_infected(self, everyone: Namespace) -> Scalar:
        return everyone.ci

    def exposure(self, own: Namespace, now: Namespace) -> Scalar:
        """A susceptible person's chance of infection, for each unit of the infected share."""
        mine, everyone = self.allocation(own, now), self.allocation(now, now)
        shopping = self.pi_1 * mine.cs * self.shopping_by_infected(everyone)
        contacts = shopping + self.pi_2 * mine.ns * everyone.ni + self.pi_3
        return (1 - self.a * own.eps) * now._contagion * contacts

    def mortality(self, now: Namespace) -> Scalar:
        return self.pi_d + self.kappa * now.I**2

    def utility(self, consumption: Scalar, hours: Scalar) -> Scalar:
        """Weekly utility, less its level before the epidemic."""
        return jnp.log(consumption / self.normal_consumption) - (self.theta * hours**2 - 1) / 2

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        mine, dying = self.allocation(own, now), self.mortality(now)
        tau = self.exposure(own, now) * now.I
        spared = later.Us + self.delta_v * (later.Ur - later.Us)
        exposed = later.Ui + self.vaccine_protects_exposed * self.delta_v * (later.Ur - later.Ui)
        dead = -self.value_baseline()
        untreated = later.Ui + self.pi_r * (later.Ur - later.Ui) + dying * (dead - later.Ui)
        return {
            "Us": self.utility(mine.cs, mine.ns)
            - self.chi / 2 * own.eps**2
            + self.beta * (spared + tau * (exposed - spared)),
            "Ui": self.utility(mine.ci, mine.ni)
            + self.beta * (untreated + self.delta_c * (later.Ur - untreated)),
            "Ur": self.utility(mine.cr, mine.nr) + self.beta * later.Ur,
        }

    def terminal(self, last: Namespace) -> Named:
        uncured = self.beta * (1 - self.delta_c)
        weekly = jnp.log(self.phi_i) - uncured * self.pi_d * self.value_baseline()
        return {"Us": 0.0, "Ui": weekly / (1 - uncured * (1 - self.pi_r - self.pi_d)), "Ur": 0.0}

    # Aggregates

    def initial(self) -> Named:
        return {"S": 1 - self.initial_infected, "I": self.initial_infected, "R": 0.0, "D": 0.0}

    def transition(self, now: Namespace) -> Named:
        new, dying = self.exposure(now, now) * now.I * now.S, self.mortality(now) * now.I
        return {
            "S": now.S - new,
            "I": now.I + new - self.pi_r * now.I - dying,
            "R": now.R + self.pi_r * now.I,
            "D": now.D + dying,
        }

    def totals(self, now: Namespace) -> tuple[Scalar, Scalar]:
        """Aggregate consumption, and aggregate hours weighted by productivity."""
        x = self.allocation(now, now)
        return (
            now.S * x.cs + now.I * x.ci + now.R * x.cr,
            now.S * x.ns + now.I * self.phi_i * x.ni + now.R * x.nr,
        )

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        revenue = now._tax * self.totals(now)[0] / (now.S + now.I + now.R)
        return {"transfer": (now.transfer - revenue) / self.normal_consumption}

    def welfare(self, paths: Namespace) -> Scalar:
        return paths.S[0] * paths.Us[0] + paths.I[0] * paths.Ui[0] + paths.R[0] * paths.Ur[0]

    def report(self, now: Namespace, later: Namespace) -> Named:
        everyone, (consumption, hours) = self.allocation(now, now), self.totals(now)
        exposure, dying = self.exposure(now, now), self.mortality(now)
        return {
            **vars(everyone),
            "T": exposure * now.I * now.S,
            "tau": exposure * now.I,
            "mortality": dying,
            "removal": self.pi_r + dying,
            "Rt": exposure * now.S / (self.pi_r + dying),
            "C": consumption,
            "N": hours,
            "C_gap": consumption / self.normal_consumption - 1,
            "N_gap": hours / self.normal_hours - 1,
        }

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        return {
            **super().summary(paths, final),
            "first_year_caution": self.first_year(paths.eps),
            "peak_caution": paths.eps.max(),
            "R0": paths.Rt[0],
            "mechanical_R0": self.normal_contacts / (self.pi_r + self.pi_d),
            "value_of_life": self.value_baseline() * self.normal_consumption,
        }

    def variables(self) -> dict[str, Variable]:
        return {
            **super().variables(),
            "T": share("New infections"),
            "tau": probability("Chance of infection"),
            "mortality": probability("Weekly chance of death"),
            "removal": probability("Weekly chance of recovery or death"),
            "Rt": Variable("Reproduction number", "infections per case"),
            "C": Variable("Aggregate consumption", "dollars a week"),
            "N": Variable("Aggregate hours", "hours a week"),
            "N_gap": Variable("Aggregate hours", "gap"),
            **by_health(),
            "eps": probability("Caution"),
            "transfer": Variable("Lump-sum transfer", "dollars a week"),
            "first_year_caution": probability("First-year caution"),
            "peak_caution": probability("Peak caution"),
            "R0": Variable("Reproduction number at the start", "infections per case"),
            "mechanical_R0": Variable("R0 with unchanged behaviour", "infections per case"),
            "value_of_life": Variable("Value of a life", "dollars"),
        }

    # For the solver and the policy tools

    def ease(self, share: Array) -> Self:
        scaled: Any = {name: share * getattr(self, name) for name in ("pi_1", "pi_2", "pi_3")}
        return self.with_parameters(**scaled)

    def planners(self) -> dict[str, Model]:
        return planners_of(self)

    def discoveries(self) -> dict[str, Discovery]:
        # With an instant cure, infection is harmless, so the susceptible count as safe too.
        return {
            "vaccine": Discovery("delta_v", {"S": "R"}, {"Us": "Ur"}),
            "treatment": Discovery("delta_c", {"S": "R", "I": "R"}, {"Us": "Ur", "Ui": "Ur"}),
        }

    def mechanical(self) -> Self:
        return self.with_parameters(pi_1=0.0, pi_2=0.0, a=0.0, pi_3=self.normal_contacts)
