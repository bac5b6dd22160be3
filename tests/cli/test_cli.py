import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import epimacro as em
from tests.conftest import ROOT


def test_solve_prints_one_object_with_the_promised_fields(cli):
    found = cli("solve", "li-basic", "--set", "chi=2", "--path", "mu=0.3@10:30", "--json")
    assert found["converged"] is True and found["residual"] < 1e-9
    assert [found["paths"]["mu"][t] for t in (9, 10, 30, 31)] == [0, 0.3, 0.3, 0]
    expected = em.solve(em.load("li-basic").replace(chi=2, mu=found["paths"]["mu"]))
    assert (found["welfare"], found["summary"]) == (expected.welfare, expected.figures())


def test_optimize_saves_what_repeats_the_run_and_keeps_it_safe(cli):
    flags = ["--block", "13", "--population", "1e6", "--figure", "pdf", "--out", "run"]
    done = cli("optimize", "li-benchmark", *flags)
    assert (
        "Share of the unrestricted gain" in done.stdout and done.stderr.count("still infected") == 1
    )
    saved = {path.name: path.read_bytes() for path in Path("run").iterdir()}
    assert saved.keys() == {"result.json", "paths.csv", "figure.pdf"} and saved[
        "figure.pdf"
    ].startswith(b"%PDF")
    assert cli("repeat", "run", "--json")["welfare"] == em.load_result("run").welfare
    assert "already exists" in cli("optimize", "ert-basic", *flags, code=2).stderr
    assert Path("run/result.json").read_bytes() == saved["result.json"]
    cli("solve", "ert-basic", "--out", "run", "--overwrite")
    assert Path("run/figure.png").exists()
    assert Path("run/figure.pdf").read_bytes() != saved["figure.pdf"]
    assert [
        row["scenario"] for row in cli("compare", "run", "li-basic", "li-basic", "--json")["rows"]
    ] == ["run", "li-basic", "li-basic (3)"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve li-benchmrk", "Did you mean 'li-benchmark'"),
        ("solve absent.toml", "There is no file"),
        ("solve li-basic --set chii=2", "Did you mean 'chi'"),
        ("solve li-basic --set chi", "NAME=VALUE"),
        ("solve li-basic --set chi=nan", "finite"),
        ("solve li-basic --set chi=0,5", "decimal point"),
        ("solve li-basic --set a=2", "[0, 1]"),
        ("solve li-basic --path mu=-1@3:4", "period 3"),
        ("solve li-basic --path mu=0.3@10:250", "within the horizon"),
        ("solve li-basic --path mu=0.3@ten", "FIRST:LAST"),
        ("solve li-basic --path chi=2", "is a parameter"),
        ("solve li-basic --horizon 100001", "100,000"),
        ("solve li-basic --surprise 300:mu=0", "from 0 to 249"),
        ("solve li-basic --surprise 30:vacine", "Did you mean 'vaccine'"),
        ("solve li-basic --out /dev/null/results", "is a file"),
        ("solve li-basic --figure gif", "png, pdf or svg"),
        ("solve li-basic --device tpu", "cpu or gpu"),
        ("solve li-basic -D x=1", ".mod file"),
        ("optimize getachew-lockdown", "no default policy instrument"),
        ("optimize li-basic --population 0", "population"),
        ("optimize li-basic --objective deths", "Did you mean 'deaths'"),
        ("sweep li-basic", "exactly one of"),
        ("sweep li-basic --grid chi=1:2:99999999999", "rows"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(arguments, message, cli):
    done = cli(*arguments.split(), code=2)
    assert message in done.stderr and not done.stdout


def test_a_missing_gpu_is_a_clear_error(cli, monkeypatch):
    monkeypatch.setattr("jax.default_backend", lambda: "cpu")
    assert "cuda extra" in cli("solve", "li-basic", "--device", "gpu", code=2).stderr


def test_no_convergence_exits_with_3_and_saves_nothing(cli):
    found = cli("solve", "kubota-sir", "--set", "pi=6", "--out", "run", "--json", code=3)
    assert found["converged"] is False and "period" in found["error"] and not Path("run").exists()


@pytest.mark.parametrize(
    "script",
    [
        "import sys, epimacro_launcher, epimacro.cli.app; "
        "assert not {'jax', 'numpy'} & sys.modules.keys()",
        "import os, sys; import jax; mid = dict(os.environ); import epimacro;"
        "assert jax.numpy.zeros(1).dtype == 'float64' and dict(os.environ) == mid;"
        "assert not jax.config.jax_compilation_cache_dir and 'pandas' not in sys.modules",
    ],
)
def test_importing_does_no_more_than_it_says(script):
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(("evaluations", "programs"), [(200, 1), (2, 2)])
def test_a_small_job_is_compiled_in_haste_unless_it_turns_out_long(evaluations, programs, tmp_path):
    script = (
        f"from epimacro.cli import app, runs;runs.DRAFT_EVALUATIONS = {evaluations}; app.main()"
    )
    (tmp_path / "stock.py").write_text((ROOT / "tests" / "toys.py").read_text())
    done = subprocess.run(
        [sys.executable, "-c", script, "optimize", tmp_path / "stock.py", "--json"],
        env=os.environ | {"EPIMACRO_DEBUG": "1", "EPIMACRO_NO_CACHE": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    found, best = json.loads(done.stdout), em.optimize(em.load(tmp_path / "stock.py"))
    assert found["status"] == "converged" and found["welfare"] == pytest.approx(best.welfare)
    built = [line for line in done.stderr.splitlines() if "search_problem, route" in line]
    assert ["draft" in line for line in built] == [True, False][:programs]
