"""Newton's step and what rests on it: peaks, the second-order test, and how a search ends."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import epimacro as em
from epimacro.policy import task
from epimacro.solver.conjugate import conjugate_gradients
from epimacro.solver.planner_sweep import PlannerSweep, Stages
from epimacro.solver.stacked import Joins
from tests.toys import Stock

pytestmark = pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")


class Sizes:
    """As much of a system as the sweep reads."""

    joins, given = Joins(), None

    def __init__(self, states, values):
        self.states, self.values = np.empty(states), np.empty(values)


def dense_hessian(stages, nx, nv):
    """The Hessian in the rates of the periods' quadratics, by solving all the equations at once."""
    periods, na = stages.kept.shape

    def total(rates):
        policy = [jnp.zeros(na)]
        for t in range(periods):
            policy.append(stages.ties[t] @ rates[t] + stages.kept[t] * policy[-1])
        policy = jnp.stack(policy)

        def gaps(linked):
            points = jnp.concatenate([linked, policy[1:]], 1)
            moved, promised = (jnp.einsum("tij,tj->ti", x, points) for x in stages[1:3])
            states, later = (
                jnp.pad(moved[:-1], ((1, 0), (0, 0))),
                jnp.pad(promised[1:], ((0, 1), (0, 0))),
            )
            return (linked - jnp.concatenate([states, later], 1)).ravel()

        rest = jnp.zeros((periods, nx + nv))
        linked = jnp.linalg.solve(jax.jacfwd(gaps)(rest).reshape(rest.size, -1), -gaps(rest))
        points = jnp.concatenate([linked.reshape(rest.shape), policy[1:]], 1)
        changes = (stages.of_change * jnp.diff(policy, axis=0) ** 2).sum()
        return (jnp.einsum("ti,tij,tj->", points, stages.hessian, points) + changes) / 2

    return np.reshape(jax.jit(jax.hessian(total))(jnp.zeros((periods, na))), (periods * na, -1))


def test_the_sweep_inverts_the_hessian_and_counts_its_negative_eigenvalues():
    random, (periods, nx, nv, na) = np.random.default_rng(0), (5, 3, 2, 2)
    width, system = nx + nv + na, Sizes(nx, nv)
    hessian = random.normal(size=(periods, width, width))
    kept = np.outer([0, 1, 0, 0, 1], np.ones(na))
    stages = Stages(
        hessian + hessian.swapaxes(1, 2),
        *(0.4 * random.normal(size=(periods, rows, width)) for rows in (nx, nv)),
        (1 - kept)[:, :, None] * np.eye(na),
        kept,
        random.random((periods, na)),
    )
    dense, rhs, counts = dense_hessian(stages, nx, nv), random.normal(size=(periods, na)), set()

    @jax.jit
    def swept(diagonal):
        sweep = PlannerSweep.build(system, stages, diagonal)
        return sweep.solve(system, rhs), sweep.negatives

    for damping in (0.1, 3.0, 100.0):
        step, negatives = swept(damping + 0 * rhs)
        matrix = dense + damping * np.eye(len(dense))
        assert np.ravel(step) == pytest.approx(np.linalg.solve(matrix, rhs.ravel()), rel=1e-8)
        assert negatives == (np.linalg.eigvalsh(matrix) < 0).sum()
        counts.add(int(negatives))
    assert len(counts) == 3


@pytest.mark.parametrize(("added", "ending"), [(3.0, 1), (0.5, -1)])
def test_conjugate_gradients_tell_whether_a_total_makes_up_for_a_negative_pivot(added, ending):
    pivots, total = np.array([-1.0, 2.0, 3.0, 4.0]), np.array([1.0, 0.2, 0.1, 0.3])
    matrix, rhs = np.diag(pivots) + added * np.outer(total, total), jnp.array([1.0, 2.0, -1.0, 0.5])
    found = conjugate_gradients(lambda x: (matrix @ x, ()), lambda x: x / pivots, rhs, ())
    assert found.ending == ending == np.sign(np.linalg.eigvalsh(matrix)[0])
    if ending > 0:
        assert found.covered == 1
        assert np.asarray(found.solution) == pytest.approx(np.linalg.solve(matrix, rhs))


def test_conjugate_gradients_find_a_negative_pivot_that_the_gradient_hardly_touches():
    pivots, rhs = np.array([-1.0, 2.0, 3.0]), jnp.array([1e-9, 2.0, -1.0])
    solve = partial(conjugate_gradients, lambda x: (pivots * x, ()), lambda x: x / pivots, rhs, ())
    assert solve().ending == 1 and solve(negatives=1).ending == -1


class Sir(em.Model):
    stationary_terminal = False
    default_horizon = 15

    def exogenous(self):
        return {"mu": em.Exogenous("Closure", default=0.0, bounds=(0.0, 0.6))}

    def initial(self):
        return {"S": 0.95, "I": 0.05}

    def transition(self, now):
        new = (1 - now.mu) * now.S * now.I
        return {"S": now.S - new, "I": 0.7 * now.I + new}

    def welfare(self, paths):
        return -(paths.mu**2).sum() - paths.I.sum()

    def summary(self, paths, final):
        return {"peak": paths.I.max()}


SIR = em.Scenario(Sir())


def infected(mu):
    S, path = 0.95, [0.05]
    for rate in mu[:-1]:
        new = (1 - rate) * S * path[-1]
        S, path = S - new, [*path, 0.7 * path[-1] + new]
    return np.array(path)


def by_slsqp(loss, slack, start=(0.3,) * 15):
    bounds, kept = [(0, 0.6)] * len(start), {"type": "ineq", "fun": slack}
    options = {"ftol": 1e-14, "maxiter": 500}
    return minimize(loss, start, bounds=bounds, constraints=kept, options=options).fun


def test_the_peak_is_an_objective_like_any_other():
    """It has several local optima, and saddles between them that no start may end at."""
    lowest_peak = partial(em.optimize, SIR, objective="-peak", limits={"total(mu)": 3})

    def slack(x):
        return [*(x[-1] - infected(x[:-1])), 3 - x[:-1].sum()]

    starts = np.random.default_rng(0).uniform(0, 0.4, (10, 16))
    best, lowest = lowest_peak(), min(by_slsqp(lambda x: x[-1], slack, x) for x in starts)
    assert best.summary["peak"] == pytest.approx(lowest, rel=1e-6) and best.second_order == 1
    assert (best.paths["I"] > lowest * (1 - 1e-6)).sum() > 3 and best.evaluations < 60
    assert all(start.converged for start in best.starts) and lowest_peak(starts=1).second_order == 1


def test_a_peak_that_can_be_too_low_is_no_free_level():
    def near_target(result):
        return -((result.summary["peak"] - 0.2) ** 2)

    for level in (0.0, 0.5):
        best = em.optimize(SIR.replace(mu=level), objective=near_target, starts=1)
        assert infected(best.policy["mu"]).max() == pytest.approx(0.2, abs=1e-5)


@pytest.mark.parametrize("widest", [task.WIDEST, 0], ids=["sweep", "no matrix"])
def test_both_steps_keep_a_cap_or_show_how_low_it_can_be(widest, monkeypatch, optimised):
    monkeypatch.setattr(task, "WIDEST", widest)
    best = em.optimize(SIR, limits={"I": 0.12})
    least = by_slsqp(lambda x: x @ x + infected(x).sum(), lambda x: 0.12 - infected(x))
    assert best.welfare == pytest.approx(-least, abs=1e-6) and best.paths["I"].max() <= 0.12 + 2e-8
    assert best.second_order == 1 if widest else np.isnan(best.second_order)
    with pytest.raises(em.InfeasibleError, match=r"I <= 0\.055 is infeasible") as caught:
        em.optimize(SIR, limits={"I": 0.055})
    assert caught.value.closest == pytest.approx(infected(np.full(15, 0.6)).max(), rel=1e-4)


@pytest.mark.parametrize("end", [{"max_evaluations": 3}, {"time_limit": 1e-9}])
def test_a_search_that_is_cut_short_gives_its_best_feasible_policy(end, monkeypatch):
    monkeypatch.setattr("epimacro.policy.search.SLICE", 3)
    start, limits = SIR.replace(mu=0.55), {"I": 0.25}
    found = em.optimize(start, limits=limits, starts=1, throw=False, **end)
    assert not found.converged and found.status is em.Status.OUT_OF_EVALUATIONS
    mu = found.policy["mu"]
    assert found.welfare == pytest.approx(-mu @ mu - infected(mu).sum())
    assert infected(mu).max() <= 0.25 and "not an optimum" in found.notes[0]
    assert em.solve(start).welfare < found.welfare < em.optimize(SIR, limits=limits).welfare
    with pytest.raises(em.ConvergenceError, match="best policy so far") as caught:
        em.optimize(start, limits=limits, starts=1, **end)
    assert caught.value.result.welfare == found.welfare


def test_the_command_saves_the_best_policy_so_far_and_fails(cli, tmp_path):
    (tmp_path / "stock.py").write_text("from tests.toys import Stock\nmodel = Stock()")
    flags = "--max-evaluations", 1, "--starts", 1, "--path", "mu=0.25"
    shown = cli("optimize", "stock.py", *flags, "--out", "cut", "--json", code=3)
    assert not shown["converged"] and "evaluations" in shown["error"]
    assert em.load_result(tmp_path / "cut").policy["mu"] == pytest.approx(0.25)
    assert "Best so far" in cli("optimize", "stock.py", *flags, code=3).stdout
    assert "seconds" in cli("optimize", "stock.py", "--time-limit", 0, code=2).stderr


def test_a_saddle_is_not_passed_off_as_a_maximum():
    class Saddle(Stock):
        def welfare(self, paths):
            return ((-1.0) ** np.arange(20) * paths.mu**2).sum()

    saddle = em.Scenario(Saddle())
    stuck = em.optimize(saddle, bounds=(-1, 1), starts=1)
    assert stuck.second_order == 0 and "no maximum" in stuck.notes[0]
    best = em.optimize(saddle, bounds=(-1, 1))
    assert best.second_order == 1 and best.welfare == pytest.approx(10)


def test_a_cap_costs_few_more_steps_than_none():
    """The welfares are IPOPT's."""
    scenario = em.load("ert-basic")
    free, capped = (em.optimize(scenario, starts=1, limits=x) for x in (None, {"I": 0.02}))
    assert (free.welfare, capped.welfare) == pytest.approx((8284.7446381, 8283.7291242), abs=1e-7)
    assert free.evaluations <= 8 and capped.evaluations <= 30
    assert free.second_order == capped.second_order == 1
