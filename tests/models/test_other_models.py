import numpy as np
import pandas as pd
import pytest

import epimacro as em
from benchmarks import independent, stress
from tests.conftest import DATA, reference

GETACHEW, CMV = reference("getachew"), reference("cmv")


@pytest.mark.parametrize(
    ("case", "preset"), [("no-lockdown", "kubota-macro"), ("lockdown", "kubota-macro-lockdown")]
)
def test_kubota_macro_matches_dynare(case, preset):
    expected = pd.read_csv(DATA / "kubota_dynare.csv").query(f"case == '{case}'")
    paths = em.solve(em.load(preset).replace(listing=1)).paths
    for name in "SIRD":
        assert paths[name] == pytest.approx(expected[name].to_numpy(), abs=1e-8)


def test_kubota_sir_trades_output_for_lives():
    scenario = em.load("kubota-sir")
    assert em.solve(scenario.replace(listing=1)).paths["S"][0] == 1
    best = em.optimize(scenario)
    assert best.welfare == pytest.approx(
        -best.paths["output_loss"].sum() - 8300 * best.summary["deaths"]
    )
    assert best.gain > 0 and best.lives_saved() > 0
    assert em.optimize(scenario.replace(death_cost=0)).paths["L"].max() < 1e-3
    points = em.frontier(scenario, 4).to_dataframe().loc["frontier"]
    assert points.deaths.is_monotonic_increasing and points.consumption_loss.is_monotonic_decreasing


@pytest.mark.parametrize("name", GETACHEW)
def test_getachew_matches_the_reference(name):
    expected = GETACHEW[name]
    changes = dict(expected["changes"])
    changes["vaccine_as_printed"] = changes.pop("vaccine_base", "") == "NV"
    changes["lockdown_of_susceptible"] = changes.pop("lock_base", "") == "N1"
    result = em.solve(em.load("getachew-laissez-faire").replace(**changes))
    for figure in ("peak_infected", "deaths", "ever_infected"):
        assert result.summary[figure] == pytest.approx(expected[figure], abs=1e-8)
    assert result.summary["peak_period"] == expected["peak_week"]
    for path, value in expected["household"].items():
        assert result.paths[{"tax": "M"}.get(path, path)][0] == pytest.approx(
            value, abs=1e-8, rel=1e-10
        )
    for path in "SIVKRDY":
        assert result.paths[path][100] == pytest.approx(expected["week_100"][path], abs=1e-8)


def test_getachew_reaches_the_corner_of_full_distancing():
    scenario = em.load("getachew-laissez-faire")
    assert em.solve(scenario.replace(v=0.0012)).paths["chi"].max() < 1
    assert em.solve(scenario.replace(v=0.0013)).paths["chi"].min() == 1


def cmv_scenario(name):
    changes = dict(CMV[name]["changes"])
    scenario = em.load("cmv-cares" if changes.pop("cares", None) else "cmv-benchmark")
    contacts, surprised = changes.pop("mult", 1.0), changes.pop("mult_from", 0)
    changes.pop("T", None)
    return scenario.replace(
        **changes, horizon=CMV[name]["horizon"], contacts=1.0 if surprised else contacts
    ), contacts


@pytest.mark.parametrize(
    "name",
    [
        n
        for n, case in CMV.items()
        if case["horizon"] == 3000 and "started" not in n and "old" not in n
    ],
)
def test_cmv_equilibria_match_the_reference(name):
    scenario, contacts = cmv_scenario(name)
    result = em.solve(scenario)
    if "surprise" in name:
        result = em.surprise(result, 40, contacts=contacts, horizon=3000)
    assert result.summary["deaths"] == pytest.approx(CMV[name]["deaths"], abs=1e-7)
    assert result.summary["peak_hospital"] == pytest.approx(CMV[name]["peak_hospital"], abs=1e-7)
    assert result.welfare - result.paths["vz"][0] == pytest.approx(
        CMV[name]["welfare_minus_vz"], abs=1e-4
    )


@pytest.mark.parametrize("name", ["planner", "text/planner_m5_developing"])
@pytest.mark.slow
def test_cmv_planner_and_best_response_match_the_reference(name):
    plan = em.optimize(cmv_scenario(name)[0], planner="direct", window=(0, 999))
    assert plan.summary["deaths"] == pytest.approx(CMV[name]["deaths"], abs=1e-6)
    assert plan.welfare == pytest.approx(CMV[name]["welfare_minus_vz"], abs=1e-3)
    assert em.best_response(plan).paths["p"].min() == pytest.approx(
        CMV[name]["best_response_min"], abs=1e-3
    )


def test_cmv_social_cost_of_a_death_lowers_welfare_and_moves_no_choice():
    scenario = em.load("cmv-fear").replace(initial={"x": np.full(18, 1e-4)})
    private, social = em.solve(scenario), em.solve(scenario.replace(M_extra=1e4))
    deaths = np.diff(private.paths["D"], prepend=0)
    discounted = deaths @ scenario.parameters["beta"] ** np.arange(3000)
    assert np.array_equal(private.paths["p"], social.paths["p"])
    assert private.welfare - social.welfare == pytest.approx(1e4 * discounted, rel=1e-10)


def test_cmv_externality_and_multiplier_match_finite_differences_and_section_7_1(draft):
    scenario = em.load("cmv-sigma10").replace(M_extra=3e4)
    found, commanded = em.externalities(em.solve(scenario)), em.mechanical(scenario)
    x, given = em.Namespace(found.paths), em.Namespace(scenario.parameters)
    inside = (x.p > 1e-3) & (x.p < 1 - 1e-3)
    for day in np.flatnonzero(inside)[::20]:
        step = 1e-4 * (np.arange(3000) == day)
        up, down = (em.solve(commanded.replace(p=x.p + s)).welfare for s in (step, -step))
        assert x.social_value[day] == pytest.approx((up - down) / 2e-4 / given.beta**day, rel=1e-5)
    assert inside.sum() > 20
    assert x.externality[inside] == pytest.approx(-x.social_value[inside], abs=1e-6)
    earned = (x.S + x.A) * (1 - given.q) * (x.e + x.p * (x.w - x.e)) ** -10 * (x.w - x.e)
    caught = x.multiplier * (1 - given.q) * (x.phi_m - x.phi_n) + x.externality_today
    assert x.social_value == pytest.approx(earned - caught, abs=1e-9)


def test_externalities_on_the_command_line(cli):
    found = cli("solve", "cmv-benchmark", "--externalities", "--json", "--out", "saved")
    assert found["paths"]["multiplier"] == em.load_result("saved").paths["multiplier"].tolist()
    assert "declares no ext" in cli("solve", "kubota-sir", "--externalities", code=2).output


def test_cmv_has_several_equilibria_and_solve_returns_the_first():
    scenario = em.load("cmv-benchmark").replace(M=83_860)
    deaths = em.equilibria(scenario, 8).to_dataframe().deaths
    assert deaths.iloc[0] == em.solve(scenario).summary["deaths"]
    assert {0.00979, 0.00761} <= set(deaths.round(5))


@pytest.mark.slow
def test_cmv_benefit_keeps_to_its_budget_and_beats_a_flat_one():
    scenario = em.load("cmv-benchmark").replace(horizon=300, budget=6)
    best = em.optimize(scenario, instrument="e", starts=1)
    assert best.summary["benefit_cost"] == pytest.approx(6, rel=1e-6)
    assert independent.cmv(best) < independent.LIMIT
    flat = em.solve(scenario.replace(e=[0.38] * 50 + [0.65] * 40), start=best)
    assert flat.summary["benefit_cost"] < 6 and best.welfare > flat.welfare


@pytest.mark.parametrize(
    ("model", "count"), [("kubota-sir", 50), ("kubota-macro", 50), ("getachew", 50), ("cmv", 25)]
)
def test_draws_solve_and_satisfy_the_printed_equations(model, count):
    converged, residuals, _ = np.array(list(stress.trials(model, count))).T
    assert converged.all()
    assert residuals.max() < independent.LIMIT


@pytest.mark.parametrize(
    ("preset", "names"),
    [
        ("kubota-sir-lockdown", ("pi", "pi_d")),
        ("kubota-macro-lockdown", ("pi", "theta")),
        ("getachew-lockdown", ("iota", "alpha", "sigma")),
        ("cmv-fear", ("M", "gamma", "e0")),
    ],
)
def test_gradients_match_finite_differences(preset, names):
    scenario = em.load(preset)
    gradient = em.welfare_gradient(scenario, *names)[1]
    for name in names:
        value = scenario.parameters[name]
        up, down = (
            em.solve(scenario.replace(**{name: value * k}), tolerance=1e-11).welfare
            for k in (1 + 1e-5, 1 - 1e-5)
        )
        assert gradient[name] == pytest.approx((up - down) / (2e-5 * value), rel=1e-4)
