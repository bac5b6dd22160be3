import errno
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import epimacro as em
from epimacro.files.writing import write_files
from tests.conftest import DATA

FORMATS = DATA / "formats"


def assert_same(first, second):
    ours, theirs = jax.tree.leaves(first), jax.tree.leaves(second)
    assert type(first) is type(second) and len(ours) == len(theirs)
    assert all(np.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True))


@pytest.mark.parametrize("name", em.presets())
def test_every_preset_is_saved_exactly(name, tmp_path):
    scenario = em.load(name).replace(initial={"D": 1 / 3000})
    em.save_scenario(scenario, tmp_path / "saved.toml")
    assert_same(em.load(tmp_path / "saved.toml"), scenario)


@pytest.mark.slow
def test_every_kind_of_result_loads_back_exactly(tmp_path):
    best = em.optimize(em.load("li-benchmark"), starts=2)
    planned = em.optimize(em.load("li-basic"), planner="command")
    for index, result in enumerate(
        [best.baseline, best, planned, em.surprise(best, 12, mu=0, horizon=250)]
    ):
        em.save_result(result, tmp_path / str(index))
        assert_same(em.load_result(tmp_path / str(index)), result)
        saved = pd.read_csv(tmp_path / str(index) / "paths.csv", converters={"I": float})
        assert (saved["I"] == result.paths["I"]).all()


def test_version_2_scenarios_open_whole_and_save_as_they_were(tmp_path):
    scenario = em.load(FORMATS / "scenario-2.toml")
    em.save_scenario(scenario, tmp_path / "again.toml")
    for found in (scenario, em.load(tmp_path / "again.toml")):
        assert found.paths["L"][:4] == pytest.approx([0.1, 0.3, 0.2, 0.1])
        assert (found.period_of("2031-03-16"), found.population) == (1, 5e6)
        assert found.levers["index"].bounds == (0, 50) and found.fitted == scenario.fitted


def test_version_1_files_open_whole(tmp_path, cli):
    scenario = em.load(FORMATS / "scenario-1.toml")
    assert (scenario.horizon, scenario.parameters["pi"], scenario.initial["I"]) == (100, 0.7, 0.002)
    assert scenario.paths["L"][9:12].tolist() == [0, 0.2, 0.2]
    best = em.load_result(FORMATS / "result-1.json")
    assert em.solve(best.scenario).paths["I"] == pytest.approx(best.paths["I"], abs=1e-12)
    assert cli("repeat", FORMATS / "result-1.json", "--json")["welfare"] == pytest.approx(
        best.welfare, abs=1e-6
    )
    assert em.calibrate(FORMATS / "calibration-1.toml").reached == pytest.approx(
        {"ever_infected": 0.7}
    )


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("a.toml", 'format_version = 4\nmodel = "li-basic"', "Upgrade epimacro"),
        ("a.toml", 'model = "li-basic"\nstart = "March"', "date such as"),
        ("a.toml", 'model = "li-basic"\nlevers.x.moves.nu = {}', "Unknown path to drive"),
        ("a.toml", 'model = "li-basic"\nlevers.chi.moves.mu = {}', "cannot use the name"),
        ("a.toml", 'model = "li-basic"\n[parameter]\nchi = 2', "Did you mean 'parameters'"),
        ("a.toml", 'model = "li-basic"\nhorizon = "long"', "whole number"),
        ("a.toml", 'model = "a.toml"', "built-in name"),
        ("a.toml", "model = ", "not valid TOML"),
        ("a.toml", "", "'model' is missing"),
        ("a.json", "[]", "no named entries"),
        ("a.json", '{"format": "epimacro-result"}', "damaged"),
    ],
)
def test_bad_files_are_refused(file, text, message, tmp_path):
    (tmp_path / file).write_text(text)
    with pytest.raises(em.InputError, match=message):
        em.load(tmp_path / file)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_full_disk_leaves_the_old_files(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": "old", "b": "old"})
    outcomes = iter([None, OSError(errno.ENOSPC, "No space left on device")])

    def fsync(_):
        if error := next(outcomes):
            raise error

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(em.InputError, match="No space left"):
        write_files(tmp_path, {"a": "new", "b": "new"}, overwrite=True)
    assert contents(tmp_path) == {"a": "old", "b": "old"}


def test_ctrl_c_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT))
    )
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, {"a": "new", "b": "new"})
    signal.signal(signal.SIGINT, previous)
    assert contents(tmp_path) == {"a": "new", "b": "new"}


def test_of_runs_at_once_exactly_one_writes(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        runs = [pool.submit(write_files, tmp_path, dict.fromkeys("abc", str(k))) for k in range(8)]
    (winner,) = [k for k, run in enumerate(runs) if run.exception() is None]
    assert contents(tmp_path) == dict.fromkeys("abc", str(winner))


def test_a_users_text_stays_text():
    table = em.Table("<i>", ["=A1"], [["@cmd"], ["-5"], [r"<b>\input{x}_%|"]])
    assert em.table_text(table, "csv").split()[:3] == ["'=A1", "'@cmd", "-5"]
    assert "<b>" not in em.table_text(table, "html") and "<i>" not in em.table_text(table, "html")
    assert r"\textbackslash{}input\{x\}\_\%" in em.table_text(table, "tex")


def test_a_record_is_strict_json_even_with_nan(tmp_path):
    em.save_result(em.optimize(em.load("kubota-sir")), tmp_path)
    record = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert record["consumption_equivalent"] is None and record["format_version"] == 1
