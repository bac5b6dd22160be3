"""A dated series on a model's clock. Nothing is interpolated."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epimacro.data.dates import spacing
from epimacro.data.remarks import count, some
from epimacro.data.series import Series
from epimacro.definition.calendar import MONTHS, Calendar
from epimacro.errors import InputError

KINDS = ("cumulative", "count", "level")
#: The most days from one business day to the next, over a weekend with two holidays.
LONG_WEEKEND = 5
#: The first day that each value covers, and the day after its last.
Spans = tuple[np.ndarray, np.ndarray]
FOREVER = np.datetime64("9999-12-31")


@dataclass(frozen=True)
class Aligned:
    """Totals or means, each over the span from `begins` to `ends`, in periods since the start."""

    begins: np.ndarray
    ends: np.ndarray
    values: np.ndarray
    notes: list[str]


def align(
    series: Series, start: np.datetime64, period: str, kind: str, periods: int | None = None
) -> Aligned:
    """Group short spans into whole periods from `start`. Longer ones keep their own spans.

    A `cumulative` series becomes its rise over each span, a `count` its sum, a `level` its mean.
    """
    if kind not in KINDS:
        raise InputError(f"The kind of series must be one of {', '.join(KINDS)}, not {kind!r}.")
    calendar, notes, values = Calendar.of(start, period), list[str](), series.values
    if kind == "cumulative" and series.dated is None:
        series = replace(series, dated="end")
    if series.dated == "changes":
        if kind != "level":
            raise InputError(f"Dates of change give a level, and not a {kind} series.")
        values, notes = per_period(series, calendar, periods)
        return Aligned(np.arange(len(values)) + 0.0, np.arange(len(values)) + 1.0, values, notes)
    begins, ends = spans_of(series, calendar.start, notes)
    weights = (ends - begins).astype(int)
    if series.business_days and (period != "day" or kind == "cumulative"):
        ends = _over_days_off(begins, ends, holidays=kind == "level")
    if kind == "cumulative":
        begins, ends, values, weights = ends[:-1], ends[1:], np.diff(values), weights[1:]
    last = FOREVER if periods is None else calendar.first_day(periods)
    table = pd.DataFrame({"period": calendar.period_of(begins), "value": values, "weight": weights})
    seen = (ends > calendar.start) & (begins < last)
    # A business day belongs to its own period, wherever the days off after it fall.
    daily = series.business_days and kind != "cumulative"
    inside = seen & (daily | (table.period == calendar.period_of(ends - 1)).to_numpy())
    inside &= (table.period >= 0).to_numpy()
    long = seen & ~inside & (begins >= calendar.start) & (ends <= last)
    grouped = _grouped(table[inside], kind)
    reach = (seen if daily else inside).nonzero()[0]
    whole = _is_covered(grouped.index.to_numpy(), (begins[reach], ends[reach]), calendar)
    cut = seen & ~inside & ~long & (not daily)
    if partial := sorted([*calendar.first_day(grouped.index[~whole]), *begins[cut]]):
        notes.append(f"Dropped {count(len(partial), 'partial period')}, from {some(partial)}.")
    grouped = grouped[whole]
    spans = np.concatenate(
        [
            [grouped.index, grouped.index + 1, grouped],
            [calendar.position(begins[long]), calendar.position(ends[long]), values[long]],
        ],
        axis=1,
    )
    if not spans.size and series.frequency == "irregular":
        raise InputError(
            f"The dates of {series.name} are irregular. Give --dated changes if each value holds "
            "until the next, or --frequency if it stands for its week, month, quarter or year."
        )
    if not spans.size:
        raise InputError(
            f"{series.name} covers no whole {period} in the window from {start}: its dates run "
            f"from {series.dates[0]} to {series.dates[-1]}."
        )
    begins, ends, values = spans[:, np.argsort(spans[0])].astype(float)
    return Aligned(begins, ends, values, notes)


def _grouped(table: pd.DataFrame, kind: str) -> pd.Series:
    groups = table.assign(weighted=table.value * table.weight).groupby("period")
    if kind != "level":
        return groups.value.sum()
    means = groups.weighted.sum() / groups.weight.sum()
    return means.where(groups.value.min() < groups.value.max(), groups.value.first())


def _is_covered(periods: np.ndarray, spans: Spans, calendar: Calendar) -> np.ndarray:
    """Whether the spans, which ascend and do not overlap, hold every day of each period."""
    if not len(periods):
        return np.zeros(0, bool)
    edges = np.stack(spans, 1).ravel().astype(float)
    held = np.cumsum(np.stack([0 * edges[::2], edges[1::2] - edges[::2]], 1).ravel())
    before, after = (
        np.interp(calendar.first_day(k).astype(float), edges, held) for k in (periods, periods + 1)
    )
    return after - before > calendar.length(periods) - 0.5


def _over_days_off(begins: np.ndarray, ends: np.ndarray, holidays: bool) -> np.ndarray:
    """Each business day's span, drawn out over the weekend after it, and over `holidays`."""
    resumes, following = np.busday_offset(ends, 0, "forward"), np.append(begins[1:], FOREVER)
    return np.where(holidays & (following - begins <= LONG_WEEKEND), following, resumes)


def spans_of(series: Series, start: np.datetime64 | None, notes: list[str]) -> Spans:
    """`start` is the first day of a model's week, which tells what an unexplained date marks."""
    days, frequency = series.dates, series.frequency
    if frequency in MONTHS:
        months, length = days.astype("datetime64[M]"), MONTHS[frequency]
        first = months - months.astype(int) % length
        # Dated by its first or last month, a year or quarter need not be the calendar's.
        if series.dated == "start":
            first = months
        elif series.dated == "end" and _ends_months(days):
            first = months - (length - 1)
        elif (first != months).any() and (first + length - 1 != months).any():
            notes.append(
                f"Took each date of {series.name} to stand for its calendar {frequency}. "
                "Choose with --dated start or end."
            )
        return first.astype("datetime64[D]"), (first + length).astype("datetime64[D]")
    if frequency == "week":
        in_step = start is None or not ((days - start).astype(int) % 7).any()
        opens = series.starts_weeks or (series.dated or ("start" if in_step else "end")) == "start"
        which = "first" if opens else "last"
        notes.append(f"Took each date of {series.name} as the {which} day of its week.")
        return (days, days + 7) if opens else (days - 6, days + 1)
    # A daily series may turn weekly: a run of steps of 7 days holds weeks that end on their dates.
    weekly = np.diff(days, prepend=days[0]) == 7
    weekly &= np.roll(weekly, 1) | np.roll(weekly, -1)
    return days - 6 * weekly, days + 1


def _ends_months(days: np.ndarray) -> bool:
    return bool(((days - days.astype("datetime64[M]")).astype(int) > 24).all())


def lists_changes(series: Series) -> bool:
    """Whether a policy's dates are those on which it changed, and no regular series with gaps."""
    dates = np.sort([*series.dates, *series.absent])
    steps, frequency = np.diff(dates).astype(int), spacing(dates)
    if series.dated == "changes":
        return True
    if series.stated or series.dated == "end" or series.business_days or not len(steps):
        return False
    if frequency in MONTHS:
        into = (dates - dates.astype("datetime64[M]")).astype(int)
        apart = np.diff(dates.astype("datetime64[M]")).astype(int)
        mid_month = len(steps) < 3 and 4 <= into[0] <= 24
        return bool(mid_month or (apart == MONTHS[frequency]).mean() <= 0.5)
    return frequency == "irregular" or bool(np.isin(steps, (1, 7)).mean() <= 0.5)


def level_spans(series: Series, start: np.datetime64 | None, notes: list[str]) -> Spans:
    """The days on which each value of a policy or a driver is in force."""
    if lists_changes(series):
        if series.absent and series.dated != "changes":
            raise gap_error(series, series.absent[0])
        notes.append(
            f"Took the dates of {series.name} as those of changes: each value holds until the "
            "next, and the last from then on."
        )
        return series.dates, np.append(series.dates[1:], FOREVER)
    begins, ends = spans_of(series, start, notes)
    return begins, _over_days_off(begins, ends, holidays=True) if series.business_days else ends


def in_force(spans: Spans, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The value at each of the times, or NaN."""
    latest = np.searchsorted(spans[0], times, "right") - 1
    return np.where((latest >= 0) & (times < spans[1][latest]), values[latest], np.nan)


def period_means(daily: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """A period with one level throughout has exactly that level."""
    cuts = np.cumsum(lengths) - lengths
    steady = np.minimum.reduceat(daily, cuts) == np.maximum.reduceat(daily, cuts)
    return np.where(steady, daily[cuts], np.add.reduceat(daily, cuts) / lengths)


def gap_error(series: Series, day: np.datetime64) -> InputError:
    if day < series.dates[0] and day not in series.absent:
        return InputError(
            f"{series.name} has no value for {day}, since it begins on {series.dates[0]}. Add a "
            "row with its level before then, or start later."
        )
    return InputError(
        f"{series.name} has no value for {day}, and a path needs one for every date. Fill the gap "
        "in the file, or give --dated changes if each value holds until the next."
    )


def per_period(
    series: Series, calendar: Calendar, periods: int | None = None
) -> tuple[np.ndarray, list[str]]:
    """The mean level in each whole period, until the series ends or `periods` do."""
    notes: list[str] = []
    spans = level_spans(series, calendar.start, notes)
    end, period = spans[1][-1], calendar.period
    if end == FOREVER and periods is None:
        end = calendar.first_day(calendar.period_of(spans[0][-1]) + 1)
    whole = min(int(calendar.period_of(end)), np.inf if periods is None else periods)
    if whole < 1:
        raise InputError(
            f"{series.name} covers no whole {period} from {calendar.start}: "
            f"it ends on {series.dates[-1]}."
        )
    if whole != periods and (extra := int((end - calendar.first_day(whole)).astype(int))):
        notes.append(
            f"Dropped the partial last {period} of {series.name}, "
            f"which has {extra} of {calendar.length(whole)} days."
        )
    lengths = calendar.length(np.arange(whole))
    daily = in_force(spans, series.values, calendar.start + np.arange(lengths.sum()))
    if np.isnan(daily).any():
        raise gap_error(series, calendar.start + int(np.argmax(np.isnan(daily))))
    return period_means(daily, lengths), notes


def first_day(series: Series, period: str) -> np.datetime64:
    """Where period 0 starts if nothing else says: with the span of the first value."""
    first = series.dates[0] if series.dated == "changes" else spans_of(series, None, [])[0][0]
    if period in MONTHS:
        month = first.astype("datetime64[M]")
        return (month - month.astype(int) % MONTHS[period]).astype("datetime64[D]")
    return first
