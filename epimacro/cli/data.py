"""`epimacro data`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from epimacro.cli.console import command
from epimacro.cli.options import Json, Output, Texts, flag
from epimacro.errors import InputError

SHOWN = 5


def data(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A text, Excel, Parquet, JSON or Stata file.")
    ],
    column: Annotated[str | None, flag("--column", "NAME", "The column of values.")] = None,
    where: Annotated[
        Texts, flag("--where", "COLUMN=VALUE", "Keep only these rows. Repeatable.")
    ] = None,
    add: Annotated[bool, flag("--sum", None, "Add up the rows that share a date.")] = False,
    sheet: Annotated[
        str | None, flag("--sheet", "NAME", "A workbook's sheet, or an archive's file.")
    ] = None,
    date_column: Annotated[
        str | None, flag("--date-column", "NAME", "The column of dates.")
    ] = None,
    date_order: Annotated[
        str | None, flag("--date-order", "dmy|mdy|ymd", "How to read 01/02/2020.")
    ] = None,
    decimal: Annotated[str | None, flag("--decimal", ".|,", "The decimal mark.")] = None,
    encoding: Annotated[
        str | None, flag("--encoding", "NAME", "The text encoding, such as cp1251.")
    ] = None,
    frequency: Annotated[
        str | None,
        flag("--frequency", "PERIOD", "What the dates are: day, week, month, quarter, year."),
    ] = None,
    weeks: Annotated[
        str | None, flag("--weeks", "iso|mmwr", "How weeks are numbered: ISO's way, or the CDC's.")
    ] = None,
    dated: Annotated[
        str | None,
        flag("--dated", "start|end|changes", "What a date marks in the span of its value."),
    ] = None,
    per: Annotated[
        str | None,
        flag("--per", "PERIOD", "Show the series as a model with this period would see it."),
    ] = None,
    kind: Annotated[
        str | None, flag("--kind", "cumulative|count|level", "With --per: what the values are.")
    ] = None,
    start: Annotated[
        str | None, Option("--start", metavar="DATE", help="With --per: the first day of period 0.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Read one series from a data file, and report on it."""
    with command(Output(as_json=as_json)) as console:
        from epimacro.data.options import filters
        from epimacro.data.series import read_series

        series = read_series(
            file,
            column,
            where=filters(where or ()),
            sum=add,
            sheet=sheet,
            date_column=date_column,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            frequency=frequency,
            weeks=weeks,
            dated=dated,
        )
        dates, values, notes = series.dates, series.values, series.notes
        if per or kind or start:
            dates, values, more = _aligned(series, per, kind, start)
            notes = [*notes, *more]
        console.record = {
            "name": series.name,
            "frequency": series.frequency,
            "dates": dates.astype(str).tolist(),
            "values": values.tolist(),
            "notes": notes,
        }
        console.notes += [f"Note: {note}" for note in notes]
        console.tables.append(_excerpt(console.record))


def _aligned(series: Any, per: str | None, kind: str | None, start: str | None) -> Any:
    from epimacro.data.alignment import align, first_day
    from epimacro.definition.calendar import PERIODS, Calendar

    if not (per and kind):
        raise InputError("To align a series, give both --per and --kind.")
    if per not in PERIODS:
        raise InputError(f"--per must be one of {', '.join(PERIODS)}, not {per!r}.")
    calendar = Calendar.of(start or first_day(series, per), per)
    aligned = align(series, *calendar, kind)
    return calendar.day_at(aligned.begins), aligned.values, aligned.notes


def _excerpt(record: dict[str, Any]) -> Any:
    from epimacro.table import Table

    rows = [
        [day, f"{value:,.10g}"]
        for day, value in zip(record["dates"], record["values"], strict=True)
    ]
    heading = f"{record['name']} ({len(rows):,} values)"
    if len(rows) > 2 * SHOWN + 1:
        rows[SHOWN:-SHOWN] = [["...", ""]]
    return Table("", ["Date", heading], rows)
