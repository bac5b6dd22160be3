"""The search converges, to the best optimum, with no hint."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em
from benchmarks import independent, optima
from epimacro import progress
from tests.conftest import DATA
from tests.toys import Stock

HARD = json.loads((DATA / "hard_optima.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")


def hard(index):
    return em.load(HARD[index]["scenario"]).replace(**HARD[index]["set"])


@pytest.mark.parametrize(
    "index", [pytest.param(k, marks=[pytest.mark.slow] * (k in (16, 17))) for k in range(len(HARD))]
)
def test_hard_cases_reach_the_best_known_welfare(index, draft):
    case = HARD[index]
    best = em.optimize(hard(index), starts=1 if case["options"] else None, **case["options"])
    # Kubota's lockdown has a local optimum for each week in which it may end, some 0.003 apart.
    margin = 0.01 if case["scenario"] == "kubota-sir" else 1e-5
    assert best.welfare > case["best_known_welfare"] - margin and best.second_order == 1
    family = case["scenario"] if "kubota" in case["scenario"] else "sir-macro"
    assert independent.CHECKS[family](best) < independent.LIMIT
    for name, cap in case["options"].get("limits", {}).items():
        assert best.paths[name].max() == pytest.approx(cap, rel=2e-7)
    if step := case["options"].get("max_change"):
        assert np.abs(np.diff(best.policy["mu"])).max() <= step + 2e-7


def test_no_nearby_policy_beats_an_optimum_on_a_kink(draft):
    best = em.optimize(hard(0), starts=1)
    assert (best.paths["eps"] > 1 - 1e-9).sum() > 10
    for move in np.random.default_rng(0).normal(0, 0.01, (20, 250)):
        moved = hard(0).replace(mu=np.maximum(best.policy["mu"] + move, 0))
        assert em.solve(moved).welfare < best.welfare


@pytest.mark.parametrize("model", ["kubota-sir", "sir-macro"])
def test_random_parameters(model, draft):
    for seed in range(8) if model == "kubota-sir" else (0, 2, 4):
        assert not optima.trial(model, seed, ipopt=False).fault


def test_starts_that_disagree_say_so_and_one_start_is_the_single_search():
    with pytest.warns(em.EpimacroWarning, match="starts disagree"):
        best = em.optimize(hard(9))
    single = em.optimize(hard(9), starts=1)
    assert single.welfare == best.starts[0].objective < best.welfare - 20 and not single.starts
    agreed = em.optimize(em.load("ert-basic"))
    assert len(agreed.starts) == 2 and not agreed.notes


@pytest.mark.parametrize("limits", [None, {"k": 1.5}])
def test_the_objectives_units_change_nothing(limits, draft):
    def optimum(unit):
        def objective(result):
            return result.paths["unit"][0] * result.welfare

        return em.optimize(em.Scenario(Units(), unit=unit), objective=objective, limits=limits)

    class Units(Stock):
        def exogenous(self):
            return {**super().exogenous(), "unit": em.Exogenous(default=1.0)}

    first, *others = (optimum(unit) for unit in (1.0, 2.0**-40, 2.0**40))
    if not limits:
        assert first.policy["mu"] == pytest.approx(1 - 0.5 ** np.arange(19, -1, -1), abs=1e-5)
    for other in others:
        assert other.evaluations == first.evaluations
        assert other.policy["mu"] == pytest.approx(first.policy["mu"], abs=1e-9)


def test_starts_that_differ_by_rounding_agree(draft):
    best = em.optimize(em.Scenario(Stock()), objective=lambda r: -(r.paths["mu"] ** 2).sum())
    assert not best.policy["mu"].any() and not best.notes


def test_a_search_from_the_optimum_stops_there():
    best = em.optimize(em.load("ert-basic"), starts=1)
    again = em.optimize(best.scenario, starts=1)
    assert again.evaluations < 8 and again.welfare == pytest.approx(best.welfare, abs=1e-8)


def test_a_gradient_of_nan_is_not_optimal_in_a_long_vector():
    class Cone(Stock):
        def welfare(self, paths):
            return paths.k.sum() - jnp.sqrt((paths.mu[7] - 0.25) ** 2)

    scenario = em.Scenario(Cone(), mu=0.25, horizon=5000)
    assert em.optimize(scenario, starts=1, throw=False).status is em.Status.NOT_FINITE
    with pytest.raises(em.ConvergenceError, match="gradient is NaN"):
        em.optimize(scenario, starts=1)


def test_a_search_that_found_no_feasible_policy_has_no_figures():
    scenario, limits = em.load("kubota-sir"), {"I": 0.002}
    failed = em.optimize(scenario, limits=limits, starts=1, max_evaluations=1, throw=False)
    assert not failed.converged and failed.summary["peak_period"] == -1
    figures = failed.objective, failed.gain, failed.lives_saved(), failed.final["S"]
    assert np.isnan(figures).all() and np.isnan(failed.policy["L"]).all()


class Doses(em.Model):
    """Early doses are worth most, but there are only so many people."""

    default_horizon = 5

    def exogenous(self):
        return {"v": em.Exogenous("Doses", "share", "[0, 1]", 0.0, (0.0, 0.5))}

    def initial(self):
        return {"S": 1.0}

    def variables(self):
        return {"S": em.Variable("Susceptible", "share", "[0, 1]")}

    def transition(self, now):
        return {"S": now.S - now.v}

    def welfare(self, paths):
        return paths.v @ 0.9 ** np.arange(5)


def test_a_state_is_kept_in_its_range(draft):
    best = em.optimize(em.Scenario(Doses()))
    assert best.policy["v"] == pytest.approx([0.5, 0.5, 0, 0, 0], abs=1e-6) and best.final["S"] >= 0


class Clipped(Stock):
    """Households spend the subsidy, up to 1. So the best one is 1 exactly, on the kink."""

    default_horizon = 4

    def exogenous(self):
        return {"mu": em.Exogenous("Subsidy", bounds=(0.0, 3.0))}

    def unknowns(self):
        return {"x": em.Choice(0.5, lower=0.0, upper=1.0)}

    def terminal(self, last):
        return {"V": 0.0}

    def bellman(self, own, now, later):
        return {"V": now.mu * own.x - own.x**2 / 2 + later.V / 2}

    def welfare(self, paths):
        return (paths.x - self.keep * paths.mu**2 / 2).sum()


@pytest.mark.slow
def test_kinks_and_starts_are_met_inside_jit_and_vmap():
    def optimum(keep):
        best = em.optimize(em.Scenario(Clipped()).replace(keep=keep))
        return best.status, best.policy["mu"], best.starts[1].converged

    status, policy, second = jax.jit(jax.vmap(optimum))(jnp.array([0.3, 0.6, 2.0]))
    assert not status.any() and second.all()
    assert np.asarray(policy) == pytest.approx(np.tile([[1], [1], [0.5]], 4), abs=1e-3)
    assert optimum(0.3)[1] == pytest.approx(np.asarray(policy[0]), abs=1e-6)


def test_a_policy_for_many_draws_meets_kinks_too(draft):
    found = em.optimize_robust(em.Scenario(Clipped()), {"keep": [0.2, 0.4]})
    assert found.policy["mu"] == pytest.approx(np.ones(4), abs=1e-3)


def test_a_sweep_guards_against_poor_optima_and_flags_the_horizon():
    row = em.sweep(hard(9), {"death_cost": [8300.0]}, optimize=True).results.iloc[0]
    assert row.welfare > HARD[9]["best_known_welfare"] - 0.01
    assert row.starts_disagree and row.leans_on_horizon and row.long_run_gain < 0 < row.gain


def test_a_slow_search_shows_progress(monkeypatch):
    lines = []
    with progress.shown_by(lines.append):
        monkeypatch.setattr(progress, "PAUSE", 0.0)
        em.optimize(em.Scenario(Stock()), starts=2)
        assert lines[0].startswith("Start 1: ") and lines[-1].startswith("Start 2: ")
        lines.clear()
        monkeypatch.setattr(progress, "PAUSE", 1e6)
        em.optimize(em.Scenario(Stock()))
    assert not lines
