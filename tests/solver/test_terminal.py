import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em

pytestmark = pytest.mark.usefixtures("draft")
BETA = 0.9


class Growth(em.Model):
    """Log utility and full depreciation: a share `alpha * BETA` of output is saved."""

    default_horizon, stiff = 4, True
    alpha: float = em.parameter(0.3)

    def initial(self):
        return {"K": 0.05}

    def unknowns(self):
        return {"saved": em.Unknown(0.15, lower=1e-6)}

    def transition(self, now):
        return {"K": now.saved}

    def bellman(self, own, now, later):
        return {"Vk": self.alpha * now.K ** (self.alpha - 1) / (now.K**self.alpha - now.saved)}

    def conditions(self, now, later):
        return {"saved": 1 / (now.K**self.alpha - now.saved) - BETA * later.Vk}

    def terminal(self, last):
        return {"Vk": self.alpha / (1 - self.alpha * BETA) / last.K}

    def welfare(self, paths):
        return paths.saved[-1]


def steady_capital(alpha):
    return (alpha * BETA) ** (1 / (1 - alpha))


def test_terminal_values_that_read_the_final_state_give_the_exact_path_and_its_slope():
    def last_capital(alpha):
        capital = 0.05
        for _ in range(4):
            capital = alpha * BETA * capital**alpha
        return capital

    welfare, slopes = em.welfare_gradient(em.Scenario(Growth()), "alpha")
    np.testing.assert_allclose((welfare, slopes["alpha"]), jax.value_and_grad(last_capital)(0.3))


@pytest.mark.parametrize("rule", [em.Steady, em.Unchanging])
def test_the_rules_lead_to_the_steady_state_with_exact_slopes(rule):
    class Ruled(Growth):
        def terminal(self, last):
            return {"Vk": rule(2.0)}

    scenario = em.Scenario(Ruled())
    result, (_, slopes) = em.solve(scenario), em.welfare_gradient(scenario, "alpha")
    if rule is em.Unchanging:  # The last Euler equation then fixes the capital before it.
        assert result.paths["K"][-1] == pytest.approx(steady_capital(0.3))
    else:
        marginal = BETA * 0.3 / (1 - 0.3 * BETA) / steady_capital(0.3)
        assert 1 / (result.paths["K"][-1] ** 0.3 - result.final["K"]) == pytest.approx(marginal)
    up, down = (em.solve(scenario.replace(alpha=0.3 + h)).welfare for h in (1e-5, -1e-5))
    assert slopes["alpha"] == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_a_rule_with_no_solution_is_named():
    class Undiscounted(em.Model):
        def bellman(self, own, now, later):
            return {"V": 1 + later.V}

        def terminal(self, last):
            return {"V": em.Unchanging()}

    with pytest.raises(em.ConvergenceError, match=r"terminal\(\) gives no number for V"):
        em.solve(em.Scenario(Undiscounted(), horizon=3))


class Sirs(em.Model):
    default_horizon = 300
    beta: float = em.parameter(0.8)
    wane: float = em.parameter(0.02)

    def initial(self):
        return {"S": 0.999, "I": 0.001, "R": 0.0}

    def transition(self, now):
        new, waned = self.beta * now.S * now.I, self.wane * now.R
        return now.plus(S=waned - new, I=new - 0.4 * now.I, R=0.4 * now.I - waned)


def test_steady_states_of_an_epidemic():
    def endemic(beta):
        return (1 - 0.4 / beta) / (1 + 0.4 / 0.02)

    def found(beta):
        return em.steady_state(em.Scenario(Sirs(), horizon=20, beta=beta))["I"]

    np.testing.assert_allclose(jax.value_and_grad(found)(0.8), jax.value_and_grad(endemic)(0.8))
    scenario = em.Scenario(Sirs())
    with pytest.warns(em.EpimacroWarning, match="1 more found"):
        assert em.steady_state(scenario).others[0]["S"] == pytest.approx(1)
    dying_out = em.steady_state(scenario.replace(beta=0.3))
    assert dying_out["S"] == pytest.approx(1) and dying_out.several is False
    with pytest.warns(em.EpimacroWarning, match="continuum: R, S can rest"):
        lasting = em.steady_state(once := scenario.replace(wane=0))
    assert lasting["S"] == pytest.approx(em.solve(once).final["S"], abs=1e-12)


def test_no_steady_state_is_an_error_or_nan():
    class Trend(em.Model):
        def initial(self):
            return {"t0": 0.0, "k": 1.0}

        def transition(self, now):
            return {"t0": now.t0 + 1, "k": now.k / 2 + jnp.sqrt(1 + now.t0**2)}

    with pytest.raises(em.ConvergenceError, match="No admissible steady state"):
        em.steady_state(scenario := em.Scenario(Trend(), horizon=5))
    failed = em.steady_state(scenario, throw=False)
    assert not failed.converged and np.isnan(failed["k"])


def test_the_steady_state_of_a_dynare_file_follows_its_last_shock(cli, tmp_path):
    (tmp_path / "ar.mod").write_text(
        "var x y; varexo e; model; x = 0.5*x(-1) + e; y = x^2 + 0.9*y(+1); end;\n"
        "perfect_foresight_setup(periods=8); perfect_foresight_solver;"
    )
    found = cli("steady", "ar.mod", "--set", "e=1.5", "--json")
    assert (found["levels"]["x"], found["levels"]["y"]) == pytest.approx((3, 90))
    assert found["several"] is False
