"""A model's periods as dates."""

from contextlib import suppress
from datetime import date, datetime
from typing import Any, NamedTuple

import numpy as np

from epimacro.errors import InputError

DAYS = {"day": 1, "week": 7}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
PERIODS = (*DAYS, *MONTHS)


def as_date(value: Any, what: str) -> date:
    """A date from one, or from text such as 2020-03-01."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[D]").item()
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    if isinstance(value, str) and "-" in value:
        with suppress(ValueError):
            return datetime.fromisoformat(value.strip()).date()
    raise InputError(f"{what} must be a date such as 2020-03-01, not {value!r}.")


def is_date(value: Any) -> bool:
    """Whether a period is given by its date, and not by its number."""
    return isinstance(value, date | np.datetime64 | str)


class Calendar(NamedTuple):
    """Period 0 begins on `start`. Months, quarters and years begin on the first of a month."""

    start: np.datetime64
    period: str

    @classmethod
    def of(cls, start: Any, period: str) -> "Calendar":
        if period not in PERIODS:
            raise InputError(
                f"Dates need a period of a day, week, month, quarter or year, not {period!r}. "
                "Say how long a .mod file's period is, as with --period week."
            )
        first = as_date(start, "The start")
        if period in MONTHS and first.day != 1:
            raise InputError(
                f"A model in {period}s starts on the first of a month, not on {first}."
            )
        return cls(np.datetime64(first, "D"), period)

    def first_day(self, periods: Any) -> Any:
        """The day on which each period begins."""
        periods = np.asarray(periods).astype(int)
        if self.period in DAYS:
            return self.start + DAYS[self.period] * periods
        months = self.start.astype("datetime64[M]") + MONTHS[self.period] * periods
        return months.astype("datetime64[D]")

    def last_day(self, periods: Any) -> Any:
        return self.first_day(np.asarray(periods) + 1) - 1

    def period_of(self, days: Any) -> Any:
        """The period that holds each day."""
        if self.period in DAYS:
            return (days - self.start).astype(int) // DAYS[self.period]
        months = days.astype("datetime64[M]") - self.start.astype("datetime64[M]")
        return months.astype(int) // MONTHS[self.period]

    def length(self, periods: Any) -> Any:
        """The number of days in each period."""
        return (self.last_day(periods) - self.first_day(periods)).astype(int) + 1

    def position(self, days: Any) -> Any:
        """The periods, with their fraction, from the start to the morning of each day."""
        periods = self.period_of(days)
        return periods + (days - self.first_day(periods)).astype(int) / self.length(periods)

    def day_at(self, positions: Any) -> Any:
        """The inverse of `position`."""
        periods = np.floor(positions)
        days = np.round((positions - periods) * self.length(periods))
        return self.first_day(periods) + days.astype(int)
