"""Budgets, one group's instrument and arrays of bounds, against closed forms."""

import jax
import numpy as np
import pandas as pd
import pytest

import epimacro as em
from epimacro.policy.instruments import choose_instruments, no_policy
from epimacro.policy.long_run import lifted_after

#: Each region's spending is best at its own target, whatever the others do.
SOURCE = """
import numpy as np
import epimacro as em

class Regions(em.Model):
    stationary_terminal, default_horizon = False, 6
    group_labels = ("north", "south", "east")
    need: float = em.parameter(1.0)

    def exogenous(self):
        mu = em.Exogenous("Spending", default=np.zeros(3), valid="[0, 5]", bounds=(0.0, 2.0))
        return {"mu": mu, "gift": em.Exogenous()}

    def initial(self):
        return {"k": 1.0}

    def transition(self, now):
        return {"k": now.k + now.mu.sum()}

    def report(self, now, later):
        gaps = now.mu - self.need * np.array([0.8, 0.4, 0.6])
        return {"loss": (gaps**2).sum() + (now.gift - 1) ** 2}

    def welfare(self, paths):
        return -paths.loss.sum()

    def summary(self, paths, final):
        return {"deaths": 20 - final.k, "consumption_loss": (paths.mu**2).sum()}
"""
BUDGET = """
var gain; varexo effort;
model; gain = effort - effort^2/2; end;
perfect_foresight_setup(periods=6);
perfect_foresight_solver;
"""
TARGET = np.tile([0.8, 0.4, 0.6], (6, 1))
#: The scenario's own policy, which jumps from each period to the next.
OWN = np.array([[0.1, 1.0, 0.0], [0.1, 0.0, 1.5]] * 3)
RISING = np.array([0.2, 0.3, 0.5, 0.6, 0.9, 1.0])
NORTH = {"instrument": "mu[north]", "starts": 1}
pytestmark = pytest.mark.usefixtures("draft")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("instruments") / "regions.py"
    path.write_text(SOURCE)
    return path


@pytest.fixture(scope="module")
def regions(source):
    return em.load(source).replace(mu=OWN)


@pytest.fixture(scope="module")
def risky(regions):
    """The need may double from period 3 on, and the south's spending then ends."""
    return em.anticipate(regions, hazard=0.5, window=(2, 2), need=2.0, **{"mu[south]": 0.0})


def own_but(**levels):
    path = OWN.copy()
    for name, level in levels.items():
        path[:, ("north", "south", "east").index(name)] = level
    return path


def close(expected):
    return pytest.approx(np.asarray(expected), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "limit", "expected", "price"),
    [
        ("total(mu)", 9.0, TARGET - 0.1, 0.2),
        ("total(mu)", em.Limit(lower=12.6), TARGET + 0.1, -0.2),
        ("total(mu)", 11.0, TARGET, 0.0),
        (
            "total(mu[north])",
            em.Limit(upper=1.0, window=(1, 2)),
            TARGET - 0.3 * np.outer([0, 1, 1, 0, 0, 0], [1, 0, 0]),
            0.6,
        ),
    ],
)
def test_a_budget_is_spread_evenly_and_has_its_price(regions, name, limit, expected, price):
    best = em.optimize(regions, limits={name: limit}, starts=1)
    assert best.policy["mu"] == close(expected)
    assert best.shadow_prices[name] == close(price)


def test_an_impossible_budget_gives_the_least_total(regions):
    with pytest.raises(em.InfeasibleError, match=r"total\(mu\) <= 1 is infeasible") as caught:
        em.optimize(regions, limits={"total(mu)": 1.0}, **NORTH)
    assert caught.value.closest == pytest.approx(7.5, abs=1e-3)


def test_a_dynare_file_takes_a_total_and_refuses_a_sum(cli, tmp_path):
    (tmp_path / "budget.mod").write_text(BUDGET)
    problem = "budget.mod", "--instrument", "effort", "--objective", "sum(gain)", "--bounds", "0:2"
    best = cli("optimize", *problem, "--limit", "total(effort)=1@2:5", "--starts", 1, "--json")
    assert best["paths"]["effort"] == close([1, 1, 0.25, 0.25, 0.25, 0.25])
    error = cli("optimize", *problem, "--limit", "sum(effort)=3", "--json", code=2)["error"]
    assert all(words in error for words in ("sum(effort)", "no groups", "total(effort)"))


def test_a_budget_holds_in_every_history_and_in_the_simpler_plans(risky):
    plans = em.compare_plans(risky, limits={"total(mu[north])": 4.8}, **NORTH)
    best = plans.results["Contingent plan"]
    # With x in each early period, the branch has 1.6 - x for each later one, and the trunk's budget
    # is slack. So x minimises (x - 0.8)^2 + x^2 / 2.
    early = [8 / 15] * 3
    assert best.histories.paths["mu"][:, :, 0] == close([early + [0.8] * 3, early + [16 / 15] * 3])
    assert best.shadow_prices["total(mu[north])"] == close(8 / 15)
    reacting = plans.results["Ignore, then react"].histories.paths["mu"]
    assert reacting[:, :, 0] == close(np.full((2, 6), 0.8)) and not plans.misses
    for result in plans.results.values():
        paths = result.histories.paths["mu"]
        assert (paths[:, :, 2] == OWN[:, 2]).all() and (paths[0, :, 1] == OWN[:, 1]).all()
        assert paths[1, :, 1].tolist() == [1, 0, 1, 0, 0, 0]


def test_a_budget_counts_the_periods_before_a_surprise(regions):
    options = {"limits": {"total(mu[north])": 1.5}, **NORTH}
    expected = close(own_but(north=[0.1] * 3 + [0.4] * 3))
    assert em.surprise(em.solve(regions), 3, optimize=options).paths["mu"] == expected
    with pytest.warns(em.EpimacroWarning):
        advice = em.advise(regions, since=3, bounds=(0, RISING), **options)
    actual, untouched, best = (result.paths["mu"] for result in advice.results.values())
    assert best == expected and untouched == close(own_but(north=[0.1] * 3 + [0] * 3))
    assert (actual == OWN).all()
    passed = {"limits": {"total(mu[north])": em.Limit(upper=0.1, window=(0, 1))}}
    with pytest.raises(em.InfeasibleError, match=r"came to 0\.2"):
        em.surprise(em.solve(regions), 3, optimize=passed)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, own_but(north=0.8)),
        ({"instrument": ["mu[2]", "mu[north]"]}, own_but(north=0.8, east=0.6)),
        ({"bounds": {"mu[0]": (0, 0.5), "mu": (0, 0.2)}}, own_but(north=0.5)),
        ({"bounds": (0, RISING)}, own_but(north=np.minimum(RISING, 0.8))),
        ({"bounds": (0, RISING), "block": 2}, own_but(north=[0.2, 0.2, 0.5, 0.5, 0.8, 0.8])),
        ({"window": (1, 3), "block": 3}, own_but(north=[0.1, 0.8, 0.8, 0.8, 0.1, 0.1])),
        ({"window": (2, 5), "max_change": 0.3}, own_but(north=[0.1, 0.1, 0.4, 0.7, 0.8, 0.8])),
        ({"instrument": ["mu[south]", "mu[east]"], "uniform": True}, own_but(south=0.5, east=0.5)),
        (
            {
                "instrument": ["mu[0]", "mu[2]"],
                "tied": [[0, "east"]],
                "bounds": {"mu[2]": (0, RISING)},
            },
            own_but(north=np.minimum(RISING, 0.7), east=np.minimum(RISING, 0.7)),
        ),
        ({"instrument": "mu", "bounds": ([0, 0.5, 0], [0.7, 1, 1])}, [[0.7, 0.5, 0.6]] * 6),
        ({"instrument": "mu", "bounds": (0, OWN)}, np.minimum(OWN, TARGET)),
    ],
)
def test_the_chosen_groups_keep_to_their_rules_and_the_others_stay(regions, options, expected):
    assert em.optimize(regions, **NORTH | options).policy["mu"] == close(expected)


def test_a_group_goes_with_a_whole_path_and_the_baseline_resets_only_those(regions):
    options = {"instrument": ["gift", "mu[north]"], "bounds": {"gift": (0, RISING)}, "starts": 1}
    best = em.optimize(regions.replace(gift=0.3), **options)
    assert best.policy["gift"] == close(RISING) and best.policy["mu"] == close(own_but(north=0.8))
    assert (best.baseline.paths["mu"] == own_but(north=0)).all()
    assert not best.baseline.paths["gift"].any()


def test_a_branchs_blocks_have_the_bounds_of_their_own_periods(risky):
    best = em.optimize(risky, bounds=(0, RISING), block=2, **NORTH)
    trunk, branch = best.histories.paths["mu"]
    assert trunk == close(own_but(north=[0.2, 0.2, 0.5, 0.5, 0.8, 0.8]))
    assert branch == close(own_but(north=[0.2, 0.2, 0.5, 0.6, 0.6, 1], south=[1, 0, 1, 0, 0, 0]))
    # Without policy in the east, the north keeps its plan.
    others = em.solve(no_policy(best.scenario, ["mu[east]"])).histories.paths["mu"]
    assert others == close(best.histories.paths["mu"] * [1, 1, 0])


def test_bounds_are_built_alike_under_jit(regions):
    def box(level):
        scenario = regions.replace(**{"mu[south]": level})
        names = ["mu[north]", "mu[east]"]
        return choose_instruments(scenario, names, (0, RISING), block=3, uniform=True).upper["mu"]

    highest = [0.2] * 3 + [0.6] * 3
    assert jax.jit(box)(0.7) == close(own_but(north=highest, south=0.7, east=highest))


def test_a_longer_horizon_continues_the_bounds_and_the_other_groups(source, tmp_path):
    endless = tmp_path / "endless.py"
    endless.write_text(source.read_text().replace("= False, 6", "= True, 6"))
    scenario = em.load(endless).replace(mu=OWN)
    longer = lifted_after(scenario, {"mu": np.array([False, True, True])}, 8)
    assert longer.paths["mu"][6:].tolist() == [[0, 0, 1.5]] * 2
    with pytest.MonkeyPatch.context() as patch, pytest.warns(em.EpimacroWarning):
        patch.setattr("epimacro.results.horizon.LONGEST", 1)
        best = em.optimize(scenario.replace(horizon="auto"), bounds=(0, RISING / 2), **NORTH)
    north = best.policy["mu"][:, 0]
    assert len(north) > 6 and north == close([*RISING / 2, *[0.5] * (len(north) - 6)])


def test_rules_and_frontiers_leave_the_other_groups_alone(regions):
    rules = em.compare_rules(regions, bounds=(0, RISING), **NORTH).results
    assert rules["Half the peak"].paths["mu"] == close(own_but(north=np.minimum(RISING, 0.4)))
    assert rules["One lockdown"].paths["mu"] == close(own_but(north=[0, 0, *[0.5] * 4]))
    frontier = em.frontier(regions, 2, instrument="mu[north]")
    assert (frontier.marked["No policy"].paths["mu"] == own_but(north=0)).all()
    assert frontier.points[0].paths["mu"] == close(own_but(north=1))
    for result in (*rules.values(), *frontier.points):
        assert (result.paths["mu"][:, 1:] == OWN[:, 1:]).all()


def test_draws_share_one_groups_policy_until_they_are_told_apart(regions):
    draws = pd.DataFrame({"need": [0.5, 2.0]})
    found = em.optimize_robust(regions, draws, learn_at=3, block=2, bounds=(0, RISING), **NORTH)
    early = [0.2, 0.2, 0.5]
    low, high = found.learning.policies["mu"]
    assert low == close(own_but(north=[*early, 0.4, 0.4, 0.4]))
    assert high == close(own_but(north=[*early, 0.6, 0.6, 1.0]))
    assert found.scenario.paths["mu"] == close(own_but(north=[*early, 0, 0, 0]))
    with pytest.raises(em.InputError, match=r"draws change mu\[south\]"):
        em.optimize_robust(regions, pd.DataFrame({"mu[south]": [0.1, 0.2]}), **NORTH)


def test_a_sweep_chooses_one_group_in_each_row(regions):
    options = {"bounds": (0, RISING), **NORTH}
    rows = em.sweep(regions, pd.DataFrame({"need": [0.5, 1.0]}), optimize=options)
    targets = np.array([[0.4], [0.8]])
    gains = (targets**2 - (np.minimum(RISING, targets) - targets) ** 2).sum(1)
    assert rows.to_dataframe()["gain"].to_numpy() == close(gains)


def test_the_command_line_keeps_groups_bounds_and_budgets(cli, source):
    flags = "--set", "mu=0.1", "--instrument", "mu[north]", "--starts", 1
    flags += "--bounds", f"mu[north]=0:{RISING.tolist()}"
    best = cli("optimize", source, *flags, "--out", "a", "--json")
    assert best["paths"]["mu"] == close([[min(x, 0.8), 0.1, 0.1] for x in RISING])
    assert cli("repeat", "a", "--json")["paths"] == best["paths"]
    assert em.load_result("a").bounds["mu"][1][:, 0] == close(RISING)
    later = "--limit", "total(mu[north])=2.2", "--surprise", "3:need=2", "--surprise", "3:optimize"
    north = np.array(cli("optimize", source, *flags, *later, "--json")["paths"]["mu"])[:, 0]
    assert north == close([0.2, 0.3, *[0.425] * 4])
    assert "mu[north]" in cli("explore", source, "--instrument", "mu[north]", code=2).output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"sum(k)": 1}}, r"sum\(k\).*no groups.*total\(k\)"),
        ({"limits": {"sum(mu[north])": 1}}, r"no groups.*total\(mu\[north\]\)"),
        ({"limits": {"total(deaths)": 1}}, "deaths is a summary figure"),
        ({"limits": {"total(need)": 1}}, "Unknown path"),
        ({"limits": {"total(mu)": [1, 2, 3]}}, "cannot be an array"),
        ({"instrument": "mu[west]"}, r"There is no mu\[west\]"),
        ({"instrument": "gift[0]"}, "not an array"),
        ({"bounds": {"mu[south]": (0, 1)}}, r"mu\[south\] has bounds, but is not among"),
        ({"bounds": {"mu[north]": (0, 1), "mu[0]": (0, 2)}}, "same group"),
        ({"bounds": {"mu[north]": (0, [1, 1, 1])}}, "does not fit"),
        ({"bounds": (0, OWN.T)}, "does not fit"),
        ({"bounds": (0, "high")}, "made of numbers"),
        ({"bounds": (0, [1, 1, np.nan, 1, 1, 1])}, "not 0:nan in period 2"),
        ({"bounds": (0.25, RISING)}, "not 0.25:0.2 in period 0"),
        ({"bounds": (0, 6 * RISING)}, "in period 4 leave the range"),
        ({"bounds": (RISING, RISING), "block": 2}, "all the periods of a block"),
        ({"tied": [["north", "south"]]}, r"mu\[south\] cannot be tied"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(regions, options, message):
    with pytest.raises(em.InputError, match=message):
        em.optimize(regions, **NORTH | options)


def test_as_many_periods_as_groups_need_a_row_or_a_column(regions):
    short = regions.replace(horizon=3)
    with pytest.raises(em.InputError, match="ambiguous"):
        choose_instruments(short, bounds=(0, [1, 2, 3]))
    assert choose_instruments(short, bounds=(0, [[1, 2, 3]])).upper["mu"][0].tolist() == [1, 2, 3]
    assert choose_instruments(short, bounds=(0, [[1], [2], [3]])).upper["mu"][0].tolist() == [1] * 3


def test_triggers_refuse_one_group_and_bounds_by_period(regions):
    with pytest.raises(em.InputError, match=r"mu\[north\] cannot be its instrument"):
        em.best_trigger(regions, "k", instrument="mu[north]")
    with pytest.raises(em.InputError, match=r"cannot set mu\[north\] alone"):
        em.follow_trigger(regions, em.Trigger("k", 2, 1, {"mu[north]": 1}))
    with pytest.raises(em.InputError, match="cannot differ by period"):
        em.best_trigger(regions, "k", bounds=(0, RISING))
