"""From data to advice, in a model whose best policy is known in closed form.

A lever x cuts the dying, w exp(-a x), and costs (b x)^2 / 2. With a life worth v, the best x is
W(v w a^2 / b^2) / a in each week, where W is Lambert's function.
"""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw

import epimacro as em
from tests.conftest import EXAMPLES

pytestmark = [
    pytest.mark.usefixtures("draft"),
    pytest.mark.filterwarnings("ignore::epimacro.errors.EpimacroWarning"),
]
WEEKS, SEEN, PEOPLE, LIFE = 30, 24, 5e6, 1000
TRUTH = {"size": 1e-4, "a": 2.0, "b": 0.5}
INDEX = np.resize([0, 20, 80, 40, 10, 60], SEEN)
WAVE = np.exp(-(((np.arange(WEEKS) - 12) / 8) ** 2))
PYTHON = """
import jax.numpy as jnp
import epimacro as em

class Wave(em.Model):
    size: float = em.parameter(2e-4)
    default_horizon, stationary_terminal = 30, False

    def exogenous(self):
        return {"contact": em.Exogenous(default=1.0), "tax": em.Exogenous(bounds=(0, 1))}

    def initial(self):
        return {"D": 0.0}

    def transition(self, now):
        return {"D": now.D + self.size * jnp.exp(-(((now.t - 12) / 8) ** 2)) * now.contact}

    def report(self, now, later):
        dying = self.transition(now)["D"] - now.D
        return {"C_gap": -now.tax, "u": -1000 * dying - now.tax**2 / 2}

    def welfare(self, paths):
        return paths.u.sum()

    def summary(self, paths, final):
        return {"deaths": final.D}

scenario = em.Scenario(Wave())
"""
DYNARE = """
var dying clock C_gap u; varexo contact tax; parameters size; size = 2e-4;
model;
  clock = clock(-1) + 1; dying = size * exp(-((clock - 13) / 8)^2) * contact;
  C_gap = -tax; u = -1000 * dying - tax^2 / 2;
end;
initval; contact = 1; end;
perfect_foresight_setup(periods = 30); perfect_foresight_solver;
"""
FIT = """
scenario = "wave.py"
start = 2031-03-03
population = 5_000_000
free = { size = [1e-5, 1e-3], a = [0, 5], b = [0, 2] }
observed.deaths = { file = "data.csv", column = "deaths", cumulative = false }
observed.consumption = { file = "data.csv", column = "spending" }
drivers.tax = { file = "data.csv", column = "strictness", scale = 0.01, effect = "b" }
[drivers.contact]
file = "data.csv"
column = "strictness"
scale = 0.01
effect = "a"
form = "exponential"
"""


def best_index(size, a, b):
    return np.clip(100 * lambertw(LIFE * size * WAVE * a**2 / b**2).real / a, 0, 80)


def deaths_under(index, size, a, b=None):
    return PEOPLE * size * WAVE * np.exp(-a * index / 100)


def write_data(noise=0.01, seed=0, **changes):
    truth, random = TRUTH | changes, np.random.default_rng(seed)
    deaths = deaths_under(np.resize(INDEX, WEEKS), **truth)[:SEEN]
    columns = {
        "date": pd.date_range("2031-03-03", periods=SEEN, freq="7D"),
        "deaths": deaths + 200 * noise * random.normal(size=SEEN),
        "spending": -truth["b"] * INDEX / 100 + 0.2 * noise * random.normal(size=SEEN),
        "strictness": INDEX,
    }
    pd.DataFrame(columns).to_csv("data.csv", index=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("wave")


@pytest.fixture(autouse=True)
def files(cli, folder, monkeypatch):
    monkeypatch.chdir(folder)
    for name, text in (("wave.py", PYTHON), ("wave.mod", DYNARE), ("fit.toml", FIT)):
        Path(name).write_text(text)
    write_data()


@pytest.mark.parametrize("seed", range(3))
def test_the_advice_is_the_known_best_policy(seed):
    truth = {
        n: x * np.random.default_rng([seed, k]).uniform(0.7, 1.4)
        for k, (n, x) in enumerate(TRUTH.items())
    }
    write_data(1e-4, seed, **truth)
    fit = em.calibrate("fit.toml")
    advice = em.advise(fit, fit.draws(20))
    assert advice.policy["strictness"] == pytest.approx(best_index(**truth), abs=0.05)
    figures, actual = advice.to_dataframe()["value"], np.pad(INDEX, (0, WEEKS - SEEN), "edge")
    policies = {"What happened": actual, "No policy": 0, "Best policy": best_index(**truth)}
    for name, index in policies.items():
        deaths, tax = deaths_under(index, **truth), truth["b"] * index / 100 + 0 * WAVE
        found = figures[:, name]
        assert found["deaths"] == pytest.approx(deaths.sum(), rel=1e-3)
        assert found["deaths_in_data"] == pytest.approx(deaths[:SEEN].sum(), rel=1e-3)
        assert found["consumption"] == pytest.approx(-tax.mean(), rel=1e-3)
        welfare = -LIFE * deaths.sum() / PEOPLE - (tax**2).sum() / 2
        assert advice.results[name].welfare == pytest.approx(welfare, rel=1e-3)


def test_a_saved_fit_serves_every_command(cli):
    estimates = cli("calibrate", "fit.toml", "--out", "fit", "--overwrite", "--json")["parameters"]
    described = cli("describe", "fit", "--json")
    assert described["instruments"] == ["strictness"]
    assert described["levers"]["strictness"]["bounds"] == [0, 80]
    best = cli("optimize", "fit/fitted.toml", "--out", "best", "--overwrite", "--json")
    saved = deaths_under(0, **estimates) - deaths_under(best_index(**estimates), **estimates)
    assert best["lives_saved"] == pytest.approx(saved.sum(), rel=1e-4)
    assert best["paths"]["tax"] == pytest.approx(em.load("best").paths["tax"])
    assert cli("repeat", "best", "--json")["lives_saved"] == best["lives_saved"]
    window = "--window", "2031-05-12:2031-05-25", "--population", 1e3
    found = cli("optimize", "fit", *window, "--json")
    assert (found["window"], found["population"]) == ([10, 11], 1e3)

    advice = cli(
        "advise", "fit", "--from", "2031-05-12", "--out", "advice", "--overwrite", "--json"
    )
    expected = [*INDEX[:10], *best_index(**estimates)[10:]]
    assert advice["policy"]["strictness"] == pytest.approx(expected, abs=0.01)
    assert advice["results"]["No policy"]["paths"]["strictness"] == [*INDEX[:10], *[0] * 20]
    assert all(row["low"] <= row["value"] <= row["high"] for row in advice["rows"])
    followed = cli("solve", "fit", "--path", "strictness=advice/policy.csv", "--json")
    assert followed["welfare"] == pytest.approx(advice["results"]["Best policy"]["welfare"])
    assert "hold a as set" in " ".join(cli("advise", "fit", "--set", "a=1", "--json")["notes"])

    pd.read_csv("fit/draws.csv").head(4).to_csv("fit/draws.csv", index=False)
    robust = cli("robust", "fit", "--starts", 1, "--json")
    assert robust["rows"][0].keys() >= TRUTH.keys() and len(robust["rows"]) == 4
    assert robust["policy"]["strictness"] == pytest.approx(best_index(**estimates), abs=1)


def test_a_mod_file_gets_the_same_advice():
    write_data(1e-4)
    deaths = {"file": "data.csv", "column": "deaths", "path": "dying", "measure": "flow"}
    observed = {"deaths": deaths, "consumption": {"file": "data.csv", "column": "spending"}}
    fit = em.calibrate("fit.toml", scenario="wave.mod", period="week", observed=observed)
    em.save_scenario(fit.scenario, "mod.toml", overwrite=True)
    advice = em.advise(em.load("mod.toml"), fit.draws(5), objective="sum(u)")
    assert advice.policy["strictness"][:WEEKS] == pytest.approx(best_index(**TRUTH), abs=0.05)
    deaths = advice.to_dataframe()["value"]["deaths", "No policy"]
    assert deaths == pytest.approx(deaths_under(0, **TRUTH).sum(), rel=1e-3)
    with pytest.raises(em.InputError, match="not the running total"):
        em.advise(fit.scenario, deaths="u", objective="sum(u)")


def test_draws_are_joint_and_agree_with_the_intervals():
    fit = em.calibrate("fit.toml")
    draws = fit.draws(300)
    assert draws.head(3).equals(fit.draws(3))
    for name, estimate in fit.estimates.items():
        low, high = draws[name].quantile([0.025, 0.975])
        assert high - low == pytest.approx(estimate.high - estimate.low, rel=0.25)
    correlation = fit.covariance[0, 1] / np.sqrt(fit.covariance[0, 0] * fit.covariance[1, 1])
    assert draws["size"].corr(draws["a"]) == pytest.approx(correlation, abs=0.12)


def test_what_is_not_identified_is_named_and_widens_the_bands():
    deaths = {"file": "data.csv", "column": "deaths", "cumulative": False, "rate": "reported"}
    observed = {"deaths": deaths, "consumption": {"file": "data.csv", "column": "spending"}}
    free = {"size": [1e-5, 9e-4], "a": [0, 5], "b": [0, 2], "reported": [0.2, 1]}
    fit = em.calibrate("fit.toml", free=free, observed=observed)
    draws = fit.draws(40)
    assert (draws["size"] * draws["reported"]).to_numpy() == pytest.approx(1e-4, rel=0.05)
    advice = em.advise(fit, draws)
    band = advice.to_dataframe().loc["deaths", "What happened"]
    assert band["high"] > 2 * band["low"]
    assert advice.table().title.endswith("not identified: size, reported")
    assert any(text.startswith("reported is not identified") for text in advice.notes)


@pytest.mark.parametrize(("idle", "flaw"), [("a", "no effect"), ("b", "no cost")])
def test_a_lever_with_nothing_to_trade_off_is_not_recommended(idle, flaw):
    scenario = em.calibrate("fit.toml").scenario.replace(**{idle: 0.0})
    advice = em.advise(scenario)
    assert list(advice.results) == ["What happened", "No policy"] and flaw in advice.notes[0]
    corner = em.optimize(scenario)
    assert flaw in corner.notes[0] and "not advice" in corner.title


def test_a_moved_path_follows_its_lever_until_it_is_set():
    free = {"size": [1e-5, 1e-3], "a": [0, 5], "b": [0, 2], "tax": [-0.1, 0.1]}
    scenario = em.calibrate("fit.toml", free=free).scenario
    base, b = scenario.paths["tax_base"][0], scenario.parameters["b"]
    assert (
        scenario.start_date == date(2031, 3, 3)
        and dict(scenario.fitted.estimates)["tax_base"] == base
    )
    assert scenario.replace(strictness=50).paths["tax"] == pytest.approx(base + b / 2)
    by_hand = scenario.replace(tax=0.1).replace(strictness=50)
    em.save_scenario(by_hand, "by_hand.toml", overwrite=True)
    paths = em.solve(em.load("by_hand.toml")).paths
    assert paths["tax"] == pytest.approx(0.1) and paths["contact"] == pytest.approx(
        np.exp(-1), 0.05
    )
    swept = em.sweep(scenario, {"tax": [0.1], "strictness": [50]}).results
    assert swept["welfare"][0] == pytest.approx(paths["u"].sum())
    best = em.optimize(scenario, instrument="tax")
    assert best.policy["tax"] == pytest.approx(0, abs=1e-5) and "stays as it was" in best.notes[-1]


def test_a_fitted_lever_equals_its_paths_set_by_hand():
    fitted = em.calibrate(EXAMPLES / "synthetic" / "restrictions.toml").scenario
    index = np.random.default_rng(0).uniform(0, 70, 250)
    a, b, pi_3 = (fitted.parameters[name] for name in ("on_transmission", "on_spending", "pi_3"))
    assert [a, b, pi_3] == pytest.approx([0.5, 0.4, 0.6], rel=0.05)
    paths = {"transmission": np.exp(-a * index / 100), "mu": b * index / 100}
    by_hand = em.solve(em.load("li-basic").replace(pi_3=pi_3, **paths))
    assert em.solve(fitted.replace(restrictions=index)).welfare == pytest.approx(
        by_hand.welfare, 1e-12
    )
