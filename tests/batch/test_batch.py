import json
import os
import re
import shutil
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest

import epimacro as em
from epimacro.batch.chunks import Job, solve_rows
from epimacro.batch.robust import tail_mean
from tests.conftest import DATA, ROOT
from tests.saver import Saver

BASIC, SIR = em.load("ert-basic"), em.load("kubota-sir")


def test_each_row_is_the_single_solve_whatever_its_neighbours():
    rows = pd.DataFrame({"pi_3": [0.39, -1, 1.3, 6, np.nan], "kappa": [0, 0, 1, 0, 0]})
    table = em.sweep(BASIC, rows).results
    assert table.status.tolist() == [
        "converged",
        "invalid",
        "converged",
        "not converged",
        "invalid",
    ]
    assert "pi_3" in table.reason[1] and table.deaths.isna().tolist() == [
        False,
        True,
        False,
        True,
        True,
    ]
    for row in (0, 2):
        assert table.welfare[row] == pytest.approx(
            em.solve(BASIC.replace(**rows.loc[row])).welfare, abs=1e-8
        )


def test_a_sweep_of_optimal_policies():
    table = em.sweep(em.load("li-basic"), em.grid(a=[0, 1]), optimize=True).results
    assert table.welfare.tolist() == pytest.approx([8284.744638, 8289.965334], abs=1e-5)


def test_a_killed_sweep_resumes_with_no_row_lost_or_repeated(tmp_path, cli):
    flags = [
        "sweep",
        "kubota-sir",
        "--sobol",
        "pi=0.4:0.9",
        "--draws",
        "2000",
        "--chunk",
        "16",
        "--table",
        "csv",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "epimacro", *flags, "--out", tmp_path / "run"], cwd=ROOT
    )
    deadline = time.monotonic() + 120
    while (
        not (saved := sorted((tmp_path / "run").glob("parts/*.parquet")))[2:]
        and time.monotonic() < deadline
    ):
        time.sleep(0.01)
    process.kill()
    process.wait()
    assert not (tmp_path / "run" / "results.csv").exists()
    saved[0].write_bytes(b"damaged")
    written = saved[1].stat().st_mtime_ns
    assert "different inputs" in cli(*flags, "--set", "pi_d=0.003", "--out", "run", code=2).stderr
    cli(*flags, "--out", "run")
    cli(*flags, "--out", "whole")
    assert saved[1].stat().st_mtime_ns == written
    assert (tmp_path / "run" / "results.csv").read_text() == (
        tmp_path / "whole" / "results.csv"
    ).read_text()
    assert pd.read_csv(tmp_path / "run" / "results.csv").row.tolist() == list(range(2000))


def test_a_version_1_sweep_resumes(tmp_path):
    folder, rows = (
        shutil.copytree(DATA / "formats" / "sweep-1", tmp_path / "run"),
        em.grid(pi=[0.5, 0.6, 0.7, 0.8]),
    )
    counts = []
    resumed = em.sweep(SIR, rows, out=folder, progress=lambda done, _: counts.append(done))
    assert counts == [4]
    pd.testing.assert_frame_equal(
        resumed.results, em.sweep(SIR, rows).results, check_dtype=False, check_index_type=False
    )


def test_a_cluster_that_loses_a_worker_gives_the_same_table():
    distributed = pytest.importorskip("distributed")
    rows = em.sobol(640, pi=(0.4, 0.9))
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, total):
            if victims and done >= 64:
                os.kill(victims.pop(), 9)

        remote = em.sweep(
            SIR, rows, chunk=16, scheduler=cluster.scheduler_address, progress=kill_one
        )
    assert not victims
    pd.testing.assert_frame_equal(remote.results, em.sweep(SIR, rows, chunk=16).results)


def test_the_fan_is_as_wide_as_the_whole_sweep():
    found = em.sweep(SIR, em.sobol(8000, pi=(0.5, 0.9)))
    ends = [0.05, 0.5, 0.95]
    assert len(found.sample) == 1000
    assert np.quantile(found.sample.max(1), ends) == pytest.approx(
        found.results.peak_infected.quantile(ends).to_numpy(), rel=0.1
    )


def test_a_saved_sample_of_evenly_spaced_rows_opens_with_a_warning(tmp_path, monkeypatch):
    rows = em.sobol(2000, pi=(0.5, 0.9))
    with monkeypatch.context() as patch:
        patch.setattr(Job, "samples", lambda job, index: index % job.stride == 0)
        saved = em.sweep(SIR, rows, out=tmp_path)
    with pytest.warns(em.EpimacroWarning, match="too narrow"):
        opened = em.sweep(SIR, rows, out=tmp_path)
    pd.testing.assert_frame_equal(opened.results, saved.results)
    assert (em.sweep(SIR, rows, out=tmp_path, overwrite=True).sample != saved.sample).any()


SHARDED = """
import json, jax, epimacro as em
jax.config.update("jax_num_cpu_devices", 3)
rows = em.grid(pi_3=[0.3, 0.35, 0.4, 0.45, 0.5])
robust = em.optimize_robust(em.load("kubota-sir"), em.grid(pi=[0.55, 0.6]))
welfare = em.sweep(em.load("ert-basic"), rows).results.welfare.tolist()
split = jax.NamedSharding(jax.sharding.Mesh(jax.devices(), "weeks"), jax.P("weeks"))
lockdown, sir = jax.device_put(jax.numpy.full(99, 0.1), split), em.load("kubota-sir")
locked = jax.jit(lambda L: em.solve(sir.replace(L=L)).welfare)(lockdown)
from tests.batch.test_batch import parallel_batches
batches = parallel_batches()
print(json.dumps([jax.local_device_count(), welfare, robust.objective, float(locked), batches]))
"""


def parallel_batches():
    saver, rows = em.Scenario(Saver(), horizon=4), em.grid(cost=[1.0, 2.0, 4.0, 9.0, 40.0])
    best = em.sweep(saver, rows, optimize={"starts": 3}, method="parallel").results
    assert not best.fell_back.any()
    tree = em.solve(
        em.anticipate(saver, hazard=0.3, window=(0, 3), patience=0.6), method="parallel"
    )
    return [*best.welfare, *best.first_mu, *tree.histories.welfare]


@pytest.mark.slow
def test_results_sharded_over_devices_equal_the_unsharded():
    done = subprocess.run(
        [sys.executable, "-c", SHARDED], capture_output=True, text=True, cwd=ROOT, check=False
    )
    assert done.returncode == 0, done.stderr
    devices, welfare, objective, locked, batches = json.loads(done.stdout)
    assert devices == 3
    assert batches == pytest.approx(parallel_batches(), abs=1e-10)
    assert locked == pytest.approx(em.solve(SIR.replace(L=np.full(99, 0.1))).welfare, abs=1e-9)
    assert welfare == pytest.approx(
        [em.solve(BASIC.replace(pi_3=x)).welfare for x in (0.3, 0.35, 0.4, 0.45, 0.5)], abs=1e-7
    )
    assert objective == pytest.approx(
        em.optimize_robust(SIR, em.grid(pi=[0.55, 0.6])).objective, abs=1e-6
    )


PROGRAMS = {
    "solve": lambda mu: em.solve(BASIC.replace(mu=mu)).welfare,
    "gradient": jax.grad(lambda mu: em.solve(BASIC.replace(mu=mu)).welfare),
    "ramsey": lambda mu: em.optimize(BASIC.replace(mu=mu)).paths["mu"],
    "batch": lambda rows: solve_rows(
        BASIC.economy, rows[:, None], BASIC.cold_start, ("kappa",), (), "I"
    ),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_programs_lower_for_cuda_with_no_host_callback(name, monkeypatch):
    monkeypatch.setattr("epimacro.runtime.rows.in_parallel", lambda: True)
    exported = jax.export.export(jax.jit(PROGRAMS[name]), platforms=["cuda"])(np.zeros(250))
    calls = re.findall(r"custom_call @(\S+)\(", exported.mlir_module())
    assert exported.platforms == ("cuda",)
    assert [call for call in calls if "callback" in call or "lapack" in call] == []
    assert "xla_cpu" not in exported.mlir_module()


def test_the_tail_mean_is_the_mean_of_the_worst():
    welfare = np.arange(10.0)[::-1]
    value, weights = tail_mean(welfare, 0.3, 1e-3)
    assert value == pytest.approx(1.0, abs=1e-3) and weights == pytest.approx(
        [0] * 7 + [1 / 3] * 3, abs=1e-6
    )


def test_one_policy_for_many_draws():
    draws = em.sobol(8, pi_3=(0.33, 0.45), pi_d=(0.001, 0.004))
    mean, worst = (em.optimize_robust(BASIC, draws, tail=tail) for tail in (1.0, 0.25))
    cases = [mean.scenario.replace(**row) for row in draws.to_dict("records")]
    slopes = np.mean([em.welfare_gradient(case, "mu")[1]["mu"] for case in cases], axis=0)
    assert np.abs(slopes[mean.policy["mu"] > 0]).max() < 2e-6
    assert mean.results.welfare.tolist() == pytest.approx(
        [em.solve(case).welfare for case in cases], abs=1e-7
    )
    assert (
        mean.results.regret > 0
    ).all() and mean.results.welfare.mean() > worst.results.welfare.mean()
    assert worst.results.welfare.nsmallest(2).mean() > mean.results.welfare.nsmallest(2).mean()
