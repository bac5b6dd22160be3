"""A dated series on a model's clock. Nothing is interpolated or filled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epimacro.data.series import Series
from epimacro.errors import InputError

DAYS = {"day": 1, "week": 7}
KINDS = ("cumulative", "count", "level")


@dataclass(frozen=True)
class Aligned:
    """Totals or means, each over the span from `begins` to `ends`, in periods since the start."""

    begins: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    notes: list[str]


def days_in(period: str) -> int:
    if period not in DAYS:
        hint = " Say how long a .mod file's period is, as with --period week." * (
            period == "period"
        )
        raise InputError(
            f"Dated data can be aligned to days or weeks, but not to a {period}.{hint}"
        )
    return DAYS[period]


def align(
    series: Series,
    start: np.datetime64,
    period: str,
    kind: str,
    periods: int | None = None,
    dated: str | None = None,
) -> Aligned:
    """Group daily data into whole periods from `start`. Weeks and months keep their own spans.

    A `cumulative` series becomes its rise over each span, a `count` its sum, a `level` its mean.
    """
    if kind not in KINDS:
        raise InputError(f"The kind of series must be one of {', '.join(KINDS)}, not {kind!r}.")
    length, notes = days_in(period), list[str]()
    begins, ends = _spans(
        series, start, length, dated or ("end" if kind == "cumulative" else None), notes
    )
    values = series.values
    if kind == "cumulative":
        begins, ends, values = ends[:-1], ends[1:], np.diff(values)
    last = np.inf if periods is None else periods * length
    table = pd.DataFrame({"begins": begins, "ends": ends, "value": values, "days": ends - begins})
    table = table[(table.ends > 0) & (table.begins < last)]
    inside = table.begins // length == (table.ends - 1) // length
    whole = (
        table[inside]
        .groupby(table.begins[inside] // length)
        .agg(value=("value", "mean" if kind == "level" else "sum"), days=("days", "sum"))
    )
    long = table[~inside & (table.begins >= 0) & (table.ends <= last)]
    partial = [
        *(whole.index[whole.days < length] * length),
        *table.begins[~inside].drop(long.index),
    ]
    if partial:
        listed = ", ".join(str(start + int(day)) for day in sorted(partial)[:4])
        notes.append(
            f"Dropped {len(partial)} partial period{'s' * (len(partial) > 1)}, "
            f"from {listed}{', ...' * (len(partial) > 4)}."
        )
    whole = whole[whole.days == length]
    spans = np.concatenate(
        [
            [whole.index, whole.index + 1, whole.value],
            [long.begins / length, long.ends / length, long.value],
        ],
        axis=1,
    )
    if not spans.size:
        raise InputError(
            f"{series.name} covers no whole {period} in the window from {start}: its dates run "
            f"from {series.dates[0]} to {series.dates[-1]}."
        )
    begins, ends, values = spans[:, np.argsort(spans[0])].astype(float)
    return Aligned(begins, ends, values, notes)


def _spans(
    series: Series, start: np.datetime64, length: int, dated: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The first day that each value covers and the day after its last, counted from `start`."""
    if dated not in (None, "start", "end"):
        raise InputError(f"A weekly date marks the start or the end of its week, not {dated!r}.")
    days = (series.dates - start).astype(int)
    if series.frequency == "month":
        months = series.dates.astype("datetime64[M]")
        first, after = (
            (m.astype("datetime64[D]") - start).astype(int) for m in (months, months + 1)
        )
        return first, after
    if series.frequency == "week":
        opens = series.starts_weeks or dated == "start" or (dated is None and not (days % 7).any())
        notes.append(
            f"Took each date of {series.name} as the "
            f"{'first' if opens else 'last'} day of its week."
        )
        return (days, days + 7) if opens else (days - 6, days + 1)
    # A daily series may turn weekly: a run of steps of 7 days holds weeks that end on their dates.
    weekly = np.diff(days, prepend=days[0]) == 7
    weekly &= np.roll(weekly, 1) | np.roll(weekly, -1)
    return days - 6 * weekly, days + 1


def per_period(
    series: Series,
    start: np.datetime64,
    period: str,
    periods: int | None = None,
    dated: str | None = None,
) -> tuple[np.ndarray, list[str]]:
    """The mean level in each whole period from `start`, until the series ends or `periods` do."""
    length, notes = days_in(period), list[str]()
    begins, ends = _spans(series, start, length, dated, notes)
    covered = min(int(ends[-1]), np.inf if periods is None else periods * length)
    daily = np.full(max(int(covered), 0), np.nan)
    for first, after, value in zip(
        np.maximum(begins, 0), np.maximum(ends, 0), series.values, strict=True
    ):
        daily[first:after] = value
    if extra := len(daily) % length:
        notes.append(
            f"Dropped the partial last {period} of {series.name}, "
            f"which has {extra} of {length} days."
        )
        daily = daily[:-extra]
    if not len(daily):
        raise InputError(
            f"{series.name} covers no whole {period} from {start}: it ends on {series.dates[-1]}."
        )
    if np.isnan(daily).any():
        missing = start + int(np.argmax(np.isnan(daily)))
        raise InputError(
            f"{series.name} has no value for {missing}, and a path needs one for every date. "
            "Fill the gap in the file."
        )
    grouped = daily.reshape(-1, length)
    return np.where(np.ptp(grouped, axis=1) == 0, grouped[:, 0], grouped.mean(1)), notes


def first_day(series: Series) -> np.datetime64:
    first = series.dates[0]
    return (
        first.astype("datetime64[M]").astype("datetime64[D]")
        if series.frequency == "month"
        else first
    )
