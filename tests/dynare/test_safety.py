"""Opening a stranger's file reads only what was allowed, writes nothing, and ends soon."""

import io
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

import epimacro as em
from benchmarks.fuzz import fuzz
from epimacro.dynare.matlab import recording
from tests.dynare.conftest import SMALL

pytestmark = pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")


@pytest.mark.parametrize(
    "line", ["system('echo')", "x = unix('echo');", "!echo", "cd ..", "eval('dos echo')"]
)
def test_nothing_leaves_the_interpreter(line, mod):
    with pytest.raises(em.InputError, match=r"line 11: .*(never run|No shell)"):
        em.load(mod(extra=line))


def test_nothing_is_written_or_deleted(mod):
    lines = (
        "save out.mat a\ndelete('case.mod'); mkdir made\ncsvwrite('a.csv', 1); f = fopen('b', 'w');"
    )
    path = mod(extra=lines)
    em.load(path)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "line",
    [
        '@#include "../private/set.m"',
        "run('../private/set.m')",
        "addpath('../private'); setting;",
        "load('../private/values.mat');\na = x;",
        "load linked\na = x;",
    ],
)
def test_only_named_folders_are_read(line, mod, tmp_path):
    (private := tmp_path / "private").mkdir()
    for script in ("set.m", "setting.m"):
        (private / script).write_text("set_param_value('a', 0.25);")
    savemat(private / "values.mat", {"x": 0.25})
    path = mod(extra=line)
    (path.parent / "linked.mat").symlink_to(private / "values.mat")
    with pytest.raises(em.InputError, match=r"line 11: .*--include"):
        em.load(path)
    assert em.load(path, include=[private]).parameters["a"] == 0.25


@pytest.mark.parametrize(
    "line",
    [
        "while true, end",
        "for k = 1:1e12, end",
        "x = zeros(1e5);",
        "x = ones(3000, 1)*ones(1, 3000);",
        "x = (1:3000)' + (1:3000);",
        "x(1e9) = 1;",
        "x = 'ab'; while true, x = [x x]; end",
        "x = repmat({1}, 1e5);",
        "c = {}; while true, c{end+1} = ones(2000); end",
        "f = @(f) f(f); x = f(f);",
        "s = 'eval(s)'; eval(s)",
        "while true, perfect_foresight_solver; end",
        "while true, steady; end",
        "x = " + "(" * 5000 + "1" + ")" * 5000 + ";",
    ],
)
def test_limits_stop_what_would_not_end_or_fit(line, mod, monkeypatch):
    monkeypatch.setattr(recording, "MAX_STEPS", 300_000)
    with pytest.raises(em.InputError, match=r"case.mod.*(limit|at most|too deeply)"):
        em.load(mod(extra=line))


def test_a_mat_file_that_is_larger_than_it_looks_is_refused(mod):
    path, plain = mod(extra="load data"), io.BytesIO()
    savemat(plain, {"x": np.zeros((1, 1), object)})
    header, body = plain.getvalue()[:128], plain.getvalue()[128:]
    packed = zlib.compress(bytes(101_000_000), 1)
    for content in (
        body[:32] + struct.pack("<ii", 50_000, 50_000) + body[40:],
        struct.pack("<II", 15, len(packed)) + packed,
    ):
        (path.parent / "data.mat").write_bytes(header + content)
        with pytest.raises(em.InputError, match=r"line 11: data.mat: .*limit"):
            em.load(path)


def test_dynares_hooks_and_replaced_functions_are_not_passed_over(mod):
    path = mod(SMALL, make_ex_="function oo_ = make_ex_(M_, options_, oo_)")
    with pytest.raises(em.InputError, match=r"make_ex_\.m, line 1: This file replaces"):
        em.load(path)
    (path.parent / "case" / "hooks").mkdir(parents=True)
    (path.parent / "case" / "hooks" / "postprocessing.m").touch()
    with pytest.raises(em.InputError, match="hooks are not supported"):
        em.load(path)


@pytest.mark.parametrize("kind", ["dynare", "matlab", "mat"])
def test_fuzzed_files_give_a_model_or_a_clear_error(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MAX_STEPS", 100_000)
    outcomes = [outcome for outcome, _ in fuzz(kind, range(150), tmp_path)]
    assert set(outcomes) == {"read", "refused"}


@pytest.mark.parametrize("writer", ["csvwrite('v.csv', 0.1)", "n = 'v.csv'; f = fopen(n, 'w');"])
def test_a_file_that_the_model_would_have_rewritten_is_not_read(writer, mod):
    path = mod(extra=f"{writer}\nx = csvread('v.csv');\na = x;")
    (path.parent / "v.csv").write_text("0.25")
    with pytest.raises(em.InputError, match=r"line 12: v\.csv may have been written at .* line 11"):
        em.load(path)
    assert em.load(mod(extra="x = csvread('v.csv');\na = x;")).parameters["a"] == 0.25
