"""The summary figures, units and notes that epidemic models share."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from epimacro import InputError, Model, Namespace, Variable
from epimacro.models.notation import ANY_NUMBER, NON_NEGATIVE, POSITIVE, Named

PERIODS_A_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4, "year": 1}
#: An epidemic counts as over when fewer than one in a million are infected.
NEGLIGIBLE = 1e-6


def share(description: str) -> Variable:
    return Variable(description, "share", "[0, 1]")


def probability(description: str) -> Variable:
    return Variable(description, "fraction", "[0, 1]")


def by_health() -> dict[str, Variable]:
    """Consumption, hours and lifetime utility of the susceptible, infected and recovered."""
    types = {"s": "susceptible", "i": "infected", "r": "recovered"}
    each = {
        "c": ("Consumption", "dollars a week", POSITIVE),
        "n": ("Hours", "hours a week", NON_NEGATIVE),
        "U": ("Lifetime utility", "utils", ANY_NUMBER),
    }
    return {
        letter + kind: Variable(f"{what}, {who}", unit, valid)
        for letter, (what, unit, valid) in each.items()
        for kind, who in types.items()
    }


def check_exits(**chances: Any) -> None:
    """Refuse chances of leaving one compartment that add up to more than 1."""
    if (total := sum(chances.values())) > 1:
        raise InputError(f"{' + '.join(chances)} is {total:g}, but as a chance must be at most 1.")


class EpidemicModel(Model):
    """A model with states `S`, `I`, `R` and `D`, which reports consumption as `C_gap`.

    States may be arrays, with an entry for each group, as shares of the whole population.
    A model with other states reports `I` and `D`, and overrides `compartments`.
    """

    panels: ClassVar[tuple[str, ...]] = ("I", "S", "D", "C_gap")
    tallies: ClassVar[tuple[str, ...]] = ("ever_infected",)

    def compartments(self, states: Namespace) -> tuple[Array, Array, Array]:
        """The shares of the population infected, recovered and dead, given the `states`."""
        return states.I.sum(), states.R.sum(), states.D.sum()

    def summary(self, paths: Namespace, final: Namespace) -> Named:
        """The peak, deaths, infections and lost consumption, from `paths` and `final` states."""
        infected: Float[Array, " T"] = paths.I.reshape(len(paths.I), -1).sum(1)
        still_infected, recovered, dead = self.compartments(final)
        return {
            "peak_infected": infected.max(),
            "peak_period": jnp.argmax(infected),
            "deaths": dead,
            "ever_infected": still_infected + recovered + dead,
            "still_infected": still_infected,
            "first_year_consumption": self.first_year(paths.C_gap),
            "consumption_trough": paths.C_gap.min(),
            "consumption_loss": -paths.C_gap.sum() / PERIODS_A_YEAR[self.period],
        }

    def first_year(self, path: Float[Array, " T"]) -> Float[Array, ""]:
        """The mean of `path` over the first year."""
        return path[: PERIODS_A_YEAR[self.period]].mean()

    def variables(self) -> dict[str, Variable]:
        """Titles and units for `S`, `I`, `R`, `D`, `C_gap` and the summary figures."""
        return {
            "S": share("Susceptible"),
            "I": share("Infected"),
            "R": share("Recovered"),
            "D": share("Dead"),
            "C_gap": Variable("Aggregate consumption", "gap"),
            "peak_infected": share("Peak infected"),
            "peak_period": Variable("Peak of infections", self.period),
            "deaths": share("Deaths"),
            "ever_infected": share("Ever infected"),
            "still_infected": share("Infected at the horizon"),
            "first_year_consumption": Variable("First-year consumption", "gap"),
            "consumption_trough": Variable("Lowest consumption", "gap"),
            "consumption_loss": Variable("Total consumption lost", "yearly"),
        }

    def notes(self, paths: Named, summary: Named) -> list[str]:
        """A note if the epidemic is not over at the horizon, or is rising there."""
        left: Any = np.asarray(summary["still_infected"])
        if left <= 1e-12:
            return []
        infected = np.asarray(paths["I"])
        rising = left > infected[-1].sum()
        if left < NEGLIGIBLE and not rising:
            return []
        return [
            f"The epidemic is not over after {len(infected):,} {self.period}s: {100 * left:.2g}% "
            f"of the population is still infected{', and rising' * bool(rising)}. Totals stop "
            "there; a longer horizon would count the rest."
        ]
