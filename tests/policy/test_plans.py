"""Plans under risk and under learning, in a model whose best policy has a closed form."""

import textwrap

import jax
import numpy as np
import pandas as pd
import pytest

import epimacro as em
from tests.files.test_files import FORMATS, assert_same

#: Spending builds a stock that is worth `price` a period. The best is half its expected worth.
SOURCE = """
import epimacro as em

class Stock(em.Model):
    stationary_terminal, default_horizon = False, 12
    keep: float = em.parameter(0.5, valid="[0, 1]")
    price: float = em.parameter(1.0)

    def exogenous(self):
        return {"mu": em.Exogenous("Spending", bounds=(0.0, 9.0)), "gift": em.Exogenous()}

    def initial(self):
        return {"k": 1.0}

    def transition(self, now):
        return {"k": self.keep * now.k + now.mu + now.gift}

    def welfare(self, paths):
        return (self.price * paths.k - paths.mu**2).sum()

    def summary(self, paths, final):
        return {"left": self.price * final.k, "lumped": self.price * paths.k.sum()}
"""
T, DATES, HAZARD = 12, range(2, 6), 0.25
CHANCES = [0.75**4, *(HAZARD * 0.75**k for k in range(4))]
pytestmark = pytest.mark.filterwarnings("ignore:There is no expectation of lumped")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    (path := tmp_path_factory.mktemp("plans") / "stock.py").write_text(SOURCE)
    return path


@pytest.fixture
def risky(source):
    return em.anticipate(em.load(source), hazard=HAZARD, window=(2, 5), keep=0.8, price=2.0)


def history(date):
    after = np.arange(T) > (T if date is None else date)
    return np.where(after, 0.8, 0.5), np.where(after, 2.0, 1.0)


def worth(keep, price):
    """What one more unit of spending in each period adds to welfare."""
    found = np.zeros(T)
    for t in range(T - 2, -1, -1):
        found[t] = price[t + 1] + keep[t + 1] * found[t + 1]
    return found


WORTHS = np.array([worth(*history(date)) for date in (None, *DATES)])


def best_before_the_event():
    waiting = np.array(CHANCES)[:, None] * (np.array([T, *DATES])[:, None] >= np.arange(T))
    return (waiting * WORTHS).sum(0) / waiting.sum(0) / 2


def test_each_period_of_a_figure_gets_its_own_parameters(risky):
    with pytest.warns(em.EpimacroWarning, match="no expectation of lumped. "):
        found = em.solve(risky)
    histories = [history(date) for date in (None, *DATES)]
    each = [price @ np.append(1, keep.cumprod()[:-1]) for keep, price in histories]
    assert found.welfare == pytest.approx(np.dot(CHANCES, each), abs=1e-12)
    assert found.branch(3).summary["left"] == pytest.approx(2 * history(3)[0].prod())
    assert np.isnan(found.summary["lumped"]) and np.isfinite(found.trunk.summary["lumped"])
    with pytest.raises(em.InputError, match="in report"):
        em.optimize(risky, objective="lumped")
    with pytest.raises(em.InputError, match="weeks 2 to 5, but not in 6"):
        found.branch(6)


def test_the_three_plans_are_the_closed_forms(risky):
    plans = em.compare_plans(risky)
    _, reacting, fixed, best = plans.results.values()
    assert best.policy["mu"] == pytest.approx(best_before_the_event(), abs=1e-4)
    assert fixed.policy["mu"] == pytest.approx(CHANCES @ WORTHS / 2, abs=1e-4)
    assert reacting.paths["mu"] == pytest.approx(WORTHS[0] / 2, abs=1e-4)
    assert (fixed.branch(3).paths["mu"] == fixed.paths["mu"]).all()
    assert best.branch(3).paths["mu"][4:] == pytest.approx(WORTHS[2, 4:] / 2, abs=1e-4)
    assert reacting.branch(3).paths["mu"][4:] == pytest.approx(WORTHS[2, 4:] / 2, abs=1e-4)
    assert 0 < plans.shares["Fixed path"] < 1 and 0 < plans.shares["Ignore, then react"] < 1


@pytest.mark.slow
def test_a_plan_that_ignores_the_risk_keeps_the_limits_that_it_can(source):
    risky = em.anticipate(em.load(source), hazard=0.5, window=(4, 4), keep=0.8)
    limit = em.Limit(upper=np.linspace(1.6, 2.0, T), window=(2, 10))
    reacting = em.compare_plans(risky, limits={"k": limit}).results["Ignore, then react"]
    assert reacting.branch(4).paths["k"][6:11] == pytest.approx(limit.upper[6:11], abs=1e-5)
    plans = em.compare_plans(risky, max_change=0.15)
    assert plans.misses["Ignore, then react"] > 0.1 and plans.misses["Contingent plan"] == 0
    assert plans.table().rows[2][0] == "A limit is missed by" and plans.plot().axes


@pytest.mark.slow
def test_rules_hold_on_the_branches(risky, source):
    best = em.optimize(risky, block=3, window=(1, 10))
    trunk, branch = best.policy["mu"], best.branch(4).paths["mu"]
    assert (branch[:5] == trunk[:5]).all() and trunk[0] == trunk[11] == branch[11] == 0
    assert branch[5:11] == pytest.approx(
        np.repeat(WORTHS[3, 5:11].reshape(2, 3).mean(1), 3) / 2, abs=1e-4
    )
    steady = em.optimize(risky, max_change=0.3)
    assert abs(np.diff(steady.histories.paths["mu"])).max() == pytest.approx(0.3, abs=1e-6)
    forced = em.optimize(em.anticipate(em.load(source), hazard=0.5, window=(2, 5), mu=3.0))
    assert forced.branch(2).paths["mu"] == pytest.approx([*WORTHS[0, :3] / 2, *[3] * 9], abs=1e-4)


def test_impossible_branches_constrain_nothing_and_rare_ones_are_noted(risky):
    best = em.optimize(risky.replace(hazard=0.0), limits={"k": 2.5})
    assert best.policy["mu"] == pytest.approx(WORTHS[0] / 2, abs=1e-4)
    with pytest.warns(em.EpimacroWarning, match="4 of the histories have a chance below"):
        best = em.optimize(risky.replace(hazard=1e-9), limits={"k": 2.5})
    assert best.histories.paths["k"].max() <= 2.5 + 1e-6
    with pytest.raises(em.InfeasibleError, match="in period 11, with event in week 2"):
        em.optimize(risky, limits={"k": 2.5}, bounds=(0.9, 1))


@pytest.mark.slow
def test_it_composes_with_transformations(risky):
    def welfare(hazard):
        return em.solve(risky.replace(hazard=hazard)).welfare

    step = 1e-4
    ends = np.array(jax.jit(jax.vmap(welfare))(HAZARD + np.array([-step, 0, step])))
    assert jax.grad(welfare)(HAZARD) == pytest.approx((ends[2] - ends[0]) / (2 * step), rel=1e-6)
    assert jax.hessian(welfare)(HAZARD) == pytest.approx(np.diff(ends, 2)[0] / step**2, rel=1e-4)
    traced = jax.jit(lambda h: em.optimize(risky.replace(hazard=h), starts=1).paths["mu"])(HAZARD)
    assert traced == pytest.approx(best_before_the_event(), abs=1e-4)
    slopes = em.sensitivities(risky).derivatives["welfare"]
    assert slopes["hazard"] == pytest.approx(float(jax.grad(welfare)(HAZARD)))


def test_sweeps_vary_the_hazard_and_the_event(risky):
    rows = em.grid(**{"hazard": [0.1, 1.5], "then.keep": [0.6, 0.9]})
    for tool, optimize in ((em.solve, False), (em.optimize, True)):
        table = em.sweep(risky, rows, optimize=optimize).results
        assert table["status"].tolist() == ["converged"] * 2 + ["invalid"] * 2
        assert table["welfare"][1] == pytest.approx(tool(risky.replace(**rows.iloc[1])).welfare)


def test_the_commands_and_their_files(cli, source, risky, tmp_path):
    flags = ["--risk", "0.25@2:5", "--then", "keep=0.8", "--then", "price=2"]
    said = cli("optimize", source, *flags, "--out", "plan", "--json")
    best = em.load_result("plan")
    assert_same(best, em.optimize(risky))
    assert said["plans"]["Contingent plan"]["welfare"] == said["welfare"] == best.welfare
    assert [row["event_period"] for row in said["outcomes"]] == [None, *DATES]
    rows = pd.read_csv("plan/branches.csv").query("event_period == 3")
    assert rows["mu"].to_numpy() == pytest.approx(WORTHS[2, 4:] / 2, abs=1e-4)
    assert cli("repeat", "plan", "--json")["welfare"] == best.welfare
    assert cli("solve", "plan", "--json")["welfare"] == pytest.approx(best.welfare)
    assert cli("solve", "plan", "--set", "hazard=0", "--json")["outcomes"][0]["chance"] == 1
    assert "outcomes" not in cli("solve", "plan", "--risk", "none", "--json")
    assert "Ignore, then react" in cli("optimize", source, *flags).stdout
    fixed = cli("optimize", source, *flags, "--fixed", "--json")
    assert fixed["welfare"] == said["plans"]["Fixed path"]["welfare"]
    assert "then.keep" in cli("describe", "plan").stdout


def test_flags_and_files_say_the_same(cli, source, tmp_path):
    text = f"""
        model = {str(source)!r}
        [risk]
        hazard = [0.1, 0, 0.3]
        window = [2, 6]
        every = 2
        then.gift = "1@7:8"
        outcomes.up = {{ chance = 0.4, then.keep = 0.9 }}
        outcomes.same = {{ chance = 0.6 }}
    """
    (tmp_path / "risk.toml").write_text(textwrap.dedent(text))
    timing = ["--risk", "0.1@2", "--risk", "0@4", "--risk", "0.3@6"]
    events = ["--then=gift=1@7:8", "--then=up.keep=0.9", "--chance=up=0.4", "--chance=same=0.6"]
    cli("solve", source, *timing, *events, "--out", "flags")
    found, written = em.load_result("flags"), em.load("risk.toml")
    assert_same(found.scenario, written)
    assert found.branch(6, "up").paths["gift"].tolist() == [0] * 7 + [1, 1, 0, 0, 0]
    em.save_scenario(written, "again.toml")
    assert_same(em.load("again.toml"), written)


def test_a_branch_with_no_periods_has_no_plan_at_a_longer_horizon(source, tmp_path):
    best = em.optimize(em.anticipate(em.load(source), hazard=0.5, window=(8, T - 1), keep=0.8))
    longer = em.solve(best.scenario.replace(horizon=T + 2))
    assert (longer.branch(T - 1).paths["mu"] == longer.paths["mu"]).all()
    em.save_result(longer, tmp_path)
    assert_same(em.load_result(tmp_path), longer)


def test_saved_trees_open_whole():
    scenario, best = em.load(FORMATS / "scenario-3.toml"), em.load_result(FORMATS / "result-2.json")
    assert_same(scenario, best.scenario)
    again = em.solve(scenario).branch(3, "worse").paths["I"]
    assert again == pytest.approx(best.branch(3, "worse").paths["I"], abs=1e-12)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--risk 0.1@0:5", "Say what the event changes"),
        ("--then keep=1", "need --risk"),
        ("--risk 2%@0:5 --then keep=1", "Write a fraction"),
        ("--risk 0.1@0:12 --then keep=1", "beyond the horizon"),
        ("--risk 0.1@a --then keep=1", "FIRST:LAST"),
        ("--risk [0.1]@0:5 --then keep=1", "1 hazards for 6 dates"),
        ("--risk 0.1 --then keep", "--then takes NAME=VALUE"),
        ("--risk 0.1 --then up.keep=1", "--chance up="),
        ("--risk 0.1 --then up.keep=1 --chance up=0.5", "add up to 0.5"),
        ("--risk 0.1 --then keep=1 --surprise 3:mu=1", "has a foreseen risk"),
    ],
)
def test_bad_flags_are_refused(cli, source, flags, message):
    assert message in cli("solve", source, *flags.split(), code=2).stderr


def test_learning_is_worth_the_variance_that_it_resolves(cli, source):
    keeps = [0.2, 0.5, 0.9]
    best = np.array([worth(np.full(T, keep), np.ones(T)) for keep in keeps]) / 2
    for period in (0, 4, T):
        found = em.optimize_robust(em.load(source), {"keep": keeps}, learn_at=period)
        expected = np.where(np.arange(T) < period, best.mean(0), best)
        assert found.learning.policies["mu"] == pytest.approx(expected, abs=1e-4)
        assert found.policy["mu"] == pytest.approx(best.mean(0)[:period], abs=1e-4)
        assert found.learning.value == pytest.approx(best.var(0)[period:].sum(), abs=1e-7)
        assert found.learning.known - found.learning.never == pytest.approx(best.var(0).sum())
    flags = ["robust", source, "--grid", "keep=0.2,0.5,0.9", "--learn-at"]
    said = cli(*flags, 4, "--out", "learnt", "--json")
    assert said["learning"]["share"] == pytest.approx(best.var(0)[4:].sum() / best.var(0).sum())
    assert len(pd.read_csv("learnt/policies.csv")) == 3 * T
    assert "from 0 to 12" in cli(*flags, 13, code=2).stderr
    assert "tail" in cli(*flags, 4, "--tail", 0.5, code=2).stderr
