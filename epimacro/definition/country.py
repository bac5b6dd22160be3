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
    """What `Model.in_country` is given. Each method takes the first age of every group."""

    name: str
    #: By five years of age: people, their deaths in a normal year, and the life they have left.
    people: Bands
    deaths: Bands
    life_expectancy: Bands
    #: For each place, a day's contacts of one person in the row's band with people in the column's.
    matrices: Mapping[str, Float[np.ndarray, "rows rows"]]

    @property
    def population(self) -> float:
        return float(round(self.people.sum()))

    def shares(self, ages: Sequence[int]) -> Groups:
        return self._members(ages) @ self.people / self.people.sum()

    def years_lost(self, ages: Sequence[int]) -> Groups:
        """The life that a death cuts short, if deaths fall within a group as they normally do."""
        dying = self._members(ages) * self.deaths
        return dying @ self.life_expectancy / dying.sum(1)

    def contacts(self, place: str, ages: Sequence[int]) -> Float[np.ndarray, "groups groups"]:
        """A day's contacts at `home`, `school`, `work` or `other`, the same from either side."""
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
