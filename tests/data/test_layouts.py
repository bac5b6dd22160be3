"""Invented figures in the layouts of real publishers, and files that could be misread."""

import bz2
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile
from contextlib import chdir
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import epimacro as em
from epimacro.data import limits
from epimacro.data.alignment import align
from epimacro.data.weeks import week_start

WEEKS, SUNDAYS = ["2031-03-03", "2031-03-10"], ["2031-03-02", "2031-03-09"]
DAYS, MONTHS = ["2031-03-17", "2031-03-18"], ["2031-01-01", "2031-02-01"]
QUARTERS, YEARS = ["2031-01-01", "2031-04-01"], ["2030-01-01", "2031-01-01"]
PLAIN = "date,n\n2031-03-17,4\n2031-03-18,9\n"
FRAME = pd.DataFrame({"date": pd.to_datetime(DAYS), "n": [4, 9]})
ONS = (
    '"Title","Output"\n"CDID","ZZZZ"\n"Source dataset ID","QNA"\n"Release date","14-02-2032"\n'
    '"Next release","To be announced"\n"Important notes",\n'
)
ONS_ROWS = '"2030","4"\n"2031","9"\n"2031 Q1","4"\n"2031 Q2","9"\n"2031 JAN","4"\n"2031 FEB","9"\n'


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def xlsx(rows, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    for span in merged:
        book.active.merge_cells(span)
    return saved(book.save)


def xls():
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for column, name in enumerate(["place", "date", "n"]):
        sheet.write(0, column, name)
    sheet.write_merge(1, 2, 0, 0, "North")
    for line, value in ((1, 4), (2, 9)):
        sheet.write(line, 1, date(2031, 3, 16 + line), xlwt.easyxf(num_format_str="D-MMM-YY"))
        sheet.write(line, 2, value)
    sheet.write(65535, 255, "x")
    return saved(book.save)


def archive(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(f"{name}.csv", content)
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def series(content, **options):
        (file := tmp_path / "data").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return em.read_series(file, **options)

    return series


LAYOUTS = {
    "Eurostat": (
        "freq,sex,geo\\TIME_PERIOD\t2031-W99 \t2031-W11 \t2031-W10 \t2031-W09\n"
        "W,T,XA\t1 \t9 ep\t4 \t: c\nW,F,XA\t: \t5 \t2 \t1\n",
        {"where": {"sex": "T"}},
        WEEKS,
    ),
    "SDMX": (
        "DATAFLOW,LAST UPDATE,age,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        "X,14/02/32 23:00:00,15,2031-Q1,4,\nX,14/02/32 23:00:00,15,2031-Q2,9,p\n",
        {},
        QUARTERS,
    ),
    "FluView": (
        "VISITS, REPORTED BY PROVIDERS\nREGION TYPE,REGION,YEAR,WEEK,ILITOTAL\n"
        "National,X,2031,9,X\nNational,X,2031,10,4\nNational,X,2031,11,9\n",
        {},
        SUNDAYS,
    ),
    "FluView seasons": (
        "SEASON,WEEK,PERCENT P&I\n2030-31,10,4\n2030-31,11,9\n",
        {},
        SUNDAYS,
    ),
    "HMD": (
        "#Short-term fluctuations, by week\n#Last modified: 2032-01-01\n"
        "CountryCode,Year,Week,Sex,DTotal,RTotal\n"
        "XA,2031,10,m,1,0.001\nXA,2031,10,b,4,0.004\nXA,2031,11,m,3,0.003\nXA,2031,11,b,9,0.009\n",
        {"column": "DTotal", "where": {"Sex": "b"}},
        WEEKS,
    ),
    "ONS": (ONS + ONS_ROWS, {"column": "ZZZZ"}, MONTHS),
    "ONS quarters": (ONS + ONS_ROWS, {"frequency": "quarter"}, QUARTERS),
    "ONS years": (ONS + '"2030","4"\n"2031","9"\n', {}, YEARS),
    "ONS weekly": (
        xlsx(
            [
                ["Weekly figures"],
                ["Week number", None, 10, 11],
                ["Week ended", None, date(2031, 3, 3), date(2031, 3, 10)],
                [None, "By age"],
                ["All", None, 4, 9],
                [None, "85+", 1, 2],
                ["1. Provisional"],
            ]
        ),
        {"column": "All"},
        WEEKS,
    ),
    "World Bank": (
        archive(
            Metadata="Country Code,Region\nXA,North\n",
            API="Country,2029 [YR2029],2030 [YR2030],2031 [YR2031]\nXA,..,4,9\n,,,\nA note,,,",
        ),
        {},
        YEARS,
    ),
    "FRED": (
        json.dumps(
            {
                "count": 3,
                "observations": [
                    {"realtime_start": "2032-01-01", "date": day, "value": value}
                    for day, value in zip([*MONTHS, "2031-03-01"], "49.", strict=True)
                ],
            }
        ),
        {},
        MONTHS,
    ),
    "quarters under years": ("Line,,2031,\n,,I,II\n1,Output,4,9\n", {}, QUARTERS),
    "year written once": ("Year,Quarter,n\n2031,1,4\n,2,9\n", {}, QUARTERS),
    "two header rows": (
        "date,Deaths,,Cases,\n,Men,Women,Men,Women\n2031-03-17,1,4,2,3\n2031-03-18,1,9,2,3\n",
        {"column": "Deaths Women"},
        DAYS,
    ),
    "notes below": (
        PLAIN + "\nSource: an office, a ministry, and others\nNote 1\nNote 2\n",
        {},
        DAYS,
    ),
    "footnotes": ("date,n\u00b9\n2031-03-17,4\u00b2\n2031-03-18,9*\n", {"column": "n"}, DAYS),
    "years compared": (
        "date,2030,2031\n2031-03-17,1,4\n2031-03-18,2,9\n",
        {"column": "2031"},
        DAYS,
    ),
    "counts like years": (
        "Am,a,b,n\n2031-03-17,2000,2001,4\n2031-03-18,1,2,9\n",
        {"column": "n"},
        DAYS,
    ),
    "years and such counts": ("Jahr,a,n\n2030,2031,4\n2031,7,9\n", {"column": "n"}, YEARS),
    "compact weeks": ("yearweek,n\n203110,4\n203111,9\n", {}, WEEKS),
    "weeks, not months": ("Woche;n\n10/2031;4\n11/2031;9\n", {}, WEEKS),
    "asked for MMWR": ("year,week,n\n2031,10,4\n2031,11,9\n", {"weeks": "mmwr"}, SUNDAYS),
    "day counter": (
        "year,month,day,date,n\n2031,3,1,2031-03-17,4\n2031,3,2,2031-03-18,9\n",
        {},
        DAYS,
    ),
    "parts settle the order": (
        "when,day,month,year,n\n01/01/2031,1,1,2031,4\n01/02/2031,1,2,2031,9\n",
        {},
        MONTHS,
    ),
    "labels written once": (
        "place,date,n\nN,2031-03-17,4\n,2031-03-18,9\nS,2031-03-17,1\n,2031-03-18,2\n",
        {"where": {"place": "N"}},
        DAYS,
    ),
    "parts of a total": (
        "sex,2031-03-17,2031-03-18\nF,1,4\nM,3,5\nTotal,4,9\n",
        {"where": {"sex": ["F", "M"]}, "sum": True},
        DAYS,
    ),
    "by line": ("age,2031-03-17,2031-03-18\nold,1,2\nold,4,9\n", {"where": {"line": 3}}, DAYS),
    **{z.__name__: (z.compress(PLAIN.encode()), {}, DAYS) for z in (gzip, bz2, lzma)},
    "bz2 at level 1": (bz2.compress(PLAIN.encode(), 1), {}, DAYS),
    "zip": (archive(a="date,n\n2001-01-01,1\n", b=PLAIN), {"sheet": "b.csv"}, DAYS),
    "Parquet": (saved(FRAME.set_index("date").to_parquet), {}, DAYS),
    "Stata": (saved(lambda to: FRAME.to_stata(to, version=118)), {}, DAYS),
    "JSON lines": (FRAME.to_json(orient="records", lines=True, date_format="iso"), {}, DAYS),
    "xls": (xls(), {"where": {"place": "North"}}, DAYS),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(layout, read):
    content, options, dates = LAYOUTS[layout]
    series = read(content, **options)
    assert series.dates.astype(str).tolist() == dates and series.values.tolist() == [4, 9]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("date\tn\n2031-03-17\t1.120\n", {}, "--decimal"),
        ("date,n\n2031-03-17,870\n2031-03-18,1.120\n", {}, "--decimal"),
        ("date;n\n2031-03-17;870\n2031-03-18;1,120\n", {}, "--decimal"),
        ("date,n\n2031-03-17,5 bn\n2031-03-18,6\n", {"column": "n"}, "not a number"),
        ("date,n\n21.03.09,1\n21.03.10,2\n21.03.11,3\n", {}, "--date-order dmy or ymd"),
        ("date,n\n31/12/67,1\n31/12/68,2\n31/12/69,3\n", {}, "century"),
        ("period,n\n09/2031,1\n10/2031,2\n", {}, "--frequency month or week"),
        ("date,n\n2010-11,1\n2011-12,2\n", {}, "season"),
        ("year,epi week,n\n2031,10,4\n", {}, "--weeks mmwr or"),
        ("year,week,n\n2014,53,4\n", {"weeks": "iso"}, "no week 53.*--weeks mmwr"),
        ("year,month,day,n\n2031,3,31,4\n2031,3,32,4\n", {}, "no date"),
        ("x,2031-03-17,2031-03-18\nF,1,4\nM,3,5\nAll ages,4,9\n", {"sum": True}, "'All ages'"),
        ("x,2031-03-17,2031-03-18\nA,1,4\nB,3,5\nLand,4,9\n", {"sum": True}, "'Land'"),
        (PLAIN + "date,cases\n2031-03-19,700\n", {}, "second table"),
        (PLAIN + '2031-03-19,"1\n2031-03-20,2\n', {}, "unclosed quote on line 4"),
        (xlsx([["date", "n"], [DAYS[0], 4], [DAYS[1]]], ["B2:B3"]), {}, "merged cell"),
        (archive(a=PLAIN, b=PLAIN), {}, "several tables.*--sheet"),
        (gzip.compress(PLAIN.encode())[:-9], {}, "not a readable compressed"),
        (b"PAR1 and no more", {}, "not a readable Parquet"),
        ('{"version": "2.0", "value": {"0": 4}}', {}, "JSON-stat"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_the_file_leaves_open_is_an_error(content, options, message, read):
    with pytest.raises(em.InputError, match=message):
        read(content, **options)


def test_two_digit_years_are_settled_by_the_run_of_dates(read):
    days = pd.date_range("2021-03-25", periods=12)
    for form in ("%y/%m/%d", "%d.%m.%y"):
        series = read("date,n\n" + "".join(f"{day:{form}},1\n" for day in days))
        assert np.array_equal(series.dates, days)


def test_week_numbers_follow_their_calendars():
    for day in pd.date_range("2014-12-01", "2027-01-31", freq="W-MON"):
        assert week_start(*day.isocalendar()[:2], "iso") == day.date()
    # From the CDC's tables of the Saturdays on which its weeks end.
    saturdays = {(2014, 53): "2015-01-03", (2015, 1): "2015-01-10", (2020, 53): "2021-01-02"}
    for week, saturday in saturdays.items():
        assert str(np.datetime64(week_start(*week, "mmwr")) + 6) == saturday


def test_each_frequency_keeps_its_span(read):
    def spans(content, start, period, kind):
        found = align(read(content), np.datetime64(start), period, kind)
        return [found.begins.tolist(), found.ends.tolist(), found.values.tolist()]

    ended = "week ending,n\n2031-03-08,4\n2031-03-15,9\n"
    assert spans(ended, "2031-03-01", "day", "count") == [[1, 8], [8, 15], [4, 9]]
    for dates in (["2031-01-01", "2031-04-01"], ["2031-03-31", "2031-06-30"]):
        quarters = "date,n\n{},4\n{},9\n".format(*dates)
        assert spans(quarters, "2031-01-01", "day", "count") == [[0, 90], [90, 181], [4, 9]]
    fridays = "".join(f"{day:%F},1\n" for day in pd.date_range("2031", periods=4, freq="WOM-3FRI"))
    assert spans(f"date,n\n{fridays}", "2031-01-01", "month", "count")[0] == [0, 1, 2, 3]
    months = "date,n\n" + "".join(f"2031-{month:02},{month}\n" for month in range(1, 8))
    assert spans(months, "2031-01-01", "quarter", "count") == [[0, 1], [1, 2], [6, 15]]
    mean = spans(months, "2031-01-01", "quarter", "level")[2][0]
    assert mean == pytest.approx((31 + 2 * 28 + 3 * 31) / 90)
    days = pd.bdate_range("2031-03-03", periods=15).drop("2031-03-10")
    trading = "date,n\n" + "".join(f"{day:%F},{day.day}\n" for day in days)
    assert spans(trading, "2031-03-03", "week", "level")[2] == [5, 12.5, 19]
    assert spans(trading, "2031-03-03", "week", "count") == [[0, 2], [1, 3], [25, 95]]
    assert spans(trading, "2031-03-03", "week", "cumulative")[2] == [7, 7]


def test_memory_follows_the_filled_cells(read):
    stray = xlsx([["date", "n"], [DAYS[0], 4], [DAYS[1], 9]], XFD1048576="x", ZZ120000=1)
    read(stray)
    tracemalloc.start()
    values = [read(x).values.tolist() for x in (stray, xls(), PLAIN + "," * 10**6 + "\n" * 10**4)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == [[4, 9]] * 3 and peak < 50e6


def test_each_limit_is_named(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    for content, message in (
        (gzip.compress(b"0" * 2 * 10**6), "unpacks to more"),
        (archive(a="0" * 2 * 10**6), "unpacks to more"),
        ("1\n" * (limits.MAX_ROWS + 2), "5,000,000 rows"),
        ("a," * limits.MAX_COLUMNS + "a\n1\n", "20,000 columns"),
        (("a," * 999 + "a\n") * 9 + "1,2\n" * 3000, "fewer than 1 in 100"),
    ):
        with pytest.raises(em.InputError, match=message):
            read(content)


def test_the_shared_cases(shared, cli):
    folder = shared / "cases" / "data"
    for case in json.loads((folder / "cases.json").read_text()):
        expected = case["expect"]
        named = expected.get("or_error_names") or expected.get("note_or_error_names")
        refused = named and "mu" not in expected
        with chdir(folder):
            found = cli(*case["args"], code=2 if refused else 0)
        if refused:
            assert all(word in found["error"] for word in named)
            continue
        found |= {"mu": found["paths"]["mu"]["value"]} if "paths" in found else {}
        found["rows"] = len(found.get("rows", ()))
        assert all(found[key] == x for key, x in expected.items() if "names" not in key), case
