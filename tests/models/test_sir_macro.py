import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import epimacro as em
from benchmarks import independent, stress
from epimacro.models import SirMacro
from tests.conftest import DATA, reference

REFERENCE = reference("ert_li")
SHARES = (
    "peak_infected",
    "deaths",
    "ever_infected",
    "first_year_consumption",
    "first_year_caution",
    "peak_caution",
)


@pytest.mark.parametrize("name", REFERENCE)
def test_equilibrium_and_gradient_match_the_reference(name):
    result, expected = em.solve(em.load(name)), REFERENCE[name]["equilibrium"]
    assert result.welfare == pytest.approx(expected["welfare"], abs=1e-6)
    assert result.summary["peak_period"] == expected["peak_period"]
    for figure in SHARES:
        assert result.summary[figure] == pytest.approx(expected[figure], abs=1e-8)
    assert independent.sir_macro(result) < independent.LIMIT
    gradient = em.welfare_gradient(em.load(name), "mu")[1]["mu"]
    for week, slope in REFERENCE[name]["welfare_gradient_at_no_policy"].items():
        assert gradient[int(week)] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("name", REFERENCE)
def test_ramsey_matches_the_reference(name):
    best, expected = em.optimize(em.load(name)), REFERENCE[name]["ramsey"]
    assert best.converged and best.optimality <= 1e-6
    assert best.welfare == pytest.approx(expected["welfare"], abs=1e-5)
    assert best.baseline.welfare == pytest.approx(
        REFERENCE[name]["equilibrium"]["welfare"], abs=1e-6
    )
    mu = best.paths["mu"]
    assert [mu[0], mu.max()] == pytest.approx([expected["mu_0"], expected["mu_peak"]], abs=1e-3)
    assert mu.argmax() == expected["mu_peak_period"]


@pytest.mark.parametrize("name", ["ert-basic", "ert-benchmark"])
def test_every_rate_matches_ipopt(name):
    best = em.optimize(em.load(name), bounds=(-0.9, 2))
    assert best.paths["mu"] == pytest.approx(pd.read_csv(DATA / "ramsey_ipopt.csv")[name], abs=1e-4)


def test_li_basic_gives_the_thesis_figures():
    summary = em.solve(em.load("li-basic")).summary
    figures = [
        100 * summary[n]
        for n in ("first_year_consumption", "peak_infected", "deaths", "first_year_caution")
    ]
    assert np.round(figures, 4).tolist() == [-1.9958, 1.3892, 0.1757, 15.9471]


def test_infections_match_the_authors_matlab(shared):
    theirs = pd.read_csv(shared / "reference" / "ert-authors-matlab-baseline.csv")["I"][:250]
    assert em.solve(em.load("ert-basic")).paths["I"] == pytest.approx(theirs, abs=1e-7)


@pytest.mark.parametrize("name", ["ert-benchmark", "li-benchmark"])
def test_no_household_gains_by_deviating(name):
    result = em.solve(em.load(name).replace(mu=[0.5] * 40))
    p, x = independent.unpack(result)
    later = {kind: result.paths[kind][1:] for kind in ("Us", "Ui", "Ur")}
    x = type(x)(**{n: path[:-1] for n, path in vars(x).items()})

    def week(hours, productivity=1.0):
        consumption = (p.A * productivity * hours + x.transfer) / (1 + x.mu)
        return consumption, np.log(consumption) - p.theta / 2 * hours**2

    def susceptible(hours, caution):
        c, utility = week(hours)
        tau = (1 - p.a * caution) * x.I * (p.pi_1 * c * x.ci + p.pi_2 * hours * x.ni + p.pi_3)
        caught = tau * (1 - p.delta_v * p.vaccine_protects_exposed)
        waiting = (1 - tau) * (1 - p.delta_v)
        ahead = caught * later["Ui"] + waiting * later["Us"] + (1 - caught - waiting) * later["Ur"]
        return utility - p.chi / 2 * caution**2 + p.beta * ahead

    assert susceptible(x.ns, x.eps) == pytest.approx(x.Us, abs=1e-9)
    moves = np.array([-0.5, -1e-1, -1e-2, -1e-4, 0, 1e-4, 1e-2, 1e-1, 0.5])[:, None]
    for move in moves:
        assert (susceptible(x.ns * (1 + moves), np.clip(x.eps + move, 0, 1)) <= x.Us + 1e-10).all()
    for hours, productivity in ((x.ni, p.phi_i), (x.nr, 1.0)):
        assert (
            week(hours * (1 + moves), productivity)[1] <= week(hours, productivity)[1] + 1e-12
        ).all()


def test_two_hundred_draws_solve_with_no_guess():
    converged, residuals, _ = np.array(list(stress.trials("sir-macro", 200))).T
    assert converged.all()
    assert residuals.max() < independent.LIMIT


def test_the_independent_check_notices_a_wrong_path():
    result = em.solve(em.load("li-basic"))
    wrong = em.Result.assemble(result.scenario.replace(chi=1.001), result)
    assert independent.sir_macro(wrong) > 1e-5


def test_transmission_from_the_final_size_and_its_derivative():
    scenario = em.load("ert-basic")
    solved = em.calibrate_transmission(scenario.replace(pi_3=0.1)).parameters
    assert [solved[f"pi_{k}"] for k in "123"] == pytest.approx(
        [7.84084244e-8, 1.24421652e-4, 0.390186301], rel=1e-8
    )

    def pi_3(size):
        return em.calibrate_transmission(scenario, size).parameters["pi_3"]

    assert jax.grad(pi_3)(0.7) == pytest.approx((pi_3(0.70001) - pi_3(0.69999)) / 2e-5, rel=1e-6)
    with pytest.raises(em.InputError, match="final size"):
        em.calibrate_transmission(scenario, 1.0)


def test_season_multiplier_and_fatigue_are_the_paths_they_stand_for():
    scenario, weeks = em.load("li-basic"), np.arange(250)
    built_in = scenario.replace(seasonality=0.2, seasonal_peak=10, fatigue=0.05, mu=0.4)
    season = 1 + 0.2 * np.cos(2 * np.pi * (weeks - 10) * 7 / 365.25)
    by_hand = scenario.replace(transmission=season, mu=0.4 * np.exp(-0.05 * weeks))
    assert em.solve(built_in).paths["I"] == pytest.approx(em.solve(by_hand).paths["I"], abs=1e-10)
    scaled = scenario.replace(**{f"pi_{k}": 1.2 * scenario.parameters[f"pi_{k}"] for k in "123"})
    assert em.solve(scenario.replace(transmission=1.2)).welfare == pytest.approx(
        em.solve(scaled).welfare, abs=1e-7
    )


class Deadlier(SirMacro):
    factor: float = em.parameter(2.0)

    def mortality(self, now):
        return self.factor * self.pi_d

    def terminal(self, last):
        return SirMacro.terminal(self.with_parameters(pi_d=self.factor * self.pi_d), last)


@pytest.mark.slow
def test_a_planner_keeps_what_a_subclass_changes():
    changed = em.optimize(em.Scenario(Deadlier()), planner="command")
    same = em.optimize(em.Scenario(SirMacro(), pi_d=2 * SirMacro().pi_d), planner="command")
    assert changed.welfare == pytest.approx(same.welfare, abs=1e-6)
    copied = pickle.loads(pickle.dumps(changed.scenario))
    assert em.solve(copied).welfare == pytest.approx(changed.welfare, abs=1e-8)
