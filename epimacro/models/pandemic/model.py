"""A pandemic among four age groups, with hospitals, a vaccine, closures, and careful households.

It compares policies, and does not forecast. docs/models/pandemic.md has every equation and source.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epimacro import (
    Choice,
    Country,
    EpidemicModel,
    Exogenous,
    InputError,
    Namespace,
    Variable,
    parameter,
)

ByAge = Float[Array, " 4"]
#: The first age in each group. The second group is at school, and the third at work.
AGES, PUPILS, ADULTS = (0, 5, 20, 65), 1, 2
#: Contacts a day of one person in the row's group with people in the column's.
HOME = [[0.5, 1, 2, 0.1], [0.33, 1.8, 2, 0.1], [0.2, 0.61, 1.8, 0.2], [0.04, 0.11, 0.7, 0.9]]
SCHOOL = [[1.5, 0.3, 0.3, 0], [0.1, 6, 0.8, 0], [0.03, 0.24, 0.1, 0], [0, 0, 0, 0]]
WORK = [[0, 0, 0, 0], [0, 0.2, 0.33, 0], [0, 0.1, 4.5, 0.05], [0, 0, 0.17, 0]]
OTHER = [[0.6, 0.6, 1.8, 0.3], [0.2, 3, 2, 0.3], [0.18, 0.6, 4, 0.5], [0.11, 0.32, 1.7, 1.2]]
POSITIVE, NON_NEGATIVE, CHANCE, DAYS = "(0, inf)", "[0, inf)", "[0, 1]", "[1, inf)"
#: The costs that are lost output, and all the items of the total cost.
OUTPUT_ITEMS = ("illness", "caution", "closures")
ITEMS = ("lives", *OUTPUT_ITEMS, "schooling")
#: Keeps a ratio of two empty groups at 0.
TINY = 1e-12
#: A pandemic is over when fewer than this share are infected, and falling.
FEW = 1e-5


def forgone(cut: Array) -> Array:
    """The loss from bringing an activity to exp(-cut) of normal. The first cuts cost least."""
    return cut + jnp.expm1(-cut)


def depth(closure: Array) -> Array:
    """The share of a full closure's cost that a partial one has."""
    return closure * (1 + closure) / 2


def days_of_supply(days: Array) -> Array:
    """What has been delivered after so many days, as supply rises steadily over its first week."""
    return jnp.clip(days, 0, 7) ** 2 / 14 + jnp.maximum(days - 7, 0)


def dominant_eigenvalue(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    # By squaring: `eigvals` is a library call, which would put every solve on a slower route.
    power = matrix + jnp.eye(len(matrix)) * matrix.mean()
    for _ in range(16):
        power = power @ power / power.sum() ** 2
    return (matrix @ power).sum() / power.sum()


class Pandemic(EpidemicModel):
    """States are shares of the whole population. Costs are in days of normal GDP per person."""

    period = "day"
    default_horizon = 730
    simulate_first = True
    group_labels = ("infants", "pupils", "adults", "seniors")
    population_states = ("S", "V", "E", "I", "H", "R", "D")
    local_inputs = ("beds", "income", "doses", "uptake", "business_cost", "school_year")
    caveat = "This model compares policies under stated assumptions. It does not forecast."
    welfare_unit = "gdp"
    headlines = ("deaths", "peak_occupancy", *(f"cost_{item}" for item in ITEMS), "total_cost")
    default_starts = 2
    panels = ("I", "occupancy", "D", "C_gap", "business", "schools", "out", "covered")

    R0: Array = parameter(2.87, "Basic reproduction number", "ratio", NON_NEGATIVE)
    latent_days: Array = parameter(4.6, "Time until a case is infectious", "days", DAYS)
    infectious_days: Array = parameter(3.23, "Time that it stays infectious", "days", DAYS)
    hospital_days: Array = parameter(12.0, "Time in hospital", "days", DAYS)
    symptomatic: Array = parameter(0.595, "Share of cases who know it", "ratio", "(0, 1]")
    silent_spread: Array = parameter(0.58, "Infectiousness of the others", "ratio", NON_NEGATIVE)
    isolation: Array = parameter(0.5, "Contacts outside that the ill give up", "ratio", CHANCE)
    severity: ByAge = parameter(
        [1.6e-5, 0.000277, 0.0506, 0.156], "Share of cases who need a bed", "ratio", CHANCE
    )
    fatality: ByAge = parameter(
        [1.0, 0.187, 0.0806, 0.285], "Share of those who die, given a bed", "ratio", CHANCE
    )
    waning: Array = parameter(0.0, "Chance of losing immunity", "per day", "[0, 1)")
    first_infected: Array = parameter(1e-4, "Infected at the alarm", "share", "[0, 0.5]")
    head_start: Array = parameter(0.0, "How much earlier the alarm comes", "days", NON_NEGATIVE)
    imports: Array = parameter(1e-6, "Risk of infection from abroad", "per day", CHANCE)
    import_days: Array = parameter(540.0, "How long that risk lasts", "days", NON_NEGATIVE)

    size: ByAge = parameter([0.06, 0.18, 0.59, 0.17], "Relative size", "ratio", POSITIVE)
    years_left: ByAge = parameter([79, 67, 30, 9], "Life lost by a death", "years", NON_NEGATIVE)
    contacts_home: Array = parameter(HOME, "Contacts at home", "per day", NON_NEGATIVE)
    contacts_school: Array = parameter(SCHOOL, "Contacts at school", "per day", NON_NEGATIVE)
    contacts_work: Array = parameter(WORK, "Contacts at work", "per day", NON_NEGATIVE)
    contacts_other: Array = parameter(OTHER, "Contacts elsewhere", "per day", NON_NEGATIVE)
    beds: Array = parameter(1.0, "Beds free for the pandemic", "per 1,000 people", POSITIVE)
    no_bed_odds: Array = parameter(2.0, "Odds of death without a bed", "ratio", "[1, inf)")
    income: Array = parameter(40_000.0, "GDP per person", "dollars a year", POSITIVE)

    vaccine_day: Array = parameter(365.0, "When doses first come", "day", NON_NEGATIVE)
    doses: Array = parameter(0.035, "People who can be vaccinated", "share a week", "[0, 1]")
    uptake: ByAge = parameter([0.8] * 4, "Share who accept a dose", "ratio", CHANCE)
    efficacy: Array = parameter(0.7, "Efficacy against infection", "ratio", CHANCE)
    efficacy_severe: Array = parameter(
        0.7, "Efficacy against severe illness, once infected", "ratio", CHANCE
    )

    life_year: Array = parameter(3.0, "Value of a life-year", "years of income", NON_NEGATIVE)
    school_year: Array = parameter(1.3, "Value of a school year", "years of income", NON_NEGATIVE)
    sick_day: Array = parameter(1.0, "Output lost on a day of illness", "ratio", NON_NEGATIVE)
    out_value: Array = parameter(0.3, "Output at stake in going out", "share of GDP", POSITIVE)
    work_value: Array = parameter(0.3, "Output at stake in going to work", "share of GDP", POSITIVE)
    business_cost: Array = parameter(0.25, "Full business closure", "share of GDP", NON_NEGATIVE)
    parents_cost: Array = parameter(0.02, "Full school closure", "share of GDP", NON_NEGATIVE)
    reach: Array = parameter(0.7, "Contacts that closing businesses stops", "ratio", "[0, 1)")
    discount: Array = parameter(0.03, "Discount rate", "per year", NON_NEGATIVE)
    _beta: Any = None

    def with_parameters(self, **values: Any) -> Self:
        return super().with_parameters(**{"_beta": None, **values})

    def setup(self) -> Self:
        if self._beta is not None:
            return self
        # The next-generation matrix has the eigenvalues of this one.
        outside = self.contacts_school + self.contacts_work + self.contacts_other
        at_home, away = self.infectiousness
        spread = self.infectious_days * (at_home * self.contacts_home + away * outside)
        return self.with_parameters(_beta=self.R0 / dominant_eigenvalue(spread))

    def check(self) -> None:
        places = self.contacts_home, self.contacts_school, self.contacts_work, self.contacts_other
        if not np.linalg.matrix_power(sum(places), 4).any():
            raise InputError("With these contacts no infection can be passed on, so R0 is 0.")

    def ease(self, share: Array) -> Self:
        return self.with_parameters(life_year=share**3 * self.life_year)

    @property
    def people(self) -> ByAge:
        return self.size / self.size.sum()

    @property
    def infectiousness(self) -> tuple[Array, Array]:
        """Of the average case, at home and away from it."""
        silent = (1 - self.symptomatic) * self.silent_spread
        return silent + self.symptomatic, silent + self.symptomatic * (1 - self.isolation)

    @property
    def growth(self) -> Array:
        """The factor by which an unchecked outbreak grows in a day."""
        total = self.latent_days + self.infectious_days
        root = jnp.sqrt(total**2 + 4 * self.latent_days * self.infectious_days * (self.R0 - 1))
        return 1 + 2 * (self.R0 - 1) / (total + root)

    @property
    def wage(self) -> ByAge:
        """What a day of illness costs, by age."""
        return self.sick_day * (jnp.arange(4) == ADULTS) / self.people

    def exogenous(self) -> dict:
        order = np.array([0, 0, 0.5, 1])
        return {
            "business": Exogenous("Businesses closed", "fraction", CHANCE, 0.0, (0.0, 1.0)),
            "schools": Exogenous("Schools closed", "fraction", CHANCE, 0.0, (0.0, 1.0)),
            "priority": Exogenous("Priority for doses", "", CHANCE, order, (0, 1), optional=True),
        }

    def initial(self) -> dict:
        cases = self.first_infected * self.people / jnp.maximum(self.growth, 1) ** self.head_start
        infectious = cases * self.infectious_days / (self.latent_days + self.infectious_days)
        nobody = dict.fromkeys(("V", "Ev", "Iv", "H", "R", "D", "covered"), 0 * cases)
        return {"S": self.people - cases, "E": cases - infectious, "I": infectious, **nobody}

    def unknowns(self) -> dict:
        def feeling_well(now: Namespace) -> dict:
            """Nobody is tested, so all these make one choice."""
            infected = now.E + (1 - self.symptomatic) * now.I + now.R
            return {"Vs": now.S, "Vv": now.V, "Vr": infected}

        def workers(now: Namespace) -> dict:
            return {n: x * (jnp.arange(4) == ADULTS) for n, x in feeling_well(now).items()}

        return {
            "out_cut": Choice(jnp.zeros(4), serves=feeling_well),
            "work_cut": Choice(0.0, serves=workers),
        }

    def risks(self, own: Namespace, now: Namespace) -> tuple[ByAge, ByAge]:
        """The chances of infection, without and with the vaccine, for those who choose `own`."""
        prevalence, (at_home, away) = now.I / self.people, self.infectiousness
        own_work, work = (
            jnp.where(jnp.arange(4) == ADULTS, jnp.exp(-x.work_cut), 1.0) for x in (own, now)
        )
        business = own_work * (self.contacts_work * work * prevalence).sum(1)
        business += jnp.exp(-own.out_cut) * (
            self.contacts_other * jnp.exp(-now.out_cut) * prevalence
        ).sum(1)
        outside = (1 - now.schools) * (self.contacts_school * prevalence).sum(1)
        outside += (1 - self.reach * now.business) * business
        met = at_home * (self.contacts_home * prevalence).sum(1) + away * outside
        force = self._beta * met + self.imports * jnp.clip(self.import_days - now.t, 0, 1)
        return -jnp.expm1(-force), -jnp.expm1(-(1 - self.efficacy) * force)

    def vaccination(self, now: Namespace) -> tuple[ByAge, ByAge]:
        """The doses given to each group, and an unvaccinated person's chance of one."""
        since = now.t - self.vaccine_day
        supply = self.doses / 7 * (days_of_supply(since + 1) - days_of_supply(since))
        waiting, weight = self.uptake * self.people - now.covered, 1000**now.priority
        given = waiting * jnp.tanh(supply * weight / ((weight * waiting).sum() + TINY))
        return given, given / (self.people - now.covered + TINY)

    def without_bed(self, now: Namespace) -> Array:
        """The share of patients with no bed: 1 - beds / patients if positive, but smooth."""
        return 1 - (1 + (1000 * now.H.sum() / self.beds) ** 16) ** (-1 / 16)

    def death_chance(self, without_bed: Array) -> ByAge:
        worse = self.no_bed_odds * self.fatality / (1 + (self.no_bed_odds - 1) * self.fatality)
        return self.fatality + without_bed * (worse - self.fatality)

    def dying(self, now: Namespace) -> ByAge:
        return self.death_chance(self.without_bed(now)) * now.H / self.hospital_days

    def transition(self, now: Namespace) -> dict:
        (risk, risk_v), (given, chance) = self.risks(now, now), self.vaccination(now)
        new, new_v = risk * now.S, risk_v * now.V
        vaccinated, lapsed = chance * (now.S - new), self.waning * (now.V - new_v)
        onset, ended = now.E / self.latent_days, now.I / self.infectious_days
        onset_v, ended_v = now.Ev / self.latent_days, now.Iv / self.infectious_days
        admitted = self.severity * (ended - self.efficacy_severe * ended_v)
        leaving, dying = now.H / self.hospital_days, self.dying(now)
        return now.plus(
            S=lapsed + self.waning * now.R - new - vaccinated,
            V=vaccinated - new_v - lapsed,
            E=new + new_v - onset,
            I=onset - ended,
            Ev=new_v - onset_v,
            Iv=onset_v - ended_v,
            H=admitted - leaving,
            R=ended - admitted + leaving - dying - self.waning * now.R,
            D=dying,
            covered=given - self.waning * now.covered,
        )

    def caution(self, own: Namespace, now: Namespace) -> ByAge:
        """The output that one person gives up, in the businesses that are open."""
        at_work = (jnp.arange(4) == ADULTS) / self.people * self.work_value * forgone(own.work_cut)
        return (1 - self.reach * now.business) * (self.out_value * forgone(own.out_cut) + at_work)

    def bellman(self, own: Namespace, now: Namespace, later: Namespace) -> dict:
        (risk, risk_v), (_, chance) = self.risks(own, now), self.vaccination(now)
        life = 365 * self.life_year * self.years_left
        severe = self.hospital_days * self.wage + self.death_chance(later.Be) * life
        severe *= self.severity
        infected = later.Vr - self.symptomatic * self.infectious_days * self.wage
        spared = later.Vs + chance * (later.Vv - later.Vs)
        spared_v = later.Vv + self.waning * (later.Vs - later.Vv)
        outlook = {
            "Vs": spared + risk * (infected - severe - spared),
            "Vv": spared_v + risk_v * (infected - (1 - self.efficacy_severe) * severe - spared_v),
            "Vr": later.Vr + self.waning * (later.Vs - later.Vr),
        }
        patience, loss = jnp.exp(-self.discount / 365), self.caution(own, now)
        return {
            **{name: patience * value - loss for name, value in outlook.items()},
            # The chance of finding no bed that the exposed, infectious and admitted can expect.
            "Be": later.Be + (later.Bi - later.Be) / self.latent_days,
            "Bi": later.Bi + (later.Bh - later.Bi) / self.infectious_days,
            "Bh": later.Bh + (self.without_bed(now) - later.Bh) / self.hospital_days,
        }

    def terminal(self, last: Namespace) -> dict:
        return dict.fromkeys(("Vs", "Vv", "Vr"), jnp.zeros(4)) | {"Be": 0.0, "Bi": 0.0, "Bh": 0.0}

    def report(self, now: Namespace, later: Namespace) -> dict:
        (risk, risk_v), dying = self.risks(now, now), self.dying(now)
        losses = {
            "illness": (self.wage * (self.symptomatic * now.I + now.H)).sum(),
            "caution": (self.caution(now, now) * (self.people - now.D)).sum(),
            "closures": self.business_cost * depth(now.business)
            + self.parents_cost * depth(now.schools),
        }
        return {
            "T": risk * now.S + risk_v * now.V,
            "occupancy": 1000 * now.H.sum() / self.beds,
            "dying": dying,
            "out": jnp.exp(-now.out_cut),
            "work": jnp.exp(-now.work_cut),
            "given": self.vaccination(now)[0],
            "life_lost": (dying * self.years_left).sum(),
            "school_lost": self.people[PUPILS] * depth(now.schools) / 365,
            **losses,
            "C_gap": -sum(losses.values()),
        }

    def costs(self, paths: Namespace) -> dict:
        """Present values, as shares of a year's GDP."""
        daily = {
            "cost_lives": self.life_year * paths.life_lost,
            **{f"cost_{name}": paths[name] / 365 for name in OUTPUT_ITEMS},
            "cost_schooling": self.school_year * paths.school_lost,
        }
        weight = jnp.exp(-self.discount * (paths.t - paths.t[0]) / 365)
        return {name: (weight * cost).sum() for name, cost in daily.items()}

    def welfare(self, paths: Namespace) -> Array:
        return -jnp.array([*self.costs(paths).values()]).sum()

    def summary(self, paths: Namespace, final: Namespace) -> dict:
        costs = self.costs(paths)
        first = Namespace({name: paths[name][0] for name in "EIHRD"})
        return {
            **super().summary(paths, final),
            "ever_infected": paths.T.sum() + sum(self.compartments(first)),
            "peak_occupancy": paths.occupancy.max(),
            "doses_given": paths.given.sum(),
            "life_years": 1000 * paths.life_lost.sum(),
            **{f"output_{name}": self.income * paths[name].sum() / 365 for name in OUTPUT_ITEMS},
            "school_years": paths.school_lost.sum() / self.people[PUPILS],
            **costs,
            "total_cost": sum(costs.values()),
        }

    def compartments(self, states: Namespace) -> tuple[Array, Array, Array]:
        return (states.E + states.I + states.H).sum(), states.R.sum(), states.D.sum()

    def variables(self) -> dict:
        people = {
            "V": "Vaccinated and never infected since",
            "E": "Exposed",
            "I": "Infectious",
            "Ev": "Exposed though vaccinated",
            "Iv": "Infectious though vaccinated",
            "H": "In need of a hospital bed",
            "covered": "Vaccinated",
            "given": "Doses in a day",
            "T": "New infections",
            "dying": "Dying",
            "doses_given": "Doses given",
        }
        outputs = {n: f"Output lost to {n}" for n in OUTPUT_ITEMS}
        known = {
            **super().variables(),
            **{name: Variable(about, "share", CHANCE) for name, about in people.items()},
            **{name: Variable(about, "fraction") for name, about in outputs.items()},
            "ever_infected": Variable("Infections", "share"),
            "out": Variable("Going out", "normal"),
            "work": Variable("Going to work", "normal"),
            "occupancy": Variable("Patients per bed", "fraction"),
            "C_gap": Variable("Output", "gap"),
            "first_year_consumption": Variable("First-year output", "gap"),
            "consumption_trough": Variable("Lowest output", "gap"),
            "consumption_loss": Variable("Total output lost", "yearly"),
            "peak_occupancy": Variable("Peak of patients per bed", "fraction"),
            "life_years": Variable("Life-years lost", "per 1,000 people"),
            "cost_lives": Variable("Life-years lost", "gdp"),
        }
        for name, about in outputs.items():
            known[f"output_{name}"] = Variable(about, "dollars a person")
            known[f"cost_{name}"] = Variable(about, "gdp")
        return known | {
            "school_years": Variable("Schooling lost", "years a pupil"),
            "cost_schooling": Variable("Schooling lost", "gdp"),
            "total_cost": Variable("Total cost", "gdp"),
        }

    def notes(self, paths: Any, summary: Any) -> list[str]:
        cases = paths["E"] + paths["I"] + paths["H"]
        fading = summary["still_infected"] <= min(cases[-1].sum(), FEW)
        return [] if fading else super().notes({"I": cases}, summary)

    def measures(self) -> dict:
        return {
            "Vaccine at day 100": {"vaccine_day": 100.0},
            "Twice the beds": {"beds": 2 * self.beds},
            "Two weeks earlier": {"head_start": self.head_start + 14},
        }

    def in_country(self, country: Country) -> dict:
        places = ("home", "school", "work", "other")
        contacts = {f"contacts_{place}": country.contacts(place, AGES) for place in places}
        return {"size": country.shares(AGES), "years_left": country.years_lost(AGES), **contacts}
