"""An optimum that leans on the end date says so, and an automatic horizon does not."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import epimacro as em
from epimacro.results import horizon
from tests.toys import Stock

CHEAP_CAUTION = em.load("li-basic").replace(chi=0.5)
pytestmark = [
    pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning"),
    pytest.mark.usefixtures("draft"),
]


def test_a_policy_that_postpones_the_epidemic_is_exposed(cli, tmp_path):
    with pytest.warns(em.HorizonWarning, match="worse than no policy"):
        best = em.optimize(CHEAP_CAUTION)
    longer = CHEAP_CAUTION.replace(horizon=1000)
    lasting = em.solve(longer.replace(mu=best.policy["mu"])).welfare - em.solve(longer).welfare
    assert (best.gain, best.long_run.gain) == pytest.approx((0.347, lasting), abs=1e-3)
    assert lasting == pytest.approx(-0.111, abs=1e-3)
    assert "Welfare gain over 1,000 weeks" in str(best.table())
    shown = cli("optimize", "li-basic", "--set", "chi=0.5", "--out", "a", "--json")
    assert shown["long_run"]["leans"] and shown["long_run"]["gain"] == pytest.approx(lasting)
    assert em.load_result(tmp_path / "a").notes == best.notes == shown["notes"]


@pytest.mark.slow
def test_an_automatic_horizon_finds_the_true_gain():
    best = em.optimize(CHEAP_CAUTION.replace(horizon="auto"))
    assert best.gain == pytest.approx(0.186, rel=0.01) and not best.long_run.leans
    assert best.scenario.horizon > 250 and not best.scenario.auto_horizon


@pytest.mark.parametrize(
    "scenario",
    [em.load("li-benchmark"), em.load("ert-basic"), em.load("ert-basic").replace(kappa=0.9)],
)
def test_the_manuals_policies_pass(scenario):
    assert not em.optimize(scenario).long_run.leans


class Growth(em.Model):
    """With no end date, the best tax is none. With one, the planner eats the capital."""

    default_horizon = 60
    beta, wear, share = 0.99, 0.02, 1 / 3

    @property
    def rest_point(self):
        capital = (self.share / (1 / self.beta - 1 + self.wear)) ** (1 / (1 - self.share))
        return capital, capital**self.share - self.wear * capital

    def exogenous(self):
        return {"mu": em.Exogenous("Tax", "fraction", "(-1, inf)", 0.0, (-0.5, 1.0))}

    def initial(self):
        return {"K": self.rest_point[0]}

    def unknowns(self):
        return {"c": em.Unknown(self.rest_point[1], lower=0.0)}

    def transition(self, now):
        return {"K": (1 - self.wear) * now.K + now.K**self.share - now.c}

    def price(self, now):
        return self.rest_point[1] / now.c / (1 + now.mu)

    def bellman(self, own, now, later):
        gross = self.share * now.K ** (self.share - 1) + 1 - self.wear
        utility = jnp.log(now.c / self.rest_point[1])
        return {"Vk": gross * self.price(now), "W": utility + self.beta * later.W}

    def conditions(self, now, later):
        return {"c": self.beta * later.Vk - self.price(now)}

    def terminal(self, last):
        return {"Vk": 1 / self.beta, "W": 0.0}

    def welfare(self, paths):
        return paths.W[0]


def test_a_planner_who_eats_the_capital_is_exposed_with_no_hint():
    best = em.optimize(em.Scenario(Growth()), starts=1)
    assert best.long_run.gain < 0 < best.gain and "worse than no policy" in best.notes[0]


class Endless(Stock):
    stationary_terminal = True


def test_the_long_run_is_tested_inside_jit():
    scenario = em.load("kubota-sir")

    def run(cost):
        return em.optimize(scenario.replace(death_cost=cost)).long_run

    traced, eager = jax.jit(run)(8300.0), run(8300.0)
    assert traced.leans and traced.gain == pytest.approx(eager.gain, abs=1e-3)


def test_a_model_that_fits_one_horizon_says_that_it_was_not_tested():
    class Fixed(Endless):
        def welfare(self, paths):
            return paths.k @ np.ones(20) - paths.mu @ paths.mu

    assert "could not be found" in em.optimize(em.Scenario(Fixed())).notes[0]
    with pytest.raises(em.InputError, match="fixed length"):
        em.optimize(em.Scenario(Fixed(), horizon="auto"))
    assert not em.optimize(em.Scenario(Stock())).notes


def test_a_gain_that_never_settles_is_called_so(monkeypatch):
    monkeypatch.setattr(horizon, "LONGEST", 80)
    with pytest.warns(em.HorizonWarning, match="not settled at a horizon of 80"):
        em.optimize(em.Scenario(Endless(), horizon="auto"), starts=1)
    # This one comes to rest, but the dead are a loss in every week, and nothing is discounted.
    monkeypatch.setattr(horizon, "LONGEST", 400)
    assert "not settled" in em.optimize(em.load("kubota-sir").replace(horizon="auto")).notes[0]


def test_solve_lengthens_only_what_it_must(cli, tmp_path):
    assert em.solve(em.load("ert-basic").replace(horizon="auto")).scenario.horizon == 250
    slow = em.load("kubota-sir").replace(horizon="auto", pi=0.43)
    settled, long = em.solve(slow), em.solve(slow.replace(horizon=1600))
    assert settled.summary["deaths"] == pytest.approx(long.summary["deaths"], rel=1e-4)
    assert settled.summary["deaths"] > 1.2 * em.solve(slow.replace(horizon=100)).summary["deaths"]
    em.save_scenario(slow, tmp_path / "slow.toml")
    for source in (["slow.toml"], ["kubota-sir", "--set", "pi=0.43", "--horizon", "auto"]):
        assert cli("solve", *source, "--json")["welfare"] == pytest.approx(settled.welfare)
    assert "or auto" in cli("solve", "kubota-sir", "--horizon", "long", code=2).output


@pytest.mark.parametrize(
    "tool",
    [
        em.frontier,
        em.best_lockdown,
        em.sensitivities,
        lambda scenario: em.sweep(scenario, {"pi": [0.5]}),
        jax.jit(lambda scenario: em.solve(scenario).welfare),
    ],
)
def test_other_tools_ask_for_a_number(tool):
    with pytest.raises(em.InputError, match="auto"):
        tool(em.load("kubota-sir").replace(horizon="auto"))
