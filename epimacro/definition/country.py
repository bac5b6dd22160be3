"""A country's people and their contacts, summed into whatever age groups a model has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from epimacro.errors import InputError, unknown_name

#: The years of age in each band. The last band has no end.
BAND = 5
Bands = Float[np.ndarray, " bands"]
Groups = Float[np.ndarray, " groups"]


@dataclass(frozen=True, eq=False)
class Country:
    """A country's people and contacts, as `read_country` returns and `Model.in_country` is given.

    `people`, `deaths` in a normal year and remaining `life_expectancy` have an entry for each five
    years of age, and `matrices` holds the contacts at each place. The methods sum these into
    groups: `ages` is the first age of each, in multiples of 5 from 0, such as `(0, 20, 65)`.
    """

    name: str
    people: Bands
    deaths: Bands
    life_expectancy: Bands
    #: For each place, a day's contacts of one person in the row's band with people in the column's.
    matrices: Mapping[str, Float[np.ndarray, "rows rows"]]

    @property
    def population(self) -> float:
        """The number of people of all ages."""
        return float(round(self.people.sum()))

    def shares(self, ages: Sequence[int]) -> Groups:
        """Each group's share of the population."""
        return self._members(ages) @ self.people / self.people.sum()

    def years_lost(self, ages: Sequence[int]) -> Groups:
        """The years that a death in each group cuts short, if deaths fall as they normally do."""
        dying = self._members(ages) * self.deaths
        return dying @ self.life_expectancy / dying.sum(1)

    def contacts(self, place: str, ages: Sequence[int]) -> Float[np.ndarray, "groups groups"]:
        """A day's contacts of one person in the row's group with people in the column's.

        `place` is `home`, `school`, `work` or `other`. The total between two groups is made the
        same from either side.
        """
        if place not in self.matrices:
            raise unknown_name("place of contacts", place, self.matrices)
        matrix, members = self.matrices[place], self._members(ages)
        last = len(matrix) - 1
        people = np.append(self.people[:last], self.people[last:].sum())
        total = members[:, : last + 1] @ (people[:, None] * matrix) @ members[:, : last + 1].T
        return (total + total.T) / 2 / (members @ self.people)[:, None]

    def _members(self, ages: Sequence[int]) -> Float[np.ndarray, "groups bands"]:
        oldest = BAND * (len(self.matrices["home"]) - 1)
        if [*ages[:1]] != [0] or [*ages] != sorted({*ages} & {*range(0, oldest + 1, BAND)}):
            raise InputError(
                f"Age groups must begin at 0 and at rising multiples of {BAND} up to {oldest}, "
                f"not at {list(ages)}."
            )
        group = np.searchsorted(ages, BAND * np.arange(len(self.people)), "right") - 1
        return (group == np.arange(len(ages))[:, None]).astype(float)
