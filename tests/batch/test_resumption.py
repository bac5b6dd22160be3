"""A table of results never mixes two models, across runs or across workers."""

import hashlib
import json
import shutil

import equinox as eqx
import numpy as np
import pandas as pd
import pytest

import epimacro as em
from tests.conftest import DATA, EXAMPLES, ROOT
from tests.toys import Stock

ROWS = em.grid(keep=[0.1, 0.2, 0.3, 0.4])
WELFARE = (1 - ROWS.keep**20) / (1 - ROWS.keep)


def scaled(factor):
    class Scaled(Stock):
        def welfare(self, paths):
            return factor[0] * Stock.welfare(self, paths)

    return em.Scenario(Scaled())


def interrupted(scenario, folder, rows=ROWS, manifest=None, **options):
    em.sweep(scenario, rows, out=folder, chunk=2, **options)
    (folder / "parts" / "rows-00000002.parquet").unlink()
    if manifest:
        saved = json.loads((folder / "sweep.json").read_text())
        (folder / "sweep.json").write_text(json.dumps(saved | manifest))


def resumed(scenario, folder, rows=ROWS, **options):
    counts = []
    found = em.sweep(scenario, rows, out=folder, progress=lambda n, _: counts.append(n), **options)
    assert counts == [4]
    return found.results


@pytest.mark.parametrize("optimize", [False, True])
@pytest.mark.parametrize("manifest", [None, {"traced_by": "another JAX", "model": "its hash"}])
def test_only_the_same_model_resumes(manifest, optimize, tmp_path):
    interrupted(scaled([1.0]), tmp_path, manifest=manifest, optimize=optimize)
    before = (tmp_path / "sweep.json").read_text()
    with pytest.raises(em.InputError, match="another version of the model"):
        em.sweep(scaled([2.0]), ROWS, out=tmp_path, optimize=optimize)
    assert (tmp_path / "sweep.json").read_text() == before
    table = resumed(scaled([1.0]), tmp_path, optimize=optimize)
    assert (table.welfare - table.get("gain", 0)).tolist() == pytest.approx(WELFARE.tolist())


def test_an_objective_is_known_by_what_it_computes(tmp_path):
    def aiming(level):
        return {"objective": lambda result: -((result.paths["mu"] - level) ** 2).sum()}

    scenario = em.Scenario(Stock())
    interrupted(scenario, tmp_path, optimize=aiming(0.3))
    with pytest.raises(em.InputError, match="or the objective"):
        em.sweep(scenario, ROWS, out=tmp_path, optimize=aiming(0.8))
    table = resumed(scenario, tmp_path, optimize=aiming(0.3))
    assert table.mean_mu.tolist() == pytest.approx([0.3] * 4, abs=1e-4)


def test_a_model_that_changes_midway_stops_the_sweep():
    factor = [1.0]
    rows = em.grid(keep=np.linspace(0, 0.5, 40))
    with pytest.raises(em.InputError, match="not what it was when the sweep began"):
        em.sweep(scaled(factor), rows, chunk=2, progress=lambda *_: factor.insert(0, 2.0))


def test_a_version_1_sweep_of_a_python_file_resumes_until_its_helper_changes(tmp_path):
    path, folder = tmp_path.resolve() / "stock.py", tmp_path / "run"
    source = (ROOT / "tests" / "toys.py").read_text().replace("paths.k.sum()", "W * paths.k.sum()")
    path.write_text(source := f"from weight import W\n{source}")
    (tmp_path / "weight.py").write_text("W = 1.0")
    module = f"user_model_{hashlib.sha256(f'{path}{source}'.encode()).hexdigest()[:16]}"
    described = repr(((module, "Stock", "''"), ["keep"], [], True, "k")).encode()
    numbers = np.array([0.5, *[0.0] * 20, np.nan, 0.0, *ROWS.keep]).tobytes()
    inputs = hashlib.sha256(described + numbers).hexdigest()
    manifest = {"format_version": 1, "inputs": inputs, "traced_by": None}
    interrupted(em.load(path), folder, manifest=manifest)
    (tmp_path / "weight.py").write_text("W = 2.0")
    with pytest.raises(em.InputError, match="another version of the model"):
        em.sweep(em.load(path), ROWS, out=folder)
    (tmp_path / "weight.py").write_text("W = 1.0")
    assert resumed(em.load(path), folder).welfare.tolist() == pytest.approx(WELFARE.tolist())


@pytest.mark.parametrize(
    ("sample", "source", "rows", "optimize"),
    [
        ("sweep-1-dynare", EXAMPLES / "dynare" / "ert.mod", {"phi": [0.6, 0.7, 0.8, 0.9]}, False),
        ("sweep-1-optimal", "kubota-sir", {"pi": [0.5, 0.55, 0.6, 0.65]}, True),
        ("sweep-2", "kubota-sir", {"pi": [0.5, 0.55, 0.6, 0.65]}, False),
    ],
)
def test_saved_sweeps_resume(sample, source, rows, optimize, tmp_path):
    folder = shutil.copytree(DATA / "formats" / sample, tmp_path / "run")
    scenario, rows = em.load(source), em.grid(**rows)
    found = resumed(scenario, folder, rows, optimize=optimize).drop(columns="residual")
    if optimize:  # Rows from version 1 had no such tests, and say so by NaN.
        untested = ["leans_on_horizon", "long_run_gain", "starts_disagree"]
        assert found[untested].isna().all(axis=1).tolist() == [True, True, False, False]
        found = found.drop(columns=untested)
    pd.testing.assert_frame_equal(
        found,
        em.sweep(scenario, rows, optimize=optimize, chunk=2).results[found.columns],
        check_dtype=False,
        check_index_type=False,
        # Two releases of the optimiser stop at slightly different points.
        atol=1e-4 if optimize else 1e-5,
    )


def test_a_version_1_sweep_resumes_although_its_model_has_gained_a_parameter(tmp_path, draft):
    folder = shutil.copytree(DATA / "formats" / "sweep-1-cmv", tmp_path / "run")
    scenario, rows = em.load("cmv-benchmark").replace(horizon=100), em.grid(q=[0.3, 0.4])
    with pytest.raises(em.InputError, match="different inputs"):
        em.sweep(scenario.replace(M_extra=1.0), rows, out=folder)
    assert em.sweep(scenario, rows, out=folder).results.status.tolist() == ["converged"] * 2


def test_a_notebooks_classes_and_a_file_run_on_a_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")

    class Wear(eqx.Module):
        rate: float

    class Local(Stock):
        _wear: Wear = eqx.field(default_factory=lambda: Wear(0.0))
        sign: int = eqx.field(static=True, default=1)
        scale: float = 1.0

        def welfare(self, paths):
            return self.sign * (self.scale - self._wear.rate) * paths.k.sum()

    path = tmp_path / "stock.py"
    path.write_text(source := (ROOT / "tests" / "toys.py").read_text())
    local, loaded = em.Scenario(Local(_wear=Wear(1.0), sign=-1, scale=3.0)), em.load(path)
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:

        def welfare(scenario, chunk=2):
            found = em.sweep(scenario, ROWS, chunk=chunk, scheduler=cluster.scheduler_address)
            return found.results.welfare.tolist()

        assert welfare(local) == pytest.approx((-2 * WELFARE).tolist())
        assert welfare(loaded) == pytest.approx(WELFARE.tolist())
        path.write_text(source.replace("paths.k.sum()", "2 * paths.k.sum()"))
        with pytest.raises(em.InputError, match="the same files"):
            welfare(loaded, chunk=4)
        assert welfare(em.load(path)) == pytest.approx((2 * WELFARE).tolist())


def test_a_sweep_knows_the_function_in_a_limit(tmp_path, draft):
    def run(weight):
        limits = {"spent": em.Limit(upper=1.0, of=lambda r: weight * r.paths["mu"].sum())}
        policy = {"limits": limits, "starts": 1}
        return em.sweep(
            em.Scenario(Stock()), {"keep": [0.5]}, optimize=policy, out=tmp_path
        ).results

    assert run(1.0)["mean_mu"][0] == pytest.approx(1 / 20)
    (tmp_path / "results.parquet").unlink()
    with pytest.raises(em.InputError, match="another version"):
        run(2.0)
    assert run(1.0)["mean_mu"][0] == pytest.approx(1 / 20)
