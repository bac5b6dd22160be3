"""The daily market-or-home model of Chang, Martinez and Velasco (2021)."""

import math
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from epimacro import Choice, Exogenous, Namespace, Unknown, Variable, parameter
from epimacro.models.epidemic import EpidemicModel, probability, share
from epimacro.models.notation import NON_NEGATIVE, POSITIVE, UNIT, Named, Scalar
from epimacro.models.preset import Preset, step_path
from epimacro.models.utility import crra, crra_inverse

Days = Float[Array, " days"]
BETA = 1.01 ** (-1 / 365)
#: $10 million, spread over a lifetime in units of the daily wage, valued by log utility.
COST_OF_DEATH = math.log(1e7 * (1 - BETA) / (970 / 7)) / (1 - BETA)


class ChangMartinezVelasco(EpidemicModel):
    """People who may be hidden carriers split each day between the market and home."""

    period: ClassVar = "day"
    default_horizon: ClassVar = 3000
    panels: ClassVar[tuple[str, ...]] = ("p", "phi_m", "I", "hospital", "S", "D", "C_gap", "e")
    stiff: ClassVar = True
    parametric_paths: ClassVar = True
    hospital_days: ClassVar[int] = 18

    sigma: Scalar = parameter(1.0, "Risk aversion", "ratio", POSITIVE)
    M: Scalar = parameter(COST_OF_DEATH, "Cost of death", "utils")
    M_extra: Scalar = parameter(0.0, "What a death costs society beyond M", "utils")
    q: Scalar = parameter(0.3, "Share who must go to the market", "ratio", "(0, 1)")
    gamma: Scalar = parameter(0.05, "Chance of transmission", "per contact", "[0, 1)")
    rho_m: Scalar = parameter(9.0, "Contacts in the market", "per day", NON_NEGATIVE)
    rho_n: Scalar = parameter(2.7, "Contacts at home", "per day", NON_NEGATIVE)
    kappa: Scalar = parameter(1 / 5.5, "Chance that symptoms appear", "per day", "(0, 1]")
    mu: Scalar = parameter(0.01, "Chance of death after hospital", "ratio", UNIT)
    beta: Scalar = parameter(BETA, "Discount factor", "per day", "(0, 1)")
    e0: Scalar = parameter(
        0.38, "Normal home benefit: the default of e", "daily wages", "(0, 0.99]"
    )
    budget: Scalar = parameter(
        10.0, "What `optimize` may spend on e above e0", "daily wages a head", NON_NEGATIVE
    )
    initial_infected: Scalar = parameter(1e-5, "Hidden carriers on day 0", "share", "[0, 1)")

    def exogenous(self) -> dict[str, Exogenous]:
        bounds: Any = self.e0, 0.99
        return {
            "w": Exogenous("Market wage", "daily wages", POSITIVE, 1.0),
            "e": Exogenous("Home benefit", "daily wages", POSITIVE, self.e0, bounds),
            "contacts": Exogenous("Market contacts", "normal", NON_NEGATIVE, 1.0),
        }

    def policy_limits(self) -> Named:
        return {"benefit_cost": self.budget}

    # Values that no choice affects

    def value_baseline(self) -> Scalar:
        """The paper's utility lacks the -1 of `crra`, except in the logarithmic case."""
        log = self.sigma == 1
        return jnp.where(log, 0.0, 1 / jnp.where(log, 1.0, 1 - self.sigma)) / (1 - self.beta)

    def consumption_equivalent(self, gain: Array) -> Scalar:
        return crra_inverse((1 - self.beta) * gain, self.sigma) - 1

    def _outlook(self, paths: Namespace) -> tuple[Days, ...]:
        """Utility in hospital, the value of the recovered and that of a discharge, past the end."""
        days = self.hospital_days + 1
        ward, market = (jnp.pad(crra(x, self.sigma), (0, days), "edge") for x in (paths.e, paths.w))

        def doubled(sums: Array, reach: Array) -> tuple[Array, None]:
            ahead = lax.dynamic_slice(jnp.pad(sums, (0, len(sums))), [reach], [len(sums)])
            return sums + self.beta**reach * ahead, None

        # Discounted sums over 1, 2, 4... days, since a loop over the days would suit no GPU.
        reaches = jnp.asarray(2 ** np.arange(len(market).bit_length()))
        recovered = lax.scan(doubled, market - market[-1], reaches)[0]
        recovered += market[-1] / (1 - self.beta)
        discharge = (1 - self.mu) * recovered - self.mu * (self.M + self.value_baseline())
        return ward, recovered, discharge

    def prepare(self, paths: Namespace) -> Named:
        ward, recovered, discharge = self._outlook(paths)
        days, horizon = self.hospital_days, len(paths.t)

        def day_before(later: Array, day: Array) -> tuple[Array, None]:
            return lax.dynamic_slice(ward, [day], [horizon]) + self.beta * later, None

        admitted = lax.scan(day_before, discharge[days + 1 :], jnp.arange(days, 0, -1))[0]
        return {
            "_vz": recovered[:horizon],
            "_vh_next": admitted,
            "_wage_utility": crra(paths.w, self.sigma),
        }

    def terminal(self, last: Namespace) -> Named:
        return {"vs": last._vz}

    # Contagion and choice

    def initial(self) -> Named:
        seed, ward = self.initial_infected, np.zeros(self.hospital_days)
        return {"S": 1 - seed, "A": seed, "x": ward, "R": 0.0, "D": 0.0}

    def unknowns(self) -> dict[str, Unknown]:
        return {"p": Choice(1.0, lower=0.0, upper=1.0)}

    def in_market(self, p: Scalar) -> Scalar:
        return self.q + (1 - self.q) * p

    def risks(self, now: Namespace) -> tuple[Scalar, Scalar]:
        """A healthy person's chance of infection in a whole day at the market, and at home."""
        out, vulnerable = self.in_market(now.p), now.S + now.A
        met_in_market, met_at_home = out * now.A / (out * vulnerable + now.R), now.A / vulnerable
        return (
            -jnp.expm1(self.rho_m * now.contacts * jnp.log1p(-self.gamma * met_in_market)),
            -jnp.expm1(self.rho_n * jnp.log1p(-self.gamma * met_at_home)),
        )

    def new_infections(self, own: Namespace, now: Namespace) -> Scalar:
        market, home = self.risks(now)
        return now.S * (home + self.in_market(own.p) * (market - home))

    def _utility(self, own: Namespace, now: Namespace) -> Scalar:
        chosen = crra(now.e + own.p * (now.w - now.e), self.sigma)
        return self.q * now._wage_utility + (1 - self.q) * chosen

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> Named:
        admitted = self.kappa * (now.A + self.new_infections(own, now)) / (now.S + now.A)
        ahead = later.vs + admitted * (now._vh_next - later.vs)
        return {"vs": self._utility(own, now) + self.beta * ahead}

    def transition(self, now: Namespace) -> Named:
        return self._states_after(now, self.new_infections(now, now))

    def _states_after(self, now: Namespace, new: Scalar) -> Named:
        return {
            "S": now.S - new,
            "A": (1 - self.kappa) * (now.A + new),
            "x": jnp.concatenate([self.kappa * (now.A + new)[None], now.x[:-1]]),
            "R": now.R + (1 - self.mu) * now.x[-1],
            "D": now.D + self.mu * now.x[-1],
        }

    def ease(self, share: Array) -> Self:
        return self.with_parameters(gamma=share * self.gamma)

    # Reports

    def welfare(self, paths: Namespace) -> Scalar:
        (ward, _, discharge), days = self._outlook(paths), self.hospital_days
        left = np.arange(days, 0, -1)
        in_ward = np.arange(days) < left[:, None]
        stay = (in_ward * self.beta ** np.arange(days) * ward[:days]).sum(1)
        patients = stay + self.beta**left * discharge[1 : days + 1][::-1] + self.value_baseline()
        healthy = (paths.S[0] + paths.A[0]) * paths.vs[0] + paths.R[0] * paths.vz[0]
        admitted = self.kappa * (paths.A + paths.T) * self.beta ** np.arange(1, len(paths.A) + 1)
        discharged = (paths.x[0] * self.beta**left).sum() + self.beta**days * admitted.sum()
        return healthy + (paths.x[0] * patients).sum() - self.M_extra * self.mu * discharged

    def _social_value(self, paths: Namespace, p: Days, added_risk: Days) -> Scalar:
        """The part of welfare that `p` moves, if the healthy ran `added_risk` on top of theirs."""
        given = {"w": paths.w, "e": paths.e, "contacts": paths.contacts, **self.prepare(paths)}
        death = self.beta**self.hospital_days * self.mu * self.M_extra

        def day(states: Any, today: Any) -> tuple[Any, Scalar]:
            now = Namespace(states, today)
            later = self._states_after(now, self.new_infections(now, now) + now.S * now.added_risk)
            admissions = self.beta * later["x"][0] * (now._vh_next - death)
            return later, (now.S + now.A) * self._utility(now, now) + admissions

        first = {name: paths[name][0] for name in self.initial()}
        last, flows = lax.scan(day, first, {**given, "p": p, "added_risk": added_risk})
        spared = (last["S"] + last["A"]) * given["_vz"][-1]
        return self.beta ** np.arange(len(p) + 1) @ jnp.append(flows, spared)

    def externalities(self, paths: Namespace) -> Named:
        """The terms of the paper's section 7.1, along any path of `p`."""
        slopes = jax.grad(partial(self._social_value, paths), (0, 1))(paths.p, 0.0 * paths.p)
        social, multiplier = (slope / self.beta ** np.arange(len(paths.p)) for slope in slopes)
        marginal_utility = (paths.e + paths.p * (paths.w - paths.e)) ** -self.sigma
        choosers = (paths.S + paths.A) * (1 - self.q)
        private = choosers * (marginal_utility * (paths.w - paths.e) - paths.market_cost)
        crowding = jax.grad(lambda p: self.risks(Namespace(vars(paths), {"p": p}))[0].sum())
        return {
            "externality": private - social,
            "externality_today": -multiplier * self.in_market(paths.p) * crowding(paths.p),
            "multiplier": -multiplier,
            "social_value": social,
        }

    def report(self, now: Namespace, later: Namespace) -> Named:
        (market, home), vulnerable, hospital = self.risks(now), now.S + now.A, now.x.sum()
        working = self.in_market(now.p) * vulnerable + now.R
        supported = vulnerable + now.R - working + hospital
        stake = self.beta * self.kappa * (later.vs - self.value_baseline() - now._vh_next)
        extra_risk = now.S / vulnerable * (market - home)
        reward = now.w**-self.sigma * (now.w - now.e)
        return {
            "I": now.A + hospital,
            "hospital": hospital,
            "T": self.new_infections(now, now),
            "phi_m": market,
            "phi_n": home,
            "vz": now._vz + self.value_baseline(),
            "C_gap": working * now.w + supported * now.e - 1,
            "benefit_spending": supported * (now.e - self.e0),
            "market_reward": reward,
            "extra_risk": extra_risk,
            "stake": stake,
            "market_cost": extra_risk * stake,
            "market_value": reward - extra_risk * stake,
        }

    def compartments(self, states: Namespace) -> tuple[Array, Array, Array]:
        return states.A + states.x.sum(), states.R, states.D

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        discount = self.beta ** np.arange(len(paths.p))
        return {
            **super().summary(paths, final),
            "peak_hospital": paths.hospital.max(),
            "lowest_market_time": paths.p.min(),
            "benefit_cost": (discount * paths.benefit_spending).sum(),
        }

    def variables(self) -> dict[str, Variable]:
        return {
            **super().variables(),
            "S": share("Healthy and vulnerable"),
            "I": share("Active cases"),
            "A": share("Hidden carriers"),
            "hospital": share("In hospital"),
            "T": share("New infections"),
            "p": probability("Time in the market"),
            "phi_m": probability("Daily risk in the market"),
            "phi_n": probability("Daily risk at home"),
            "vs": Variable("Lifetime utility, vulnerable", "utils"),
            "vz": Variable("Lifetime utility, recovered", "utils"),
            "benefit_spending": Variable("Extra spending on the benefit", "daily wages a head"),
            "market_value": Variable("Marginal value of a full market day", "utils"),
            "market_reward": Variable("Marginal reward of the market", "utils"),
            "market_cost": Variable("Marginal cost of the market", "utils"),
            "extra_risk": Variable("Extra daily risk in the market", "fraction"),
            "stake": Variable("Loss from an infection", "utils"),
            "externality": Variable("Externality of market time", "utils"),
            "externality_today": Variable("Its part in that day's risk", "utils"),
            "multiplier": Variable("Shadow cost of the risk of infection", "utils"),
            "social_value": Variable("Social marginal value of market time", "utils"),
            "x": share("In hospital, by day of stay"),
            "peak_hospital": share("Peak in hospital"),
            "lowest_market_time": probability("Lowest time in the market"),
            "benefit_cost": Variable("Cost of the extra benefit", "daily wages a head"),
        }


_FEARFUL = {"M": 5 * COST_OF_DEATH}
_CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("benchmark", "Chang, Martinez and Velasco's market-or-home model", {}),
    ("sigma10", "Risk aversion of 10", {"sigma": 10.0}),
    ("fear", "Ten times the cost of death", {"M": 10 * COST_OF_DEATH}),
    ("cares", "The CARES Act: e = 0.99 on days 30-149", {"e": step_path(0.99, 30, 149, 0.38)}),
    ("distancing", "Market contacts at 75% of normal", {"contacts": 0.75}),
    ("advanced", "An advanced economy, with five times the cost of death", _FEARFUL),
    ("developing", "The same with 5% of the home benefit", {**_FEARFUL, "e0": 0.019}),
]
PRESETS: dict[str, Preset] = {
    f"cmv-{name}": Preset(ChangMartinezVelasco, about, changes) for name, about, changes in _CASES
}
