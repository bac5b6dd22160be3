"""Programs in memory and on disk: shared, bounded, and safe to damage."""

import gc
import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

import epimacro as em
from epimacro.runtime import program, store
from epimacro.runtime.bounded import Bounded
from tests.conftest import ROOT
from tests.toys import Stock


@pytest.fixture
def folder(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "epimacro")
    monkeypatch.setattr(store, "_folder", tmp_path)
    monkeypatch.setattr(program, "_programs", Bounded(2))
    return tmp_path / "programs"


def times(factor):
    return program.Program(lambda x: factor * x)


def test_the_disk_spares_compiling_and_survives_damage(folder, caplog):
    def compilations():
        program._programs = Bounded(2)
        assert times(2.0)(3.0) == 6
        return caplog.text.count("compiled in")

    assert [compilations(), compilations()] == [1, 1]
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-50])
    assert [compilations(), compilations()] == [2, 2]
    assert em.enable_cache(entry / "not a folder") is None


def test_the_disk_keeps_to_its_limit_and_drops_the_least_used(folder, monkeypatch, caplog):
    times(1.5)(1.0)
    (first,) = folder.iterdir()
    monkeypatch.setattr(store, "_limit", 3.5 * first.stat().st_size)
    (folder / "notes.txt").write_text("x" * 10**5)
    for factor in (2.5, 3.5, 1.5, 4.5, 5.5):
        assert times(factor)(2.0) == 2 * factor
    assert len(list(folder.iterdir())) == 4 and first.exists() and (folder / "notes.txt").exists()
    assert caplog.text.count("compiled in") == 5


def test_a_limit_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("EPIMACRO_CACHE_MB", "lots")
    with pytest.raises(em.InputError, match="number of megabytes"):
        em.enable_cache()


def test_a_table_drops_what_was_unused_for_longest():
    table = Bounded(2)
    for key in "abac":
        table.get(key) or table.put(key, key.upper())
    assert [table.get(key) for key in "abc"] == ["A", None, "C"] and len(table) == 2


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="counts Linux's memory maps")
@pytest.mark.slow
def test_new_objectives_do_not_pile_up(folder):
    counts = []
    for step in range(8):

        def aim(result, level=step / 10):
            return -((result.paths["mu"] - level) ** 2).sum()

        best = em.optimize(em.Scenario(Stock()), objective=aim)
        assert best.policy["mu"][0] == pytest.approx(step / 10, abs=1e-4)
        gc.collect()
        maps = Path("/proc/self/maps").read_text().splitlines()
        counts.append(sum(line.split()[1] == "r-xp" for line in maps))
    assert counts[-1] <= counts[3]


def test_another_process_loads_a_users_program_until_its_helper_changes(tmp_path):
    source = (ROOT / "tests" / "toys.py").read_text().replace('{"k": 1.0}', '{"k": START}')
    (tmp_path / "stock.py").write_text(f"from start import START\n{source}")
    settings = {"EPIMACRO_CACHE": str(tmp_path / "cache"), "EPIMACRO_DEBUG": "1"}
    for seed, (start, compiles) in enumerate([(1.0, True), (1.0, False), (3.0, True)]):
        (tmp_path / "start.py").write_text(f"START = {start}")
        done = subprocess.run(
            [sys.executable, "-m", "epimacro", "solve", tmp_path / "stock.py", "--json"],
            env=os.environ | settings | {"PYTHONHASHSEED": str(seed)},
            capture_output=True,
            text=True,
            check=True,
        )
        assert f'"k": [{start}, ' in done.stdout and ("compiled in" in done.stderr) == compiles


def test_another_process_can_run_a_stored_program_that_calls_lapack(tmp_path):
    source = (ROOT / "tests" / "toys.py").read_text()
    welfare = "return jax.numpy.linalg.solve(jax.numpy.diag(paths.k), paths.k).sum() #"
    (tmp_path / "stock.py").write_text("import jax\n" + source.replace("return paths.k", welfare))
    settings = {"EPIMACRO_CACHE": str(tmp_path / "cache"), "EPIMACRO_DEBUG": "1"}
    for loads in (False, True):
        done = subprocess.run(
            [sys.executable, "-m", "epimacro", "solve", tmp_path / "stock.py", "--json"],
            env=os.environ | settings,
            capture_output=True,
            text=True,
            check=True,
        )
        assert '"welfare": 20.0' in done.stdout and ("Loaded a program" in done.stderr) == loads
