"""Equilibria and plans in a tree, against the reference, IPOPT and what must hold by definition."""

import jax
import numpy as np
import pytest

import epimacro as em
from benchmarks.risk import CAP, DATES, small_tree
from tests.conftest import EXAMPLES

#: From `python -m benchmarks tree`, with no limit and with one on the infected.
IPOPT, IPOPT_CAPPED = 8272.83685135, 8272.12730756


@pytest.fixture(scope="module")
def tree():
    return small_tree()


def test_the_reference_is_met(draft):
    """The figures are those of damped iteration on hand-derived conditions."""
    found = em.solve(em.anticipate(em.load("ert-basic"), hazard=0.02, window=(0, 103), pi_3=0.55))
    assert found.welfare == pytest.approx(8277.666196428661, abs=1e-8)
    deaths = [case.summary["deaths"] for case in (found, found.trunk, found.branch(20))]
    expected = [0.0032689823094272904, 0.0026876765117807436, 0.003702112234944373]
    assert deaths == pytest.approx(expected, abs=1e-11)
    assert found.paths["I"].max() == pytest.approx(0.052889395885069246, abs=1e-10)
    table = found.outcomes()
    assert table["chance"][[0, 21]].tolist() == pytest.approx([0.98**104, 0.02 * 0.98**20])
    median = found.quantiles([0.5])["deaths"].item()
    below, upto = (
        table["chance"][x].sum() for x in (table.deaths < median, table.deaths <= median)
    )
    assert below < 0.5 <= upto


def test_a_risk_that_is_none_or_certain_gives_the_plain_solution(draft):
    plain = em.load("ert-basic").replace(horizon=80)
    risky = em.anticipate(plain, hazard=0.3, window=(20, 22), transmission=1.3, pi_3=0.39)
    risky = risky.replace(**{"then.pi_3": plain.parameters["pi_3"]})
    foreseen = em.solve(plain.replace(transmission=np.where(np.arange(80) > 20, 1.3, 1.0)))
    certain = em.solve(risky.replace(hazard=1.0))
    cases = [
        (none := em.solve(risky.replace(hazard=0.0)), none, em.solve(plain)),
        (idle := em.solve(risky.replace(**{"then.transmission": 1.0})), idle, em.solve(plain)),
        (certain, certain.branch(20), foreseen),
    ]
    for whole, history, expected in cases:
        assert whole.welfare == pytest.approx(expected.welfare, abs=1e-8)
        assert whole.summary == pytest.approx(expected.summary, rel=1e-8, abs=1e-9)
        for name, path in expected.paths.items():
            assert history.paths[name] == pytest.approx(path, rel=1e-8, abs=1e-8), name


def test_a_vaccine_as_the_event_is_erts_vaccine_model(draft):
    plain = em.load("ert-basic").replace(horizon=120)
    found = em.solve(em.anticipate(plain, hazard=1 / 52, arrives="vaccine"))
    theirs = em.solve(plain.replace(delta_v=1 / 52))
    assert found.welfare == pytest.approx(theirs.welfare, abs=1e-6)
    assert found.paths["I"] == pytest.approx(theirs.paths["I"], abs=1e-8)
    assert found.summary["deaths"] == pytest.approx(em.expected_deaths(theirs), abs=1e-8)
    after = found.branch(30)
    assert not after.paths["S"][31:].any() and after.paths["S"][30] > 0.5
    assert after.summary["ever_infected"] == pytest.approx(1 - found.paths["S"][31], abs=1e-12)


@pytest.mark.slow
def test_gradients_are_the_finite_differences(tree, draft):
    tree = tree.replace(mu=0.1, hazard=[0.1, 0.2, 0.3])
    welfare, slopes = em.welfare_gradient(tree, "hazard", "poorer.A", "worse.pi_3", "mu", "pi_r")
    assert welfare == pytest.approx(em.solve(tree).welfare, abs=1e-8)
    for name, slope in slopes.items():
        value = tree.economy.value_of(name)
        step = 1e-4 * value * np.random.default_rng(0).normal(size=np.shape(value))
        ends = [em.solve(tree.replace(**{name: value + x}), tolerance=1e-12) for x in (step, -step)]
        change = (ends[0].welfare - ends[1].welfare) / 2
        assert np.vdot(slope, step) == pytest.approx(change, rel=1e-5), name


@pytest.mark.slow
def test_the_contingent_plan_is_ipopts_and_keeps_its_limit_on_every_branch(tree):
    class Ending(type(tree.model)):
        stationary_terminal = False  # So that no longer horizon is compiled as well.

    tree, limits = tree.with_model(Ending()), {"I": CAP}
    best, free = (em.optimize(tree, limits=x, starts=1) for x in (limits, {"I": 0.5}))
    assert [free.welfare, best.welfare] == pytest.approx([IPOPT, IPOPT_CAPPED], abs=1e-6)
    assert best.histories.paths["I"].max() == pytest.approx(CAP, rel=2e-7)
    for date in DATES:
        worse, poorer = (best.branch(date, name).paths["mu"] for name in ("worse", "poorer"))
        assert (worse[: date + 1] == best.policy["mu"][: date + 1]).all()
        assert (worse[: date + 1] == poorer[: date + 1]).all() and abs(worse - poorer).max() > 0.1
    looser = em.optimize(tree, limits={"I": CAP + 1e-5}, starts=1)
    price = (looser.welfare - best.welfare) / 1e-5
    assert best.shadow_prices["I"].sum() == pytest.approx(price, rel=5e-3)
    assert em.solve(best.scenario).welfare == pytest.approx(best.welfare, abs=1e-7)
    assert em.solve(best.scenario.replace(mu=0)).welfare == pytest.approx(best.baseline.welfare)


@pytest.mark.parametrize("seed", range(3))
def test_a_users_model_at_random_parameters(seed, draft):
    """A branch is a plain equilibrium from where it begins, and the trunk's values average them."""
    random, plain = np.random.default_rng(seed), em.load(EXAMPLES / "two_ages.py")
    plain = plain.replace(horizon=60, shopping=random.uniform(0.2, 0.6), mu=random.uniform(0, 0.3))
    then = {"fatality[1]": random.uniform(0.01, 0.06), "mu[0]": random.uniform(0, 0.5)}
    hazard = random.uniform(0, 0.5, 4)
    found = em.solve(em.anticipate(plain, hazard=hazard, window=(8, 11), **then))
    branch, trunk, p = found.branch(9).paths, found.paths, plain.parameters
    states = {name: branch[name][10] for name in "SIRD"}
    alone = em.solve(plain.replace(horizon=50, initial=states, **then))
    for name in ("I", "cs", "Us", "mu"):
        assert branch[name][10:] == pytest.approx(alone.paths[name], rel=1e-7, abs=1e-8)
    Us, Ui = ((1 - hazard[1]) * trunk[n][10] + hazard[1] * branch[n][10] for n in ("Us", "Ui"))
    cs, shops = trunk["cs"][9], p["shopping"] * p["contacts"] @ (trunk["c"][9] * trunk["I"][9])
    condition = 1 / cs - cs * (1 + trunk["mu"][9]) + p["beta"] * shops * (Ui - Us)
    assert condition == pytest.approx(0, abs=1e-8)


def test_a_failure_names_its_branch(draft):
    plain = em.load("kubota-sir")
    risky = em.anticipate(plain, hazard=0.1, window=(5, 6), pi=40.0)
    with pytest.raises(em.ConvergenceError, match=r"kubota-sir \(event in week [56]\).* outside"):
        em.solve(risky)


def test_unchecked_chances_give_no_number():
    def deaths(hazard):
        risky = em.anticipate(em.load("kubota-sir"), hazard=hazard, window=(5, 6), pi=0.7)
        return em.solve(risky).summary["deaths"]

    found = jax.vmap(deaths)(np.array([0.3, 1.2]))
    assert found[0] == pytest.approx(deaths(0.3)) and np.isnan(found[1])


TWO = {"a": em.Event(0.5, pi_3=0.5), "b": em.Event(0.6)}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"hazard": 1.2}, r"hazard is 1.2.*\[0, 1\]"),
        ({"hazard": [0.1, np.nan], "window": (0, 1)}, "hazard is nan"),
        ({"hazard": [0.1, 0.2]}, "one for each of the 11 dates"),
        ({"window": (0, 250)}, "beyond the horizon"),
        ({"window": (9, 3)}, "must run forward"),
        ({"window": 3}, "a first and a last period"),
        ({"window": (0, 2.5)}, "whole periods"),
        ({"every": 0}, "at least 1"),
        ({"outcomes": TWO}, "add up to 1.1"),
        ({"outcomes": {"a b": em.Event()}}, "one word"),
        ({"outcomes": {"a": 1.0}}, "Give the outcomes as in"),
        ({"outcomes": {f"a{k}": em.Event(0.1) for k in range(10)}, "window": None}, "too large"),
        ({"pi3": 0.5}, "Did you mean 'pi_3'"),
        ({"horizon": 50}, "Unknown parameter or path"),
        ({"pi_r": 0.9, "pi_d": 0.2}, "After the event.*at most 1"),
        ({"mu": -2}, "After the event.*mu"),
        ({"mu": np.nan}, "After the event.*mu"),
        ({"mu": [0.1, 0.2]}, "each of the 250 periods"),
        ({"arrives": "cure"}, "Unknown discovery"),
    ],
)
def test_a_bad_risk_is_refused(given, message):
    with pytest.raises(em.InputError, match=message):
        em.anticipate(em.load("ert-basic"), **{"hazard": 0.1, "window": (0, 10), **given})


def test_what_cannot_take_a_risk_says_so(tree):
    with pytest.raises(em.InputError, match="count twice"):
        em.anticipate(em.load("ert-vaccine"), hazard=0.1, arrives="vaccine")
    with pytest.raises(em.InputError, match=r"Dynare file.*expectation"):
        em.anticipate(em.load(EXAMPLES / "dynare" / "ert.mod"), hazard=0.1, mu=0.1)
    with pytest.raises(em.InputError, match="beyond the horizon"):
        tree.replace(horizon=15)
    with pytest.raises(em.InputError, match="one event"):
        em.anticipate(tree, hazard=0.1)
    for tool in (em.frontier, em.steady_state, em.best_lockdown, em.compare_rules, em.mechanical):
        with pytest.raises(em.InputError, match="has a foreseen risk"):
            tool(tree)
    with pytest.warns(em.EpimacroWarning, match="from later periods"):
        em.anticipate(em.load("cmv-benchmark"), hazard=0.1, window=(0, 3))
