"""Rules with thresholds, against a rule applied by hand and against trying every date."""

from itertools import product

import numpy as np
import pytest

import epimacro as em
from tests.conftest import EXAMPLES
from tests.policy.by_hand import assert_obeys, closed_by_hand
from tests.toys import Stock

pytestmark = pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")


@pytest.mark.parametrize("seed", range(6))
def test_the_policy_is_the_rule_applied_to_its_own_equilibrium(seed):
    random = np.random.default_rng(seed)
    source = ("ert-basic", EXAMPLES / "hospital_beds.py")[seed % 2]
    scenario = em.load(source).replace(pi_3=random.uniform(0.35, 0.5))
    on, waits = random.uniform(0.003, 0.008), random.integers(1, 6, 2).tolist()
    rule = em.Trigger("I", on, on * random.uniform(0.5, 0.9), random.uniform(4, 8), *waits)
    result = em.follow_trigger(scenario, rule)
    assert_obeys(result, result.paths["I"], "mu")


def test_people_foresee_the_closure():
    result = em.follow_trigger(em.load("ert-basic"), em.Trigger("I", 0.02, 0.01, 1.0, delay=2))
    before = result.spells[0][0] - 1
    assert abs(result.paths["C_gap"][before] - result.baseline.paths["C_gap"][before]) > 1e-5


def test_groups_a_falling_path_and_a_dynare_file(cli):
    rule = em.Trigger("sum(I)", 0.03, 0.02, {"L": [0.3, 0.5, 1]}, 1, 3)
    ages = em.follow_trigger(em.load("acww-benchmark"), rule)
    assert_obeys(ages, ages.paths["I"].sum(1), "L")

    aid = em.follow_trigger(em.load("ert-basic"), em.Trigger("C_gap", -0.05, -0.01, -0.02, 2, 8))
    assert_obeys(aid, aid.paths["C_gap"], "mu")

    flags = "--watch I --on 0.02 --off 0.01 --level mu=0.5 --delay 2 --least 4 --out out"
    done = cli("trigger", EXAMPLES / "dynare" / "ert.mod", *flags.split())
    assert "no unrestricted optimum" in done.stderr
    assert_obeys(saved := em.load_result("out"), saved.paths["I"], "mu")


class Hoarding(em.Model):
    """Purchases rise with time, and with a closure that people see coming."""

    hurry: float = em.parameter(1.0)
    stationary_terminal, default_horizon = False, 9

    def exogenous(self):
        return {"mu": em.Exogenous(bounds=(0.0, 1.0))}

    def terminal(self, last):
        return {"fear": 0.0}

    def bellman(self, own, now, later):
        return {"fear": now.mu + 0.5 * later.fear}

    def report(self, now, later):
        return {"x": now.t + self.hurry * later.fear - 0.3 * now.mu}


def test_it_finds_an_equilibrium_exactly_when_one_exists():
    """The path only rises, so the rule closes once and for good, and every date can be tried."""
    outcomes = set()
    for hurry, on, delay in product((-3, -1, 1, 3), np.arange(2.1, 6, 0.45), (0, 1, 2)):
        scenario, rule = em.Scenario(Hoarding(hurry=hurry)), em.Trigger("x", on, -99, 1.0, delay)
        dates = []
        for first in range(10):
            paths = em.solve(scenario.replace(mu=1.0 * (np.arange(9) >= first))).paths
            dates += [first] * (closed_by_hand(paths["x"], rule) == paths["mu"]).all().item()
        outcomes.add(bool(dates))
        if dates:
            assert 9 - em.follow_trigger(scenario, rule).paths["mu"].sum() in dates
        else:
            with pytest.raises(em.ConvergenceError, match=r"no equilibrium.*If they expect it"):
                em.follow_trigger(scenario, rule)
    assert outcomes == {True, False}


def test_the_best_rule_beats_a_grid_and_is_the_rule_that_it_prints(cli):
    found = cli(
        "trigger", "ert-basic", "--watch=I", "--delay=1", "--least=4", "--out=out", "--json"
    )
    scenario, best = em.load("ert-basic"), em.load_result("out")
    assert_obeys(best, best.paths["I"], "mu")
    assert em.follow_trigger(scenario, em.Trigger(**found["trigger"])).spells == best.spells
    for on, share, level in product((0.003, 0.01, 0.03), (0.2, 0.6), (0.3, 0.5, 0.7)):
        rule = em.Trigger("I", on, on * share, level, 1, 4)
        assert em.follow_trigger(scenario, rule).welfare <= best.welfare + 1e-6
    assert found["share_of_gain"] == pytest.approx(best.gain / em.optimize(scenario).gain)
    assert 0.8 < best.share_of_gain == found["share_of_gain"] < 1
    assert "Share of the unrestricted gain" in str(best.table())
    assert cli("repeat", "out", "--json")["spells"] == found["spells"]


def test_the_best_level_for_given_thresholds_has_a_closed_form():
    """Closed throughout, the best level is the mean of the unrestricted policy, 1 - 2^(t - 19)."""
    best = em.best_trigger(em.Scenario(Stock()), em.Trigger("k", on=-1, off=-2))
    assert best.trigger.level["mu"] == pytest.approx(np.mean(1 - 0.5 ** np.arange(20)), abs=2e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--watch J", "Unknown path to watch"),
        ("--watch I", "Watch their total"),
        ("--watch I[eld]", "There is no I[eld]"),
        ("--watch sum(I) --delay -1", "at least 0"),
        ("--watch sum(I) --least 0", "at least 1"),
        ("--watch sum(I) --on nan", "finite number"),
        ("--watch sum(I) --level 2", "[0, 1]"),
        ("--watch sum(I) --level M=1", "Unknown instrument"),
        ("--watch sum(I) --level L=[1,0]", "one for each group"),
        ("--watch sum(I) --level L=1 --level L=0", "one --level"),
        ("--watch sum(I) --level v=0.1 --instrument L", "not among the instruments"),
    ],
)
def test_a_rule_that_cannot_be_read(cli, flags, message):
    assert message in cli("trigger", "acww-benchmark", *flags.split(), code=2).stderr


def test_preparedness_for_any_model_has_a_closed_form():
    def best_welfare(keep):
        worth = np.cumsum(keep ** np.arange(20))
        return worth[-1] + (worth[:-1] ** 2).sum() / 4

    found = em.preparedness(em.Scenario(Stock(keep=0.3)), {"More": {"keep": 0.4}})
    assert found.gains["Stock"]["More"] == pytest.approx(best_welfare(0.4) - best_welfare(0.3))
    slope = (best_welfare(0.30001) - best_welfare(0.29999)) / 2e-5
    assert found.marginal_values["Stock"]["keep"] == pytest.approx(slope, 1e-5)
    with pytest.raises(em.InputError, match="Name the measures"):
        em.preparedness(em.Scenario(Stock()))


def test_no_marginal_value_is_given_where_a_range_holds_the_policy():
    class Capped(Stock):
        def variables(self):
            return {"k": em.Variable(valid="[0, 1.2]")}

    with pytest.warns(em.EpimacroWarning, match="no marginal values"):
        found = em.preparedness(em.Scenario(Capped()), {"More": {"keep": 0.6}})
    assert found.gains["Capped"]["More"] > 0 and np.isnan(found.marginal_values["Capped"]["keep"])
