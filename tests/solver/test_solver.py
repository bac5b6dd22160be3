import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em
from epimacro.solver.dense import invert, invert_periods
from epimacro.solver.gmres import gmres
from epimacro.solver.preconditioners import BlockTridiagonal
from epimacro.solver.stacked import Stacked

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
        rhs, sweep = (
            jnp.cos(1e3 * system.pack(at)),
            BlockTridiagonal.build(system, at, system.residual(at)[1]),
        )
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
