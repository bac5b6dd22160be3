"""Getachew's (2020) model of voluntary distancing, with treatment, vaccination and lockdown."""

from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from epimacro import Choice, Namespace, Unknown, Variable, parameter, stationary_values
from epimacro.models.epidemic import EpidemicModel, check_exits, share
from epimacro.models.notation import NON_NEGATIVE, POSITIVE, SWITCH, UNIT, Named, Scalar
from epimacro.models.preset import Preset
from epimacro.models.utility import crra, crra_inverse

VALUES = {"V0": "infected", "V1": "susceptible", "V2": "immune", "VT": "treated"}


class Getachew(EpidemicModel):
    """Households distance against a risk that they take as fixed, so their choices are constant."""

    default_horizon: ClassVar = 400
    panels: ClassVar[tuple[str, ...]] = ("I", "S", "R", "D", "T", "V", "K", "C_gap", "W")

    beta: Scalar = parameter(0.86, "Contact rate", "per week", NON_NEGATIVE)
    gamma: Scalar = parameter(7 / 18 - 0.091, "Chance of recovery", "per week", "(0, 1]")
    iota: Scalar = parameter(0.091, "Chance of death", "per week", "[0, 1)")
    omega: Scalar = parameter(0.0, "Share of cases treated", "ratio", UNIT)
    eps: Scalar = parameter(0.055, "Infectivity of the treated", "ratio", UNIT)
    psi: Scalar = parameter(0.63, "Chance of recovery when treated", "per week", "(0, 1]")
    v: Scalar = parameter(0.0, "Chance of vaccination", "per week", "[0, 1)")
    alpha: Scalar = parameter(0.0, "Share of the living sent into lockdown", "per week", "[0, 1)")
    sigma: Scalar = parameter(2.0, "Risk aversion", "ratio", POSITIVE)
    theta: Scalar = parameter(1.0, "Curvature of the cost of work", "ratio", POSITIVE)
    rho: Scalar = parameter(0.96 ** (1 / 52), "Discount factor", "per week", "(0, 1)")
    a: Scalar = parameter(1.0, "Effectiveness of distancing", "ratio", "(0, 1]")
    A: Scalar = parameter(24.0, "Productivity and wage", "goods per unit of time", POSITIVE)
    L_s: Scalar = parameter(0.1, "Working time lost when sick", "share of a week", "[0, 1)")
    initial_infected: Scalar = parameter(50 / 330e6, "Infected in week 0", "share", "[0, 1)")
    distancing: Scalar = parameter(1.0, "0 to rule out distancing", "switch", SWITCH)
    treated_die: Scalar = parameter(1.0, "0 for equation 27 as printed", "switch", SWITCH)
    vaccine_as_printed: Scalar = parameter(
        0.0, "1 for equations 24 and 26 as printed: nobody is vaccinated", "switch", SWITCH
    )
    lockdown_of_susceptible: Scalar = parameter(
        0.0, "1 to lock down alpha S, not alpha of the living", "switch", SWITCH
    )
    naive_week0: Scalar = parameter(0.0, "1 for no distancing in week 0", "switch", SWITCH)
    _stationary: Any = eqx.field(default=None, repr=False)

    def check(self) -> None:
        check_exits(gamma=self.gamma, omega=self.omega, iota=self.iota)
        check_exits(psi=self.psi, iota=self.iota)

    def with_parameters(self, **values: Any) -> Self:
        return super().with_parameters(**values, _stationary=None)

    def setup(self) -> Self:
        if self._stationary is not None:
            return self
        values = stationary_values(self, dict.fromkeys(VALUES, 0.0), Namespace())
        return super().with_parameters(_stationary=values)

    def terminal(self, last: Namespace) -> Named:
        return self._stationary

    @property
    def normal_work(self) -> Scalar:
        return self.A ** ((1 - self.sigma) / (self.theta + self.sigma))

    def consumption_equivalent(self, gain: Array) -> Scalar:
        normal = self.A * self.normal_work
        return (
            crra_inverse(crra(normal, self.sigma) + (1 - self.rho) * gain, self.sigma) / normal - 1
        )

    def unknowns(self) -> dict[str, Unknown]:
        return {
            "L1": Choice(self.normal_work, 0.0, scale=self.normal_work, serves="V2"),
            "L0": Choice(self.normal_work + self.L_s, 0.0, scale=self.normal_work, serves="V0"),
            "chi": Choice(0.0, lower=0.0, upper=self.distancing / self.a),
            "M": Unknown(0.0),
        }

    def utility(self, work: Scalar, unpaid: Any, now: Namespace) -> Scalar:
        effort = work ** (1 + self.theta) / (1 + self.theta)
        return crra(self.A * (work - unpaid) - now.M, self.sigma) - effort

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        well, sick = self.utility(own.L1, 0.0, now), self.utility(own.L0, self.L_s, now)
        unvaccinated = later.V1 + (1 - self.a * own.chi) * (later.V0 - later.V1)
        untreated = (1 - self.gamma - self.omega - self.iota) * later.V0
        return {
            "V0": sick + self.rho * (untreated + self.gamma * later.V2 + self.omega * later.VT),
            "V1": well
            - own.chi**2 / 2
            + self.rho * ((1 - self.v) * unvaccinated + self.v * later.V2),
            "V2": well + self.rho * later.V2,
            "VT": sick + self.rho * ((1 - self.psi - self.iota) * later.VT + self.psi * later.V2),
        }

    def conditions(self, now: Namespace, later: Namespace) -> Named:
        """The second-best tax: the locked-down, on M / alpha, are as well off as the recovered."""
        return {"M": now.M - self.alpha * crra_inverse(self.utility(now.L1, 0.0, now), self.sigma)}

    def initial(self) -> Named:
        empty = dict.fromkeys(("T", "V", "K", "R", "D"), 0.0)
        return {"S": 1 - self.initial_infected, "I": self.initial_infected, **empty}

    def contact_rate(self, now: Namespace) -> Scalar:
        return self.beta * (1 - self.a * now.chi * (1 - self.naive_week0 * (now.t == 0)))

    def new_infections(self, now: Namespace) -> Scalar:
        return self.contact_rate(now) * (now.I + self.eps * now.T) * now.S

    def transition(self, now: Namespace) -> Named:
        new = self.new_infections(now)
        vaccinated = self.v * jnp.where(self.vaccine_as_printed, now.V, now.S)
        ordered = self.alpha * jnp.where(self.lockdown_of_susceptible, now.S, 1 - now.D)
        left = now.S - new - vaccinated
        locked = jnp.minimum(ordered, jnp.maximum(left, 0.0))
        dying_treated = self.treated_die * self.iota * now.T
        return {
            "S": left - locked,
            "I": now.I + (1 - self.omega) * new - (self.gamma + self.iota) * now.I,
            "T": now.T + self.omega * new - self.psi * now.T - dying_treated,
            "V": now.V + vaccinated,
            "K": now.K + locked,
            "R": now.R + self.gamma * now.I + self.psi * now.T,
            "D": now.D + self.iota * now.I + dying_treated,
        }

    def report(self, now: Namespace, later: Namespace) -> Named:
        labour = (now.S + now.R + now.V) * now.L1 + (now.I + now.T) * (now.L0 - self.L_s)
        immune = now.R + now.V + now.K
        in_care = self.omega * self.eps / (self.psi + self.treated_die * self.iota)
        infectious_weeks = (1 - self.omega) / (self.gamma + self.iota) + in_care
        return {
            "C1": self.A * now.L1 - now.M,
            "C0": self.A * (now.L0 - self.L_s) - now.M,
            "new_infections": self.new_infections(now),
            "L": labour,
            "Y": self.A * labour,
            "C_gap": labour / self.normal_work - 1,
            "W": now.S * now.V1 + now.I * now.V0 + now.T * now.VT + immune * now.V2,
            "Rt": self.contact_rate(now) * now.S * infectious_weeks,
        }

    def welfare(self, paths: Namespace) -> Scalar:
        return paths.W[0]

    def compartments(self, states: Namespace) -> tuple[Array, Array, Array]:
        return states.I + states.T, states.R, states.D

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        own = {"R0": paths.Rt[0], "first_distancing": paths.chi[0], "tax": paths.M[0]}
        return {**super().summary(paths, final), **own}

    def variables(self) -> dict[str, Variable]:
        return {
            **super().variables(),
            "T": share("Treated"),
            "new_infections": share("New infections"),
            "V": share("Vaccinated"),
            "K": share("Locked down"),
            "C_gap": Variable("Aggregate income and consumption", "gap"),
            "Y": Variable("Aggregate income", "goods a week"),
            "L": Variable("Aggregate labour", "share of a week"),
            "W": Variable("Aggregate welfare", "utils"),
            "Rt": Variable("Reproduction number", "infections per case"),
            "chi": Variable("Distancing", "index"),
            "M": Variable("Lump-sum tax", "goods a week"),
            "C1": Variable("Consumption, healthy", "goods a week", POSITIVE),
            "C0": Variable("Consumption, sick", "goods a week", POSITIVE),
            "L1": Variable("Work, healthy", "share of a week"),
            "L0": Variable("Work, sick, with time off", "share of a week"),
            **{name: Variable(f"Lifetime utility, {who}", "utils") for name, who in VALUES.items()},
            "R0": Variable("Reproduction number at the start", "infections per case"),
            "first_distancing": Variable("Distancing", "index"),
            "tax": Variable("Lump-sum tax", "goods a week"),
        }


_PRINTED_RATES = {"gamma": 0.32, "iota": 0.013}
_CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("laissez-faire", "Getachew's model of voluntary distancing", {}),
    ("no-distancing", "The same epidemic with no distancing", {"distancing": 0}),
    ("treatment", "5.5% of cases are treated", {"omega": 0.055}),
    ("vaccine", "100,000 of 330 million vaccinated a week", {"v": 1 / 3300}),
    ("vaccine-double", "Twice that rate of vaccination", {"v": 2 / 3300}),
    (
        "vaccine-as-printed",
        "The printed vaccine equation",
        {"v": 1 / 3300, "vaccine_as_printed": 1},
    ),
    ("lockdown", "0.1% of the living locked down each week", {"alpha": 0.001}),
    ("lockdown-strict", "0.5% of the living locked down each week", {"alpha": 0.005}),
    ("printed-rates", "The printed rates of recovery and death", _PRINTED_RATES),
]
PRESETS: dict[str, Preset] = {
    f"getachew-{name}": Preset(Getachew, about, changes) for name, about, changes in _CASES
}
