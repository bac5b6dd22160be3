"""Files for `--path` and `--rows`, and dates wherever a period is taken."""

from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import epimacro as em

DATED = "--start", "2031-03-03"


@pytest.fixture
def path_from(cli):
    def read(content, *flags, options="", code=0):
        Path("mu.csv").write_text(content)
        spec = "--horizon", 6, "--path", "mu=0.05", "--path", f"mu=mu.csv{options}"
        found = cli("describe", "ert-basic", *spec, *flags, "--json", code=code)
        return found["error"] if code else found["paths"]["mu"]["value"]

    return read


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("start week,end week,mu\n4,,0.2\n1,2,0.4\n", (), [0.05, 0.4, 0.4, 0.05, 0.2, 0.2]),
        ("Week No.,rate (%)\n1,30\n2,2.5\n", (), [0.05, 0.3, 0.025, 0, 0, 0]),
        ("time,mu\nWeek 1,0.3\n", (), [0.05, 0.3, 0, 0, 0, 0]),
        ("from,mu\n1,0.3\n4,0.1\n", (), [0.05, 0.3, 0.3, 0.3, 0.1, 0.1]),
        ("from,mu\n2031-03-03,0.3\n2031-03-10,0.1\n", (), [0.3, 0.1, 0.1, 0.1, 0.1, 0.1]),
        ("from day,to day,mu\n0,9,0.4\n", (), [0.4, (3 * 0.4 + 4 * 0.05) / 7, 0, 0, 0, 0]),
        ("date,mu\n2031-03-17,0.3\n2031-03-24,0.2\n", DATED, [0.05, 0.05, 0.3, 0.2, 0, 0]),
        ("date,mu\n2031-02-24,0.3\n2031-03-03,0.2\n", DATED, [0.2, 0, 0, 0, 0, 0]),
        ("week,date,mu\n0,2031-03-10,0.3\n1,2031-03-17,0.2\n", DATED, [0.05, 0.3, 0.2, 0, 0, 0]),
        ("year,week,mu\n2031,11,0.3\n2031,12,0.2\n", DATED, [0.05, 0.3, 0.2, 0, 0, 0]),
        ("from,to,mu\n2031-03-10,2031-03-23,0.4\n", DATED, [0.05, 0.4, 0.4, 0, 0, 0]),
        ("date,mu\n2031-03-10,0.7\n2031-03-26,0\n", DATED, [0.05, 0.7, 0.7, 0.2, 0, 0]),
        ("date,mu\n2031-03-03,0.4\n2031-03-31,0.1\n", (), [0.4, 0.4, 0.4, 0.4, 0.1, 0.1]),
    ],
)
def test_rows_land_in_their_periods(content, flags, expected, path_from):
    assert path_from(content, *flags) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("from,to,mu\n0,2,0.4\n2,4,0.2\n", (), "overlap"),
        ("from,to,mu\n3,2,0.4\n", (), "ends before"),
        ("week,mu (%)\n0,0.4\n", (), "could be fractions"),
        ("week,mu\n,0.4\n1,0.2\n", (), "nothing for week"),
        ("date,mu\n2031-03-03,1\n2031-03-20,\n2031-04-01,0\n", (), "no value for 2031-03-20"),
        ("sem,mu\n3,0.4\n4,0.2\n", (), "'sem' may say when"),
        ("month,mu\n0,0.4\n1,0.2\n", (), "counts months"),
        ("day,mu\n1,0.4\n2,0.2\n", (), "from 1"),
        ("date,mu\n01/03/2031,0.4\n02/03/2031,0.2\n", (), "mu.csv#date-order="),
        ("date,mu\n2040-01-01,0.4\n2040-01-08,0.2\n", DATED, "outside the scenario's"),
        ("date,mu\n2031-03-03,1\n2031-03-10,1\n2031-03-17,1\n2031-03-31,1\n", DATED, "2031-03-24"),
    ],
)
def test_unclear_policies_are_refused(content, flags, message, path_from):
    assert message in path_from(content, *flags, code=2)


def test_options_follow_the_name_of_a_file(path_from):
    content = "t;geo;a;b\n0;X;1;0,125\n3;X;1;0\n0;Y;1;1\n"
    options = "#b#where=geo=X#dated=changes"
    assert path_from(content, options=options) == [0.125] * 3 + [0] * 3
    assert "Did you mean 'dated'" in path_from(content, options="#date=changes", code=2)


def test_a_cell_shown_in_percent_is_divided_once(cli):
    sheet = (book := openpyxl.Workbook()).active
    sheet["A1"], sheet["A2"], sheet["A3"] = "mu (%)", 0.3, 1.5
    sheet["A2"].number_format = sheet["A3"].number_format = "0.0%"
    book.save("mu.xlsx")
    found = cli("describe", "ert-basic", "--path", "mu=mu.xlsx", "--json")
    assert found["paths"]["mu"]["value"][:3] == [0.3, 1.5, 0]


def test_rows_keep_their_labels(cli):
    Path("rows.csv").write_text(
        "Title\nid;case;status;PI_3\n7;low;a;0,35\n9;2x;b;0,42\nFrom our survey"
    )
    cli("sweep", "ert-basic", "--rows", "rows.csv", "--out", "out", "--table", "csv")
    table = pd.read_csv("out/results.csv")
    assert table.iloc[:, 1:6].to_numpy().tolist() == [
        [7, "low", "a", 0.35, "converged"],
        [9, "2x", "b", 0.42, "converged"],
    ]
    Path("rows.csv").write_text("pi_33,kappa\n0.3,0\n")
    assert "'pi_3'" in cli("sweep", "ert-basic", "--rows", "rows.csv", code=2).stderr


def test_dates_stand_for_periods_and_are_saved(cli):
    by_number = "--path", "mu=0.3@10:12", "--surprise", "11:mu=0", "--horizon", 250
    by_date = "--path", "mu=0.3@2031-05-14:2031-05-26", "--surprise", "2031-05-19:mu=0"
    setting = *DATED, "--population", 5e6, "--horizon", "2035-12-16", "--out", "out"
    found = cli("solve", "ert-basic", *by_date, *setting, "--json")
    assert found["paths"] == cli("solve", "ert-basic", *by_number, "--json")["paths"]
    saved = em.load_result("out")
    assert (saved.scenario.start_date, saved.scenario.population) == (date(2031, 3, 3), 5e6)
    assert pd.read_csv("out/paths.csv")["date"][10] == found["dates"][10] == "2031-05-12"
    peak = date(2031, 3, 3) + 7 * found["summary"]["peak_period"] * date.resolution
    shown = str(saved.table())
    assert str(peak) in shown and f"{5e6 * found['summary']['deaths']:,.0f}" in shown
    again = cli("describe", "ert-basic", *DATED, "--path", "mu=out/paths.csv", "--json")
    assert again["paths"]["mu"]["value"] == found["paths"]["mu"]
    assert "--start" in cli("solve", "ert-basic", *by_date, code=2).stderr


@pytest.mark.parametrize(
    ("period", "last"), [("day", "2031-01-04"), ("month", "2031-04-30"), ("quarter", "2031-12-31")]
)
def test_a_mod_file_takes_dates_in_its_own_period(period, last, cli):
    Path("m.mod").write_text("var y; varexo e; model; y = e; end; simul(periods=6);")
    flags = "--period", period, "--start", "2031-01-01", "--path", f"e=1@:{last}"
    found = cli("describe", "m.mod", *flags, "--json")["paths"]["e"]["value"]
    assert np.array_equal(found[:6], [1, 1, 1, 1, 0, 0])
