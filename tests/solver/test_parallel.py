"""The route that is parallel in time, beside dense algebra, references and the sequential route."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

import epimacro as em
from benchmarks import stress
from benchmarks.depth import counting
from benchmarks.independent import CHECKS, LIMIT
from epimacro.results import routing
from epimacro.results.solve import quietly
from epimacro.runtime.kernels import equations
from epimacro.solver.stretches import Scan
from tests.conftest import EXAMPLES
from tests.saver import Saver
from tests.toys import Stock

pytestmark = pytest.mark.usefixtures("draft")
SAVER = em.Scenario(Saver())


class Pegged(em.Model):
    """Until the last period, the unknown is absent from its own condition."""

    target: float = em.parameter(2.0)
    stationary_terminal = False
    default_horizon = 4

    def exogenous(self):
        return {"mu": em.Exogenous("Shift", default=0.0, bounds=(0.0, 1.0))}

    def initial(self):
        return {"x": 0.0}

    def terminal(self, last):
        return {"v": 0.0}

    def unknowns(self):
        return {"u": em.Unknown(1.0)}

    def transition(self, now):
        return {"x": now.u}

    def bellman(self, own, now, later):
        return {"v": now.x}

    def conditions(self, now, later):
        return {"u": jnp.where(now.t == 3, now.u, later.v) - self.target - now.mu}

    def welfare(self, paths):
        return paths.u.sum() - (paths.mu**2).sum()


def agree(scenario, **options):
    parallel, sequential = em.solve(scenario, method="parallel", **options), em.solve(scenario)
    assert (parallel.method, parallel.fell_back) == ("parallel", False)
    assert (sequential.method, sequential.fell_back) == ("sequential", False)
    for name, path in sequential.paths.items():
        assert parallel.paths[name] == pytest.approx(path, rel=1e-8, abs=1e-8), name
    return parallel, sequential


@pytest.mark.parametrize(
    "periods, nx, nv", [(1, 2, 1), (5, 3, 2), (6, 0, 2), (3, 2, 0), (4, 9, 10)]
)
def test_the_scan_solves_what_a_dense_matrix_does(periods, nx, nv):
    random, n = np.random.default_rng(periods), nx + nv
    blocks, offsets = random.normal(size=(periods, n, n)) / n, random.normal(size=(periods, n))
    first = random.normal(size=nx)

    # The unknowns are each period's [x'; v], and `reads` picks its [x; v'] from them.
    kinds = np.arange(n) < nx
    reads = sum(np.kron(np.eye(periods, k=k), np.diag(kinds == (k < 0))) for k in (-1, 1))
    given = np.pad(first, (0, periods * n - nx))
    whole = block_diag(*blocks)
    solved = np.linalg.solve(np.eye(periods * n) - whole @ reads, offsets.ravel() + whole @ given)

    @jax.jit
    def scanned(blocks, offsets, first):
        scan = Scan.build(blocks[:, :nx], blocks[:, nx:])
        return scan.spread(scan.gather(offsets[:, :nx], offsets[:, nx:])[0], first)[:periods]

    assert scanned(blocks, offsets, first).ravel() == pytest.approx(reads @ solved + given)


def test_random_epidemics_meet_the_papers_own_equations():
    for seed in range(6):
        result = em.solve(stress.kubota_macro(np.random.default_rng(seed)), method="parallel")
        assert not result.fell_back and CHECKS["kubota-macro"](result) <= LIMIT


def test_a_warm_start_is_not_taken_for_the_answer_because_its_gaps_are_small():
    rare = em.load("kubota-macro").replace(initial_infected=1e-13, pi=1e-6)
    before = em.solve(rare, method="parallel")
    after = agree(rare.replace(initial_infected=1.2e-13), start=before)[0]
    assert np.abs(after.paths["I"] - before.paths["I"]).max() > 1e-4


@pytest.mark.parametrize("file", ["dynare/zero_bound.mod", "two_ages.py"])
def test_users_files_agree_with_the_sequential_route(file):
    scenario = em.load(EXAMPLES / file).replace(horizon=16)
    with quietly():
        parallel, sequential = agree(scenario)
    assert parallel.unknowns == pytest.approx(sequential.unknowns, abs=1e-8)


def test_a_tree_and_its_gradient_agree():
    scenario = em.anticipate(SAVER.replace(horizon=4), hazard=0.3, window=(1, 3), patience=0.6)
    parallel, sequential = agree(scenario)
    assert parallel.unknowns == pytest.approx(sequential.unknowns, abs=1e-9)
    # An exact inverse needs one product for each step, and one to check the last.
    assert parallel.products <= 3 * (parallel.steps + 1)
    cases = scenario, scenario.with_method("parallel")
    slopes, same = (em.welfare_gradient(case, "mu")[1]["mu"] for case in cases)
    assert same == pytest.approx(slopes, abs=1e-9)


def warm_welfare(scenario, start):
    return lambda mu: em.solve(scenario.replace(mu=mu), start=start, method="parallel").welfare


def test_derivatives_from_a_warm_start_match_finite_differences():
    welfare, mu = warm_welfare(SAVER, em.solve(SAVER)), np.linspace(0.1, 0.3, 7)
    slopes = [(welfare(mu + step) - welfare(mu - step)) / 2e-5 for step in 1e-5 * np.eye(7)]
    assert jax.grad(welfare)(mu) == pytest.approx(slopes, abs=1e-7)


@pytest.mark.parametrize("name", ["kubota-macro", "cmv-benchmark"])
def test_a_warm_evaluation_has_no_long_loop_and_no_callback(name):
    scenario = em.load(name)
    (path, *_), start = scenario.paths, em.solve(scenario)

    def welfare(levels):
        return em.solve(scenario.replace(**{path: levels}), start=start, method="parallel").welfare

    traced = jax.jit(jax.value_and_grad(welfare)).trace(scenario.paths[path])
    scans = [x.params["length"] for x in equations(traced.jaxpr.eqns) if x.primitive.name == "scan"]
    assert max(scans) < scenario.horizon / 4
    lowered = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert not re.search("callback|lapack|xla_cpu", lowered)


def test_steps_are_counted_at_the_trips_that_loops_take():
    def doubling(x):
        return jax.lax.while_loop(lambda x: x < 100, lambda x: jnp.sin(x) * 0 + 2 * x, x)

    counted = counting(doubling, 1.0)
    # A turn is the sine, a product, the sum and the test; the first test comes before them.
    assert counted(1.0) == (128, 1 + 7 * 4) and counted(60.0) == (120, 1 + 4)


def test_a_failure_falls_back_and_says_so(tmp_path):
    (tmp_path / "pegged.py").write_text(f"from {__name__} import Pegged\nmodel = Pegged()")
    scenario = em.load(tmp_path / "pegged.py")
    result = em.solve(scenario, method="parallel")
    em.save_result(result, tmp_path / "saved")
    for found in (result, em.load_result(tmp_path / "saved")):
        assert (found.method, found.fell_back, found.welfare) == ("sequential", True, 8)

    def traced(target):
        found = em.solve(scenario.replace(target=target), method="parallel")
        return found.welfare, found.fell_back

    assert jax.jit(jax.grad(traced, has_aux=True))(3.0) == (pytest.approx(4), True)
    # A traced warm start has no fallback, and gives no number.
    assert np.isnan(jax.jit(warm_welfare(scenario, result))(np.ones(4)))


def test_a_search_falls_back_too():
    best = em.optimize(em.Scenario(Pegged()), method="parallel", starts=1)
    assert best.fell_back and best.policy["mu"] == pytest.approx(0.5, abs=1e-6)


def test_the_optimum_of_a_model_with_no_unknowns_is_its_closed_form():
    best = em.optimize(em.Scenario(Stock(), horizon=8), method="parallel")
    assert best.method == best.baseline.method == "parallel" and best.scenario.method == "auto"
    assert best.policy["mu"] == pytest.approx(1 - 0.5 ** np.arange(7, -1, -1), abs=1e-6)


def test_optima_agree_under_rules_and_across_slices(monkeypatch):
    monkeypatch.setattr("epimacro.policy.search.SLICE", 3)
    for rule in ({}, {"block": 3, "window": (1, 5)}):
        parallel, sequential = (em.optimize(SAVER, method=m, **rule) for m in ("parallel", None))
        assert parallel.method == "parallel" and parallel.evaluations > 3
        assert parallel.welfare == pytest.approx(sequential.welfare, abs=1e-9)


def test_calibration_finds_the_patience_behind_a_figure():
    target = {"left": float(em.solve(SAVER.replace(patience=0.7)).summary["left"])}
    match = em.match_targets(SAVER, {"patience": (0.5, 0.95)}, target, method="parallel")
    assert match.result.method == "parallel"
    assert match.parameters["patience"] == pytest.approx(0.7, abs=1e-7)


@pytest.mark.slow
def test_one_policy_for_many_draws_agrees():
    draws = em.grid(patience=[0.7, 0.9])
    parallel, sequential = (em.optimize_robust(SAVER, draws, method=m) for m in ("parallel", None))
    assert (parallel.method, parallel.fell_back) == ("parallel", False)
    assert parallel.objective == pytest.approx(sequential.objective, abs=1e-9)


def test_the_flag_reaches_the_result_its_repeat_and_a_sweep(cli, tmp_path):
    (tmp_path / "saver.py").write_text("from tests.saver import Saver\nmodel = Saver()")
    first = cli("solve", "saver.py", "--method", "parallel", "--out", "first", "--json")
    for record in (first, cli("repeat", "first", "--json")):
        assert (record["method"], record["fell_back"]) == ("parallel", False)
    swept = cli("sweep", "saver.py", "--grid", "patience=0.9,2", "--method", "parallel", "--json")
    assert swept["method"] == "parallel" and [x["fell_back"] for x in swept["rows"]] == [0, None]
    assert swept["rows"][0]["welfare"] == pytest.approx(first["welfare"], abs=1e-9)
    assert "parallel" in cli("solve", "saver.py", "--method", "paralel", code=2).stderr


def test_the_default_follows_the_device_and_the_size_of_the_work(monkeypatch):
    basic = em.load("ert-basic")
    assert not routing.routed(basic).economy.parallel
    monkeypatch.setattr(routing, "on_accelerator", lambda: True)
    assert routing.routed(basic).method == routing.routed(basic, rows=1024).method == "parallel"
    assert routing.routed(basic, rows=10**6).method == routing.routed(SAVER).method == "sequential"

    monkeypatch.setattr(routing, "memory_of_device", lambda: 10**6)
    assert routing.routed(basic).method == "sequential"
    with pytest.raises(em.InputError, match="Use the sequential method"):
        em.solve(basic, method="parallel")
