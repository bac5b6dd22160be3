"""Loading a model file gives what a new process would."""

import importlib
import os
import pickle
import sys

import pytest

import epimacro as em

MODEL = """
import pathlib, sys
import epimacro as em
{imports}
START = float(pathlib.Path(__file__).with_name("start.txt").read_text())

class Decay(em.Model):
    default_horizon = 2
    def initial(self): return {{"k": START}}
    def transition(self, now): return {{"k": RATE * now.k}}
"""


def write(path, text):
    """With one date for every edit, as when two fall within a second."""
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    os.utime(path, (1e9, 1e9))


def second(path):
    return em.solve(em.load(path)).paths["k"][1]


@pytest.mark.parametrize(
    ("imports", "helper"),
    [
        ("from rates import RATE", "rates.py"),
        ("from rate_package.inner import RATE", "rate_package/inner.py"),
        ("from go_between import RATE", "far_rates.py"),
        ("sys.path.append(LIBRARY)\nfrom shelved import RATE\nsys.path.pop()", "lib/shelved.py"),
    ],
)
def test_loading_again_sees_edited_helpers_and_data(imports, helper, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    imports = imports.replace("LIBRARY", repr(str(tmp_path / "lib")))
    write(tmp_path / "model.py", MODEL.format(imports=imports))
    write(tmp_path / "go_between.py", "from far_rates import RATE")
    for start, rate in ((1.0, 0.5), (2.0, 0.5), (2.0, 0.7)):
        write(tmp_path / "start.txt", str(start))
        write(tmp_path / helper, f"RATE = {rate}")
        assert second(tmp_path / "model.py") == start * rate


def test_helpers_of_one_name_stay_apart_and_the_users_own_import_is_kept(tmp_path, monkeypatch):
    for folder, rate in (("a", 0.5), ("b", 0.7)):
        write(tmp_path / folder / "model.py", MODEL.format(imports="from twin import RATE"))
        write(tmp_path / folder / "start.txt", "1")
        write(tmp_path / folder / "twin.py", f"RATE = {rate}")
    monkeypatch.syspath_prepend(tmp_path / "a")
    own = importlib.import_module("twin")
    write(tmp_path / "a" / "twin.py", "RATE = 0.6")
    assert [second(tmp_path / name / "model.py") for name in "aba"] == [0.6, 0.7, 0.6]
    assert sys.modules.pop("twin") is own


def test_an_earlier_load_stays_usable(tmp_path):
    write(tmp_path / "model.py", MODEL.format(imports="RATE = 0.5"))
    write(tmp_path / "start.txt", "1")
    old = em.solve(em.load(tmp_path / "model.py"))
    write(tmp_path / "start.txt", "4")
    assert em.solve(em.load(tmp_path / "model.py"), start=old).paths["k"][1] == 2
    assert em.solve(pickle.loads(pickle.dumps(old.scenario))).paths["k"][1] == 0.5
