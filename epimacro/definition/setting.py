"""When a scenario takes place, and among how many people."""

from datetime import date
from numbers import Real
from typing import Any, Self

import equinox as eqx
import numpy as np

from epimacro.definition.calendar import Calendar, as_date, is_date
from epimacro.definition.model import Model
from epimacro.definition.module import Module, with_fields
from epimacro.errors import InputError

SETTING = ("start_date", "population")


class Setting(Module):
    """The part of a `Scenario` that ties it to dates and to a number of people."""

    model: Model
    name: str = eqx.field(static=True)
    #: The first day of period 0, and the number of people that shares are shares of, if known.
    start_date: date | None = eqx.field(static=True)
    population: float | None = eqx.field(static=True)

    @property
    def calendar(self) -> Calendar | None:
        """The map between periods and days, or `None` if there is no `start_date`."""
        return Calendar.of(self.start_date, self.model.period) if self.start_date else None

    def period_of(self, when: Any) -> Any:
        """The period that holds the date `when`, such as `"2020-03-01"`. A number is unchanged."""
        if not is_date(when):
            return when
        day = as_date(when, "A period that is not a number")
        if self.calendar is None:
            raise InputError(
                f"{self.name} has no start date, so {day} is in none of its periods. Give one, "
                "as with --start 2020-03-01."
            )
        return int(self.calendar.period_of(np.datetime64(day)))

    def period_text(self, period: int) -> str:
        """A period's number, with its first day if that is known."""
        return f"{period} ({self.calendar.first_day(period)})" if self.calendar else str(period)

    def with_setting(self, start_date: Any = None, population: Any = None) -> Self:
        """A copy with the first day of period 0, or the number of people. `None` changes nothing.

        Unlike `replace`, it works even if the model has parameters of these names.
        """
        given = {"start_date": start_date, "population": population}
        return with_fields(self, **self._setting({n: x for n, x in given.items() if x is not None}))

    def _setting(self, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("start_date") is not None:
            given["start_date"] = Calendar.of(given["start_date"], self.model.period).start.item()
        if (people := given.get("population")) is not None:
            if isinstance(people, bool) or not (
                isinstance(people, Real) and 0 < float(people) < np.inf
            ):
                raise InputError(f"The population must be a positive number, not {people!r}.")
            given["population"] = float(people)
        return given
