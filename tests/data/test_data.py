import io
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import epimacro as em
from epimacro.data.alignment import align

DAYS = [date(2020, 3, 8) + timedelta(k) for k in range(10)]
VALUES = [0.5, 12, 1234.25, -3, 7, 8, 9.75, 10, 11, 2]


def table(header="date,place,value", separator=",", day=str, number=str):
    rows = (
        separator.join([day(d), "Málaga", number(v)]) for d, v in zip(DAYS, VALUES, strict=True)
    )
    return "\n".join([header.replace(",", separator), *rows]) + "\n"


def workbook():
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as book:
        pd.DataFrame({"About": ["See the next sheet"]}).to_excel(
            book, sheet_name="Notes", index=False
        )
        pd.DataFrame({"date": pd.to_datetime(DAYS), "place": "Málaga", "value": VALUES}).to_excel(
            book, sheet_name="Data", startrow=2, startcol=1, index=False
        )
    return buffer.getvalue()


HEADER, *ROWS = table().splitlines()
FORMS = {
    "clean": table(),
    **{codec: table().encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "windows": table().replace("\n", "\r\n"),
    "tabs": table(separator="\t"),
    "semicolons": table(separator=";", number=lambda v: str(v).replace(".", ",")),
    "thousands": table(number=lambda v: f'"{v:,}"'),
    "upper case": table().upper(),
    "title": "Deaths, by day\nUpdated:,2021-01-01\n\n" + table(),
    "empty rows and any order": "\n".join([HEADER, ",,", *ROWS[::-1], "", "  "]),
    "day first": table(day=lambda d: f"{d:%d/%m/%Y}"),
    "month first": table(day=lambda d: f"{d.month}/{d.day}/{d:%y}"),
    "month names": table(day=lambda d: f"{d:%d%b%Y}"),
    "timestamps": table(day=lambda d: f"{d}T23:30:00-05:00"),
    "parts": table("Year,Month,Day,place,value", day=lambda d: f"{d.year},{d.month},{d.day}"),
    "wide": f"place,kind,{','.join(map(str, DAYS))}\nMálaga,value,{','.join(map(str, VALUES))}\n",
    "xlsx": workbook(),
}


@pytest.fixture
def write(tmp_path):
    def saved(content):
        (tmp_path / "data.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "data.csv"

    return saved


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(form, write):
    series = em.read_series(write(FORMS[form]), "value", where={"place": "málaga"})
    assert series.dates.tolist() == DAYS and series.values.tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,x\n01/02/2020,1\n02/02/2020,2\n", "ambiguous.*--date-order"),
        ("date,x\n13/02/2020,1\n02/14/2020,2\n", "like the others"),
        ("date,where,x\n2020-01-01,a,1\n2020-01-01,b,2\n", "differ in where.*--sum"),
        ("date,y\n2020-01-01,1\n", "Unknown column 'x'"),
        ("date;x\n2020-01-01;1.234\n", "--decimal"),
        ("date,x\n2020-01-01,1\n2020-01-02,about 5\n", "Line 3 has 'about 5'"),
        ("date,x\n2020-01-01,1\n2020-01-02,1,234\n", "Line 3 has more cells"),
        ("name,x\na,1\n", "No dates"),
        ("date,x\n", "no rows"),
        ("", "empty"),
        (b"\x00\x01\xff\xfe\x00\x00\x00\x00" * 9, "not a text file"),
        (b"PK\x03\x04 not a workbook", "xlsx"),
    ],
)
def test_unclear_files_are_refused_with_the_cause(content, message, write):
    with pytest.raises(em.InputError, match=message):
        em.read_series(write(content), "x")


def test_a_file_over_a_gigabyte_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(10**9 + 1)
    with pytest.raises(em.InputError, match="1 GB"):
        em.read_series(tmp_path / "big.csv")


def test_revisions_gaps_and_undated_rows_are_reported(write):
    rows = [
        f"2020-01-{day:02},{total}"
        for day, total in zip([1, 2, 3, 4, 5, 8, 9], [1, 5, 9, ".", 8, 20, 30], strict=True)
    ]
    series = em.read_series(write("\n".join(["date,total", *rows, "Total,73"])))
    assert series.values.tolist() == [1, 5, 9, 8, 20, 30]
    for words in (
        "no date: line 9",
        "missing value: 2020-01-04",
        "2020-01-05 to 2020-01-08",
        "-1 on 2020-01-05",
    ):
        assert words in " ".join(series.notes)


def test_alignment_keeps_whole_periods_only():
    start, days = np.datetime64("2020-03-01"), np.arange(-1, 17)
    daily = em.Series("x", start + days, days.astype(float), [])
    assert align(daily, start, "week", "count").values.tolist() == [21, 70]
    assert align(daily, start, "week", "level").values.tolist() == [3, 10]
    rises = align(daily, start, "week", "cumulative")
    assert rises.values.tolist() == [7, 7] and "1 partial period, from 2020-03-15" in rises.notes[0]
    months = em.Series(
        "x",
        np.arange("2020-02", "2020-05", dtype="datetime64[M]").astype("datetime64[D]"),
        np.ones(3),
        [],
    )
    assert (7 * align(months, start, "week", "level").ends).tolist() == pytest.approx([31, 61])
    week_ends = em.Series("x", start + 6 + 7 * np.arange(3), np.arange(3.0), [])
    assert align(week_ends, start, "week", "count").begins.tolist() == [0, 1, 2]


JHU, OXFORD = (
    "jhu_time_series_covid19_deaths_global.csv",
    "oxcgrt_timeseries_StringencyIndex_subset.csv",
)


@pytest.mark.parametrize(
    ("file", "flags", "expected"),
    [
        ("nyt_us.csv", ["--column", "deaths"], {"2020-06-30": 127_462, "2020-12-31": 346_050}),
        (JHU, ["--where", "Country/Region=US"], {"2020-12-31": 349_938}),
        (JHU, ["--where", "Country/Region=Sweden"], {"2020-12-31": 8727}),
        (JHU, ["--where", "Country/Region=Canada", "--sum"], {"2020-12-31": 16_685}),
        (
            "owid_full_data_subset.csv",
            ["--column", "total_deaths", "--where", "location=United States"],
            {"2020-06-30": 126_140},
        ),
        (
            "owid_full_data_subset.csv",
            ["--column", "total_deaths", "--where", "location=Sweden"],
            {"2020-06-30": 5483},
        ),
        (
            "oi_Affinity - National - Daily.csv",
            ["--column", "spend_all"],
            {"2020-03-30": -0.335, "2020-12-31": -0.0456},
        ),
        (
            OXFORD,
            ["--where", "CountryCode=USA", "--where", "Jurisdiction=NAT_TOTAL"],
            {"2020-04-15": 72.69},
        ),
        (OXFORD, ["--where", "CountryCode=SWE"], {"2020-04-15": 64.81}),
        ("fred_PCEC96.csv", [], {"2020-02-01": 14181.4, "2020-04-01": 11798.6}),
        (
            "dpc-covid19-ita-andamento-nazionale.csv",
            ["--column", "deceduti"],
            {"2020-06-30": 34_767, "2020-12-31": 74_159},
        ),
    ],
)
def test_published_files_give_their_check_values(file, flags, expected, shared, cli):
    found = cli("data", shared / "data" / file, *flags, "--json")
    assert expected.items() <= dict(zip(found["dates"], found["values"], strict=True)).items()


@pytest.mark.parametrize(("country", "total"), [("US", 126_140), ("SE", 5483), ("NA", 0)])
def test_daily_counts_add_up(country, total, shared):
    series = em.read_series(shared / "data" / "ecdc_subset.csv", "deaths", where={"geoId": country})
    assert series.to_pandas()[:"2020-06-30"].sum() == total


@pytest.mark.parametrize(
    "content",
    [
        "0.1\n0.25\n",
        "mu\n0,1\n0,25\n",
        "Week;MU;note\n1;0,25;b\n0;0,1;a\n",
        "period,rate\n0,10%\n1,25%\n",
        "date,mu\n"
        + "".join(f"2020-03-{day + 1:02},{0.1 if day < 7 else 0.25}\n" for day in range(16)),
    ],
)
def test_policy_files(content, write, cli):
    path = cli("describe", "li-basic", "--path", f"mu={write(content)}", "--json")["paths"]["mu"][
        "value"
    ]
    assert path[:3] == [0.1, 0.25, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,mu\n0,0.1\n2,0.2\n", "skipped"),
        ("t,mu\n0,0.1\n1,\n", "no value"),
        ("0\n" * 251, "horizon"),
    ],
)
def test_bad_policy_files(content, message, write, cli):
    assert message in cli("solve", "li-basic", "--path", f"mu={write(content)}", code=2).stderr


def test_text_cells_in_a_workbook_are_not_guessed_at(tmp_path):
    cells = {"date": ["2020-03-01", "2020-03-02"], "deaths": ["997", "1.018"]}
    pd.DataFrame(cells).to_excel(file := tmp_path / "deaths.xlsx", index=False)
    with pytest.raises(em.InputError, match="decimals or thousands"):
        em.read_series(file)
    assert em.read_series(file, decimal=",").values.tolist() == [997, 1018]
    pd.DataFrame({**cells, "deaths": [997, 1.018]}).to_excel(file, index=False)
    assert em.read_series(file).values.tolist() == [997, 1.018]


def test_period_numbers_alone_are_no_policy(cli, tmp_path):
    (tmp_path / "mu.csv").write_text("week\n0\n1\n2\n")
    assert "counts periods" in cli("solve", "ert-basic", "--path", "mu=mu.csv", code=2).stderr
