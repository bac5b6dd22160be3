import numpy as np
import pytest
from scipy import stats

import epimacro as em
from benchmarks import coverage
from epimacro.calibration.likelihood import FLOOR, NegativeBinomial
from epimacro.calibration.uncertainty import sandwich
from experiments import us_fit
from tests.conftest import EXAMPLES

SCENARIO = em.load("li-basic")
SYNTHETIC = EXAMPLES / "synthetic" / "fit.toml"


def test_targets_are_met_or_named():
    match = em.calibrate(EXAMPLES / "targets.toml")
    summary = em.solve(match.scenario).summary
    assert [summary["R0"], summary["peak_infected"]] == pytest.approx([1.6, 0.02], rel=1e-6)
    with pytest.raises(
        em.ConvergenceError, match=r"peak_infected reaches .*, not 0\.5.*on a bound"
    ):
        em.calibrate(EXAMPLES / "targets.toml", targets={"R0": 1.6, "peak_infected": 0.5})


def test_a_target_may_be_any_function_of_the_paths():
    match = em.match_targets(
        em.load("kubota-sir"), {"pi": (0.4, 6)}, {"week 20": (lambda r: r.paths["D"][20], 0.004)}
    )
    assert em.solve(match.scenario).paths["D"][20] == pytest.approx(0.004, rel=1e-6)


@pytest.mark.parametrize("errors", ["gaussian", "negative-binomial"])
def test_intervals_cover_the_truth(errors):
    assert min(coverage.covered(errors, 20).values()) >= 16


def test_standard_errors_grow_with_serial_correlation_as_theory_says():
    shocks = np.random.default_rng(0).normal(size=600)
    errors = np.convolve(shocks, 0.6 ** np.arange(60))[:600]
    found = sandwich(np.ones((600, 1)), errors - errors.mean(), [slice(600)])
    assert found.covariance[0, 0] ** 0.5 == pytest.approx(1 / (0.4 * 600**0.5), rel=0.2)


def test_negative_binomial_is_scipys():
    data, mean, errors = np.array([0.0, 3, 50]), np.array([1.0, 2, 70]), NegativeBinomial(0.25)
    assert errors.log_likelihood(data, mean) == pytest.approx(
        stats.nbinom.logpmf(data, 4, 4 / (4 + mean + FLOOR)).sum()
    )
    roots, slopes = errors.residuals(data, mean)
    assert roots @ slopes == pytest.approx(
        (errors.log_likelihood(data, mean - 1e-6) - errors.log_likelihood(data, mean + 1e-6)) / 2e-6
    )


def test_drivers_lags_and_rates_are_recovered_and_idle_parameters_named():
    scenario, index = em.load("kubota-sir"), np.clip(np.arange(100) - 10, 0, 20) / 20
    paths = em.solve(scenario.replace(pi=0.7, L=0.2 * index)).paths
    noise = np.random.default_rng(0).normal(1, 1e-4, (2, 60))
    cases = 1e6 * 0.3 * np.interp(np.arange(60) - 1.5, np.arange(-1, 100), np.append(0, paths["T"]))
    observed = {
        "cases": em.Observed("T", cases * noise[0], "flow", 1e6, rate="rate", lag="lag"),
        "deaths": em.Observed("D", 1e6 * np.diff(paths["D"])[:60] * noise[1], "change", 1e6),
    }
    free = {
        "pi": (0.4, 6),
        "effect": (0, 0.5),
        "rate": (0.01, 1),
        "lag": (0, 3),
        "death_cost": (0, 1e4),
        "initial_infected": (1e-4, 0.001),
    }
    fit = em.fit(scenario, free, observed, {"L": em.Driver(index, "effect")}, starts=4)
    assert [fit.parameters[n] for n in ("pi", "effect", "rate", "lag")] == pytest.approx(
        [0.7, 0.2, 0.3, 1.5], rel=2e-3
    )
    assert any(text.startswith("death_cost is not identified") for text in fit.warnings)
    assert fit.scenario.paths["L"] == pytest.approx(fit.parameters["effect"] * index)


def test_adam_reaches_the_same_fit_and_a_bound_is_named():
    fit, other = em.calibrate(SYNTHETIC), em.calibrate(SYNTHETIC, optimizer="adam")
    assert other.parameters == pytest.approx(fit.parameters, rel=1e-3)
    assert all(e.low < coverage.TRUTH[name] < e.high for name, e in fit.estimates.items())
    scores = fit.series["deaths"].scores()
    assert scores["holdout_rmse"] < scores["naive_rmse"]
    bounded = em.calibrate(
        SYNTHETIC, free={"pi_3": [0.3, 0.8], "chi": [0.1, 1.5], "initial_infected": [1e-5, 1e-2]}
    )
    assert bounded.warnings[0].startswith("chi is on its upper bound") and np.isnan(
        bounded.estimates["chi"].standard_error
    )


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"free": {"chii": [0.1, 2]}}, "Did you mean 'chi'"),
        ({"free": {"chi": [2, 1]}}, "from low to high"),
        ({"free": {"chi": [0, 1]}}, "leave its range"),
        ({"start": "2040-01-01"}, "covers no whole week"),
        ({"population": 0}, "population"),
        ({"strats": 3}, "Did you mean"),
        ({"observed": {"deaths": {"file": "absent.csv"}}}, "There is no file"),
    ],
)
def test_mistakes_in_a_calibration_file(entries, message):
    with pytest.raises(em.InputError, match=message):
        em.calibrate(SYNTHETIC, **entries)


@pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning")
def test_the_us_fit(shared):
    fit = us_fit.run(shared / "data")
    assert len(fit.estimates) <= 10
    assert fit.series["deaths"].scores()["r_squared"] >= 0.80
    assert fit.series["consumption"].scores()["r_squared"] >= 0.70
