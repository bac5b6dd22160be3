import numpy as np
import pytest

import epimacro as em

BASIC, BENCHMARK = em.load("ert-basic"), em.load("ert-benchmark")
pytestmark = pytest.mark.usefixtures("optimised")


@pytest.fixture(scope="module")
def ramsey():
    return em.optimize(BENCHMARK)


def test_welfare_is_in_order(ramsey):
    rules = em.compare_rules(BENCHMARK)
    assert all(0 < share < 1 for share in list(rules.shares.values())[1:-1])
    smart, delivered = (
        em.optimize(BENCHMARK, planner=name) for name in ("smart", "smart-delivery")
    )
    late = em.surprise(ramsey.baseline, 33, optimize=True, horizon=250)
    assert (
        delivered.welfare > smart.welfare > ramsey.welfare > late.welfare > ramsey.baseline.welfare
    )
    assert smart.paths["ni"][:100].max() == 0 and smart.summary["deaths"] < 1e-3
    # With no contagion and no discovery to wait for, marginal utilities are equal.
    equal = em.optimize(em.load("ert-basic"), planner="smart-delivery").paths
    assert equal["ci"][:50] == pytest.approx(equal["cs"][:50], rel=5e-3)


def test_rules_are_kept_to():
    blocks = em.optimize(BASIC, block=13, window=(5, 60), bounds=(0, 0.5)).paths["mu"]
    assert set(np.nonzero(np.diff(blocks))[0] + 1) <= {5, 18, 31, 44, 57, 61}
    assert blocks.max() == 0.5 and not blocks[:5].any() and not blocks[61:].any()
    assert np.abs(np.diff(em.optimize(BASIC, max_change=0.02).paths["mu"])).max() == pytest.approx(
        0.02, abs=1e-6
    )


def test_no_nearby_lockdown_beats_the_best_one():
    best = em.best_lockdown(BASIC)
    (first, last), level, weeks = best.window, best.paths["mu"].max(), np.arange(250)
    for a, b, factor in np.random.default_rng(0).uniform([-6, -6, 0.9], [6, 6, 1.1], (40, 3)):
        other = level * factor * ((weeks >= first + a) & (weeks <= last + b))
        assert em.solve(BASIC.replace(mu=other)).welfare < best.welfare


def test_a_cap_holds_and_its_shadow_price_is_the_slope_of_welfare():
    low, middle, high = (em.optimize(BASIC, limits={"I": cap}) for cap in (0.0199, 0.02, 0.0201))
    assert middle.summary["peak_infected"] == pytest.approx(0.02, abs=1e-8)
    assert middle.shadow_prices["I"].sum() == pytest.approx(
        (high.welfare - low.welfare) / 2e-4, rel=1e-3
    )
    assert not em.optimize(BASIC, limits={"I": 0.1}).shadow_prices["I"].any()


def test_an_infeasible_cap_gives_the_lowest_peak():
    scenario = em.load("kubota-sir")
    with pytest.raises(em.InfeasibleError, match="infeasible") as caught:
        em.optimize(scenario, bounds=(0, 0.1), limits={"I": 0.002})
    strictest = em.solve(scenario.replace(L=0.1)).summary["peak_infected"]
    assert caught.value.closest == pytest.approx(strictest, rel=1e-6)


def test_the_optimiser_backs_off_from_policies_with_no_equilibrium():
    # With too little lockdown, the disease spreads so fast that S turns negative.
    scenario = em.load("kubota-sir").replace(pi=3.0, L=0.5, death_cost=20)
    assert not em.solve(scenario.replace(L=0.0), throw=False).converged
    best = em.optimize(scenario, throw=False, max_evaluations=300)
    assert best.objective > em.solve(scenario).welfare
    assert best.paths["S"].min() >= -1e-10


def test_running_out_of_evaluations_is_a_failure():
    with pytest.raises(em.ConvergenceError, match="projected gradient"):
        em.optimize(BASIC, max_evaluations=3)
    found = em.optimize(BASIC, max_evaluations=3, throw=False)
    assert not found.converged and 0 < found.gain < em.optimize(BASIC).gain


def test_starts_agree_and_gains_are_in_plain_units():
    best = em.optimize(BASIC, starts=4)
    assert [start.objective for start in best.starts] == pytest.approx([8284.744638] * 4, abs=1e-5)
    assert best.lives_saved(1e6) == pytest.approx(2678.974 - 2151.526, abs=0.01)
    assert np.log1p(best.consumption_equivalent) / (1 - BASIC.parameters["beta"]) == pytest.approx(
        best.gain
    )


def test_command_planner_treats_everyone_alike_within_resources():
    paths = em.optimize(em.load("li-basic"), planner="command").paths
    assert (paths["cs"] == paths["ci"]).all() and (paths["ns"] == paths["nr"]).all()
    assert paths["C"] == pytest.approx(BASIC.parameters["A"] * paths["N"])
    assert paths["externality"][:200].min() > 0 and paths["eps"].max() > 0.1


def test_a_surprise_that_changes_nothing_changes_nothing():
    original = em.solve(em.load("li-benchmark").replace(mu=[0.2] * 50))
    again = em.surprise(original, 20)
    assert again.welfare == pytest.approx(original.welfare, abs=1e-8)
    for name, path in original.paths.items():
        assert again.paths[name] == pytest.approx(path, rel=1e-7, abs=1e-8)


def test_early_exit_and_chained_surprises(ramsey):
    early = em.surprise(ramsey, 12, mu=0, horizon=250)
    assert np.diff(early.paths["C_gap"])[11] == pytest.approx(0.17, abs=0.015)
    assert early.summary["deaths"] > ramsey.summary["deaths"] and early.welfare < ramsey.welfare
    chained = em.surprise(early, 30, pi_3=0.5, horizon=250)
    assert (chained.paths["I"][:31] == early.paths["I"][:31]).all() and len(chained.segments) == 3
    direct = BENCHMARK.replace(pi_3=0.5, initial={name: early.paths[name][30] for name in "SIRD"})
    assert chained.paths["I"][30:] == pytest.approx(em.solve(direct).paths["I"], abs=1e-10)


def test_arrivals_and_expected_deaths_match_closed_forms():
    result = em.solve(em.load("ert-vaccine"))
    infected, dead = result.paths["I"], result.paths["D"]
    assert em.surprise(result, 30, arrives="treatment", horizon=250).summary["deaths"] == dead[30]
    by_date = np.append((dead + 0.005 * infected)[1:], result.summary["deaths"])
    assert em.surprise(result, 30, arrives="vaccine", horizon=250).summary[
        "deaths"
    ] == pytest.approx(by_date[29])
    waiting = (51 / 52) ** np.arange(250)
    vaccinated = em.surprise(result, 30, arrives="vaccine", horizon=250)
    for history in (vaccinated, em.surprise(vaccinated, 40, horizon=250)):
        assert history.summary["ever_infected"] == pytest.approx(1 - result.paths["S"][30])
    assert em.expected_deaths(result) == pytest.approx(
        np.append(waiting[:-1] / 52, waiting[-1]) @ by_date
    )


def test_the_mechanical_epidemic_has_the_calibrated_size():
    summary = em.solve(em.mechanical(em.load("li-basic"))).summary
    assert summary["ever_infected"] == pytest.approx(0.6, abs=1e-9) and summary["peak_period"] == 31


def test_the_frontier_is_monotone_and_below_the_marked_policies():
    found = em.frontier(BASIC, 6, policies={"mine": BASIC.replace(mu=[0.3] * 40)})
    points = found.to_dataframe().loc["frontier"]
    assert len(points) == 6
    assert points.deaths.is_monotonic_increasing and points.consumption_loss.is_monotonic_decreasing
    for marked in found.marked.values():
        worse = points[points.deaths >= marked.summary["deaths"] - 1e-9]
        assert worse.consumption_loss.max() <= marked.summary["consumption_loss"] + 1e-6


def test_elasticities_match_finite_differences():
    scenario = em.load("li-basic")
    table = em.sensitivities(scenario).elasticities
    for name in ("chi", "pi_3", "A"):
        up, down = (
            em.solve(scenario.replace(**{name: scenario.parameters[name] * k})).summary
            for k in (1.0001, 1 / 1.0001)
        )
        for figure in ("deaths", "first_year_consumption", "R0"):
            assert table.loc[name, figure] == pytest.approx(
                np.log(up[figure] / down[figure]) / (2 * np.log(1.0001)), rel=1e-4
            )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (2, 1)}, "low to high"),
        ({"bounds": (-1, 1)}, "leave the range"),
        ({"instrument": "moo"}, "Unknown instrument"),
        ({"instrument": "transmission"}, "no default bounds"),
        ({"window": (10, 300)}, "within periods"),
        ({"block": 0}, "at least 1"),
        ({"planner": "smrt"}, "Did you mean 'smart'"),
        ({"limits": {"I": np.nan}}, "finite"),
        ({"starts": 0}, "starts"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(em.InputError, match=message):
        em.optimize(BASIC, **options)
