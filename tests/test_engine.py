import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em
from epimacro.engine.dense import invert, invert_periods
from epimacro.engine.gmres import gmres
from epimacro.engine.preconditioners import Sweep
from epimacro.engine.stacked import Stacked

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize("size", [1, 2, 7, 20])
def test_inverse_pivots_past_a_zero_diagonal(size):
    matrices = RANDOM.normal(size=(3, size, size)) * (1 - np.eye(size) * (size > 1))
    found = np.moveaxis(invert(jnp.moveaxis(matrices, 0, -1)), -1, 0)
    assert found == pytest.approx(np.linalg.inv(matrices), rel=1e-8, abs=1e-9)


def test_a_long_horizon_is_inverted_to_its_last_period():
    matrices = np.random.default_rng(1).normal(size=(1111, 3, 3))
    found = np.moveaxis(invert_periods(jnp.moveaxis(matrices, 0, -1)), -1, 0)
    assert found == pytest.approx(np.linalg.inv(matrices), rel=1e-8, abs=1e-9)


def test_gmres_solves_and_reports_a_miss_truly():
    matrix, rhs = jnp.eye(8) + 0.3 * RANDOM.normal(size=(8, 8)), jnp.ones(8)
    assert gmres(matrix.dot, lambda r: r, rhs, 1e-12, 8)[0] == pytest.approx(
        np.linalg.solve(matrix, rhs)
    )
    rough, missed, _ = gmres(matrix.dot, lambda r: r, rhs, 1e-12, 2)
    assert missed == pytest.approx(np.linalg.norm(matrix @ rough - rhs)) and missed > 1e-3


@pytest.mark.parametrize("preset", ["li-benchmark", "cmv-fear"])
def test_the_sweep_inverts_the_dense_jacobian_both_ways(preset):
    @jax.jit
    def both(economy):
        system = Stacked(economy)
        at = system.simulate(0.9 * system.flat_guess() + 0.05)
        rhs, sweep = jnp.cos(1e3 * system.pack(at)), Sweep.build(system, at, system.residual(at)[1])
        dense = jax.jacfwd(lambda z: system.gaps(system.unpack(z)))(system.pack(at))
        return (
            dense.reshape(rhs.size, -1),
            rhs,
            sweep.solve(system, rhs),
            sweep.solve_transposed(system, rhs),
        )

    dense, rhs, forward, backward = both(
        em.load(preset).replace(horizon=5, initial_infected=0.05).economy
    )
    for matrix, solution in ((dense, forward), (dense.T, backward)):
        assert solution.ravel() == pytest.approx(
            np.linalg.solve(matrix, rhs.ravel()), rel=1e-7, abs=1e-7
        )


class FarRoot(em.Model):
    """Its condition is flat, then undefined, far from the root: only continuation finds it."""

    default_horizon = 3
    root: float = em.parameter(40.0)

    def unknowns(self):
        return {"x": em.Unknown(0.0)}

    def conditions(self, now, later):
        return {"x": jnp.arctanh(jnp.clip(now.x - self.root, -3, 3) / 4)}

    def ease(self, share):
        return self.with_parameters(root=share * self.root)


def test_continuation_finds_what_newton_cannot():
    assert jax.jit(em.solve)(em.Scenario(FarRoot())).paths["x"] == pytest.approx(40, abs=1e-8)


def test_a_warm_start_saves_steps():
    scenario = em.load("li-basic")
    cold = em.solve(scenario)
    assert em.solve(scenario, start=cold).steps == 0
    assert (
        em.solve(scenario, start={"eps": cold.paths["eps"], "ns": cold.paths["ns"]}).steps
        < cold.steps
    )


def test_an_inadmissible_path_is_named_with_its_period():
    scenario = em.load("kubota-sir").replace(pi=6.0)
    with pytest.raises(em.ConvergenceError, match=r"T \(new infections\) is 1.* in period 3"):
        em.solve(scenario)
    result = em.solve(scenario, throw=False)
    assert not result.converged and np.isnan(result.welfare) and np.isnan(result.paths["I"]).all()


def test_no_convergence_names_the_equation_period_and_residual():
    with pytest.raises(
        em.ConvergenceError,
        match=r"condition for \w+ has residual .* in period \d+.*larger tolerance",
    ):
        em.solve(em.load("li-basic"), tolerance=1e-19)


def test_an_unfinished_epidemic_is_mentioned_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        em.optimize(em.load("li-basic"))
        em.solve(em.load("ert-basic"))
    assert [w.category for w in caught] == [em.HorizonWarning]
    assert "% of the population is still infected" in str(caught[0].message)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chii": 1}, "Did you mean 'chi'"),
        ({"chi": -1}, r"\(0, inf\)"),
        ({"chi": np.nan}, "finite"),
        ({"chi": "two"}, "must be a number"),
        ({"chi": [1, 2]}, "single number"),
        ({"mu": [0, 0, -1]}, "in period 2"),
        ({"mu": np.zeros(251)}, "more than the horizon"),
        ({"horizon": 100_001}, "100,000"),
        ({"horizon": 2.5}, "whole number"),
        ({"pi_d": 0.9}, "at most 1"),
        ({"vaccine_protects_exposed": 0.5}, "{0, 1}"),
        ({"initial": {"Q": 0.1}}, "Unknown state"),
    ],
)
def test_bad_changes_are_refused(changes, message):
    with pytest.raises(em.InputError, match=message):
        em.load("li-basic").replace(**changes)


def test_paths_follow_the_horizon_and_their_parameters():
    scenario = em.load("li-basic")
    assert scenario.replace(mu=[1, 2]).paths["mu"][:3].tolist() == [1, 2, 0]
    assert scenario.replace(mu=0.3).replace(horizon=300).paths["mu"].tolist() == [0.3] * 300
    assert em.load("cmv-benchmark").replace(e0=0.2).paths["e"][0] == 0.2
    assert scenario.paths["mu"].max() == 0


def test_results_show_as_tables():
    result = em.solve(em.load("li-basic").replace(name="<b>"))
    assert result.to_dataframe().loc[30, "I"] == result.summary["peak_infected"]
    assert "1.3892" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert "Cost of caution" in result.scenario._repr_html_()
