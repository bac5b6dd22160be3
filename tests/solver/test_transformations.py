import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em

SCENARIO = em.load("li-benchmark")
POINT = np.array([1.5, 0.4, 0.2, 0.002, 0.3])
SHAPE = np.exp(-np.arange(250) / 40)


def moved(x):
    """A parameter in the conditions, two in the motion, a path and an initial state."""
    return SCENARIO.replace(chi=x[0], pi_3=x[1], mu=x[2] * SHAPE, initial={"I": x[3]}, kappa=x[4])


def welfare(x):
    return em.solve(moved(x), tolerance=1e-11).welfare


def differences(function, step=1e-5):
    steps = np.diag(step * POINT)
    return np.array([(function(POINT + h) - function(POINT - h)) / (2 * h.sum()) for h in steps])


value_and_gradient = jax.jit(jax.value_and_grad(welfare))


def test_gradient_matches_finite_differences():
    value, gradient = value_and_gradient(POINT)
    assert value == pytest.approx(welfare(POINT), abs=1e-8)
    assert gradient == pytest.approx(differences(welfare, 1e-4), rel=1e-5)


@pytest.mark.slow
def test_hessian_and_its_products_match_finite_differences():
    hessian = jax.jit(jax.hessian(welfare))(POINT)
    expected = differences(lambda x: value_and_gradient(x)[1])
    sizes = np.outer(POINT, POINT)
    assert hessian * sizes == pytest.approx(expected * sizes, rel=1e-5, abs=1e-7)


@pytest.mark.slow
def test_forward_derivatives_of_paths_under_vmap_and_failures_stay_apart():
    def infected(x):
        result = em.solve(moved(x), tolerance=1e-11)
        return result.paths["I"][::25], result.converged

    hard, impossible = POINT * [5, 2.8, 1, 1, 1], POINT * [100, 1, 1, 400, 100]
    slopes, converged = jax.jit(jax.vmap(jax.jacfwd(infected, has_aux=True)))(
        np.array([POINT, hard, impossible])
    )
    assert converged.tolist() == [True, True, False]
    assert slopes[0] == pytest.approx(differences(lambda x: infected(x)[0]).T, rel=1e-4, abs=1e-7)
    assert np.isfinite(slopes[1]).all() and np.isnan(slopes[2]).all()


def test_a_failure_under_grad_is_nan_and_never_a_number():
    value, gradient = value_and_gradient(POINT * [100, 1, 1, 400, 100])
    assert np.isnan(value) and np.isnan(gradient).all()


@pytest.mark.slow
def test_the_documented_eager_gradient():
    scenario = em.load("ert-basic")
    gradient = jax.grad(lambda mu: em.solve(scenario.replace(mu=mu)).welfare)(jnp.zeros(250))
    assert gradient[33] == pytest.approx(0.36025262966832416, rel=1e-6)


def test_optimize_runs_inside_jit_and_refuses_derivatives():
    scenario = em.load("kubota-sir")

    def best(cost):
        return em.optimize(scenario.replace(death_cost=cost)).welfare

    assert jax.jit(best)(8000.0) == pytest.approx(best(8000.0), abs=1e-6)
    with pytest.raises(em.InputError, match="envelope"):
        jax.grad(best)(8000.0)


def test_new_values_never_recompile():
    """It keeps to two starts, since the far ones may call for the exact preconditioner."""
    first = em.solve(em.load("ert-basic"))
    em.optimize(SCENARIO.replace(initial={"I": 0.01}), starts=2)
    compiled = []

    def listener(event, *_, **__):
        if "backend_compile" in event:
            compiled.append(event)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        for chi in (2, np.float32(0.5), np.array(3.0)):
            scenario = SCENARIO.replace(chi=chi, mu=0.1, initial={"I": 0.1})
            em.solve(scenario, start=first)
            em.optimize(scenario, block=4, starts=2)
        assert not compiled
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


def test_a_gradient_passes_through_a_deep_trough(draft):
    """With 1e-26 infected, one more is worth some 1e26, which must not fail the adjoint's check."""
    scenario, mu = em.load("fjs-benchmark"), 1.0 * (np.arange(3000) < 1500)
    up, down = (em.solve(scenario.replace(mu=mu * x), throw=False) for x in (1.0001, 0.9999))
    slopes = em.welfare_gradient(scenario.replace(mu=mu), "mu")[1]["mu"]
    assert up.paths["I"].min() < 1e-25
    assert slopes @ mu == pytest.approx((up.welfare - down.welfare) / 2e-4, rel=1e-6)
